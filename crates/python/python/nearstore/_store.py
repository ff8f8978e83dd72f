"""Building and opening stores."""

import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, closing, contextmanager
from functools import partial
from typing import TYPE_CHECKING, Any, TypedDict, TypeVar

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from nearstore import _native
from nearstore._batches import (
    Batch,
    Description,
    batches,
    id_column,
    warn_of_hidden_ids,
    watching_ids,
)
from nearstore._errors import warn
from nearstore._geometries import attributes_of, crs_of, crs_properties
from nearstore._ids import GivenIds, id_list
from nearstore._laboratory import Page, WriteLog, entries_of, native_log
from nearstore._new_keys import new_keys
from nearstore._numbers import count, flag, periods
from nearstore._pairing import check_pairing
from nearstore._payloads import Payloads, declared, source
from nearstore._reading import Reader, Snapshot, column_list
from nearstore._transaction import Transaction
from nearstore._values import Damage, IoStats, Salvage, Space

if TYPE_CHECKING:
    from typing_extensions import Unpack

Result = TypeVar("Result")
Path = str | os.PathLike[str]


class Resources(TypedDict, total=False):
    """The keywords that say what a store may use.

    pool_pages: 8 KB pages in the buffer pool; at least 16, and by default 4,096.
    memory: bytes for queues, sorts and joins; by default 256 MiB.
    io: "pool" (the default), "direct" or "mmap".
    threads: for batches, joins and cells; by default one for each core.
    temp_dir: the folder for what does not fit in memory.
    wait: seconds that a writer waits for another before LockedError; by default 0.
    policy: which node a full pool gives up: "lru" (the default), "clock", "2q" or "arc".
    read_ahead: whether pages may be fetched early, many at a time; by default they may.
    trace_writes: a WriteLog, which gets every page that is written.
    """

    pool_pages: int
    memory: int
    io: str
    threads: int | None
    temp_dir: Path | None
    wait: float
    policy: str
    read_ahead: bool
    trace_writes: WriteLog | None


def settings(
    *,
    pool_pages: int = 4096,
    memory: int = 256 << 20,
    io: str = "pool",
    threads: int | None = None,
    temp_dir: Path | None = None,
    wait: float = 0.0,
    policy: str = "lru",
    read_ahead: bool = True,
    trace_writes: WriteLog | None = None,
) -> _native.Settings:
    sizes = count("pool_pages", pool_pages), count("memory", memory)
    folder = None if temp_dir is None else os.fspath(temp_dir)
    paging = policy, flag("read_ahead", read_ahead), native_log(trace_writes)
    return _native.Settings(*sizes, io, count("threads", threads or 0), folder, wait, paging)


@contextmanager
def naming(path: Path | None) -> Iterator[None]:
    """Puts a file's name into an OSError."""
    try:
        yield
    except OSError as error:
        put_name(error, path)
        raise


def put_name(error: OSError, path: Path | None) -> None:
    if path is not None and error.errno is not None and error.filename is None:
        error.filename = os.fspath(path)


