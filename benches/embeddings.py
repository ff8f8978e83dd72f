"""Exact 10-NN on embeddings, beside FAISS, sqlite-vec and LanceDB.

Every engine is called from Python, in one process, and they take turns. Arguments choose among the
sections `search`, `size`, `replace` and `auto`, and among the sets in the folder NEARSTORE_DATA.
"""

import os

# LanceDB reads these when it is imported.
os.environ.update(LANCE_CPU_THREADS="1", LANCE_IO_THREADS="1", LANCEDB_LOG="error")

import itertools
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import faiss
import nearstore
import numpy as np
from common import (
    HELD_OUT,
    Array,
    arrow_rows,
    data_file,
    lance_table,
    load,
    print_table,
    seconds,
    sqlite_vec_table,
)
from threadpoolctl import threadpool_info, threadpool_limits

Search = Callable[[Array], Array]

SETS = ("wordllama", "minilm", "webster", "fashion")
K = 10
ROUNDS = 5
# The queries of one round, for what is asked one at a time.
ONE_BY_ONE = 100
FOR_FLAT = 20
FOR_SLOW_ENGINES = 3


@dataclass(frozen=True)
class Engine:
    """`search` gives the ids of the neighbours of some queries."""

    name: str
    search: Search
    queries: int


def one_by_one(search_one: Callable[[Array], Any]) -> Search:
    return lambda queries: np.array([search_one(query) for query in queries])


def unit(vectors: Array) -> Array:
    return np.asarray(vectors / np.linalg.norm(vectors, axis=1, keepdims=True))


def ours(data: Array, metric: str) -> Iterator[Engine]:
    nearstore.build("store", data, metric=metric, overwrite=True).close()

    def search(**resources: Any) -> Search:
        store = nearstore.open("store", **resources)
        return lambda queries: store.query(queries, K)[1]

    yield Engine("nearstore", one_by_one(search(threads=1)), ONE_BY_ONE)
    yield Engine("nearstore, 64 pages", one_by_one(search(threads=1, pool_pages=64)), ONE_BY_ONE)
    yield Engine("nearstore, two threads", one_by_one(search(threads=2)), ONE_BY_ONE)
    yield Engine("nearstore, batch", search(threads=1), HELD_OUT)
    yield Engine("nearstore, batch, two threads", search(threads=2), HELD_OUT)


def faiss_one_by_one(index: Any) -> Search:
    return one_by_one(lambda query: index.search(query[None], K)[1][0])


def fastest_panorama(data: Array, queries: Array) -> Search:
    """Panorama stops early along principal axes. This tries its levels and batch sizes."""
    dimensions = data.shape[1]
    axes = faiss.PCAMatrix(dimensions, dimensions)
    axes.train(data)
    rotated = axes.apply(data)

    def trial(levels: int, batch: int) -> tuple[float, Search]:
        index = faiss.IndexFlatL2Panorama(dimensions, levels, batch)
        index.add(rotated)
        search = faiss_one_by_one(faiss.IndexPreTransform(axes, index))
        return min(seconds(search, queries[:20]) for _ in range(2)), search

    trials = itertools.starmap(trial, itertools.product((4, 8, 16, 32), (256, 1024)))
    return min(trials, key=lambda tried: tried[0])[1]


def faiss_engines(data: Array, queries: Array, metric: str) -> Iterator[Engine]:
    is_cosine = metric == "cosine"
    flat = (faiss.IndexFlatIP if is_cosine else faiss.IndexFlatL2)(data.shape[1])
    flat.add(data)
    yield Engine("FAISS flat", faiss_one_by_one(flat), FOR_FLAT)
    yield Engine("FAISS Panorama", fastest_panorama(data, queries), ONE_BY_ONE)
    yield Engine("FAISS flat, batch", lambda some: flat.search(some, K)[1], HELD_OUT)


def sqlite_engine(data: Array, metric: str) -> Engine:
    database = sqlite_vec_table(data, metric)
    statement = f"select rowid from records where vector match ? and k = {K}"

    def search_one(query: Array) -> list[int]:
        return [row[0] for row in database.execute(statement, [query.tobytes()])]

    return Engine("sqlite-vec", one_by_one(search_one), FOR_SLOW_ENGINES)


def lance_engine(data: Array, metric: str) -> Engine:
    table = lance_table(data)

    def search_one(query: Array) -> Any:
        found = table.search(query).distance_type(metric).select(["id", "_distance"]).limit(K)
        return found.to_arrow()["id"].to_numpy()

    return Engine("LanceDB", one_by_one(search_one), FOR_SLOW_ENGINES)


def true_distances(data: Array, queries: Array, ids: Array) -> Array:
    """In float64, sorted. Between unit vectors they are in the order of the cosine."""
    offsets = data[ids].astype(np.float64) - queries[: len(ids), None]
    return np.sort(np.linalg.norm(offsets, axis=2))


