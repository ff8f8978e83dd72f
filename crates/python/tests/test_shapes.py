"""Lines and polygons beside Shapely, and maps that GDAL and GeoPandas read."""

import gc
import json
import sqlite3
import weakref

import duckdb
import geopandas
import nearstore
import nearstore.dask
import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pyproj
import pytest
import shapely
from numpy.testing import assert_allclose, assert_array_equal
from test_files import run


def polygon(rng):
    centre = shapely.Point(rng.uniform(0, 50, 2))
    outer = centre.buffer(rng.uniform(1, 5), quad_segs=int(rng.integers(1, 200)))
    return outer.difference(centre.buffer(0.6))


def line(rng):
    steps = rng.normal(0, 0.3, (rng.integers(2, 700), 2))
    return shapely.LineString(rng.uniform(10, 40, 2) + steps.cumsum(axis=0))


def layer(rng, makers=(polygon, line), crs=3857):
    shapes = [rng.choice(makers)(rng) for _ in range(40)]
    shapes[:6] = [shapely.union_all([shape, rng.choice(makers)(rng)]) for shape in shapes[:6]]
    cells = {"name": [f"é{n}" for n in range(40)], "n": np.arange(40)}
    return geopandas.GeoDataFrame(cells, geometry=shapes, crs=crs)


def assert_like_shapely(store, shapes, rng):
    queries = rng.uniform(0, 50, (200, 2))
    all_distances = shapely.distance(shapely.points(queries)[:, None], np.asarray(shapes))
    distances, _ = store.query(queries, k=3)
    assert_allclose(distances, np.sort(all_distances)[:, :3], 0, 1e-12)
    assert_array_equal(store.count_radius(queries, 0), (all_distances == 0).sum(axis=1))


def test_distances_and_nearest_points_are_those_of_shapely(rng):
    frame = layer(rng)
    store = nearstore.build(None, frame)
    assert_like_shapely(store, frame.geometry, rng)

    points = geopandas.GeoSeries.from_xy(*rng.uniform(0, 50, (2, 50)), crs=3857)
    found = store.search(points, k=2, where="n >= ?", params=[10], nearest_point=True)
    shapes = found.to_geopandas()
    assert shapes.crs == frame.crs and shapes["n"].min() >= 10
    assert shapes.geom_equals_exact(frame.geometry[shapes["id"]], 0, align=False).all()
    queries = found.to_geopandas(geometry="query")
    expected = shapely.get_point(shapes.shortest_line(queries).to_numpy(), 0)
    assert_allclose(shapes[["nearest_x", "nearest_y"]], shapely.get_coordinates(expected), 0, 1e-9)
    nearest = found.to_geopandas(geometry="nearest").get_coordinates()
    assert_array_equal(nearest, shapes[["nearest_x", "nearest_y"]])


def test_points_are_joined_to_shapes(rng):
    frame = layer(rng)
    points = geopandas.GeoSeries.from_xy(*rng.uniform(0, 50, (2, 300)), crs=3857)
    store = nearstore.build(None, frame)
    left, right, distances = nearstore.build(None, points).join(store, k=1)
    expected = store.query(points)
    assert_array_equal((distances, right), (expected[0][left], expected[1][left]))


def test_the_system_decides_the_metric_and_must_agree(rng):
    frame = layer(rng, crs=4269)
    store = nearstore.build(None, frame)
    assert (store.info().metric, store.info().reference_system) == ("haversine", "EPSG:4269")
    assert store.query(frame.representative_point().to_crs(4326))[0].max() < 1e-6
    with pytest.raises(ValueError, match="to_crs"):
        store.query(frame.to_crs(3857).centroid)
    with pytest.raises(ValueError, match="to_crs"), store.transaction() as txn:
        txn.insert(frame.to_crs(3857), range(100, 140))
    with pytest.raises(ValueError, match="degrees"):
        nearstore.build(None, frame.to_crs(3857), metric="haversine")