class Store(Reader):
    """An open store, from `build` or `open`. Each call sees the last commit.

    Threads may share it. A forked or unpickled copy opens the same file again: a symbolic link is
    followed only once. The pickle of a temporary store holds all its pages.
    """

    def __init__(self, native: _native.Store, path: Path | None, resources: Resources) -> None:
        self._native = native
        self._process = os.getpid()
        self._resources = resources
        self._file = native.path()
        self.path = None if path is None else os.path.abspath(path)
        """The file as it was named, or None for a temporary store."""

    def _handle(self) -> _native.Store:
        if self._process != os.getpid():
            if self._file is None:
                self._native = self._native.reopen()
            else:
                self._native = settings(**self._resources).open(self._file)
            self._process = os.getpid()
        return self._native

    def _naming(self, call: Callable[[], Result]) -> Result:
        try:
            return call()
        except OSError as error:
            put_name(error, self.path)
            raise

    def _read(self) -> AbstractContextManager[_native.Snapshot]:
        return closing(self._handle().read())

    def close(self) -> None:
        self._native.close()

    def __repr__(self) -> str:
        return f"<nearstore.Store {self.path or '(temporary)'}>"

    def __reduce__(self) -> tuple[Callable[..., "Store"], tuple[Any, ...]]:
        # A log follows only the handle that it was given to.
        resources: Resources = {**self._resources, "trace_writes": None}
        if self._file is None:
            return partial(from_bytes, **resources), (self._handle().to_bytes(),)
        return partial(open, **resources), (self._file,)

    def snapshot(self) -> Snapshot:
        """The last commit, for several calls that must agree. It also makes each call quicker."""
        return Snapshot(self._handle().read(), self)

    @contextmanager
    def transaction(self) -> Iterator[Transaction]:
        """Begins the store's one write transaction, for a `with` block."""
        # Three more context managers would take a tenth of a small commit's time.
        native = self._naming(self._handle().write)
        try:
            yield Transaction(native)
            problem = self._naming(native.commit)
        except BaseException:
            native.close()
            raise
        if problem:
            warn(f"{self.path or 'the store'}: {problem}")

    def alter(
        self,
        *,
        drop: Sequence[str] = (),
        rename: Mapping[str, str] | None = None,
        add: Mapping[str, str] | None = None,
        quick_commits: bool | None = None,
    ) -> None:
        """Drops, renames and then adds payload columns, and changes settings, in one transaction.

        `rename` leads from old names to new ones, and `add` from names to types, as in `create`.
        Dropping a column rewrites every record. `quick_commits` is as in `build`.
        """
        setting = None if quick_commits is None else flag("quick_commits", quick_commits)
        renamed = list(dict(rename or {}).items())
        with naming(self.path):
            self._handle().alter(column_list(drop) or [], renamed, declared(add or {}), setting)

    def space(self) -> Space:
        """Where the file's pages go, and what `compact` would gain. It reads little of the file."""
        parts, compacted_pages = self._handle().space()
        return Space(dict(parts), sum(pages for _, pages in parts), compacted_pages)

    def compact(self, *, force: bool = False) -> None:
        """Rewrites the file without its free space.

        If a damaged meta page may hold the last commit, this raises `DamagedError`, so that you
        can `salvage` first. With `force` it goes on, and that commit is lost.
        """
        self._handle().compact(flag("force", force))

    def backup(self, path: Path) -> None:
        """Copies the last commit to a new file, with everything in it, while writers go on."""
        with naming(path):
            self._handle().backup(os.fspath(path))

    def analyze(self, pivots: int | None = None, depth: int = 50) -> None:
        """Builds the histogram that algorithm="nnh" needs, and the planner's statistics."""
        self._handle().analyze(pivots and count("pivots", pivots), count("depth", depth))

    def build_cells(self, strategy: str = "correct", pieces: int = 1) -> None:
        """Builds the NN-cells that algorithm="cells" needs."""
        self._handle().build_cells(strategy, count("pieces", pieces))

    def index_column(self, *names: str, drop: bool = False) -> None:
        """Indexes payload columns, so that conditions on them cost little however few records pass.

        Every later transaction keeps the indexes up. With `drop`, it removes them instead.
        """
        if not all(isinstance(name, str) for name in names):
            raise TypeError('give each name by itself, as in index_column("a", "b")')
        self._handle().index_columns(list(names), drop)

    def drop_cells(self) -> None:
        """Removes the NN-cells."""
        self._handle().drop_cells()

    def check(self) -> list[Damage]:
        """Verifies the whole file. The list is empty if it is sound."""
        return [Damage(*found) for found in self._handle().check()]

    def stats(self) -> IoStats:
        """The pages read and written so far."""
        logical_reads, physical_reads, rest = self._handle().stats()
        return IoStats(logical_reads, physical_reads, *rest)

    def reset_pool(self, pool_pages: int) -> None:
        """Empties the pool and gives it a new size, to measure from a cold start."""
        self._handle().reset_pool(count("pool_pages", pool_pages))


def open(path: Path, **resources: "Unpack[Resources]") -> Store:
    """Opens a store. Reading needs no write access. See `Resources` for the keywords."""
    with naming(path):
        native = settings(**resources).open(os.fspath(path))
    if damage := native.recovered_from():
        meaning = "unless a commit was cut short by a crash, the last one may be lost"
        warnings.warn(f"{path}: a meta page is damaged ({damage}); {meaning}", stacklevel=2)
    return Store(native, path, resources)


def from_bytes(content: bytes, **resources: "Unpack[Resources]") -> Store:
    return Store(settings(**resources).read_copy(content), None, resources)


def salvage(path: Path, output: Path, **resources: "Unpack[Resources]") -> Salvage:
    """Writes every intact record of a damaged store to a new one, and says what is lost."""
    with naming(output if os.access(path, os.R_OK) else path):
        return Salvage(**settings(**resources).salvage(os.fspath(path), os.fspath(output)))


def salvage_dry_run(path: Path, **resources: "Unpack[Resources]") -> Salvage:
    """Says what `salvage` would recover, but makes no store. It lists the first 1,000 losses."""
    with naming(path):
        return Salvage(**settings(**resources).salvage(os.fspath(path), None))


def check(path: Path, **resources: "Unpack[Resources]") -> list[Damage]:
    """Verifies a file, even one that is too damaged to open. The list is empty if it is sound."""
    with naming(path):
        return [Damage(*found) for found in settings(**resources).check(os.fspath(path))]


def inspect_page(path: Path, page: int, **resources: "Unpack[Resources]") -> Page:
    """Decodes one page of a file, even one that is too damaged to open."""
    with naming(path):
        fields = settings(**resources).inspect_page(os.fspath(path), count("page", page))
    node = fields.pop("node")
    return Page(**fields, entries=None if node is None else entries_of(node))


