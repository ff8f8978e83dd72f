"""The nearest shape to each of a million points, beside Shapely and PostGIS.

Arguments choose among the sections `plane`, `inside`, `globe` and `pages`. For `globe`,
NEARSTORE_POSTGRES is the connection string of a database that may create the extension postgis.
Only temporary tables are made.
"""

import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import geopandas
import nearstore
import numpy as np
import psycopg
import shapely
from common import Array, data_file, print_table, seconds

# It answers the first so many queries.
Search = Callable[[int], Any]

QUERIES = 1_000_000
ROUNDS = 2
# A slow peer gets the queries that it can answer in about this many seconds.
PATIENCE = 4.0
# The vertices in each piece, where a peer is given the shapes cut up.
PIECE_SIZES = (8, 32, 128)
# Queries are uniform in these boxes.
REGIONS = {
    "counties": ((-125, 24), (-66, 50)),
    "rivers": ((-180, -56), (180, 72)),
    "coasts": ((-180, -56), (180, 72)),
}
# PostGIS's sphere has the mean radius of WGS 84. Ours is that to a tenth of a metre.
RADIUS_RATIO = (2 * 6378137 + 6356752.314245179) / 3 / 6371008.8


def sets() -> Iterator[tuple[str, Array, Array]]:
    """The name, the shapes and the queries of each set that is there."""
    for name, region in REGIONS.items():
        if (path := data_file(f"{name}.parquet")).exists():
            shapes = geopandas.read_parquet(path).geometry.to_numpy()
            yield name, shapes, np.random.default_rng(1).uniform(*region, (QUERIES, 2))


def build(shapes: Array, metric: str) -> nearstore.Store:
    """A store whose pool can hold it, as the peers hold their shapes."""
    return nearstore.build(
        "store", shapes, metric=metric, threads=1, pool_pages=1 << 16, overwrite=True
    )


def best_time(work: Callable[[], object]) -> float:
    return min(seconds(work) for _ in range(ROUNDS))


def peer_time(search: Search) -> float:
    """The seconds for all queries, from as many of them as there is patience for."""
    count = 10
    while (taken := seconds(search, count)) < PATIENCE / 4 and count < QUERIES:
        count = min(4 * count, QUERIES)
    return min(taken, seconds(search, count)) * QUERIES / count


def pieces(shapes: Array, size: int) -> Array:
    """Lines, or polygons' rings, cut at their own vertices."""
    outlines = np.where(shapely.get_dimensions(shapes) == 2, shapely.boundary(shapes), shapes)
    vertices, line = shapely.get_coordinates(shapely.get_parts(outlines), return_index=True)
    edges = np.flatnonzero(line[1:] == line[:-1])
    along = edges - np.searchsorted(line, line[edges])
    starts = along % (size - 1) == 0
    piece = np.cumsum(starts) - 1
    # Each edge gives its end, and a piece's first edge its start too.
    places = np.insert(edges + 1, np.flatnonzero(starts), edges[starts])
    owners = np.insert(piece, np.flatnonzero(starts), piece[starts])
    cut: Array = shapely.linestrings(vertices[places], indices=owners)
    return cut


def containing(tree: Any, queries: Array, points: Array) -> Array:
    """The pairs of a query and a prepared polygon that it lies in."""
    rows, polygons = tree.query(points)
    is_inside = shapely.intersects_xy(tree.geometries[polygons], *queries[rows].T)
    return np.array([rows[is_inside], polygons[is_inside]])


def containing_coordinates(tree: Any, queries: Array) -> Array:
    return containing(tree, queries, shapely.points(queries))


def nearest_whole(tree: Any, points: Array, count: int) -> Any:
    return tree.query_nearest(points[:count], return_distance=True, all_matches=False)[1]


def nearest_in_pieces(tree: Any, polygons: Any, queries: Array, points: Array, count: int) -> Array:
    """The distances to pieces. `polygons` is the tree of the whole shapes, if they have insides."""
    is_outside = np.ones(count, bool)
    if polygons is not None:
        is_outside[containing(polygons, queries[:count], points[:count])[0]] = False
    distances = np.zeros(count)
    distances[is_outside] = nearest_whole(tree, points[:count][is_outside], count)
    return distances


def plane() -> None:
    columns = {}
    for name, shapes, queries in sets():
        with build(shapes, "l2") as store:
            distances = store.query(queries[:20_000])[0]
            times = {"nearstore": best_time(partial(store.query, queries, reorder=True))}
            times["nearstore, in the order given"] = best_time(partial(store.query, queries))
        whole = shapely.STRtree(shapes)
        polygons = whole if name == "counties" else None
        points = shapely.points(queries)
        search = partial(nearest_whole, whole, points)
        np.testing.assert_allclose(search(300), distances[:300], 0, 1e-12)
        times["Shapely, `query_nearest`"] = peer_time(search)
        shapely.prepare(shapes)
        cut_times = []
        for size in PIECE_SIZES:
            tree = shapely.STRtree(pieces(shapes, size))
            search = partial(nearest_in_pieces, tree, polygons, queries, points)
            np.testing.assert_allclose(search(len(distances)), distances, 0, 1e-12)
            cut_times.append(peer_time(search))
        columns[name] = {**times, "Shapely, on pieces": min(cut_times)}
    print_table("The nearest shape on the plane, seconds for a million points", columns)


