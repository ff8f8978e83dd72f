"""10-NN from a cold cache, beside the device's own limits and peers that also read from disk.

Arguments choose among the sections `device` and `peers`. It needs Linux, fio, and 2 GB in the
temporary folder. To cap memory, NEARSTORE_CGROUP names an empty control group that it may join.
"""

import os

# LanceDB reads these when it is imported. Its reads are not held to one at a time.
os.environ.update(LANCE_CPU_THREADS="1", LANCEDB_LOG="error")

import json
import multiprocessing
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from pathlib import Path
from typing import Any

import lancedb
import nearstore
import numpy as np
import rtree.index
from common import Array, lance_table, load, open_sqlite_vec, print_table, sqlite_vec_table
from peers import load_rtree

# Opens a file within some bytes of memory, and gives the ids of some queries' neighbours.
Engine = Callable[[str, Array, int], Array]

K = 10
ROUNDS = 5
PAGE = 8192
POINTS = 10_000_000
VECTORS = 100_000
POINT_QUERIES = 10_000
VECTOR_QUERIES = 30
# What an engine is given when memory is not capped.
ROOMY = 256 << 20


def files_of(name: str) -> list[Path]:
    """A file, a folder's files, or those with that stem."""
    return [path for path in (*Path().glob(f"{name}*"), *Path(name).rglob("*")) if path.is_file()]


def make_cold(name: str) -> None:
    for path in files_of(name):
        with path.open("rb") as file:
            os.fsync(file.fileno())
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def device_seconds(name: str, pages: int, in_order: bool) -> float:
    """What fio takes for so many pages: a MiB at a time, or scattered with 32 in flight."""
    scattered = ["--rw=randread", "--bs=8k", "--ioengine=io_uring", "--iodepth=32"]
    job = ["--rw=read", "--bs=1m"] if in_order else scattered
    line = ["fio", "--name=limit", "--readonly", "--direct=1", f"--filename={name}", *job]
    # Its clock counts milliseconds, so a short read is timed as part of a longer one.
    size = max(pages * PAGE, 64 << 20)
    report = subprocess.check_output([*line, f"--io_size={size}", "--output-format=json"])
    return pages * PAGE / float(json.loads(report)["jobs"][0]["read"]["bw_bytes"])


def bytes_from_device() -> int:
    lines = Path("/proc/self/io").read_text().splitlines()
    return int(dict(line.split(": ") for line in lines)["read_bytes"])


def timed_search(name: str, queries: Array, **resources: Any) -> tuple[float, nearstore.IoStats]:
    start = time.perf_counter()
    with nearstore.open(name, threads=1, **resources) as store:
        store.query(queries, K)
        return time.perf_counter() - start, store.stats()


def against_device(name: str, queries: Array, in_order: bool) -> dict[str, float]:
    ways: dict[str, dict[str, Any]] = {
        "cold": {},
        "direct": {"io": "direct"},
        "cold, without reading ahead": {"read_ahead": False},
    }
    times: dict[str, list[float]] = {way: [] for way in (*ways, "warm", "the device")}
    unused = 0
    for _ in range(ROUNDS):
        for way, resources in ways.items():
            make_cold(name)
            before = bytes_from_device()
            taken, stats = timed_search(name, queries, **resources)
            times[way].append(taken)
            pages = stats.physical_reads or 0
            if way == "direct":
                unused = stats.unused_reads
                assert bytes_from_device() - before == (pages + unused) * PAGE
        times["warm"].append(timed_search(name, queries)[0])
        times["the device"].append(device_seconds(name, pages, in_order))
    medians = {way: 1e3 * statistics.median(own) for way, own in times.items()}
    ratios = {f"{way} over the device": medians[way] / medians["the device"] for way in ways}
    return {"pages read": pages, "read ahead and unused": unused, **medians, **ratios}


