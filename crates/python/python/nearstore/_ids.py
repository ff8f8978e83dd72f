"""Ids on their way to the native module, and back."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nearstore import _native
from nearstore._numbers import count
from nearstore._values import Ids

Numbers = NDArray[np.uint64]
MISSING = np.uint64(2**64 - 1)


def id_list(ids: ArrayLike | Iterable[Any]) -> Numbers | list[str]:
    """An array of integers, or a list of strings."""
    if isinstance(ids, str):
        return [ids]
    if isinstance(ids, bytes | bytearray | memoryview):
        raise TypeError("ids must be integers or strings, not bytes")
    if isinstance(ids, Mapping) and any(isinstance(own, bool | np.bool_) for own in ids.values()):
        raise TypeError("ids must be integers or strings, not a dict of truth values")
    if np.ma.is_masked(ids):
        raise ValueError("ids has masked values; fill or drop them")
    # NumPy would make floats of a list that mixes small numbers with those from 2**63.
    if isinstance(ids, Iterable) and not hasattr(ids, "__array__"):
        return of_objects(list(ids))
    array = np.atleast_1d(np.asarray(ids))
    if array.ndim == 1 and array.dtype.kind in "OUT":
        return of_objects(array.tolist())
    if array.ndim != 1 or (array.dtype.kind not in "iu" and array.size):
        found = f"{array.dtype} of shape {array.shape}"
        raise TypeError(f"ids must be one row of integers or of strings, not {found}")
    count("an id", int(array.min(initial=0)))
    return np.require(array, np.uint64, ["C", "A"])


def of_objects(ids: list[Any]) -> Numbers | list[str]:
    if not ids or not isinstance(ids[0], str):
        return np.array([count("an id", one) for one in ids], np.uint64)
    for row, one in enumerate(ids):
        if not isinstance(one, str):
            raise TypeError(f"ids must be all integers or all strings, but row {row} is {one!r}")
    return ids


def one_id(id: object) -> int | str:
    return id if isinstance(id, str) else count("an id", id)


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
    is_found = numbers != MISSING
    distinct, places = np.unique(numbers[is_found], return_inverse=True)
    texts = np.array(snapshot.fetch(distinct, []).values(0, len(distinct)), object)
    ids = np.full(numbers.shape, None, object)
    ids[is_found] = texts[places]
    return ids
