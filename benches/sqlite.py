"""The SQLite extension beside sqlite-vec, on the same SQLite, from Python.

Arguments choose among the sets in the folder NEARSTORE_DATA.
"""

import multiprocessing
import statistics
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import nearstore
import nearstore.sqlite
import numpy as np
import pysqlite3
import sqlite_vec
from common import Array, data_file, load, print_table, seconds

SETS = ("wordllama", "minilm", "fashion")
LOADERS = {"nearstore": nearstore.sqlite.load, "sqlite-vec": sqlite_vec.load}
ROUNDS = 5
QUERIES = 8
SEARCH = "select distance from t where v match ? and k = 10"
# `rank` is a random permutation of the rows, and `part` has 100 values. `?2` is the query's number.
FILTERS = {
    "metadata, 0.1%": "rank between ?2 and ?2 + 99",
    "metadata, 10%": "rank between ?2 and ?2 + 9999",
    "metadata, 90%": "rank > ?2 + 9999",
    "a partition, 1%": "part = ?2",
    "rowid in, 100": "rowid in (select id + ?2 from chosen limit 100)",
    "after 100 rows": "distance > (select near from bounds where rowid = ?2)",
    "after 10,000 rows": "distance > (select far from bounds where rowid = ?2)",
}


def connect(engine: str, path: Path) -> Any:
    db = pysqlite3.connect(path, isolation_level=None)
    db.enable_load_extension(True)
    LOADERS[engine](db)
    # sqlite-vec scans the file for each query, and is quickest if that is mapped.
    db.execute("pragma mmap_size = 2000000000")
    return db


def fill(db: Any, data: Array, more: str = "", *columns: Array) -> None:
    db.execute(
        f"create virtual table t using vec0(v float[{data.shape[1]}] distance_metric=cosine {more})"
    )
    rows = zip(range(len(data)), map(bytes, data), *(own.tolist() for own in columns), strict=True)
    db.execute("begin")
    db.executemany(f"insert into t values (?, ? {', ?' * len(columns)})", rows)
    db.execute("commit")


def race(searches: dict[str, Callable[[int], Any]]) -> dict[str, float]:
    """The engines take turns. It gives each one's best ms a query, once their distances agree."""
    best = dict.fromkeys(searches, np.inf)
    for first in range(0, ROUNDS * QUERIES, QUERIES):
        answers = []
        for engine, search in searches.items():
            start = time.perf_counter()
            answers.append(np.ravel([search(row) for row in range(first, first + QUERIES)]))
            best[engine] = min(best[engine], 1e3 * (time.perf_counter() - start) / QUERIES)
            np.testing.assert_allclose(answers[-1], answers[0], 1e-3, 1e-4)
    return best


def asking(db: Any, queries: Array, where: str = "?2 = ?2") -> Callable[[int], Any]:
    return lambda row: db.execute(f"{SEARCH} and {where}", [bytes(queries[row]), row]).fetchall()


def first_query(engine: str, path: Path, query: Array) -> float:
    db = connect(engine, path)
    taken = seconds(asking(db, query[None]), 0)
    db.close()
    return 1e3 * taken


def resident_mib(rows: int) -> float:
    """What one transaction adds to a process's peak, under limits of 16 MiB and 64 pages."""
    with tempfile.TemporaryDirectory() as folder:
        db = connect("nearstore", Path(folder, "db"))
        db.executescript("pragma mmap_size = 0; select nearstore_limits(64, 16 << 20); begin")
        db.execute("create virtual table t using vec0(v float[128], n integer)")
        rng = np.random.default_rng(1)
        before = peak_mib()
        values = ((bytes(rng.random(128, np.float32)), n % 1000) for n in range(rows))
        db.executemany("insert into t(v, n) values (?, ?)", values)
        db.execute("commit")
        return peak_mib() - before


def peak_mib() -> float:
    status = dict(line.split(":") for line in Path("/proc/self/status").read_text().splitlines())
    return int(status["VmHWM"].split()[0]) / 1024


def measure(name: str, folder: Path) -> dict[str, dict[str, float]]:
    data, queries = load(name)
    paths = {engine: folder / engine for engine in LOADERS}
    dbs = {engine: connect(engine, path) for engine, path in paths.items()}
    figures = {"loading, s": {engine: seconds(fill, db, data) for engine, db in dbs.items()}}
    figures["file, MB"] = {engine: path.stat().st_size / 1e6 for engine, path in paths.items()}
    bulk = nearstore.build(None, data, metric="cosine", threads=1)
    searches = {engine: asking(db, queries) for engine, db in dbs.items()}
    figures["10-NN"] = race({**searches, "bulk": lambda row: bulk.query(queries[row], 10)[0]})
    firsts = [{own: first_query(own, paths[own], query) for own in dbs} for query in queries[:7]]
    figures["a connection's first"] = {
        own: statistics.median(t[own] for t in firsts) for own in dbs
    }

    bounds = bulk.query(queries[: ROUNDS * QUERIES], 10_000)[0][:, [99, -1]] + 1e-5
    for db in dbs.values():
        db.execute("create table chosen as select rowid as id from t where rowid % 600 = 0")
        db.execute("create table bounds(rowid integer primary key, near, far)")
        db.executemany(
            "insert into bounds values (?, ?, ?)", [(n, *b) for n, b in enumerate(bounds)]
        )
    ranks = np.random.default_rng(1).permutation(len(data))
    for kind, column, values in [
        ("metadata", "rank integer", ranks),
        ("a partition", "part integer partition key", ranks % 100),
    ]:
        for db in dbs.values():
            db.execute("drop table t")
        loads = {own: seconds(fill, db, data, f", {column}", values) for own, db in dbs.items()}
        figures[f"loading with {kind}, s"] = loads
        for label, where in FILTERS.items():
            if label.startswith("a partition") == (kind == "a partition"):
                figures[label] = race({own: asking(db, queries, where) for own, db in dbs.items()})
    for db in dbs.values():
        db.close()
    return figures


def main() -> None:
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        peaks = {f"{rows:,}": pool.apply(resident_mib, [rows]) for rows in (50_000, 500_000)}
    print_table("One transaction, by its rows", {"further resident MiB": peaks})
    columns: dict[str, dict[str, float]] = {}
    for name in [name for name in SETS if name in sys.argv] or SETS:
        if not data_file(f"{name}.npy").exists():
            continue
        with tempfile.TemporaryDirectory() as folder:
            figures = measure(name, Path(folder))
        for engine in (*LOADERS, "bulk"):
            columns[f"{name}, {engine}"] = {
                label: own.get(engine, np.nan) for label, own in figures.items()
            }
    print_table(f"SQLite {pysqlite3.sqlite_version}, in ms a query unless stated", columns)


if __name__ == "__main__":
    main()