def inside() -> None:
    columns = {}
    for name, shapes, queries in sets():
        if name == "coasts":
            shapes = np.array([shapely.Polygon(line.coords) for line in shapes])
        elif name != "counties":
            continue
        shapely.prepare(shapes)
        tree = shapely.STRtree(shapes)
        with build(shapes, "l2") as store:
            ours = partial(store.query, queries, max_distance=0.0)
            found = np.flatnonzero(ours()[1] >= 0)
            np.testing.assert_array_equal(
                found, np.unique(containing_coordinates(tree, queries)[0])
            )
            times = {"nearstore": best_time(partial(ours, reorder=True))}
            times["nearstore, in the order given"] = best_time(ours)
        times["Shapely, prepared"] = best_time(partial(containing_coordinates, tree, queries))
        given_points = partial(containing, tree, queries, shapely.points(queries))
        times["Shapely, if its points exist already"] = best_time(given_points)
        columns[name] = times
    print_table("Each point's polygon, seconds for a million points", columns)


def load_table(database: Any, name: str, geometries: Array, key: str = "shape") -> None:
    """A table of geographies, each made by the expression `key` from a geometry."""
    database.execute(f"drop table if exists pg_temp.given, pg_temp.{name}")
    database.execute("create temporary table given (id int, shape geometry)")
    with database.cursor().copy("copy given from stdin") as copy:
        for row in enumerate(shapely.to_wkb(geometries, hex=True)):
            copy.write_row(row)
    database.execute(f"create temporary table {name} as select id, {key}::geography g from given")
    database.execute(f"create index on {name} (id)")
    database.execute(f"create index on {name} using gist (g)")
    database.execute(f"analyze {name}")


def postgis_nearest(database: Any, count: int) -> Array:
    nearest = "select s.g <-> q.g d from shapes s order by d limit 1"
    statement = f"select d from queries q, lateral ({nearest}) n where q.id < {count} order by q.id"
    return np.array([row[0] / RADIUS_RATIO for row in database.execute(statement)])


def globe() -> None:
    if "NEARSTORE_POSTGRES" not in os.environ:
        return
    database = psycopg.connect(os.environ["NEARSTORE_POSTGRES"], autocommit=True)
    for statement in ("create extension if not exists postgis", "set temp_buffers = '2GB'"):
        database.execute(statement)
    database.execute("set jit = off")
    columns = {}
    for name, shapes, queries in sets():
        with build(shapes, "haversine") as store:
            distances = store.query(queries[:2000])[0]
            times = {"nearstore": best_time(partial(store.query, queries, reorder=True))}
            times["nearstore, in the order given"] = best_time(partial(store.query, queries))
        load_table(database, "queries", shapely.points(queries[:200_000]))
        search = partial(postgis_nearest, database)
        cut_times = []
        if name == "counties":
            load_table(database, "shapes", shapes)
            np.testing.assert_allclose(search(len(distances)), distances, 0, 1e-3)
            cut_times.append(peer_time(search))
        for size in PIECE_SIZES:
            if name == "counties":
                # It cuts along straight lines of the plane, which moves the edges a little.
                load_table(database, "shapes", shapes, f"ST_Subdivide(shape, {size})")
            else:
                load_table(database, "shapes", pieces(shapes, size))
                np.testing.assert_allclose(search(len(distances)), distances, 0, 1e-3)
            cut_times.append(peer_time(search))
        columns[name] = {**times, "PostGIS, the best plan": min(cut_times)}
    print_table("The nearest shape on the globe, seconds for a million points", columns)


def pages() -> None:
    columns = {}
    for name, shapes, queries in sets():
        largest = shapes[shapely.get_num_coordinates(shapes).argmax()]
        rng = np.random.default_rng(1)
        beside = rng.choice(shapely.get_coordinates(largest), 2000) + rng.normal(0, 0.1, (2000, 2))
        beside[:, 0] = beside[:, 0].clip(-180, 180)
        column = {"vertices of the largest shape": float(shapely.get_num_coordinates(largest))}
        with build(shapes, "haversine") as store:
            for label, points in (("beside it", beside), ("anywhere", queries[:2000])):
                requests = np.bincount(store.trace(points).query)
                column[f"{label}, mean"] = float(requests.mean())
                column[f"{label}, most"] = float(requests.max())
        columns[name] = column
    print_table("The pages that a query requests on the globe", columns)


if __name__ == "__main__":
    sections = (plane, inside, globe, pages)
    chosen = [section for section in sections if section.__name__ in sys.argv]
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        for section in chosen or sections:
            section()
