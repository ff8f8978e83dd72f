"""Searching the shards."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import dask
import dask.array as da
import numpy as np
from numpy.typing import NDArray

from nearstore import _store
from nearstore._conditions import Params, condition, warn_if_unreadable
from nearstore._ids import id_list, others_first
from nearstore._labels import key_labels, labels_of
from nearstore._numbers import count
from nearstore._pairing import warn_if_unordered
from nearstore._reading import column_list
from nearstore._store import Resources
from nearstore._values import Floats, Ids
from nearstore.dask import _tables
from nearstore.dask._chunks import as_points, of_size
from nearstore.dask._frames import as_is
from nearstore.dask._manifest import Manifest, Shard
from nearstore.dask._searching import Limits, Shards

if TYPE_CHECKING:
    from typing_extensions import Unpack


def chunks_of(points: da.Array) -> list[Any]:
    return list(map(dask.delayed(of_size), points.to_delayed().ravel(), points.chunks[0]))


def gather(tasks: list[Any], at: int, shapes: list[tuple[Any, ...]], dtype: Any) -> da.Array:
    """One result of each task, end to end."""
    parts = [
        da.from_delayed(task[at], shape, dtype) for task, shape in zip(tasks, shapes, strict=True)
    ]
    whole: da.Array = da.concatenate(parts) if parts else da.from_array(np.empty(0, dtype))
    return whole


def frame_of(tasks: list[Any], like: Any) -> Any:
    import dask.dataframe

    # Dask would turn every column of objects into strings: vectors, dates and bytes too.
    with dask.config.set({"dataframe.convert-string": False}):
        return dask.dataframe.from_delayed(tasks, meta=like)


class Sharded:
    """A sharded store, from `build` or `open`. Its results are lazy Dask arrays and frames.

    A query goes to its home shard first, and then only to the shards that its k-th distance
    reaches. The answers are those of one store that held all the points.
    """

    def __init__(self, folder: Path, manifest: Manifest, resources: Resources) -> None:
        # Dask already runs a task on each core.
        self._shards = Shards(folder, manifest, Resources({"threads": 1, **resources}))
        self._manifest = manifest
        self._id_type = self._shards.ids(np.empty(0, np.uint64), np.empty(0, np.intp)).dtype

    def __len__(self) -> int:
        return sum(shard.records for shard in self._manifest.shards)

    def __repr__(self) -> str:
        return (
            f"<nearstore.dask.Sharded {self._shards.folder}: {len(self._manifest.shards)} shards>"
        )

    def _points(self, x: Any) -> da.Array:
        labels = key_labels(labels_of(x), self._manifest.key_columns, self._manifest.metric)
        points = as_points(x, labels)
        if points.shape[1] != self._manifest.dimensions:
            raise ValueError(
                f"expected {self._manifest.dimensions} dimensions, found {points.shape[1]}"
            )
        warn_if_unordered(x, "the results")
        return points

    def _query_chunk(
        self, points: NDArray[Any], k: int, limits: Limits
    ) -> tuple[Floats, Ids, NDArray[np.int64]]:
        found = self._shards.search(points, k, limits)
        return found.distances, self._shards.ids(found.numbers, found.owners), found.visits

    def query(
        self,
        x: Any,
        k: int = 1,
        *,
        max_distance: float = np.inf,
        where: str | None = None,
        params: Params = (),
        return_visits: bool = False,
    ) -> tuple[da.Array, ...]:
        """The distances and ids of the k nearest records to each row of `x`, as in `Store.query`.

        With `return_visits`, a third array counts the shards that each query went to. Compute the
        arrays together, with `dask.compute`, so that the search runs once.
        """
        points = self._points(x)
        k = count("k", k, 1)
        limits = as_is(Limits(where, params, max_distance))
        tasks = [dask.delayed(self._query_chunk)(chunk, k, limits) for chunk in chunks_of(points)]
        shapes: list[tuple[int, ...]] = [(rows, k) for rows in points.chunks[0]]
        found = [
            gather(tasks, at, shapes, dtype)[:, 0 if k == 1 else slice(None)]
            for at, dtype in enumerate([np.float64, self._id_type])
        ]
        visits = gather(tasks, 2, [shape[:1] for shape in shapes], np.int64)
        return (*found, visits) if return_visits else tuple(found)

    def _first_shard(self) -> Shard:
        if not self._manifest.shards:
            raise ValueError("the store is empty, and has no shard to take its columns from")
        return self._manifest.shards[0]

    def search(
        self,
        x: Any,
        k: int = 10,
        *,
        where: str | None = None,
        params: Params = (),
        columns: Sequence[str] | None = None,
        max_distance: float = np.inf,
    ) -> Any:
        """As `Store.search`, as a Dask frame. It needs pandas and pyarrow."""
        points = self._points(x)
        k = count("k", k, 1)
        limits = Limits(where, params, max_distance)
        names = column_list(columns)
        self._first_shard()
        like = _tables.search(self._shards, np.empty((0, points.shape[1])), 0, k, limits, names)
        firsts = np.cumsum([0, *points.chunks[0]]).tolist()
        tasks = [
            dask.delayed(_tables.search)(
                as_is(self._shards), chunk, first, k, as_is(limits), as_is(names)
            )
            for chunk, first in zip(chunks_of(points), firsts, strict=False)
        ]
        return frame_of(tasks, like)

    def select(
        self,
        where: str | None = None,
        params: Params = (),
        *,
        ids: Iterable[Any] | None = None,
        columns: Sequence[str] | None = None,
    ) -> Any:
        """As `Store.select`, as a Dask frame with a partition for each shard, in their order."""
        names = column_list(columns)
        like = _tables.select(self._shards, self._first_shard(), where, params, [], names)
        shared = [
            as_is(own) for own in (where, params, None if ids is None else id_list(ids), names)
        ]
        select = dask.delayed(_tables.select)
        tasks = [select(as_is(self._shards), as_is(own), *shared) for own in self._manifest.shards]
        return frame_of(tasks, like)

    def _index_shard(self, shard: Shard, names: tuple[str, ...], drop: bool) -> None:
        # An earlier try may still be writing.
        patient = Shards(
            self._shards.folder, self._manifest, {**self._shards.resources, "wait": np.inf}
        )
        with patient.open(shard) as store:
            store.index_column(*names, drop=drop)

    def index_column(self, *names: str, drop: bool = False) -> None:
        """As `Store.index_column`, in each shard. It is not lazy."""
        index = dask.delayed(self._index_shard)
        dask.compute(*(index(as_is(shard), as_is(names), drop) for shard in self._manifest.shards))

    def _join_shard(
        self, number: int, other: "Sharded | None", k: int, left: Limits, limits: Limits
    ) -> tuple[Ids, Ids, Floats]:
        shard = self._manifest.shards[number]
        passing = condition(left.where, left.params)
        with self._shards.read(shard) as snapshot:
            lefts, coordinates = snapshot.records(passing).take_points(shard.records)
        warn_if_unreadable(passing)
        right = (self if other is None else other)._shards
        points = coordinates.reshape(len(lefts), self._manifest.dimensions)
        found = right.search(points, k + (other is None), limits)
        if other is None:
            found = found.reorder(others_first(found.numbers, lefts, k))
        is_pair = found.owners >= 0
        left_ids = self._shards.ids(lefts, np.full(len(lefts), number))
        right_ids = right.ids(found.numbers[is_pair], found.owners[is_pair])
        return left_ids.repeat(is_pair.sum(1)), right_ids, found.distances[is_pair]

    def join(
        self,
        other: "Sharded | None" = None,
        k: int = 1,
        *,
        max_distance: float = np.inf,
        left_where: str | None = None,
        left_params: Params = (),
        right_where: str | None = None,
        right_params: Params = (),
    ) -> tuple[da.Array, da.Array, da.Array]:
        """Arrays (left, right, distances) of each record's k nearest, in another store or this.

        A left record's pairs are together and in order. In a self-join no record matches itself.
        Each left shard is one task and one chunk, which must fit in a worker's memory. With a
        condition or a maximum distance, the chunks' sizes are unknown until they are computed.
        """
        right = self if other is None else other
        for name in ("metric", "dimensions"):
            own, theirs = getattr(self._manifest, name), getattr(right._manifest, name)
            if own != theirs:
                raise ValueError(
                    f"the stores differ in {name}: {own} on the left, {theirs} on the right"
                )
        k = min(count("k", k), len(right) - (other is None))
        shards = self._manifest.shards if k > 0 else []
        sides = [
            as_is(Limits(left_where, left_params)),
            as_is(Limits(right_where, right_params, max_distance)),
        ]
        tasks = [
            dask.delayed(self._join_shard)(number, other, k, *sides)
            for number in range(len(shards))
        ]
        is_even = (left_where, right_where, max_distance) == (None, None, np.inf)
        shapes = [(shard.records * k if is_even else np.nan,) for shard in shards]
        return (
            gather(tasks, 0, shapes, self._id_type),
            gather(tasks, 1, shapes, right._id_type),
            gather(tasks, 2, shapes, np.float64),
        )


def open(folder: _store.Path, **resources: "Unpack[Resources]") -> Sharded:
    """Opens a sharded store. The keywords are those of `nearstore.open`, and apply to each task."""
    _store.settings(**resources)
    return Sharded(Path(folder).resolve(), Manifest.read(Path(folder)), resources)
