"""Searching."""

import uuid
from abc import ABC, abstractmethod
from collections.abc import Generator, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from nearstore import _native
from nearstore._conditions import JoinLimits, Params, condition, warn_if_unreadable, watching
from nearstore._errors import warn
from nearstore._ids import GivenIds, as_text, id_list, one_id, shown, signed
from nearstore._keys import corner, one_key, plain_point, queries
from nearstore._laboratory import Node
from nearstore._maps import Origin
from nearstore._numbers import count, flag, radii
from nearstore._payloads import check_length
from nearstore._table import Table
from nearstore._values import Explanation, Floats, Ids, Info, Pairs, Record, Trace

Self = TypeVar("Self", bound="Reader")
# A key, an algorithm, and any distance and id to start after.
BrowseStart = tuple[list[float] | str, str, tuple[float, int | str] | None]

# Up to this k, a search for one point takes the short way.
FEW = 1024


def column_list(columns: Sequence[str] | None) -> list[str] | None:
    if isinstance(columns, bytes | bytearray):
        raise TypeError("a column's name must be a string, not bytes")
    if columns is None:
        return None
    return [columns] if isinstance(columns, str) else list(columns)


def by_left_record(lefts: Ids, together: int) -> Ids:
    """The order that sorts pairs by their left ids, which come in runs of a known length."""
    runs = np.argsort(lefts[::together], kind="stable")
    return np.ravel(runs[:, None] * together + np.arange(together))


