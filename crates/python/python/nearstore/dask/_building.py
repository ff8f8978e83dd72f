"""Building the shards.

Each chunk of the array is sorted by shard into a file, and each shard is then loaded from its part
of those files. So no task holds more than a chunk in memory.
"""

import errno
import itertools
import shutil
import uuid
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import dask
import numpy as np
from numpy.typing import DTypeLike, NDArray

from nearstore import _store
from nearstore._batches import Batch, Description, warn_of_hidden_ids
from nearstore._ids import id_list
from nearstore._numbers import count
from nearstore._payloads import Columns, source
from nearstore._store import Resources
from nearstore._values import Floats
from nearstore.dask._chunks import Chunk, Chunks, of_frame, of_parts, of_size
from nearstore.dask._frames import as_is, common
from nearstore.dask._manifest import NAME, Manifest, Shard, make_folder
from nearstore.dask._parts import Part, write_part
from nearstore.dask._sharded import Sharded
from nearstore.dask._space import Cut, assign, divide, place

if TYPE_CHECKING:
    from typing_extensions import Unpack

SAMPLE_PER_SHARD = 1000


@dataclass(frozen=True)
class Layout:
    """What all shards have in common."""

    description: Description
    cuts: Cut | int
    shards: int


@dataclass(frozen=True)
class Survey:
    """What must be known of a chunk before any is sorted."""

    sample: Floats
    columns: Columns
    has_text_ids: bool


def survey(chunk: Chunk, size: int, share: float, metric: str, seed: int) -> Survey:
    points = of_size(chunk.points, size)
    chosen = np.random.default_rng(seed).random(size) < share
    if chunk.ids is None:
        has_text_ids = False
    elif size:
        has_text_ids = isinstance(id_list(chunk.ids), list)
    else:
        has_text_ids = np.asarray(chunk.ids).dtype.kind in "OUT"
    return Survey(place(points[chosen], metric), source(chunk.payloads, size).columns, has_text_ids)


def sort_chunk(folder: Path, chunk: Chunk, first_row: int, size: int, layout: Layout) -> Part:
    like = layout.description
    homes = assign(layout.cuts, place(of_size(chunk.points, size), like.metric))
    return write_part(folder, chunk, first_row, homes, layout.shards, like.columns)


def as_stored(points: NDArray[Any], scalar: str) -> NDArray[Any]:
    """Points rounded as the store will round them, so that a shard's box holds what it stores."""
    narrow = {"f16": np.float16, "f32": np.float32}.get(scalar)
    # The store refuses what is too large for its scalar.
    with np.errstate(over="ignore"):
        return points if narrow is None else points.astype(narrow)


def write_shard(
    path: Path, number: int, parts: list[Part], layout: Layout, resources: Resources
) -> Shard | None:
    like = layout.description
    records = sum(part.records(number) for part in parts)
    corners: list[Floats] = []

    def batches() -> Iterator[Batch]:
        for batch in itertools.chain.from_iterable(part.batches(number) for part in parts):
            stored = as_stored(np.asarray(batch.keys), like.dtype)
            placed = np.vstack([place(stored, like.metric), *corners])
            corners[:] = placed.min(axis=0), placed.max(axis=0)
            yield batch

    if not records:
        return None
    # An earlier try may have left the file, or may still be writing it.
    patient: Resources = {**resources, "wait": np.inf}
    builder = _store.settings(**patient).builder(str(path), like, True)
    last_id = _store.load(builder, batches()).read().last_id()
    return Shard(path.name, records, last_id or 0, corners[0].tolist(), corners[1].tolist())


