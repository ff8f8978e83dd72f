"""Wrote ../../fixtures/release-0.2, on release 0.2.0.

It is kept to say what those files hold. Its one argument is an empty folder for the fixtures.
The binary files in inputs are copies of those that tests/inputs/make.py wrote at that release.
"""

import datetime as dt
import decimal
import gzip
import shutil
import sys
import tempfile
from pathlib import Path

import geopandas
import pyarrow as pa
import pysqlite3
import shapely

import nearstore
import nearstore.sqlite

FIXTURES = Path(sys.argv[1])
ROWS = range(60)


def keys(rows):
    """In every store of points, a row lies that far along the first axis."""
    return [[row, 0] for row in rows]


def quick():
    """`square` is the row's square. The copy's meta page lists the pages that added row 59."""
    path = FIXTURES / "quick.nst"
    options = {"columns": {"square": "int64"}, "quick_commits": True}
    with nearstore.create(path, 2, **options) as store:
        for row in ROWS:
            with store.transaction() as txn:
                txn.insert(keys([row]), [row], payloads={"square": [row * row]})
        shutil.copy(path, FIXTURES / "quick-open.nst")


def nested():
    """The tags say which of 2 and 3 divide the row, but row 1 has a null and row 5 a list of one."""
    columns = {"tags": "list[text]", "meta": "json"}
    tags = [[tag for tag, by in [("two", 2), ("three", 3)] if row % by == 0] for row in ROWS]
    tags[1], tags[5] = None, [None]
    cells = {
        "tags": pa.array(tags, pa.list_(pa.string())),
        "meta": [f'{{"by":{{"name":"n{row % 4}"}},"pages":[{row},{row + 1}]}}' for row in ROWS],
        "size": [{"w": row, "day": dt.date(2024, 1, 1 + row % 28)} for row in ROWS],
        "price": pa.array([decimal.Decimal(row) / 4 for row in ROWS], pa.decimal128(6, 2)),
    }
    with nearstore.create(FIXTURES / "nested.nst", 2, columns=columns) as store:
        with store.transaction() as txn:
            txn.insert(keys(ROWS), list(ROWS), payloads=pa.table(cells))
        store.index_column("tags")


def gaps():
    """Of 100 typed columns and 100 untyped ones, a row has only `c<row>`, `u<row>` and `u99`."""
    columns = {f"c{n}": "int64" for n in range(100)} | {f"u{n}": "untyped" for n in range(100)}
    with nearstore.create(FIXTURES / "gaps.nst", 2, columns=columns) as store:
        with store.transaction() as txn:
            for row in ROWS:
                cells = {f"c{row}": [row], f"u{row}": ["here"], "u99": ["end"]}
                txn.insert(keys([row]), [row], payloads=cells)


def altered():
    """It is left with `name`, an indexed `digit`, and `seen`, which is true below row 10."""
    cells = {
        "scratch": ["dropped"] * 60,
        "nme": [f"r{row}" for row in ROWS],
        "n": [row % 10 for row in ROWS],
    }
    with nearstore.build(FIXTURES / "altered.nst", keys(ROWS), payloads=pa.table(cells)) as store:
        store.index_column("scratch", "n")
        store.alter(drop=["scratch"])
        store.alter(rename={"nme": "name", "n": "digit"}, add={"seen": "bool"})
        with store.transaction() as txn:
            txn.update({"seen": "true"}, where="id < 10")


def parcels():
    """`p<row>` is the square of side 4 from (10 row, 0). The road has 2,001 vertices at y = 20."""
    shapes = [shapely.box(10 * row, 0, 10 * row + 4, 4) for row in range(20)]
    shapes.append(shapely.LineString([(x, 20) for x in range(2001)]))
    kinds = ["wood" if row % 2 else "field" for row in range(20)] + ["road"]
    frame = geopandas.GeoDataFrame({"kind": kinds}, geometry=shapes, crs="EPSG:3006")
    ids = [f"p{row}" for row in range(20)] + ["road"]
    with nearstore.build(FIXTURES / "parcels.nst", frame, ids) as store:
        store.index_column("kind")


def tables(path):
    db = pysqlite3.connect(path, isolation_level=None)
    nearstore.sqlite.load(db)
    db.executescript("""
        create virtual table docs using vec0(v float[2], digit integer, lang text, +title text);
        create virtual table words using nearstore(
            name text primary key, word text distance_metric=edit, code bit[8], small int8[2]);
        create virtual table wide using vec0(
            id integer primary key, v float16[32] distance_metric=dot index=va,
            even boolean, half float, raw blob);
        insert into words values ('a', 'kitten', x'00', '[0, 0]'), ('b', 'sitting', x'07', '[3, 4]');
        begin;
    """)
    for row in ROWS:
        cells = [row, str([row, 0]), row % 10, "fr" if row % 2 else "en", f"t{row}"]
        db.execute("insert into docs(rowid, v, digit, lang, title) values (?, ?, ?, ?, ?)", cells)
        cells = [row - 30, str([row] + [1] * 31), row % 2 == 0, row / 2, bytes([row])]
        db.execute("insert into wide values (?, ?, ?, ?, ?)", cells)
    db.execute("commit")
    db.close()
    (FIXTURES / "tables.sqlite.gz").write_bytes(gzip.compress(path.read_bytes(), mtime=0))


quick()
nested()
gaps()
altered()
parcels()
with tempfile.TemporaryDirectory() as folder:
    tables(Path(folder) / "tables.sqlite")
