"""One task's search of the shards."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nearstore import _native, _store
from nearstore._conditions import Params, condition, warn_if_unreadable
from nearstore._errors import DamagedError
from nearstore._ids import MISSING, Numbers, shown, signed
from nearstore._keys import flatten
from nearstore._store import Resources, Store
from nearstore._values import Floats, Ids
from nearstore.dask._manifest import Manifest, Shard
from nearstore.dask._space import lower_bounds, place


@dataclass(frozen=True)
class Limits:
    """Which records may be neighbours."""

    where: str | None = None
    params: Params = ()
    max_distance: float = np.inf


@dataclass(frozen=True)
class Found:
    """The first three have a row for each query, and a column for each rank."""

    distances: Floats
    numbers: Numbers
    # The place of each record's shard, or -1.
    owners: NDArray[np.intp]
    # The shards that each query was put to.
    visits: NDArray[np.int64]

    def reorder(self, order: NDArray[np.intp]) -> "Found":
        arrays: list[Any] = [self.distances, self.numbers, self.owners]
        distances, numbers, owners = (np.take_along_axis(own, order, 1) for own in arrays)
        return Found(distances, numbers, owners, self.visits)


@dataclass(frozen=True)
class Shards:
    """What a task needs in order to open them."""

    folder: Path
    manifest: Manifest
    resources: Resources

    def open(self, shard: Shard) -> Store:
        store = _store.open(self.folder / self.manifest.generation / shard.file, **self.resources)
        if len(store) != shard.records:
            raise DamagedError(f"{store.path} has changed since the manifest was written")
        return store

    @contextmanager
    def read(self, shard: Shard) -> Iterator[_native.Snapshot]:
        with self.open(shard) as store, store._read() as snapshot:
            yield snapshot

    def search(self, points: NDArray[Any], k: int, limits: Limits) -> Found:
        """A query goes to its home shard, and then to those that its k-th distance reaches."""
        shards = self.manifest.shards
        placed = place(points, self.manifest.metric)
        size = (len(points), k)
        visits = np.zeros(len(points), np.int64)
        found = Found(np.full(size, np.inf), np.full(size, MISSING), np.full(size, -1), visits)

        def bounds(shard: Shard) -> Floats:
            return lower_bounds(placed, shard.low, shard.high, self.manifest.metric)

        homes = np.zeros(len(points), np.intp)
        nearest = np.full(len(points), np.inf)
        for number, own in enumerate(map(bounds, shards)):
            homes[own < nearest] = number
            nearest = np.minimum(own, nearest)
        for number in range(len(shards)):
            self._ask(number, points, homes == number, limits, found)
        for number, shard in enumerate(shards):
            # A record at exactly the k-th distance may win by its id.
            in_reach = bounds(shard) <= np.minimum(found.distances[:, -1], limits.max_distance)
            self._ask(number, points, in_reach & (homes != number), limits, found)
        return found

    def _ask(
        self,
        number: int,
        points: NDArray[Any],
        asking: NDArray[np.bool_],
        limits: Limits,
        found: Found,
    ) -> None:
        """Merges one shard's neighbours of some points into those found so far."""
        if not asking.any():
            return
        size = (int(asking.sum()), found.distances.shape[1])
        distances = np.empty(size)
        numbers = np.empty(size, np.uint64)
        passing = condition(limits.where, limits.params)
        with self.read(self.manifest.shards[number]) as snapshot:
            settings = ("auto", limits.max_distance, passing, True)
            snapshot.knn(flatten(points[asking])[0], settings, distances, numbers)
        warn_if_unreadable(passing)
        both = Found(
            np.hstack([found.distances[asking], distances]),
            np.hstack([found.numbers[asking], numbers]),
            np.hstack([found.owners[asking], np.where(distances < np.inf, number, -1)]),
            found.visits,
        )
        best = both.reorder(np.lexsort([both.numbers, both.distances])[:, : size[1]])
        found.distances[asking] = best.distances
        found.numbers[asking] = best.numbers
        found.owners[asking] = best.owners
        found.visits[asking] += 1

    def last_id(self) -> int:
        return max((shard.last_id for shard in self.manifest.shards), default=0)

    def ids(self, numbers: Numbers, owners: NDArray[np.intp]) -> Ids:
        """Records as the caller knows them."""
        if not self.manifest.text_ids:
            return signed(numbers, self.last_id())
        ids = np.full(numbers.shape, None, object)
        for owner in np.unique(owners[owners >= 0]):
            with self.read(self.manifest.shards[owner]) as snapshot:
                ids[owners == owner] = shown(snapshot, numbers[owners == owner])
        return ids
