"""Changing a store."""

from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nearstore import _native
from nearstore._batches import Changes, batch_rows, batches, id_column, native_keys, watching_ids
from nearstore._conditions import Params, condition, warn_if_unreadable
from nearstore._errors import warn
from nearstore._geometries import (
    attributes_of,
    check_crs,
    crs_of,
    is_geo_frame,
    shapes_of,
    system_of,
)
from nearstore._ids import GivenIds, id_list, signed
from nearstore._keys import ensure_records, keys_for, named_points
from nearstore._nested import is_nested
from nearstore._numbers import flag
from nearstore._pairing import check_pairing
from nearstore._payloads import (
    Columns,
    Payloads,
    Plain,
    Single,
    Source,
    check_length,
    is_scalar,
    source,
)
from nearstore._reading import BrowseStart, Reads
from nearstore._values import Ids, Record

# A browse finds so many at first and after each change, and then twice as many each time.
FIRST_PAGE = 8
LARGEST_PAGE = 1 << 14


class Transaction(Reads):
    """Changes that become durable together when the `with` block ends. An exception undoes them.

    It has the reads of a Snapshot, which see its changes so far.
    """

    def __init__(self, native: _native.Transaction) -> None:
        self._native = native
        self._changes = 0
        self._columns = native.columns()

    def __bool__(self) -> bool:
        return True

    def _read(self) -> AbstractContextManager[_native.Snapshot]:
        return nullcontext(self._native.read())

    def _describe(self) -> dict[str, Any]:
        return self._native.read().info()

    def _version(self, snapshot: _native.Snapshot) -> int:
        return self._changes

    def _keys(self, given: ArrayLike) -> NDArray[Any]:
        """Keys for the store's records."""
        if crs_of(given) is not None:
            store = self._describe()
            if system_of(store) is None and not named_points(given, store):
                warn("the store has no reference system, so that of these geometries is not kept")
            if store["key"] == "shape":
                check_crs(given, store)
        if self._native.has_shapes():
            return shapes_of(given)
        return ensure_records(keys_for(given, self._describe))

    def _with_columns(self, rows: Source, is_update: bool = False) -> Columns:
        """Adds any columns that the store lacks, and returns all of its own, spelled as given."""
        if not rows.columns:
            return self._columns
        known = dict(self._columns)
        given = dict(rows.columns)
        unclaimed = {name.lower(): name for name in known if name not in given}
        spellings = {}
        for name, column_type in rows.columns:
            own = name if name in known else unclaimed.pop(name.lower(), name)
            spellings[own] = name
            if own not in known and is_update:
                self._native.check_new_column(own)
            if own not in known or (known[own] == "null" and rows.gives_type(name)):
                self._native.add_column(own, column_type)
                self._columns = self._native.columns()
            elif is_nested(column_type) and not is_nested(known[own]):
                raise TypeError(f"column {own!r} is {known[own]}, and cannot hold lists or dicts")
        return [(spellings.get(own, own), kind) for own, kind in self._columns]

    def insert(
        self,
        points: ArrayLike,
        ids: GivenIds | None = None,
        *,
        payloads: Payloads | None = None,
        replace: bool = False,
    ) -> Ids:
        """Adds records, given as to `build`, and returns their ids.

        Without `ids`, they count on from the largest. An id that is taken is a DuplicateIdError,
        unless `replace`. A column that the store lacks is added to it, and one that `payloads`
        lacks is null. If you catch an error inside the block, the rows before it stay added.
        """
        check_pairing(points, ids, payloads)
        keys = self._keys(points)
        if payloads is None and is_geo_frame(points) and not named_points(points, self._describe()):
            payloads = attributes_of(points)
        if ids is None:
            if replace:
                raise ValueError("replace=True needs the ids of the records to replace")
            last = self._native.last_id()
            first = 0 if last is None else last + 1
            ids = range(first, first + len(keys))
        own = id_list(ids)
        rows = source(payloads, len(keys), self._columns)
        brings_id_column = id_column(rows.columns) and not id_column(self._columns)
        columns = self._with_columns(rows)
        records = batches(keys, own, rows, columns)
        if brings_id_column:
            records = watching_ids(records, columns)
        self._changes += 1
        for batch in records:
            self._native.insert(batch, replace)
        if isinstance(own, list):
            return np.array(own, object)
        return signed(own, own[own.argmax()] if len(own) else 0)

    def _with_singles(self, values: Mapping[str, Any], are_all_single: bool) -> dict[str, Any]:
        """A dict of an update, in which what is one value for every record says so."""
        types = {name.lower(): own for name, own in self._columns}
        marked = dict(values)
        for name, value in values.items():
            column_type = types.get(str(name).lower())
            is_series = hasattr(value, "iloc") or hasattr(value, "__arrow_c_stream__")
            if column_type is not None and is_nested(column_type):
                marked[name] = value if is_series and not are_all_single else Single(value)
            elif not is_scalar(value) and column_type is None:
                remedy = "add it with Store.alter(add=…) first, or pass a frame"
                raise TypeError(f"there is no column {name!r} to say what its list means; {remedy}")
            elif not is_scalar(value) and are_all_single:
                raise TypeError(f"column {name!r} is {column_type}, so it takes one value")
        return marked

    def update(
        self,
        values: Payloads | None = None,
        ids: GivenIds | None = None,
        *,
        where: str | None = None,
        params: Params = (),
        keys: ArrayLike | None = None,
    ) -> int:
        """Sets some columns of the records with some ids, or that pass a condition.

        It returns how many such records there are, and leaves their other columns alone.

        values: a dict with one value for each column, which every record gets; None is a null. With
            `ids` it may be a frame with a row for each id, and in a dict a column may have a value
            for each id: for a list or JSON, only as a Series. A column that the store lacks is
            added to it.
        keys: a new key for each id, given as to `insert`. With `where`, it has just one.

        If you catch an error inside the block, the rows before it stay updated.
        """
        passing = condition(where, params)
        if (ids is None) == (passing is None):
            raise TypeError("give either ids or where")
        if values is None and keys is None:
            raise TypeError("give the values to set, or the keys to move to")
        if isinstance(values, Mapping):
            values = self._with_singles(values, are_all_single=ids is None)
        elif values is not None and ids is None:
            raise TypeError("with where, the values must be a dict")
        is_one_row = isinstance(values, Mapping) and all(map(is_scalar, values.values()))
        if keys is not None or not is_one_row:
            check_pairing(keys, ids, values)
        own = [] if ids is None else id_list(ids)
        records = 1 if ids is None else len(own)
        moved = None if keys is None else self._keys(keys)
        if moved is not None:
            check_length("ids", range(records), len(moved))
        rows = source(values, records, self._columns)
        given = dict(rows.columns)
        columns = [own for own in self._with_columns(rows, is_update=True) if own[0] in given]
        self._changes += 1

        def changes(first: int, end: int) -> Changes:
            # A frame or a dict without columns sets nothing, where bytes are a whole payload.
            payloads = 0
            if columns or isinstance(rows, Plain):
                payloads = 1 if is_one_row else end - first
            return Changes(
                columns=[name for name, _ in columns],
                payloads=rows.take(payloads, columns) if payloads else [],
                keys=[] if moved is None else native_keys(moved, first, end),
                first_row=first,
            )

        if passing is not None:
            updated = self._native.update_matching(passing, changes(0, 1))
            warn_if_unreadable(passing)
            return updated
        updated = 0
        for first in range(0, records, batch_rows(moved)):
            end = min(first + batch_rows(moved), records)
            updated += self._native.update(own[first:end], changes(first, end))
        return updated

    def delete(
        self,
        ids: GivenIds | None = None,
        *,
        where: str | None = None,
        params: Params = (),
    ) -> int:
        """Removes the records with some ids, or that pass a condition. Returns their number."""
        doomed = condition(where, params)
        self._changes += 1
        if ids is not None and doomed is None:
            return self._native.delete(id_list(ids))
        if ids is not None or doomed is None:
            raise TypeError("give either ids or where")
        deleted = self._native.delete_matching(doomed)
        warn_if_unreadable(doomed)
        return deleted

    def records(
        self, *, where: str | None = None, params: Params = (), nulls: bool = False
    ) -> Iterator[Record]:
        """Yields the records that pass now, each as it is when its turn comes.

        The transaction may change meanwhile. A record that it deletes is left out.
        """
        flag("nulls", nulls)
        ids = self.select(where, params, columns=[])["id"]
        return (record for id in ids if (record := self.get(id, nulls=nulls)))

    def _browse(
        self, snapshot: _native.Snapshot, start: BrowseStart, passing: _native.Condition | None
    ) -> Iterator[tuple[float, Any]]:
        """It holds no page between two steps, so it goes on rightly after a change."""

        def steps(page: list[tuple[float, Any, int]], changes: int) -> Iterator[tuple[float, Any]]:
            last = None
            size = FIRST_PAGE
            while page or changes != self._changes:
                for distance, id, number in page:
                    if changes != self._changes:
                        break
                    last = distance, number
                    yield distance, id
                size = min(2 * size, LARGEST_PAGE) if changes == self._changes else FIRST_PAGE
                changes = self._changes
                page = snapshot.browse_page(start, passing, last, size)

        return steps(snapshot.browse_page(start, passing, None, FIRST_PAGE), self._changes)