class Reads(ABC):
    """The reads that a Store, a Snapshot and a Transaction share.

    Results are ordered by distance and then id. Ids are int64, or uint64 if the store has one from
    2**63 on, or objects if they are text; ties then go to the record that was first inserted.

    `where` is a condition on the columns and `id`, such as
    "population > 1e6 and country = 'US'"; it applies before k is counted. Each `?` in it stands
    for the next of `params`, which are never read as syntax. `filter_method` chooses how a
    condition on indexed columns is applied: "auto", "list", "blocks", "summaries" or "lookup".

    On several threads a batch runs in spatial order, which reads each page about once. `reorder`
    allows that on one thread too. The results keep the order of the queries.
    """

    @abstractmethod
    def _read(self) -> AbstractContextManager[_native.Snapshot]:
        """The snapshot for one call."""

    def _version(self, snapshot: _native.Snapshot) -> int:
        """A number that differs once the records may."""
        return snapshot.commit_number()

    def _sources(self) -> list["Reads"]:
        """Where a table may read its records' geometries later, the best first."""
        return [self]

    def _is_gone(self) -> bool:
        """Whether a table must turn to the next of its sources."""
        return False

    def __len__(self) -> int:
        with self._read() as snapshot:
            return snapshot.len()

    def info(self) -> Info:
        """The keys, metric, index and size."""
        with self._read() as snapshot:
            fields = snapshot.info()
        del fields["has_geometries"]
        return Info(**fields)

    def query(
        self,
        x: ArrayLike,
        k: int | Sequence[int] = 1,
        *,
        max_distance: float = np.inf,
        where: str | None = None,
        params: Params = (),
        algorithm: str = "auto",
        filter_method: str = "auto",
        reorder: bool = False,
    ) -> tuple[Any, Any]:
        """The distances and ids of the k nearest records, shaped as by SciPy's `cKDTree.query`.

        `x` is a point or a string, or any array of them. The results have its shape, with an axis
        of k in place of the coordinates; for k = 1 that axis is dropped. A list for `k` picks
        ranks, from 1, and keeps the axis.

        A missing neighbour has the distance inf and the id -1 (2**64 - 1 among uint64 ids, and None
        among text ids). `max_distance` includes records at exactly that distance.
        """
        passing = condition(where, params, filter_method)
        if algorithm == "auto" and type(k) is int and 0 < k <= FEW and (point := plain_point(x)):
            # For one small search, the general conversions below would take most of the time.
            with self._read() as snapshot:
                (distances, numbers), last = snapshot.knn_of_point(point, k, max_distance, passing)
                ids = as_text(snapshot, numbers) if last is None else signed(numbers, last)
            if passing:
                warn_if_unreadable(passing)
            return (distances[0], ids[0]) if k == 1 else (distances, ids)

        ranks = None
        if not isinstance(k, int) and np.ndim(k):
            ranks = [count("a rank", rank, 1) - 1 for rank in np.ravel(k).tolist()]
        most = count("k", k) if ranks is None else max(ranks, default=-1) + 1
        with self._read() as snapshot:
            keys, shape = queries(x, snapshot.info)
            distances = np.empty((len(keys), most))
            numbers = np.empty((len(keys), most), np.uint64)
            snapshot.knn(keys, (algorithm, max_distance, passing, reorder), distances, numbers)
            ids = shown(snapshot, numbers)
        warn_if_unreadable(passing)
        pick = ranks if ranks is not None else 0 if most == 1 else slice(None)
        distances = distances.reshape(*shape, most)[..., pick][()]
        return distances, ids.reshape(*shape, most)[..., pick][()]

    def search(
        self,
        x: ArrayLike,
        k: int = 10,
        *,
        where: str | None = None,
        params: Params = (),
        columns: Sequence[str] | None = None,
        max_distance: float = np.inf,
        algorithm: str = "auto",
        filter_method: str = "auto",
        reorder: bool = False,
        nearest_point: bool = False,
    ) -> Table:
        """A table of the k nearest records to each key of `x`, with a row for each that there is.

        It has `query` (from 0), `rank` (from 1), `id` and `distance`, and then `columns`: by
        default the whole payload. "key" names the record's key. Among shapes, `nearest_point` adds
        `nearest_x` and `nearest_y`, or `nearest_lon` and `nearest_lat`.
        """
        passing = condition(where, params, filter_method)
        with self._read() as snapshot:
            keys, _ = queries(x, snapshot.info)
            settings = (algorithm, max_distance, passing, reorder)
            names = column_list(columns)
            adds_nearest = flag("nearest_point", nearest_point)
            found = snapshot.search(keys, count("k", k), settings, names, adds_nearest)
            origin = Origin(self, snapshot, keys)
        warn_if_unreadable(passing)
        return Table(found, origin)

    def nearest_points(self, x: ArrayLike, ids: GivenIds) -> Floats:
        """For each point of `x`, the nearest point of the shape whose id is in the same place.

        The result has a row for each id. One point may stand for all. Inside a polygon, the
        nearest point is the query itself.
        """
        own = id_list(ids)
        with self._read() as snapshot:
            keys, shape = queries(x, snapshot.info)
            if not shape and not isinstance(keys, list):
                keys = np.repeat(keys, len(own), axis=0)
            check_length("ids", own, len(keys))
            return snapshot.nearest_points(own, keys).reshape(len(own), 2)

    def trace(
        self,
        x: ArrayLike,
        k: int = 1,
        *,
        where: str | None = None,
        params: Params = (),
        max_distance: float = np.inf,
        algorithm: str = "auto",
    ) -> Trace:
        """Searches as `query` does, one key at a time, and returns the pages that were requested.

        The pool is as earlier calls left it; `Store.reset_pool` empties it.
        """
        passing = condition(where, params)
        with self._read() as snapshot:
            keys, _ = queries(x, snapshot.info)
            columns = snapshot.trace(keys, count("k", k), (algorithm, max_distance, passing, False))
        warn_if_unreadable(passing)
        types = {"kind": object, "hit": bool}
        return Trace(**{name: np.array(own, types.get(name, int)) for name, own in columns.items()})

    def select(
        self,
        where: str | None = None,
        params: Params = (),
        *,
        ids: GivenIds | None = None,
        columns: Sequence[str] | None = None,
        order_by: Sequence[str] | None = None,
        limit: int | None = None,
        offset: int = 0,
    ) -> Table:
        """A table of the records that pass: `id`, and then `columns` as in `search`.

        With `ids`, it has only those of them that are there, in the order given. Otherwise the
        order is that of the ids, or if they are text, of insertion. `order_by` sorts by some
        columns before that, as in ["year:desc", "title"]; nulls are least. The first `offset`
        records are passed over, and at most `limit` are given.
        """
        passing = condition(where, params)
        most = None if limit is None else count("limit", limit)
        page = column_list(order_by) or [], count("offset", offset), most
        with self._read() as snapshot:
            found = snapshot.select(
                None if ids is None else id_list(ids), passing, column_list(columns), page
            )
            origin = Origin(self, snapshot)
        warn_if_unreadable(passing)
        return Table(found, origin)

    def count(self, where: str | None = None, params: Params = ()) -> int:
        """The number of records that pass. Column indexes give it without reading any of them."""
        passing = condition(where, params)
        with self._read() as snapshot:
            records = snapshot.count(passing)
        warn_if_unreadable(passing)
        return records

    def count_by(
        self, column: str, where: str | None = None, params: Params = ()
    ) -> dict[Any, int]:
        """Each distinct value of a column, ascending, and how many records that pass have it.

        Nulls are counted under None. In a list column, each element is counted instead.
        """
        passing = condition(where, params)
        counts: dict[Any, int] = {}
        with self._read() as snapshot:
            for value, records in snapshot.count_by(column, passing):
                if isinstance(value, int) and value in counts:
                    remedy = "count one of them with a condition"
                    raise ValueError(
                        f"{column} has booleans and numbers, which a dict confuses; {remedy}"
                    )
                counts[value] = counts.get(value, 0) + records
        warn_if_unreadable(passing)
        return counts

    def query_radius(
        self, x: ArrayLike, radius: ArrayLike, *, where: str | None = None, params: Params = ()
    ) -> tuple[Any, Any]:
        """The distances and ids of the records at most `radius` away.

        For one point or string these are two arrays. For several they are two lists of arrays,
        and each may have a radius of its own.
        """
        passing = condition(where, params)
        with self._read() as snapshot:
            keys, shape = queries(x, snapshot.info)
            found_distances, numbers, ends = snapshot.within(keys, radii(radius, shape), passing)
            found_ids = shown(snapshot, numbers)
        warn_if_unreadable(passing)
        if not shape:
            return found_distances, found_ids
        parts = list(map(slice, [0, *ends], ends))
        return [found_distances[part] for part in parts], [found_ids[part] for part in parts]

    def count_radius(
        self, x: ArrayLike, radius: ArrayLike, *, where: str | None = None, params: Params = ()
    ) -> Any:
        """How many records `query_radius` would give, in the shape of the queries."""
        passing = condition(where, params)
        with self._read() as snapshot:
            keys, shape = queries(x, snapshot.info)
            counts = snapshot.count_within(keys, radii(radius, shape), passing)
        warn_if_unreadable(passing)
        return counts.reshape(shape)[()]

    def query_box(
        self, low: ArrayLike, high: ArrayLike, *, where: str | None = None, params: Params = ()
    ) -> Ids:
        """The ids of the points inside a box, or of the boxes that meet it, ascending."""
        passing = condition(where, params)
        with self._read() as snapshot:
            corners = corner(low, snapshot.info), corner(high, snapshot.info)
            ids = shown(snapshot, snapshot.in_box(*corners, passing))
        warn_if_unreadable(passing)
        return ids

    def query_near_box(
        self,
        low: ArrayLike,
        high: ArrayLike,
        k: int = 1,
        *,
        max_distance: float = np.inf,
        where: str | None = None,
        params: Params = (),
    ) -> tuple[Floats, Ids]:
        """The distances and ids of the k records nearest to a box, or of as many as there are.

        A record's distance is that to the nearest point of the box, and 0 inside it.
        """
        passing = condition(where, params)
        with self._read() as snapshot:
            corners = corner(low, snapshot.info), corner(high, snapshot.info)
            settings = ("auto", max_distance, passing, False)
            distances, numbers = snapshot.nearest_to_box(*corners, count("k", k), settings)
            ids = shown(snapshot, numbers)
        warn_if_unreadable(passing)
        return distances, ids

    def browse(
        self,
        x: ArrayLike,
        *,
        after: tuple[float, int | str | uuid.UUID] | None = None,
        where: str | None = None,
        params: Params = (),
        algorithm: str = "auto",
    ) -> Generator[tuple[float, Any], None, None]:
        """Yields (distance, id) for every record, nearest first, within the memory limit.

        Each is found when it is asked for. `after` resumes past a pair that was yielded earlier. If
        that has a text id which has been deleted, others at the same distance may come again.
        """
        if isinstance(after, str | bytes | bytearray):
            raise TypeError(f"after must be a distance and an id, not {after!r}")
        passing = condition(where, params)
        cursor = after and (after[0], one_id(after[1]))
        with self._read() as snapshot:
            start = one_key(x, snapshot.info), algorithm, cursor
            browse = self._browse(snapshot, start, passing)
        return (found for found in watching(passing, browse))

    def _browse(
        self, snapshot: _native.Snapshot, start: BrowseStart, passing: _native.Condition | None
    ) -> Iterator[tuple[float, Any]]:
        key, algorithm, after = start
        return iter(snapshot.browse(key, algorithm, passing, after).next, None)

    def join(
        self,
        other: "Reads | None" = None,
        k: int | None = None,
        *,
        closest: int | None = None,
        within: float | None = None,
        max_distance: float = np.inf,
        left_where: str | None = None,
        left_params: Params = (),
        right_where: str | None = None,
        right_params: Params = (),
        algorithm: str = "auto",
    ) -> Pairs:
        """Pairs these records, on the left, with another store's, or with each other.

        Give one of: `k`, for each left record's nearest, by left id; `closest`, for that many
        closest pairs, in order; `within`, for all pairs up to a distance, in no order. In a
        self-join no record matches itself, and the last two give each pair once, unless the sides
        have conditions that are not written alike. The pairs are returned in memory; the
        command streams them.
        """
        if [k, closest, within].count(None) != 2:
            raise TypeError("give exactly one of k, closest and within")
        if not isinstance(other, Reads | None):
            raise TypeError("the other side must be a Store or a Snapshot; name k as in k=3")
        goal = (k and count("k", k), closest and count("closest", closest), within or 0.0)
        limits = JoinLimits(
            max_distance, condition(left_where, left_params), condition(right_where, right_params)
        )
        with self._read() as left, nullcontext(None) if other is None else other._read() as right:
            lefts, rights, distances = left.join(right, goal, limits, algorithm)
            if right is not None and left.has_doubtful_system(right):
                warn("a projection without an EPSG code is taken to be that of the other store")
            if k is not None and len(lefts):
                is_even = limits == (np.inf, None, None)
                order = by_left_record(lefts, len(lefts) // left.len() if is_even else 1)
                lefts, rights, distances = lefts[order], rights[order], distances[order]
            pairs = Pairs(shown(left, lefts), shown(right or left, rights), distances)
        warn_if_unreadable(limits.left)
        warn_if_unreadable(limits.right)
        return pairs

    def get(self, id: int | str | uuid.UUID, *, nulls: bool = False) -> Record | None:
        """The record with an id. For many, `select` is quicker.

        A null cell is "", or with `nulls` None. Only then does inserting the payload again keep it.
        """
        with self._read() as snapshot:
            found = snapshot.get(one_id(id), flag("nulls", nulls))
        return found and Record(*found)

    def records(
        self, *, where: str | None = None, params: Params = (), nulls: bool = False
    ) -> Iterator[Record]:
        """Yields every record that passes, in the order of `select`. `nulls` is as in `get`."""
        keeps_nulls = flag("nulls", nulls)
        passing = condition(where, params)
        with self._read() as snapshot:
            cursor = snapshot.records(passing)
        parts = watching(passing, iter(lambda: cursor.take(64, keeps_nulls), []))
        return (Record(*found) for part in parts for found in part)

    def explain(
        self,
        x: ArrayLike,
        k: int = 1,
        *,
        where: str | None = None,
        params: Params = (),
        algorithm: str = "auto",
        filter_method: str = "auto",
    ) -> Explanation:
        """Estimates one query without reading a leaf."""
        settings = (algorithm, np.inf, condition(where, params, filter_method), False)
        with self._read() as snapshot:
            key = one_key(x, snapshot.info)
            return Explanation(**snapshot.explain(key, count("k", k), settings))


class Reader(Reads):
    """Reads from something that the caller closes."""

    @abstractmethod
    def close(self) -> None:
        """Lets go of the file. A `with` block does so at its end."""

    def __enter__(self: Self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class Snapshot(Reader):
    """A store as it was at one commit. Until it is closed, its pages are not reused."""

    def __init__(self, native: _native.Snapshot, store: Reads) -> None:
        self._native = native
        self._store = store
        self._is_closed = False

    def _sources(self) -> list[Reads]:
        return [self, self._store]

    def _is_gone(self) -> bool:
        return self._is_closed

    def _read(self) -> AbstractContextManager[_native.Snapshot]:
        return nullcontext(self._native)

    def root(self) -> Node | None:
        """Opens the root of the index, for a search of your own. None if the store is empty."""
        parts = self._native.node(None)
        return None if parts is None else Node(self._native, parts)

    def draw_visits(self, x: ArrayLike, pages: Sequence[int]) -> str:
        """Returns an SVG picture of the nodes at `pages`, numbered in order, around the point x.

        For a search of ours, the pages are the `page` of its trace.
        """
        point = corner(x, self._native.info)
        return self._native.draw_visits(point, [int(page) for page in pages])

    def close(self) -> None:
        self._is_closed = True
        self._native.close()
