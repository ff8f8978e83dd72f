"""What the benchmarks in Python share."""

import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import lancedb
import numpy as np
import pyarrow as pa
import pysqlite3
import sqlite_vec
from numpy.typing import NDArray

Array = NDArray[Any]

# The vectors at the end of a set that serve as queries.
HELD_OUT = 1000


def seconds(work: Callable[..., object], *arguments: object) -> float:
    start = time.perf_counter()
    work(*arguments)
    return time.perf_counter() - start


def data_file(name: str) -> Path:
    return Path(os.environ.get("NEARSTORE_DATA", "."), name)


def load(name: str) -> tuple[Array, Array]:
    """A set's records, and its queries."""
    vectors = np.load(data_file(f"{name}.npy")).astype(np.float32)
    return vectors[:-HELD_OUT], vectors[-HELD_OUT:]


def arrow_rows(ids: Array, vectors: Array) -> Any:
    lists = pa.FixedSizeListArray.from_arrays(vectors.ravel(), vectors.shape[1])
    return pa.table({"id": ids, "vector": lists})


def lance_table(data: Array) -> Any:
    rows = arrow_rows(np.arange(len(data)), data)
    return lancedb.connect("lance").create_table("records", rows, mode="overwrite")


def open_sqlite_vec(name: str) -> pysqlite3.Connection:
    """A database, mapped and with the largest pages, which suit its scans best."""
    # Many builds of Python's own sqlite3 cannot load an extension.
    database = pysqlite3.connect(name)
    database.enable_load_extension(True)
    sqlite_vec.load(database)
    database.execute("pragma page_size = 65536")
    database.execute(f"pragma mmap_size = {1 << 30}")
    return database


def new_sqlite_vec() -> pysqlite3.Connection:
    Path("sqlite").unlink(missing_ok=True)
    return open_sqlite_vec("sqlite")


def sqlite_vec_table(data: Array, metric: str) -> pysqlite3.Connection:
    database = new_sqlite_vec()
    column = f"vector float[{data.shape[1]}] distance_metric={metric}"
    database.execute(f"create virtual table records using vec0({column})")
    with database:
        rows = enumerate(map(bytes, data))
        database.executemany("insert into records(rowid, vector) values (?, ?)", rows)
    return database


def print_table(title: str, columns: dict[str, dict[str, float]]) -> None:
    print(f"\n### {title}\n\n| | {' | '.join(columns)} |\n|---|{'---|' * len(columns)}")
    for row in next(iter(columns.values()), []):
        cells = (f"{column[row]:.3g}" for column in columns.values())
        print(f"| {row} | {' | '.join(cells)} |", flush=True)
