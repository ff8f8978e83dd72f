"""A build's input, cut into chunks of whole records.

Where the points, ids and payloads come from one Dask frame, one task takes all three from the same
partition. Anything else is cut at the same rows, and so is paired by position.
"""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import dask
import dask.array as da
import numpy as np
from numpy.typing import NDArray

from nearstore._foreign import is_dask, is_dask_frame
from nearstore._geometries import geometries_of
from nearstore._ids import id_list, only_column
from nearstore._keys import columns_of, key_array
from nearstore._labels import new_key_labels, ordered_labels
from nearstore._pairing import (
    check_pairing,
    disk_shuffles,
    parts_of,
    task_names,
    warn_if_unordered,
)
from nearstore._payloads import is_scalar
from nearstore._reading import column_list
from nearstore.dask import _frames

ONE_FRAME = (
    "pass one Dask frame and the names of its columns, as in "
    'nearstore.dask.build(folder, frame, "id", coords=["x", "y"], payloads=["name"])'
)


@dataclass(frozen=True)
class Chunk:
    """Some consecutive records. Without ids, they get their row numbers."""

    points: NDArray[Any]
    ids: Any
    payloads: Any


@dataclass(frozen=True)
class Chunks:
    """A task for each chunk, and its number of records."""

    tasks: list[Any]
    sizes: list[int]
    # No points, but their type and dimensions.
    no_points: NDArray[Any]
    # The names of the points' columns.
    labels: list[str]


def check_points(points: Any) -> None:
    if points.ndim != 2 or points.dtype.kind not in "biuf":
        found = f"{points.dtype} of shape {points.shape}"
        raise ValueError(f"expected real numbers in rows, not {found}")


def of_size(points: NDArray[Any], size: int) -> NDArray[Any]:
    """Checks a chunk against the size by which the rows of all later chunks were numbered."""
    if len(points) != size:
        found = f"a chunk of {size} rows has {len(points)} when it is computed again"
        raise ValueError(f"{found}; persist() the input first")
    return points


def with_sizes(array: da.Array) -> da.Array:
    """`to_dask_array(lengths=True)` would fail where Dask merges a Parquet frame's partitions."""
    return array.copy().compute_chunk_sizes() if np.isnan(array.shape).any() else array


def as_points(points: Any, labels: list[str]) -> da.Array:
    """A Dask array whose chunks are whole rows, of known number. Of a frame it takes `labels`."""
    if hasattr(points, "to_dask_array"):
        points = (points[labels] if labels else points).to_dask_array()
    elif labels or hasattr(points, "iloc"):
        points = columns_of(points, labels) if labels else key_array(points)
    array = da.asarray(points)
    check_points(array)
    whole: da.Array = with_sizes(array).rechunk({1: -1})
    return whole


def cut_ids(ids: Any, points: da.Array) -> list[Any]:
    if ids is None:
        return [None] * points.numblocks[0]
    if hasattr(ids, "to_dask_array"):
        ids = (only_column(ids) if ids.ndim == 2 else ids).to_dask_array()
    elif not isinstance(ids, da.Array):
        own = id_list(ids)
        ids = da.from_array(np.array(own, object) if isinstance(own, list) else own, chunks=-1)
    ids = with_sizes(ids)
    if ids.shape != points.shape[:1]:
        raise ValueError(f"there are {len(points)} points but ids of shape {ids.shape}")
    return list(ids.rechunk(points.chunks[:1]).to_delayed())


def by_position(points: Any, ids: Any, payloads: Any, labels: list[str]) -> Chunks:
    check_pairing(points, ids, payloads, ONE_FRAME)
    points = as_points(points, labels)
    sizes = list(points.chunks[0])
    rows = _frames.cut(payloads, [0, *itertools.accumulate(sizes)])
    tasks = map(dask.delayed(Chunk), points.to_delayed().ravel(), cut_ids(ids, points), rows)
    return Chunks(list(tasks), sizes, np.empty((0, points.shape[1]), points.dtype), labels)


def chunk_of(parts: tuple[Any, ...], labels: list[str], names: list[str] | None) -> Chunk:
    """From one partition of each part. `names` are those of a dict of payloads."""
    points, ids, *columns = parts
    keys = columns_of(points, labels) if labels else key_array(points)
    return Chunk(keys, ids, columns[0] if names is None else dict(zip(names, columns, strict=True)))


