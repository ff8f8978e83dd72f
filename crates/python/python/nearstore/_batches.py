"""Records on their way to the native module."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nearstore._ids import Numbers
from nearstore._keys import flatten, is_text
from nearstore._payloads import Columns, Payload, Source, check_length
from nearstore._values import Floats

# Records go over in batches of about this many numbers, so a memory-mapped array is never copied
# whole.
BATCH_NUMBERS = 1 << 17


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


class Batch(NamedTuple):
    numbers: Numbers
    text_ids: list[str] | None
    keys: Floats | list[str]
    payloads: Sequence[Payload]
    first_row: int


def batches(
    keys: NDArray[Any], ids: Numbers | list[str] | None, payloads: Source, columns: Columns
) -> Iterator[Batch]:
    """Records in batches. Unless their ids are numbers, they are numbered from 0."""
    if ids is not None:
        check_length("ids", ids, len(keys))
    size = max(1, BATCH_NUMBERS // max(1, 16 if is_text(keys) else keys.shape[1]))
    for first in range(0, len(keys), size):
        end = min(first + size, len(keys))
        own = None if ids is None else ids[first:end]
        yield Batch(
            numbers=own if isinstance(own, np.ndarray) else np.arange(first, end, dtype=np.uint64),
            text_ids=own if isinstance(own, list) else None,
            keys=flatten(keys[first:end])[0],
            payloads=payloads.take(end - first, columns),
            first_row=first,
        )