def test_points_stay_points_unless_shapes_are_asked_for():
    points = geopandas.GeoSeries.from_xy([8, 9], [47, 48], crs=4326)
    plain = nearstore.build(None, points)
    shapes = nearstore.build(None, points, shapes=True)
    assert (plain.info().key, shapes.info().key) == ("point", "shape")
    assert_allclose(plain.query([0, 0], k=2), shapes.query([0, 0], k=2), 1e-12)
    assert plain.select().to_geopandas().geometry.geom_equals(points).all()
    with pytest.raises(ValueError, match=r"row 0.*LineString"), plain.transaction() as txn:
        txn.insert([shapely.LineString([(0, 0), (1, 1)])], [5])


def test_shapes_are_inserted_in_every_spelling_and_moved(tmp_path):
    road = shapely.LineString([(0, 5), (10, 5)])
    store = nearstore.create(tmp_path / "s.nst", shapes=True)
    with store.transaction() as txn:
        txn.insert([road.wkt, road.wkb, road.wkb_hex], [1, 2, 3])
        txn.update(ids=[2], keys=[shapely.box(0, 0, 2, 2)])
    assert_array_equal(store.query([1, 1], k=3), [[0, 4, 4], [2, 1, 3]])
    assert shapely.from_wkb(store.get(3).key) == road and store.check() == []

    found = store.search([1, 1])
    with store.transaction() as txn:
        txn.delete([2])
    with pytest.raises(nearstore.StateError, match="changed"):
        found.to_geopandas()


def test_the_geometry_of_a_frame_goes_before_its_columns():
    cells = {"lon": [8.0, 9.0], "lat": [47.0, 48.0], "x": [1.0, 2.0], "y": [3.0, 4.0]}
    points = geopandas.points_from_xy(cells["lon"], cells["lat"], crs=4326)
    frame = geopandas.GeoDataFrame(cells, geometry=points)
    store = nearstore.build(None, frame)
    with store.transaction() as txn:
        txn.insert(frame)
    assert store.select()["x"] == [1, 2, 1, 2]
    projected = frame.to_crs(3857)
    assert_array_equal(nearstore.build(None, projected.geometry).query(projected)[0], [0, 0])
    plain = geopandas.GeoDataFrame({"x": [1.0], "y": [2.0]})
    assert nearstore.build(None, plain).query(plain)[0] == 0


def test_degrees_on_a_plane_are_found_by_name():
    box = geopandas.GeoSeries([shapely.box(8, 47, 9, 48)], crs=4326)
    store = nearstore.build(None, box, metric="l2")
    assert store.query(pd.DataFrame({"lat": [47.5], "lon": [8.5]}))[0] == 0
    with pytest.raises(ValueError, match="reference system"):
        nearstore.build(None, box.to_crs(3857).centroid).join(store, k=1)


def test_an_empty_store_is_given_its_system(rng):
    frame = layer(rng, crs=4326)
    store = nearstore.create(None, shapes=True, crs=4326)
    assert store.info().metric == "haversine"
    with pytest.raises(ValueError, match="to_crs"), store.transaction() as txn:
        txn.insert(frame.to_crs(3857))
    unknown = nearstore.create(None, shapes=True)
    with pytest.warns(UserWarning, match="no reference system"), unknown.transaction() as txn:
        txn.insert(frame)


def test_a_table_keeps_only_a_store_of_geometries_open(rng):
    assert len(nearstore.build(None, layer(rng)).search([0, 0], k=1).to_geopandas()) == 1
    store = nearstore.build(None, [[0, 0]])
    found = store.search([0, 0])
    alive = weakref.ref(store)
    del store
    gc.collect()
    assert alive() is None
    with pytest.raises(nearstore.StateError):
        found.to_geopandas()


@pytest.mark.parametrize("bad", [None, shapely.Polygon(), "LINESTRING (0 0,", 7])
def test_a_row_without_a_shape_is_named(bad):
    with pytest.raises((ValueError, TypeError), match="row 1"):
        nearstore.build(None, [shapely.box(0, 0, 1, 1), bad], shapes=True)


def test_dask_refuses_shapes(tmp_path, rng):
    with pytest.raises(TypeError, match="no geometries"):
        nearstore.dask.build(tmp_path / "shards", layer(rng).geometry.to_numpy())


