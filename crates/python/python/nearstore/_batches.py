"""Records on their way to the native module."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nearstore import _native
from nearstore._errors import warn
from nearstore._geometries import Shapes, native_shapes
from nearstore._ids import Numbers
from nearstore._keys import flatten, is_text
from nearstore._payloads import Columns, Payload, Source, check_length
from nearstore._values import Floats

# Records go over in batches of about this many numbers, so a memory-mapped array is never copied
# whole.
BATCH_NUMBERS = 1 << 17
BATCH_SHAPES = 64

NativeKeys = Floats | list[str] | _native.Shapes


@dataclass(frozen=True)
class Description:
    """A store that is to be built. With no index, it picks its own."""

    key: str
    dimensions: int
    dtype: str
    metric: str
    index: str | None
    node_pages: str | None
    key_columns: list[str]
    columns: Columns
    text_ids: bool
    periods: list[float] = field(default_factory=list)
    folds: bool = False
    quick_commits: bool = False
    properties: dict[str, str] = field(default_factory=dict)


class Batch(NamedTuple):
    numbers: Numbers
    text_ids: list[str] | None
    keys: NativeKeys
    payloads: Sequence[Payload]
    first_row: int


class Changes(NamedTuple):
    """What an update gives some records. Each part has a row for each of them, or none."""

    columns: list[str]
    payloads: Sequence[Payload]
    keys: NativeKeys
    first_row: int


def batch_rows(keys: NDArray[Any] | None) -> int:
    if isinstance(keys, Shapes):
        return BATCH_SHAPES
    width = 16 if keys is None or is_text(keys) else keys.shape[1]
    return max(1, BATCH_NUMBERS // max(1, width))


def native_keys(keys: NDArray[Any], first: int, end: int) -> NativeKeys:
    part = keys[first:end]
    return native_shapes(part, first) if isinstance(part, Shapes) else flatten(part)[0]


def id_column(columns: Columns) -> str | None:
    """The payload column that `id` means in a condition, in place of the record's id."""
    names = [name for name, _ in columns if name.strip().lower() == "id"]
    return "id" if "id" in names else next(iter(names), None)


def hides_ids(columns: Columns, payloads: Sequence[Payload], ids: Numbers | list[str]) -> bool:
    """Whether there is such a column, and it has something other than these records' ids."""
    name = id_column(columns)
    if name is None:
        return False
    cells = _native.cells_at(payloads, [own for own, _ in columns].index(name))
    return cells != (ids if isinstance(ids, list) else list(map(str, ids.tolist())))


def warn_of_hidden_ids(columns: Columns, has_own_ids: bool) -> None:
    if has_own_ids:
        meaning = "`id` in a condition will mean that column, and not the ids; write id()"
        meaning += " for those, or rename it"
    else:
        meaning = "the ids are the row numbers, but `id` in a condition will mean that column"
        meaning += "; pass it as ids="
    warn(f"payloads has {id_column(columns)!r}: {meaning}")


def watching_ids(records: Iterable[Batch], columns: Columns) -> Iterator[Batch]:
    """Passes batches on, and warns of the first whose ids a column hides."""
    has_warned = False
    for batch in records:
        if not has_warned and hides_ids(columns, batch.payloads, batch.text_ids or batch.numbers):
            warn_of_hidden_ids(columns, has_own_ids=True)
            has_warned = True
        yield batch


def batches(
    keys: NDArray[Any], ids: Numbers | list[str] | None, payloads: Source, columns: Columns
) -> Iterator[Batch]:
    """Records in batches. Unless their ids are numbers, they are numbered from 0."""
    if ids is not None:
        check_length("ids", ids, len(keys))
    size = batch_rows(keys)
    for first in range(0, len(keys), size):
        end = min(first + size, len(keys))
        own = None if ids is None else ids[first:end]
        yield Batch(
            numbers=own if isinstance(own, np.ndarray) else np.arange(first, end, dtype=np.uint64),
            text_ids=own if isinstance(own, list) else None,
            keys=native_keys(keys, first, end),
            payloads=payloads.take(end - first, columns),
            first_row=first,
        )
