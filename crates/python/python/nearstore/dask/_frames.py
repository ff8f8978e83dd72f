"""Payloads, cut as the points are."""

import itertools
from collections.abc import Mapping
from typing import Any

import dask
import dask.array as da
import numpy as np

from nearstore._foreign import is_dask_frame
from nearstore._payloads import (
    Columns,
    check_column,
    check_length,
    check_plain,
    exportable,
    is_frame,
    is_scalar,
    with_named_index,
)


def as_is(value: object) -> Any:
    """An argument of a task that Dask is not to look into."""
    return dask.delayed(value, traverse=False)


def arrow_table(frame: Any) -> Any:
    import pyarrow

    frame = exportable(frame)
    return pyarrow.table(with_named_index(frame) if hasattr(type(frame), "iloc") else frame)


def without_row_labels(partition: Any) -> Any:
    """An index without a name is no column, and its type may differ between partitions."""
    is_named = any(name is not None for name in partition.index.names)
    return partition if is_named else partition.reset_index(drop=True)


def rows_of(partitions: list[Any], start: int, count: int) -> Any:
    """Some rows of consecutive partitions of a Dask frame."""
    import pyarrow

    tables = [arrow_table(without_row_labels(own)) for own in partitions]
    return pyarrow.concat_tables(tables, promote_options="default").slice(start, count)


def cut_dask_frame(frame: Any, bounds: list[int]) -> list[Any]:
    partitions = frame.to_delayed()
    starts = np.cumsum([0, *dask.compute(*map(dask.delayed(len), partitions))])
    check_length("payloads", range(starts[-1]), bounds[-1])
    chunks = []
    for start, end in itertools.pairwise(bounds):
        first = min(int(np.searchsorted(starts, start, "right")), len(partitions)) - 1
        last = max(int(np.searchsorted(starts, end, "left")), first + 1)
        offset = start - int(starts[first])
        chunks.append(dask.delayed(rows_of)(partitions[first:last], offset, end - start))
    return chunks


def cut_column(name: str, values: Any, bounds: list[int]) -> list[Any]:
    if is_scalar(values):
        return [as_is(values)] * (len(bounds) - 1)
    if is_dask_frame(values):
        # Iterating would compute each partition by itself.
        values = values.compute()
    check_column(name, values, bounds[-1])
    if isinstance(values, da.Array):
        return list(values.rechunk((tuple(np.diff(bounds).tolist()),)).to_delayed())
    cells = list(values)
    pairs = itertools.pairwise(bounds)
    return [as_is(cells[start:end]) for start, end in pairs]


def cut(payloads: Any, bounds: list[int]) -> list[Any]:
    """A task or a value for the rows between each two bounds."""
    if payloads is None:
        return [None] * (len(bounds) - 1)
    if is_dask_frame(payloads) and payloads.ndim == 2:
        return cut_dask_frame(payloads, bounds)
    if isinstance(payloads, Mapping):
        columns = {name: cut_column(name, own, bounds) for name, own in payloads.items()}
        chunks = range(len(bounds) - 1)
        return [dask.delayed({name: own[at] for name, own in columns.items()}) for at in chunks]
    if not is_frame(payloads):
        check_plain(payloads)
        return cut_column("payloads", payloads, bounds)
    table = arrow_table(payloads)
    check_length("payloads", table, bounds[-1])
    # A slice would be pickled with all of its table's buffers.
    parts = (table.take(np.arange(start, end)) for start, end in itertools.pairwise(bounds))
    return list(map(as_is, parts))


def common(described: list[Columns]) -> Columns:
    """The first chunk's columns. One that it has only nulls in takes its type from another."""
    types: dict[str, str] = {}
    for name, column_type in itertools.chain(*described):
        if types.get(name, "null") == "null":
            types[name] = column_type
    return list(types.items())