WRITERS = {
    "shp": lambda frame, path: frame.to_file(path),
    "gpkg": lambda frame, path: frame.to_file(path),
    "fgb": lambda frame, path: frame.to_file(path),
    "geojson": lambda frame, path: frame.to_file(path, significant_figures=17),
    "parquet": lambda frame, path: frame.to_parquet(path, write_covering_bbox=True),
    "arrow.parquet": lambda frame, path: frame.to_parquet(path, geometry_encoding="geoarrow"),
    "feather": lambda frame, path: frame.to_feather(path),
    "wkt.csv": lambda frame, path: frame.to_wkt(rounding_precision=-1).to_csv(path),
    "wkb.csv": lambda frame, path: frame.to_wkb(hex=True).to_csv(path),
}


@pytest.mark.parametrize("height", [None, 7.0])
@pytest.mark.parametrize("maker", [polygon, line])
@pytest.mark.parametrize("name", WRITERS)
def test_the_command_reads_what_geopandas_writes(tmp_path, rng, name, maker, height):
    frame = layer(rng, [maker])
    written = frame if height is None else frame.set_geometry(frame.force_3d(height))
    WRITERS[name](written, tmp_path / f"in.{name}")
    run("build", tmp_path / "s.nst", tmp_path / f"in.{name}")
    with nearstore.open(tmp_path / "s.nst") as store:
        assert_like_shapely(store, frame.geometry, rng)
        found = store.select().to_geopandas().set_index("name").loc[frame["name"]]
    assert_allclose(found.length, frame.length, 1e-12)


# Degrees twice, feet, the northing first, a base in grads, heights, and no code.
SYSTEMS = [4326, 4269, 2263, 3006, 27572, 7415, "+proj=laea +lat_0=12 +lon_0=34 +datum=WGS84"]


@pytest.mark.parametrize("crs", SYSTEMS)
@pytest.mark.parametrize("name", ["shp", "gpkg", "fgb", "parquet"])
def test_a_map_keeps_its_system_and_its_columns(tmp_path, rng, name, crs):
    frame = layer(rng, [polygon], crs)
    source = tmp_path / f"in.{name}"
    WRITERS[name](frame, source)
    given = geopandas.read_parquet(source) if name == "parquet" else geopandas.read_file(source)
    for output, read in (("geojson", geopandas.read_file), ("parquet", geopandas.read_parquet)):
        run("knn", source, "--at", "20,20", "-k", "40", "--output", tmp_path / f"out.{output}")
        found = read(tmp_path / f"out.{output}").sort_values("id")
        assert same_system(found.crs, given.crs)
        assert found.crs == given.crs or name == "shp" or crs == 7415
        assert found["n"].tolist() == given["n"].tolist()
        assert shapely.equals(found.geometry.to_numpy(), given.geometry.to_numpy()).all()


def same_system(first, second):
    """By what they do, since one system has many spellings."""
    convert = pyproj.Transformer.from_crs(first, second, always_xy=True)
    is_alike = first.geodetic_crs.ellipsoid == second.geodetic_crs.ellipsoid
    return is_alike and np.allclose(convert.transform(20, 30), (20, 30), 0, 1e-6)


def test_plain_parquet_has_the_types_of_the_columns(tmp_path, rng):
    layer(rng).to_parquet(tmp_path / "in.parquet")
    output = ["--geometry", "none", "--output", tmp_path / "out.parquet"]
    run("knn", tmp_path / "in.parquet", "--at", "0,0", "-k", "3", *output)
    table = pq.read_table(tmp_path / "out.parquet")
    assert table.column_names == ["query", "rank", "id", "distance", "name", "n"]
    assert [str(own) for own in table.schema.types[3:]] == ["double", "string", "int64"]
    assert b"geo" not in (table.schema.metadata or {})


def test_duckdb_reads_a_map_whose_system_came_from_a_frame(tmp_path, rng):
    nearstore.build(tmp_path / "s.nst", layer(rng, crs=2056)).close()
    run("export", tmp_path / "s.nst", "--output", tmp_path / "out.parquet")
    assert len(duckdb.read_parquet(str(tmp_path / "out.parquet")).fetchall()) == 40