def write_shards(
    generation: Path, chunks: Chunks, layout: Layout, has_own_ids: bool, resources: Resources
) -> list[Shard]:
    folder = generation / "parts"
    folder.mkdir(parents=True)
    shared_layout = as_is(layout)
    firsts = itertools.accumulate(chunks.sizes, initial=0)
    sorts = [
        dask.delayed(sort_chunk)(folder, chunk, first, size, shared_layout)
        for chunk, size, first in zip(chunks.tasks, chunks.sizes, firsts, strict=False)
    ]
    # The parts are settled here, so that every shard reads the same try of each.
    parts = list(dask.compute(*sorts))
    if any(part.hides_ids for part in parts):
        warn_of_hidden_ids(layout.description.columns, has_own_ids)
    shared_parts = as_is(parts)
    write = dask.delayed(write_shard)
    writes = [
        write(generation / f"{n}.nst", n, shared_parts, shared_layout, resources)
        for n in range(layout.shards)
    ]
    built = [shard for shard in dask.compute(*writes) if shard]
    shutil.rmtree(folder)
    return built


def build(
    folder: _store.Path,
    points: Any,
    ids: Any = None,
    *,
    coords: str | Sequence[str] | None = None,
    shards: int = 16,
    index: str | None = None,
    metric: str = "l2",
    dtype: DTypeLike | None = None,
    payloads: Any = None,
    overwrite: bool = False,
    **resources: "Unpack[Resources]",
) -> Sharded:
    """Cuts a Dask array or frame of points into stores in `folder`, on the current scheduler.

    With `coords`, `points` is one Dask frame, and the rest are names of its columns: `coords` those
    of the coordinates or of one column of vectors, `ids` that of the ids, and `payloads` those to
    keep. A record's parts then stay together, whatever order the rows are computed in.

    Without it, `ids` and `payloads` hold the values, and may be lazy too. Selections from one Dask
    frame are computed together. Anything else is paired by position. That is refused after a
    shuffle which shows in the graph, but nothing can check that two arrays have the same order.

    The input is computed for a sample that places the cuts, again for the shards, and first for its
    length if that is unknown. `ids` are the row numbers by default; your own must be unique, which
    is verified only within each shard. The other keywords are those of `nearstore.build`, and apply
    to each task. The manifest is written last. Until then, any earlier store stays whole.
    """
    folder = Path(folder).resolve()
    shards = count("shards", shards, 1)
    if coords is None:
        chunks = of_parts(points, ids, payloads, metric)
    else:
        chunks = of_frame(points, coords, ids, payloads, metric)
    # An empty store checks the options, and gives the metric its usual name.
    nothing = chunks.no_points
    with _store.build(None, nothing, index=index, metric=metric, dtype=dtype, **resources) as empty:
        info = empty.info()
    if info.metric == "hamming":
        raise ValueError("shards are boxes, which cannot bound hamming; use another metric")
    earlier = Manifest.read(folder) if (folder / NAME).exists() else None
    if earlier and not overwrite:
        raise FileExistsError(
            errno.EEXIST, "a store is there; overwrite=True replaces it", str(folder)
        )

    share = SAMPLE_PER_SHARD * shards / max(sum(chunks.sizes), 1)
    surveys = dask.compute(
        *(
            dask.delayed(survey)(chunk, size, share, info.metric, seed)
            for seed, (chunk, size) in enumerate(zip(chunks.tasks, chunks.sizes, strict=True))
        )
    )
    description = Description(
        key="point",
        dimensions=info.dimensions,
        dtype=info.dtype,
        metric=info.metric,
        index=index,
        node_pages=None,
        key_columns=chunks.labels if len(chunks.labels) == info.dimensions else [],
        columns=common([own.columns for own in surveys]),
        text_ids=any(own.has_text_ids for own in surveys),
    )
    cuts = divide(np.vstack([own.sample for own in surveys]), range(shards))
    layout = Layout(description, cuts, shards)
    generation = folder / uuid.uuid4().hex
    make_folder(folder)
    try:
        built = write_shards(generation, chunks, layout, ids is not None, resources)
    except BaseException:
        shutil.rmtree(generation, ignore_errors=True)
        raise
    manifest = Manifest(
        generation.name,
        info.dimensions,
        info.metric,
        built,
        description.columns,
        description.text_ids,
        description.key_columns,
    )
    manifest.write(folder)
    if earlier:
        shutil.rmtree(folder / earlier.generation, ignore_errors=True)
    return Sharded(folder, manifest, resources)
