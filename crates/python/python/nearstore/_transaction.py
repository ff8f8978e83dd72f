"""Changing a store."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from nearstore import _native
from nearstore._batches import batches, id_column, watching_ids
from nearstore._conditions import Params, condition, warn_if_unreadable
from nearstore._ids import GivenIds, id_list, signed
from nearstore._keys import ensure_records, keys_for
from nearstore._pairing import check_pairing
from nearstore._payloads import Columns, Payloads, Source, source
from nearstore._values import Ids


class Transaction:
    """Changes that become durable together when the `with` block ends. An exception undoes them."""

    def __init__(self, native: _native.Transaction, describe: Callable[[], dict[str, Any]]) -> None:
        self._native = native
        self._describe = describe

    def _with_columns(self, rows: Source) -> Columns:
        """Adds any columns that the store lacks, and returns all of its own, spelled as given."""
        known = dict(self._native.columns())
        unclaimed = {name.lower(): name for name in known if name not in dict(rows.columns)}
        spellings = {}
        for name, column_type in rows.columns:
            own = name if name in known else unclaimed.pop(name.lower(), name)
            spellings[own] = name
            if own not in known or (known[own] == "null" and rows.gives_type(name)):
                self._native.add_column(own, column_type)
        return [(spellings.get(own, own), kind) for own, kind in self._native.columns()]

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
        keys = ensure_records(keys_for(points, self._describe))
        if ids is None:
            if replace:
                raise ValueError("replace=True needs the ids of the records to replace")
            last = self._native.last_id()
            first = 0 if last is None else last + 1
            ids = range(first, first + len(keys))
        own = id_list(ids)
        rows = source(payloads, len(keys))
        brings_id_column = id_column(rows.columns) and not id_column(self._native.columns())
        columns = self._with_columns(rows)
        records = batches(keys, own, rows, columns)
        if brings_id_column:
            records = watching_ids(records, columns)
        for batch in records:
            self._native.insert(batch, replace)
        if isinstance(own, list):
            return np.array(own, object)
        return signed(own, int(np.max(own, initial=0)))

    def delete(
        self,
        ids: GivenIds | None = None,
        *,
        where: str | None = None,
        params: Params = (),
    ) -> int:
        """Removes the records with some ids, or that pass a condition. Returns their number."""
        doomed = condition(where, params)
        if ids is not None and doomed is None:
            return self._native.delete(id_list(ids))
        if ids is not None or doomed is None:
            raise TypeError("give either ids or where")
        deleted = self._native.delete_matching(doomed)
        warn_if_unreadable(doomed)
        return deleted
