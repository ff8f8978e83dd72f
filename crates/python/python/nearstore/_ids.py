"""Ids on their way to the native module, and back."""

import re
import uuid
from collections.abc import Iterable, Mapping
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nearstore import _native
from nearstore._foreign import Frame, is_duckdb
from nearstore._labels import labels_of
from nearstore._numbers import count
from nearstore._values import Ids

Numbers = NDArray[np.uint64]
GivenIds = ArrayLike | uuid.UUID | Iterable[Any] | Frame
MISSING = np.uint64(2**64 - 1)


def is_dict_of_columns(ids: object) -> bool:
    """As DuckDB's `fetchnumpy` gives. Any other dict, as one of vectors, has ids for its keys."""
    if not isinstance(ids, dict) or not all(isinstance(label, str) for label in ids):
        return False
    if not all(isinstance(own, np.ndarray) and own.ndim == 1 for own in ids.values()):
        return False
    kinds = [own.dtype.kind for own in ids.values()]
    # One array of integers may as well be the vector of one text id, so its name decides.
    names_ids = any(re.fullmatch(r"(.*_)?ids?", label.lower()) for label in ids)
    return "O" in kinds or (kinds in (["i"], ["u"]) and names_ids)


def only_column(ids: Any) -> Any:
    """The column of a frame or of a query's result, which must have just one. Else what it is."""
    if is_duckdb(ids):
        ids = ids.fetchnumpy()
        labels = list(ids)
    elif is_dict_of_columns(ids):
        labels = list(ids)
    else:
        ids = ids.read_all() if hasattr(type(ids), "read_all") else ids
        if getattr(ids, "ndim", 2) != 2 or not (labels := labels_of(ids)):
            return ids
    if len(labels) != 1:
        raise TypeError(f"ids must be one column, not {labels}")
    return ids[labels[0]]


def id_list(ids: GivenIds) -> Numbers | list[str]:
    """An array of integers, or a list of strings. A UUID is its usual text."""
    if type(ids) is list:
        return of_objects(ids)
    if isinstance(ids, str | uuid.UUID):
        return of_objects([ids])
    if isinstance(ids, bytes | bytearray | memoryview):
        raise TypeError("ids must be integers or strings, not bytes")
    if isinstance(ids, Mapping) and any(isinstance(own, bool | np.bool_) for own in ids.values()):
        raise TypeError("ids must be integers or strings, not a dict of truth values")
    column = ids if isinstance(ids, tuple) else only_column(ids)
    if np.ma.is_masked(column):
        raise ValueError("ids has masked values; fill or drop them")
    # NumPy would make floats of a list that mixes small numbers with those from 2**63.
    if isinstance(column, Iterable) and not hasattr(column, "__array__"):
        return of_objects(list(column))
    array = np.atleast_1d(np.asarray(column))
    if array.ndim == 1 and array.dtype.kind in "OUT":
        if array.size and isinstance(array[0], bytes) and isinstance(column, Iterable):
            # NumPy sees only the bytes of Arrow's UUIDs.
            return of_objects(list(column))
        return of_objects(array.tolist())
    if array.ndim != 1 or (array.dtype.kind not in "iu" and array.size):
        found = f"{array.dtype} of shape {array.shape}"
        raise TypeError(f"ids must be one row of integers or of strings, not {found}")
    count("an id", int(array.min(initial=0)))
    return np.require(array, np.uint64, ["C", "A"])


def plain_id(id: Any) -> Any:
    """An id without what it came in: a database's row of one cell, an Arrow scalar, a UUID."""
    if isinstance(id, tuple) and len(id) == 1:
        id = id[0]
    if hasattr(id, "as_py"):
        id = id.as_py()
    # DuckDB's widest integers come as decimals.
    if isinstance(id, Decimal) and id.is_finite() and id == id.to_integral_value():
        return int(id)
    return str(id) if isinstance(id, uuid.UUID) else id


def of_objects(ids: list[Any]) -> Numbers | list[str]:
    kinds = set(map(type, ids))
    if kinds == {str}:
        return ids
    if not kinds <= {int, str}:
        ids = list(map(plain_id, ids))
    if not ids or not isinstance(ids[0], str):
        return np.array([count("an id", one) for one in ids], np.uint64)
    for row, one in enumerate(ids):
        if not isinstance(one, str):
            raise TypeError(f"ids must be all integers or all strings, but row {row} is {one!r}")
    return ids


def one_id(id: object) -> int | str:
    plain = plain_id(id)
    return plain if isinstance(plain, str) else count("an id", plain)


def signed(ids: Numbers, last_id: int | None) -> Ids:
    """Ids as int64, unless the store has one that needs uint64."""
    return ids.view(np.int64) if (last_id or 0) < 1 << 63 else ids


def others_first(found: NDArray[Any], own: NDArray[Any], k: int) -> NDArray[np.intp]:
    """Of each record's k + 1 nearest in its own store, the places of the k that are not itself.

    If its twins have crowded it out, the last of them is dropped instead.
    """
    return np.argsort(found == own[:, None], 1, kind="stable")[:, :k]


def shown(snapshot: _native.Snapshot, numbers: Numbers) -> Ids:
    """Records' numbers as the caller knows them. Among text ids, a missing record is None."""
    if not snapshot.has_text_ids():
        return signed(numbers, snapshot.last_id())
    return as_text(snapshot, numbers)


def as_text(snapshot: _native.Snapshot, numbers: Numbers) -> Ids:
    return np.array(snapshot.text_ids(numbers.ravel()), object).reshape(numbers.shape)