def measure(parts: tuple[Any, ...], labels: list[str]) -> tuple[int, NDArray[Any]] | None:
    """The number of records and an array with none of their points, unless the parts differ."""
    size = len(parts[0])
    if any(len(part) != size for part in parts if not is_scalar(part)):
        return None
    if not size:
        return 0, np.empty((0, parts[0].shape[1]))
    points = chunk_of(parts, labels, None).points
    check_points(points)
    return size, points[:0].copy()


def of_partitions(
    partitions: list[Any], labels: list[str], names: list[str] | None
) -> Chunks | None:
    """Chunks from tasks that each give a tuple of parts, unless their lengths differ."""
    shared_labels = _frames.as_is(labels)
    measured = dask.compute(*(dask.delayed(measure)(parts, shared_labels) for parts in partitions))
    if any(own is None for own in measured):
        return None
    # An empty partition of vectors does not show their dimensions.
    filled = [at for at, (size, _) in enumerate(measured) if size]
    no_points = np.concatenate([measured[at][1] for at in filled or [0]])
    make = dask.delayed(chunk_of)
    tasks = [make(partitions[at], shared_labels, _frames.as_is(names)) for at in filled or [0]]
    return Chunks(tasks, [measured[at][0] for at in filled or [0]], no_points, labels)


def as_tuple(*parts: Any) -> tuple[Any, ...]:
    return parts


def common_partitions(parts: list[Any]) -> list[Any] | None:
    """Tasks that each give a partition of every part, if all parts come from one Dask frame."""
    points = parts[0]
    if not is_dask_frame(points) or points.ndim != 2:
        return None
    others = [part for part in parts[1:] if not is_scalar(part)]
    names = task_names(points)
    for part in others:
        if not is_dask_frame(part) or part.npartitions != points.npartitions:
            return None
        if names.isdisjoint(task_names(part)):
            return None
    # As one expression, the parts share their steps.
    together = points.map_partitions(
        as_tuple, *parts[1:], meta=(None, object), enforce_metadata=False
    )
    partitions = list(together.to_delayed())
    shuffles = disk_shuffles(task_names(partitions[0]))
    for part in [points, *others]:
        if disk_shuffles(task_names(part.to_delayed()[0])) != shuffles:
            return None
    return partitions


def of_parts(points: Any, ids: Any, payloads: Any, metric: str) -> Chunks:
    """From points, ids and payloads that are each given by themselves."""
    if geometries_of(points) is not None:
        raise TypeError("shards take no geometries; pass the coordinates of points")
    labels = new_key_labels(points, metric)
    names = list(payloads) if isinstance(payloads, Mapping) else None
    partitions = common_partitions(parts_of(points, ids, payloads))
    chunks = None if partitions is None else of_partitions(partitions, labels, names)
    if chunks is None:
        return by_position(points, ids, payloads, labels)
    if ids is None and payloads is None:
        warn_if_unordered(points, "the records")
    return chunks


def split(frame: Any, coords: list[str], id_name: str | None, names: list[str]) -> tuple[Any, ...]:
    """A partition's points, ids and payloads."""
    frame = frame.reset_index(drop=frame.index.name is None or frame.index.name in frame.columns)
    ids = None if id_name is None else frame[id_name]
    return frame[coords], ids, frame[names] if names else None


def of_frame(frame: Any, coords: Any, id_name: Any, payloads: Any, metric: str) -> Chunks:
    """From one Dask frame, and the names of its columns. Its index counts as one if it is named."""
    if not is_dask_frame(frame) or frame.ndim != 2:
        raise TypeError(f"coords names columns of a Dask frame, not of {type(frame).__name__}")
    if is_dask(payloads) or isinstance(payloads, Mapping):
        raise TypeError("with coords, payloads must be the names of columns")
    coords = column_list(coords) or []
    names = column_list(payloads) or []
    used = [*coords, *([] if id_name is None else [id_name]), *names]
    for name in used:
        if not isinstance(name, str):
            raise TypeError(f"with coords, columns go by their names, not as {type(name).__name__}")
        if name not in frame.columns and name != frame.index.name:
            raise ValueError(f"the frame has no column {name!r}; it has {list(frame.columns)}")
    if not coords:
        raise ValueError("coords must name a column")
    labels = ordered_labels(coords, metric)
    frame = frame[[name for name in frame.columns if name in used]]
    if id_name is None and not names:
        warn_if_unordered(frame, "the records")
    shared = [_frames.as_is(own) for own in (coords, id_name, names)]
    partitions = [dask.delayed(split)(partition, *shared) for partition in frame.to_delayed()]
    chunks = of_partitions(partitions, labels, None)
    assert chunks is not None, "the columns of a partition have one length"
    return chunks