def scalar_name(dtype: DTypeLike) -> str:
    # To NumPy, "f16" and "u8" would count bytes.
    if isinstance(dtype, str) and dtype in ("f16", "f32", "f64", "u8"):
        return dtype
    return np.dtype(dtype).name.replace("float", "f").replace("uint", "u")


def default_scalar(keys: NDArray[Any], metric: str) -> str:
    if metric == "bits":
        return "u8"
    return "f32" if keys.dtype.kind == "f" and keys.dtype.itemsize < 8 else "f64"


def load(builder: _native.Builder, records: Iterable[Batch]) -> _native.Store:
    with closing(builder):
        for batch in records:
            builder.add(batch)
        return builder.finish()


def build(
    path: Path | None,
    points: ArrayLike,
    ids: GivenIds | None = None,
    *,
    index: str | None = None,
    metric: str | None = None,
    dtype: DTypeLike | None = None,
    boxes: bool = False,
    shapes: bool = False,
    payloads: Payloads | None = None,
    node_pages: int | str | None = None,
    text_ids: bool = False,
    boxsize: ArrayLike | None = None,
    fold: bool = False,
    quick_commits: bool = False,
    overwrite: bool = False,
    **resources: "Unpack[Resources]",
) -> Store:
    """Builds a store within the memory limit, and opens it. A failure leaves no file.

    path: the file to make, or None for a temporary store.
    points: an array with a row for each record, or a list of strings. It may be strided, integer
        or memory-mapped. With `boxes`, a row is a low corner and then a high one. It may also be a
        column of vectors, or a frame, whose columns later frames are matched to by name.
        A GeoDataFrame gives its geometries, its reference system and, unless there are `payloads`,
        its other columns. The metric is then "haversine" if it is in degrees.
    shapes: makes the keys shapes, even if all are points. They may then be given as well-known
        text or binary too. Geometries that are not all points are shapes anyway.
    ids: integers from 0 to 2**64 - 1, strings or UUIDs; by default the row numbers.
    index: "rstar", "xtree", "mbrqt", "mtree", "clusters" or "va". The default, "auto", picks by
        the data: "va" for embeddings.
    metric: "l2" (the default), "l1", "linf", "lp:P", "cosine", "dot" (minus the inner product),
        "haversine" (metres, between longitude and latitude in degrees), "separation" (the same in
        degrees, as between stars), "hamming", "bits" (the same over bytes from `numpy.packbits`),
        or "edit" (the default for strings).
    dtype: float16, float32 or float64, for the stored coordinates. By default float16 and float32
        are stored as float32, and all else as float64.
    payloads: a frame, whose columns keep their types, nulls, lists and structs; a dict of columns,
        whose cells are kept as text, and in which one value stands for a whole column; or bytes for
        each record.
    text_ids: says that the ids will be strings, for a store that starts empty.
    boxsize: makes the box periodic, as in SciPy: its length, or one for each dimension, with 0
        where it does not wrap. Keys must lie from 0 up to that, and queries may lie anywhere.
    fold: compares strings after Unicode normalisation and case folding.
    quick_commits: makes small commits sync once instead of twice. They are as durable, but earlier
        releases cannot open the store.
    node_pages: the pages in a node, or "auto" to ask the cost model.

    See `Resources` for the other keywords.
    """
    if not isinstance(metric, str | None):
        raise TypeError(f"metric must be a name such as 'l2', not a {type(metric).__name__}")
    check_pairing(points, ids, payloads)
    new = new_keys(points, metric, boxes, flag("shapes", shapes))
    if payloads is None:
        payloads = attributes_of(points)
    own_ids = None if ids is None else id_list(ids)
    rows = source(payloads, len(new.keys))
    records = batches(new.keys, own_ids, rows, rows.columns)
    if ids is not None:
        records = watching_ids(records, rows.columns)
    elif id_column(rows.columns):
        warn_of_hidden_ids(rows.columns, has_own_ids=False)
    description = Description(
        key=new.kind,
        dimensions=new.dimensions,
        dtype=default_scalar(new.keys, new.metric) if dtype is None else scalar_name(dtype),
        metric=new.metric,
        index=index,
        node_pages=None if node_pages is None else str(node_pages),
        key_columns=new.labels if new.keys.shape[1:] == (len(new.labels),) else [],
        columns=rows.columns,
        text_ids=text_ids or isinstance(own_ids, list),
        periods=periods(boxsize, new.labels, 1 if new.kind == "string" else new.dimensions),
        folds=flag("fold", fold),
        quick_commits=flag("quick_commits", quick_commits),
        properties=crs_properties(crs_of(points)),
    )
    with naming(path):
        builder = settings(**resources).builder(
            None if path is None else os.fspath(path), description, overwrite
        )
        return Store(load(builder, records), path, resources)