def in_nearstore(name: str, queries: Array, memory: int) -> Array:
    share = memory // 4
    with nearstore.open(name, threads=1, pool_pages=share // PAGE, memory=2 * share) as store:
        return np.asarray(store.query(queries, K)[1])


def in_libspatialindex(name: str, queries: Array, memory: int) -> Array:
    settings = rtree.index.Property(pagesize=PAGE, buffering_capacity=memory // 4 // PAGE)
    index = rtree.index.Index(name, properties=settings)
    return np.asarray(index.nearest_v(queries, queries, num_results=K, strict=True)[0])


def in_sqlite_vec(name: str, queries: Array, _: int) -> Array:
    database = open_sqlite_vec(name)
    statement = f"select rowid from records where vector match ? and k = {K}"
    return np.array([database.execute(statement, [bytes(query)]).fetchall() for query in queries])


def in_lancedb(name: str, queries: Array, _: int) -> Array:
    table = lancedb.connect(name).open_table("records")
    searches = (table.search(query).select(["id", "_distance"]).limit(K) for query in queries)
    return np.array([search.to_arrow()["id"].to_numpy() for search in searches])


def run_cold(engine: Engine, name: str, queries: Array, cap: int | None) -> tuple[float, Array]:
    """It has a process of its own. The cap counts what that takes from now on, and its cache."""
    if cap is not None:
        group = Path(os.environ["NEARSTORE_CGROUP"])
        limit = group / "memory.max"
        (limit if limit.exists() else group / "memory.limit_in_bytes").write_text(str(cap))
        (group / "cgroup.procs").write_text(str(os.getpid()))
    start = time.perf_counter()
    ids = engine(name, queries, cap or ROOMY)
    return time.perf_counter() - start, ids.reshape(-1, K)


def cold_milliseconds(
    engine: Engine, name: str, queries: Array, cap: int | None, data: Array, expected: Array
) -> float:
    """NaN if it is killed for its memory."""
    times: list[float] = []
    while len(times) < ROUNDS and sum(times) < 3:
        make_cold(name)
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            try:
                taken, ids = process.submit(run_cold, engine, name, queries, cap).result()
            except BrokenExecutor:
                return np.nan
        distances = np.sort(np.linalg.norm(data[ids] - queries[:, None], axis=2))
        np.testing.assert_allclose(distances, expected[: len(queries)], 1e-4, 1e-4)
        times.append(taken)
    return 1e3 * statistics.median(times)


def race(title: str, data: Array, queries: Array, engines: dict[str, tuple[Engine, str]]) -> None:
    own_file = engines["nearstore"][1]
    expected = nearstore.open(own_file).query(queries, K)[0]
    caps: dict[str, int | None] = {"cold": None}
    if "NEARSTORE_CGROUP" in os.environ:
        caps["capped"] = Path(own_file).stat().st_size // 10
    columns = {
        f"{count:,}, {state}": {
            label: cold_milliseconds(engine, name, queries[:count], cap, data, expected)
            for label, (engine, name) in engines.items()
        }
        for state, cap in caps.items()
        for count in (1, len(queries))
    }
    print_table(f"{title}, ms by the number of queries", columns)


def main() -> None:
    sections = sys.argv[1:] or ["device", "peers"]
    points = nearstore.generate("uniform", POINTS, 2)
    # libspatialindex sorts over a million points wrongly, and its leaves then overlap.
    points = points[points[:, 0].argsort()]
    point_queries = nearstore.generate("uniform", POINT_QUERIES, 2, seed=1)
    vectors, held_out = load("wordllama")
    vectors = vectors[:VECTORS]
    nearstore.build("points", points).close()
    nearstore.build("vectors", vectors).close()
    if "device" in sections:
        columns = {
            "10,000 queries on the points": against_device("points", point_queries, False),
            "one on the embeddings": against_device("vectors", held_out[:1], True),
        }
        print_table("Beside the device, in ms", columns)
    if "peers" in sections:
        load_rtree(points, 180).close()
        engines: dict[str, tuple[Engine, str]] = {
            "nearstore": (in_nearstore, "points"),
            "libspatialindex": (in_libspatialindex, "rtree180"),
        }
        race("Points", points, point_queries, engines)
        sqlite_vec_table(vectors, "l2").close()
        lance_table(vectors)
        engines = {
            "nearstore": (in_nearstore, "vectors"),
            "sqlite-vec": (in_sqlite_vec, "sqlite"),
            "LanceDB": (in_lancedb, "lance"),
        }
        race("Embeddings", vectors, held_out[:VECTOR_QUERIES], engines)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        main()
