"""Times one Python peer on one thread, for the benchmarks in src/.

It reads `data` and `queries` from the current folder, writes `distances` there, and prints its best
seconds. Each peer gets all the queries in one call where it can, and its fastest leaf size.
"""

import os
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Setups = Iterator[Callable[[], Array]]
LEAF_SIZES = (10, 16, 32, 64)


def scipy(data: Array, queries: Array, k: int) -> Setups:
    from scipy.spatial import cKDTree

    for size in LEAF_SIZES:
        for balanced in (True, False):
            tree = cKDTree(data, leafsize=size, balanced_tree=balanced)
            yield partial(lambda tree: tree.query(queries, k)[0], tree)


def pykdtree(data: Array, queries: Array, k: int) -> Setups:
    from pykdtree.kdtree import KDTree

    for size in LEAF_SIZES:
        yield partial(lambda tree: tree.query(queries, k)[0], KDTree(data, leafsize=size))


def faiss(data: Array, queries: Array, k: int) -> Setups:
    from faiss import IndexFlatL2

    # Centring keeps the error of its f32 dot products small.
    data, queries = ((points - data.mean(axis=0)).astype("f4") for points in (data, queries))
    index = IndexFlatL2(data.shape[1])
    index.add(data)
    yield lambda: np.sqrt(np.abs(index.search(queries, k)[0]))


def load_rtree(data: Array, capacity: int) -> Any:
    from rtree.index import Index, Property

    settings = Property(
        pagesize=8192,
        buffering_capacity=64,
        leaf_capacity=capacity,
        index_capacity=capacity,
        near_minimum_overlap_factor=min(32, capacity // 2),
        fill_factor=0.99,
        overwrite=True,
    )
    index = Index(f"rtree{capacity}", (np.arange(len(data)), data, data), properties=settings)
    index.flush()
    for path in Path().glob(f"rtree{capacity}.*"):
        with path.open("rb") as file:
            os.fsync(file.fileno())
    return index


def ask_rtree(index: Any, data: Array, queries: Array, k: int) -> Array:
    ids, _ = index.nearest_v(queries, queries, num_results=k, strict=True)
    return np.asarray(np.linalg.norm(data[ids.reshape(-1, k)] - queries[:, None], axis=2))


def rtree(data: Array, queries: Array, k: int) -> Setups:
    # 180 entries fill a page. It searches faster with fewer, though each node still takes a page.
    for capacity in (180, 100, 50, 25):
        yield partial(ask_rtree, load_rtree(data, capacity), data, queries, k)


def rtree_load(data: Array, queries: Array, k: int) -> Setups:
    yield lambda: ask_rtree(load_rtree(data, 180), data, queries, k)


def rapidfuzz(words: list[str], queries: list[str], k: int) -> Setups:
    from rapidfuzz.distance import Levenshtein
    from rapidfuzz.process import extract

    def nearest(query: str) -> list[float]:
        return [hit[1] for hit in extract(query, words, scorer=Levenshtein.distance, limit=k)]

    yield lambda: np.array([nearest(query) for query in queries])


def rapidfuzz_cdist(words: list[str], queries: list[str], k: int) -> Setups:
    from rapidfuzz.distance import Levenshtein
    from rapidfuzz.process import cdist

    def run(dtype: type) -> Array:
        table = cdist(queries, words, scorer=Levenshtein.distance, dtype=dtype)
        return table.min(axis=1) if k == 1 else np.sort(np.partition(table, k)[:, :k])

    for dtype in (np.uint8, np.uint16, np.int32):
        yield partial(run, dtype)


def rapidfuzz_matrix(words: list[str], queries: list[str], k: int) -> Setups:
    """Only the matrix is timed. The nearest are picked from it once, beforehand."""
    from rapidfuzz.distance import Levenshtein
    from rapidfuzz.process import cdist

    matrix = partial(cdist, queries, words, scorer=Levenshtein.distance, dtype=np.uint8)
    nearest = np.sort(np.partition(matrix(), k)[:, :k])

    def run() -> Array:
        matrix()
        return nearest

    yield run


def singly(index: Any, queries: Array, k: int) -> Array:
    return np.array([index.query(query, k)[0] for query in queries])


def scipy_singly(data: Array, queries: Array, k: int) -> Setups:
    from scipy.spatial import cKDTree

    for size in LEAF_SIZES:
        yield partial(singly, cKDTree(data, leafsize=size), queries, k)


def nearstore_singly(data: Array, queries: Array, k: int) -> Setups:
    from nearstore import build

    yield partial(singly, build("store", data, threads=1, pool_pages=1 << 17), queries, k)


def nearstore(data: Array, queries: Array, k: int) -> Setups:
    from nearstore import build

    store = build("store", data, threads=1, pool_pages=1 << 17)
    yield lambda: store.query(queries, k)[0]


def timed(run: Callable[[], Array]) -> float:
    start = time.perf_counter()
    distances = run()
    seconds = time.perf_counter() - start
    distances.astype("f8").tofile("distances")
    return seconds


def main(peer: str, dimensions: str, scalar: str, k: str) -> None:
    def read(name: str) -> Array | list[str]:
        if dimensions == "0":
            return Path(name).read_text(encoding="utf-8").splitlines()
        dtype = "f4" if scalar == "f32" else "f8"
        return np.fromfile(name).reshape(-1, int(dimensions)).astype(dtype)

    setups: Setups = globals()[peer.replace("-", "_")](read("data"), read("queries"), int(k))
    first, best = min(((timed(run), run) for run in setups), key=lambda trial: trial[0])
    repeats = min(8, max(1, int(3 / first)))
    print(min(first, *(timed(best) for _ in range(repeats))))


if __name__ == "__main__":
    main(*sys.argv[1:])
