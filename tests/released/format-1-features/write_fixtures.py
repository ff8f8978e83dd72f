"""Wrote ../../fixtures/format-1-features and the binary files in inputs, on release 0.1.1.

It is kept to say what those files hold. Its one argument is an empty folder for the fixtures.
"""

import datetime as dt
import decimal
import gzip
import json
import pickle
import struct
import subprocess
import sys
import tempfile
from pathlib import Path

import dask
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

import nearstore
import nearstore.dask

FIXTURES = Path(sys.argv[1])
INPUTS = Path(__file__).parent / "inputs"
COLOURS = ["red", "green", "blue"]


def keys(rows, dimensions):
    return [[(row + 1) * (row + 7 * axis + 3) % 1009 / 16 for axis in range(dimensions)] for row in rows]


def names(rows):
    return [f"r{row}" for row in rows]


def cells(rows):
    n = pa.array([row % 100 if row % 11 else None for row in rows], pa.int64())
    return pa.table({"n": n, "colour": [COLOURS[row % 3] for row in rows]})


def edited(path, dimensions, **options):
    """Rows 0 to 449, but for the multiples of 7 below 400. Those from 400 have the column `late`."""
    first, late = range(400), range(400, 450)
    store = nearstore.build(path, keys(first, dimensions), names(first), payloads=cells(first), **options)
    store.index_column("n", "colour")
    with store.transaction() as txn:
        txn.delete(names(first[::7]))
    with store.transaction() as txn:
        frame = cells(late).append_column("late", pa.array([row / 2 for row in late]))
        txn.insert(keys(late, dimensions), names(late), payloads=frame)
    return store


for index in ["xtree", "mbrqt", "mtree", "clusters"]:
    edited(FIXTURES / f"edited-{index}.nst", 3, index=index).close()
edited(FIXTURES / "edited-va.nst", 8, index="va").close()

# The same records. Others, with a page each, come and go under a reader. They leave more free extents than
# the head of the free list holds.
with tempfile.TemporaryDirectory() as folder:
    with edited(Path(folder) / "churned.nst", 3, index="rstar") as store, store.snapshot():
        passing = range(1000, 1900)
        with store.transaction() as txn:
            txn.insert(keys(passing, 3), names(passing), payloads={"colour": ["x" * 5000] * len(passing)})
        for half in [passing[::2], passing[1::2]]:
            with store.transaction() as txn:
                txn.delete(names(half))
        store.backup(Path(folder) / "copy.nst")
    file = (Path(folder) / "copy.nst").read_bytes()
    assert 3 in file[4::8192], "some page is a chunk of the free list"
    (FIXTURES / "churned.nst.gz").write_bytes(gzip.compress(file, mtime=0))

# Every type of column, each indexed: a low value, a high one and a null.
noon = dt.datetime(2024, 6, 1, 12, 30)
types = {"flag": pa.array([False, True, None])}
for bits in [8, 16, 32, 64]:
    types[f"i{bits}"] = pa.array([-(2 ** (bits - 1)), 2 ** (bits - 1) - 1, None], f"int{bits}")
for bits in [8, 16, 32, 64]:
    types[f"u{bits}"] = pa.array([0, 2**bits - 1, None], f"uint{bits}")
types |= {
    "f32": pa.array([-0.5, 1.5, None], pa.float32()),
    "f64": pa.array([-0.1, 2.25, None]),
    "word": pa.array(["", "Zürich", None]),
    "blob": pa.array([b"abc", b"\xff\x00", None]),
    "day": pa.array([dt.date(1969, 12, 31), noon.date(), None]),
    "s": pa.array([0, 1717245000, None], pa.timestamp("s")),
    "ms": pa.array([0, 1717245000250, None], pa.timestamp("ms", "UTC")),
    "us": pa.array([0, 1717245000000001, None], pa.timestamp("us", "+02:00")),
    "ns": pa.array([0, 1717245000000000001, None], pa.timestamp("ns")),
    "price": pa.array([decimal.Decimal("9.50"), decimal.Decimal("10.25"), None], pa.decimal128(6, 2)),
    "clock": pa.array([dt.time(1, 2, 3), noon.time(), None]),
}
table = pa.table({**types, "nothing": pa.nulls(3)})
with nearstore.build(FIXTURES / "types.nst", [[0], [1], [2]], [1, 2, 3], payloads=table) as store:
    store.index_column(*types)

words = ["Straße", "STRASSE", "strasse", "Strand", "É", "e"]
with nearstore.build(
    FIXTURES / "folded-clusters.nst", words, names(range(6)), payloads=cells(range(6)), index="clusters", fold=True
) as store:
    store.index_column("colour")

with nearstore.build(None, keys(range(5), 2), names(range(5)), payloads=cells(range(5))) as store:
    (FIXTURES / "temporary.pickle").write_bytes(pickle.dumps(store, 4))

with dask.config.set(scheduler="synchronous"):
    rows = range(90)
    frame = pd.DataFrame(keys(rows, 2), columns=["east", "north"])
    shards = nearstore.dask.build(FIXTURES / "shards", frame, names(rows), shards=3, payloads=cells(rows))
    shards.index_column("colour")

typed = {"id": [1, 2, 3], "x": [0.0, 1.0, 2.0]} | {name: types[name] for name in ["flag", "i16", "f32", "word", "day", "ms", "price", "clock"]}
pq.write_table(pa.table(typed), INPUTS / "typed.parquet")
for year, ids in [(2023, [1, 2]), (2024, [3])]:
    pq.write_table(pa.table({"id": ids, "x": [float(id) for id in ids], "y": [0.0] * len(ids)}), INPUTS / f"part-{year}.parquet")
for name, crs in [("degrees", {}), ("projected", {"crs": {"type": "ProjectedCRS", "id": {"authority": "EPSG", "code": 3857}}})]:
    column = {"encoding": "WKB", "geometry_types": ["Point"], **crs}
    geo = {"version": "1.0.0", "primary_column": "geometry", "columns": {"geometry": column}}
    points = [struct.pack("<BIdd", 1, 1, x, y) for x, y in [(0, 0), (3, 4)]]
    table = pa.table({"name": ["a", "b"], "geometry": points}).replace_schema_metadata({"geo": json.dumps(geo)})
    pq.write_table(table, INPUTS / f"{name}.parquet")
subprocess.run(["nearstore", "build", FIXTURES / "projected.nst", INPUTS / "projected.parquet"], check=True)