def race(data: Array, queries: Array, metric: str) -> dict[str, float]:
    """Each engine's best milliseconds a query, once its neighbours are found as near as ours."""
    # FAISS has no cosine, so it gets unit vectors, and is not charged for making them.
    prepare = unit if metric == "cosine" else np.asarray
    prepared = prepare(data)
    prepared_queries = prepare(queries)
    engines = [
        *ours(data, metric),
        *faiss_engines(prepared, prepared_queries, metric),
        sqlite_engine(data, metric),
        lance_engine(data, metric),
    ]
    expected = true_distances(prepared, prepared_queries, engines[3].search(queries))
    best = {engine.name: np.inf for engine in engines}
    for _, engine in itertools.product(range(ROUNDS), engines):
        own = (prepared_queries if engine.name.startswith("FAISS") else queries)[: engine.queries]
        start = time.perf_counter()
        ids = engine.search(own)
        best[engine.name] = min(best[engine.name], 1e3 * (time.perf_counter() - start) / len(own))
        found = true_distances(prepared, prepared_queries, ids)
        np.testing.assert_allclose(found, expected[: len(own)], 1e-3, 1e-3, err_msg=engine.name)
    return best


def wanted_sets() -> list[str]:
    names = [name for name in SETS if name in sys.argv] or SETS
    return [name for name in names if data_file(f"{name}.npy").exists()]


RATIOS = {
    "one query, over FAISS flat": ("FAISS flat", "nearstore"),
    "one query, over Panorama": ("FAISS Panorama", "nearstore"),
    "a batch, over FAISS flat's": ("FAISS flat, batch", "nearstore, batch"),
    "64 pages, over FAISS flat": ("FAISS flat", "nearstore, 64 pages"),
    "two threads, one query": ("nearstore", "nearstore, two threads"),
    "two threads, a batch": ("nearstore, batch", "nearstore, batch, two threads"),
}


def search() -> None:
    blas = [own["architecture"] for own in threadpool_info() if own["user_api"] == "blas"]
    print(f"\nFAISS {faiss.__version__}, {faiss.get_compile_options()}; BLAS kernels: {blas}")
    cases = itertools.product(wanted_sets(), ("l2", "cosine"))
    times = {f"{name}, {metric}": race(*load(name), metric) for name, metric in cases}
    print_table("Exact 10-NN, ms a query", times)
    speeds = {
        case: {name: own[slow] / own[fast] for name, (slow, fast) in RATIOS.items()}
        for case, own in times.items()
    }
    print_table("Our speed", speeds)


def size() -> None:
    rng = np.random.default_rng(1)
    columns: dict[str, dict[str, float]] = {}
    for dimensions in (256, 384, 768, 1024, 1536, 2048, 3072):
        data = rng.standard_normal((20_000, dimensions), np.float32)
        column = columns.setdefault(str(dimensions), {})
        for dtype in (np.dtype("float32"), np.dtype("float16")):
            nearstore.build("store", data, dtype=dtype, overwrite=True).close()
            column[dtype.name] = Path("store").stat().st_size / (data.size * dtype.itemsize)
    print_table("The file over its vectors, by dimensions", columns)


def sync_files(folder: Path, known: set[Path]) -> None:
    """Syncs what is new in a folder, since LanceDB does not."""
    for path in folder.rglob("*"):
        if path not in known or path.is_dir():
            descriptor = os.open(path, os.O_RDONLY)
            os.fsync(descriptor)
            os.close(descriptor)
            known.add(path)


def replace() -> None:
    if "minilm" not in wanted_sets():
        return
    data, vectors = load("minilm")
    store = nearstore.build("store", data, overwrite=True)
    table = lance_table(data)
    synced: set[Path] = set()
    sync_files(Path("lance"), synced)

    def in_ours(ids: Array) -> None:
        with store.transaction() as txn:
            txn.insert(vectors, ids, replace=True)

    def in_lance(ids: Array) -> None:
        table.merge_insert("id").when_matched_update_all().execute(arrow_rows(ids, vectors))

    rng = np.random.default_rng(1)
    rounds = []
    for _ in range(9):
        ids = rng.choice(len(data), len(vectors), replace=False)
        own = seconds(in_ours, ids)
        unsynced = seconds(in_lance, ids)
        rounds.append([own, unsynced, unsynced + seconds(sync_files, Path("lance"), synced)])
    names = ("nearstore", "LanceDB, not synced", "LanceDB, synced")
    medians = dict(zip(names, 1e3 * np.median(rounds, axis=0), strict=True))
    print_table("Replacing 1,000 random rows of minilm", {"median ms": medians})


def auto() -> None:
    """Normal data in a few directions, turned into more dimensions."""
    rng = np.random.default_rng(1)
    columns: dict[str, dict[str, float]] = {}
    for dimensions, directions in itertools.product((24, 64, 120), (4, 8, 12, 20)):
        turn = np.linalg.qr(rng.standard_normal((dimensions, directions)))[0]
        points = (rng.standard_normal((100_050, directions)) @ turn.T).astype(np.float32)
        times = {}
        for index in ("rstar", "va", "auto"):
            with nearstore.build(None, points[50:], index=index, threads=1) as store:
                ask = one_by_one(lambda query: store.query(query, K)[1])
                times[index] = min(seconds(ask, points[:50]) for _ in range(3)) / 50 * 1e3
        columns[f"{directions} in {dimensions}"] = times
    print_table("10-NN in 100,000 points by directions and dimensions, ms a query", columns)


if __name__ == "__main__":
    sections = (search, size, replace, auto)
    chosen = [section for section in sections if section.__name__ in sys.argv]
    with tempfile.TemporaryDirectory() as folder, threadpool_limits(1):
        os.chdir(folder)
        faiss.omp_set_num_threads(1)
        for section in chosen or sections:
            section()
