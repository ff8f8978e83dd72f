"""The files through which a chunk's records reach their shards.

A part is a few arrays in the order of the shards. Payloads and text ids lie end to end in one array
of bytes each, and the rows say where.
"""

import uuid
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nearstore import _native
from nearstore._batches import BATCH_NUMBERS, Batch, hides_ids
from nearstore._ids import Numbers, id_list
from nearstore._keys import flatten
from nearstore._payloads import Columns, check_length, source
from nearstore.dask._chunks import Chunk


@dataclass(frozen=True)
class Part:
    path: Path
    # Where each shard's rows start, and where the last one's end.
    starts: NDArray[np.intp]
    # Whether a payload column named like the id differs from it.
    hides_ids: bool

    def records(self, shard: int) -> int:
        return int(self.starts[shard + 1] - self.starts[shard])

    def batches(self, shard: int) -> Iterator[Batch]:
        rows = np.load(self.path, mmap_mode="r")[self.starts[shard] : self.starts[shard + 1]]
        size = max(1, BATCH_NUMBERS // rows["key"].shape[1])
        for first in range(0, len(rows), size):
            some = rows[first : first + size]
            texts = self._strings(some, "text_id")
            yield Batch(
                numbers=np.array(some["number"]),
                text_ids=[text.decode() for text in texts] if texts else None,
                keys=flatten(some["key"])[0],
                payloads=self._strings(some, "payload"),
                first_row=0,
            )

    def _strings(self, rows: NDArray[Any], field: str) -> list[bytes]:
        if field not in (rows.dtype.names or ()):
            return []
        data = np.load(self.path.with_suffix(f".{field}"), mmap_mode="r").data
        return [bytes(data[start:end]) for start, end in rows[field].tolist()]


def write_part(
    folder: Path,
    chunk: Chunk,
    first_row: int,
    homes: NDArray[np.intp],
    shards: int,
    columns: Columns,
) -> Part:
    """Sorts a chunk by each record's home shard. With text ids, a record's number is its row."""
    count = len(chunk.points)
    numbers: Numbers = np.arange(first_row, first_row + count, dtype=np.uint64)
    ids = numbers if chunk.ids is None else id_list(chunk.ids)
    check_length("ids", ids, count)
    strings: dict[str, Sequence[bytes]] = {}
    if isinstance(ids, list):
        strings["text_id"] = [text.encode() for text in ids]
    else:
        numbers = ids
    if payloads := source(chunk.payloads, count).take(count, columns):
        strings["payload"] = _native.encode_payloads(payloads)

    # Another try of this task may have the rows in another order, so each has files of its own.
    path = folder / f"{uuid.uuid4().hex}.npy"
    order = np.argsort(homes, kind="stable")
    fields: list[Any] = [("number", np.uint64), ("key", chunk.points.dtype, chunk.points.shape[1:])]
    rows = np.empty(count, fields + [(field, np.int64, (2,)) for field in strings])
    rows["number"] = numbers[order]
    rows["key"] = chunk.points[order]
    for field, values in strings.items():
        ordered = [values[row] for row in order]
        bounds = np.cumsum([0, *map(len, ordered)])
        rows[field] = np.column_stack([bounds[:-1], bounds[1:]])
        with path.with_suffix(f".{field}").open("xb") as file:
            # A file with no bytes could not be mapped.
            np.save(file, np.frombuffer(b"".join([*ordered, b"\0"]), np.uint8))
    np.save(path, rows)
    starts = np.searchsorted(homes[order], np.arange(shards + 1))
    return Part(path, starts, hides_ids(columns, payloads, ids))