def test_a_second_column_of_geometries_has_its_own_system(tmp_path, rng):
    frame = layer(rng)
    frame.assign(other=frame.to_crs(4326).geometry).to_parquet(tmp_path / "in.parquet")
    run("build", tmp_path / "s.nst", tmp_path / "in.parquet", "--coords", "other")
    assert nearstore.open(tmp_path / "s.nst").info().metric == "haversine"


def test_a_system_given_as_text_of_projjson_is_believed(tmp_path, rng):
    layer(rng).to_parquet(tmp_path / "in.parquet")
    layer(rng, crs=4326).to_parquet(tmp_path / "degrees.parquet")
    table = pq.read_table(tmp_path / "in.parquet")
    geo = json.loads(table.schema.metadata[b"geo"])
    geo["columns"]["geometry"]["crs"] = pyproj.CRS(3857).to_json()
    pq.write_table(table.replace_schema_metadata({"geo": json.dumps(geo)}), tmp_path / "in.parquet")
    run("build", tmp_path / "s.nst", tmp_path / "in.parquet")
    refused = run("insert", tmp_path / "s.nst", tmp_path / "degrees.parquet", status=2)
    assert "must match others in EPSG:3857" in refused.stderr

    point = {"type": "Point", "coordinates": [500, 600]}
    feature = {"type": "Feature", "crs": pyproj.CRS(3857).to_json(), "geometry": point}
    (tmp_path / "in.geojson").write_text(json.dumps(feature))
    assert run("export", tmp_path / "in.geojson").stdout == "id,x,y\n0,500,600\n"


def test_a_view_in_a_geopackage_is_a_layer(tmp_path, rng):
    layer(rng, [line]).to_file(tmp_path / "in.gpkg", layer="roads")
    with sqlite3.connect(tmp_path / "in.gpkg") as db:
        db.execute("create view often as select a.fid, a.geom, b.n from roads a, roads b")
        db.execute("insert into gpkg_geometry_columns values ('often', 'geom', '', 3857, 0, 0)")
    assert run("count", tmp_path / "in.gpkg", "--layer", "often").stdout == "count\n1600\n"

    with sqlite3.connect(tmp_path / "in.gpkg") as db:
        db.execute("create view gappy as select nullif(fid, 1) fid, geom from roads")
        db.execute("insert into gpkg_geometry_columns values ('gappy', 'geom', '', 3857, 0, 0)")
    assert "has nulls" in run("count", tmp_path / "in.gpkg", "--layer", "gappy", status=2).stderr

    with sqlite3.connect(tmp_path / "in.gpkg") as db:
        db.execute(
            "create view alike as select 7 fid, a.geom, printf('%.*c', 4000000, 'x') note "
            "from roads a, roads b limit 70"
        )
        db.execute("insert into gpkg_geometry_columns values ('alike', 'geom', '', 3857, 0, 0)")
    refused = run("count", tmp_path / "in.gpkg", "--layer", "alike", "--skip-bad-rows", status=2)
    assert "the number 7 take over 256 MiB" in refused.stderr


@pytest.mark.parametrize("shape", [shapely.box(0, 0, 4, 4), shapely.Point(4, 0)])
def test_a_plain_column_of_bytes_may_hold_geometries(tmp_path, shape):
    pd.DataFrame({"g": [shape.wkb], "name": ["a"]}).to_parquet(tmp_path / "in.parquet")
    found = run("knn", tmp_path / "in.parquet", "--at", "7,0", "-k", "1").stdout
    assert found.endswith("0,1,0,3,a\n")


def test_a_code_is_spelt_out_in_geoparquet_since_gdal_reads_no_code(tmp_path, rng):
    layer(rng, [line], 3006).to_file(tmp_path / "in.gpkg")
    run("export", tmp_path / "in.gpkg", "--output", tmp_path / "out.parquet")
    declared = json.loads(pq.read_metadata(tmp_path / "out.parquet").metadata[b"geo"])
    assert pyproj.CRS.from_wkt(declared["columns"]["geometry"]["crs"]).to_epsg() == 3006
