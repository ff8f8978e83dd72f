"""What calls return."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
# Integers, or in a store of text ids, objects.
Ids = NDArray[Any]


@dataclass(frozen=True, eq=False)
class Record:
    """A stored record.

    A box's key is its low corner and then its high one, and a shape's is well-known binary. The
    payload is a dict if the store has payload columns; its cells are text whatever their types,
    which `select` gives. A null is "", or None if `nulls=True` asked for it. Only a list or JSON
    column has its value here, or None.
    """

    id: int | str
    key: Floats | str | bytes
    payload: bytes | dict[str, Any]


class Pairs(NamedTuple):
    """The result of a join, as three arrays of one length."""

    left: Ids
    right: Ids
    distances: Floats


class Trace(NamedTuple):
    """Page requests in order, as arrays of one length. `level` is 0 in a leaf, -1 in no tree."""

    query: NDArray[np.int64]
    page: NDArray[np.int64]
    kind: NDArray[np.object_]
    level: NDArray[np.int64]
    hit: NDArray[np.bool_]


@dataclass(frozen=True)
class Info:
    """A summary of a store. `key` is "point", "box", "string" or "shape", and pages have 8 KB."""

    records: int
    key: str
    dimensions: int
    dtype: str
    metric: str
    index: str
    key_columns: list[str]
    payload_columns: list[str]
    height: int
    pages: int
    free_pages: int
    column_types: dict[str, str] = field(default_factory=dict)
    indexed_columns: list[str] = field(default_factory=list)
    text_ids: bool = False
    boxsize: list[float] | None = None
    fold: bool = False
    crs: str | None = None
    """The projection that the file of its points declared, such as "EPSG:3857"."""
    quick_commits: bool = False
    reader_lag: int = field(default=0, compare=False)
    """The commits since the oldest open snapshot was taken, in any process, if it holds pages."""
    held_pages: int = field(default=0, compare=False)
    """The free pages that cannot be reused until that snapshot is closed."""
    reference_system: str | None = None
    """That of its coordinates if it is known, in a form that `pyproj.CRS` reads."""


@dataclass(frozen=True)
class IoStats:
    """Pages since the store was opened. Physical reads are None under io="mmap"."""

    logical_reads: int
    physical_reads: int | None
    physical_writes: int
    spill_reads: int
    spill_writes: int
    read_calls: int = field(default=0, compare=False)
    """Reads that the system was asked for. One may be of many pages."""
    sequential_reads: int = field(default=0, compare=False)
    """The physical reads whose page follows that of the one before."""
    unused_reads: int = field(default=0, compare=False)
    """Pages that were read ahead and never requested. They are no physical reads."""


@dataclass(frozen=True)
class Explanation:
    """The algorithm that a query would use, its k-th distance and the pages that it would read.

    The distance is None if the whole index is one leaf. `filter` says how a condition would be
    applied, and `matches` about how many records pass it, if a column index says.
    """

    algorithm: str
    distance: float | None
    reads: float
    filter: str | None = None
    matches: int | None = None


@dataclass(frozen=True)
class Damage:
    """One fault in a file."""

    page: int
    problem: str


@dataclass(frozen=True)
class Salvage:
    """What `salvage` recovered. `exact` and `lost` sum it up."""

    recovered: int
    """The records in the new store."""
    without_payload: int
    """Those of them whose payload is lost."""
    expected: int | None
    """The records that the store had, if a meta page still says."""
    uncertain: bool
    """Whether a deleted record or an earlier payload may have come back."""
    may_lack_commit: bool
    """Whether the changes of the last commit may be lost. `expected` does not count them."""
    losses: list[str]
    """Each damaged page and each loss, in words. Of doubtful records it has the first 1,000."""

    # Comparisons leave out the rest, so that a report equals one made from the six fields above.
    exact: bool = field(default=False, compare=False)
    """Whether the new store has just the records of the last commit, each of them whole."""
    lost: int | None = field(default=None, compare=False)
    """The records of the last commit that are missing, or None if that is not known."""
    lost_at_least: int | None = field(default=None, compare=False)
    """The loss if as many doubtful records are right as can be."""
    lost_at_most: int | None = field(default=None, compare=False)
    """The loss if every doubtful record is wrong."""
    certain: int = field(default=0, compare=False)
    """The recovered records that the last commit surely had."""
    doubtful: int = field(default=0, compare=False)
    """Those that may have been deleted or replaced."""
    doubtful_payloads: int = field(default=0, compare=False)
    """Those that are not doubtful, but may have an earlier payload."""
    without_text_id: int = field(default=0, compare=False)
    """Those whose text id is lost. They count as lost."""
    without_key: int = field(default=0, compare=False)
    """The lost records whose ids are known."""
    may_lack_columns: bool = field(default=False, compare=False)
    """Whether the schema may be an earlier one, without the last columns."""
    may_lack_column_indexes: bool = field(default=False, compare=False)
    """Whether the list of column indexes is lost."""
    lacks_analysis: bool = field(default=False, compare=False)
    """Whether the old store had a histogram or statistics. Neither is copied."""
    lacks_cells: bool = field(default=False, compare=False)
    """Whether the old store had NN-cells. They are not copied."""
    unlisted_losses: int = field(default=0, compare=False)
    """How many entries `losses` leaves out."""


@dataclass(frozen=True)
class Space:
    """Where a store's file goes, in pages of 8 KiB."""

    parts: dict[str, int]
    """The pages of each part that has any, such as "index", "id table" and "free"."""
    pages: int
    """Those of the whole file."""
    compacted_pages: int
    """About how many it would have after `compact`."""
