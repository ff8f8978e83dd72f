"""Payloads: bytes, a dict of columns, or a frame."""

import datetime
import itertools
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence, Set, Sized
from typing import Any, NamedTuple

import numpy as np

from nearstore import _native
from nearstore._errors import warn
from nearstore._foreign import Frame, is_dask
from nearstore._nested import DictCell, ListCell, are_like_structs, is_nested, json_cell, needs_json

KINDS = "payloads must be bytes for each record, a dict of columns or a frame"
NESTED = (
    "has lists or dicts, which are kept as their str, and come back as that text. To keep them as "
    "they are, pass a frame, or declare the column as 'list[text]' or 'json' with nearstore.create"
)
# So many rows of a lazy stream may be held, to see whether a column has any value.
LOOK_AHEAD = 1 << 16


Payloads = Sequence[bytes] | Mapping[str, object] | Frame
Payload = bytes | list[str | None]
# The name and the type of each column.
Columns = list[tuple[str, str]]


class Single(NamedTuple):
    """A column of a dict that has one value for all the rows, though that be a list."""

    value: object


SCALARS = (str, int, float, bytes, bytearray, Single, ListCell, DictCell)


def declared(columns: Mapping[str, str]) -> Columns:
    """The columns of a schema that the caller has written out."""
    if not isinstance(columns, Mapping):
        raise TypeError("columns must be a dict of names and types, such as {'lang': 'text'}")
    for name, column_type in columns.items():
        if not isinstance(name, str) or not isinstance(column_type, str):
            found = f"{name!r}: {column_type!r}"
            raise TypeError(f"a column is declared like 'lang': 'text', and not like {found}")
    return list(columns.items())


class Source(ABC):
    """Payloads that are taken once, in order."""

    columns: Columns

    @abstractmethod
    def take(self, count: int, columns: Columns) -> Sequence[Payload]:
        """The next payloads for a store with these columns. Fewer if there are no more."""

    def gives_type(self, name: str) -> bool:
        """Whether its column settles the type of one that has had only nulls."""
        return dict(self.columns)[name] != "null"


def check_length(name: str, values: object, rows: int) -> None:
    if not isinstance(values, Sized):
        raise TypeError(f"{name} must have a value for each key, not be {type(values).__name__}")
    if len(values) != rows:
        raise ValueError(f"there are {rows} keys but {len(values)} {name}")


def plain_bytes(payload: Any) -> bytes:
    view = memoryview(payload)
    # The memory of NumPy's objects and strings is addresses and UTF-32.
    if "O" in view.format or "w" in view.format:
        raise TypeError(f"{type(payload).__name__} is not bytes")
    return bytes(view)


def check_plain(payloads: object) -> None:
    if is_scalar(payloads):
        raise TypeError(f"{KINDS}, not one {type(payloads).__name__} value")


class Plain(Source):
    def __init__(self, payloads: Sequence[bytes], rows: int) -> None:
        check_plain(payloads)
        check_length("payloads", payloads, rows)
        self.columns = []
        self._payloads = iter(payloads)

    def take(self, count: int, columns: Columns) -> list[bytes]:
        try:
            return [plain_bytes(own) for own in itertools.islice(self._payloads, count)]
        except TypeError as error:
            raise TypeError(KINDS) from error


def is_missing(value: object) -> bool:
    if value is None or value is np.ma.masked or type(value).__name__ in ("NAType", "NaTType"):
        return True
    return (
        isinstance(value, float | np.floating | np.datetime64 | np.timedelta64) and value != value
    )


def is_scalar(value: Any) -> bool:
    """Whether it is one value, and no column. A string is one, though it has a length."""
    if isinstance(value, SCALARS) or hasattr(type(value), "as_py"):
        return True
    if isinstance(value, memoryview):
        return value.format == "B"
    if isinstance(value, np.ndarray):
        return value.ndim == 0
    return not (isinstance(value, Iterable | Sized) or is_dask(value) or is_frame(value))


def cell(value: Any, name: str, column_type: str, nested: set[str]) -> str | None:
    """A value's text. If it is a list or the like, its column's name is added to `nested`."""
    if isinstance(value, str):
        return json_cell(value, name, column_type) if is_nested(column_type) else str(value)
    if isinstance(value, Single):
        return cell(value.value, name, column_type, nested)
    if hasattr(value, "as_py"):
        return cell(value.as_py(), name, column_type, nested)
    if is_missing(value):
        return None
    if is_nested(column_type):
        return json_cell(value, name, column_type)
    if isinstance(value, bytes | bytearray | memoryview):
        if column_type != "bytes":
            raise TypeError(f"payloads: column {name!r} has bytes; decode them, or pass a frame")
        return _native.cell_of_bytes(bytes(value))
    if isinstance(value, np.ndarray):
        if value.ndim:
            raise TypeError(f"payloads: column {name!r} has arrays, whose text leaves digits out")
    elif hasattr(value, "__len__"):
        nested.add(name)
        # A cell of polars' is a series, whose text is a summary.
        if hasattr(value, "to_list"):
            return str(value.to_list())
    return str(value)


def check_column(name: object, values: object, rows: int) -> None:
    """Checks an item of a dict of payloads."""
    if not isinstance(name, str):
        raise TypeError(f"payloads: a column's name must be a string, not {name!r}")
    if is_scalar(values):
        return
    if isinstance(values, Mapping | Set) or is_frame(values):
        found = type(values).__name__
        raise TypeError(f"payloads: column {name!r} must be a list of values, not {found}")
    check_length(name, values, rows)


class Dict(Source):
    """Its cells are kept as text, but in a list or JSON column.

    A column may be one value for all the rows.
    """

    def __init__(self, payloads: Mapping[str, Any], rows: int) -> None:
        self.columns = [(name, "untyped") for name in payloads]
        self._payloads = payloads
        self._cells: dict[str, Iterator[object]] = {}
        self._nested: set[str] = set()
        for name, values in payloads.items():
            check_column(name, values, rows)
            # Iterators go by position, where indexing a pandas column would go by label.
            self._cells[name] = itertools.repeat(values) if is_scalar(values) else iter(values)

    def gives_type(self, name: str) -> bool:
        values = self._payloads[name]
        for value in [values] if is_scalar(values) else values:
            if cell(value, name, "untyped", set()) is not None:
                return True
        return False

    def take(self, count: int, columns: Columns) -> list[Payload]:
        def cells(name: str, column_type: str) -> list[str | None]:
            if name not in self._cells:
                return ["" if column_type == "untyped" else None] * count
            if is_scalar(self._payloads[name]):
                return [cell(self._payloads[name], name, column_type, self._nested)] * count
            values = itertools.islice(self._cells[name], count)
            return [cell(value, name, column_type, self._nested) for value in values]

        warned = set(self._nested)
        rows = zip(*itertools.starmap(cells, columns), strict=True)
        for name in sorted(self._nested - warned):
            warn(f"payloads: column {name!r} {NESTED}")
        return list(map(list, rows))


def with_named_index(frame: Any) -> Any:
    """pandas exports a named index as a column, unless it happens to be held as a range."""
    index = frame.index
    if type(index).__name__ != "RangeIndex" or index.name is None:
        return frame
    return frame.set_axis(index.to_numpy()).rename_axis(index.name)


def with_json_columns(frame: Any, stored: Columns) -> tuple[Any, set[str]]:
    """A pandas frame with some columns written as JSON, and the names of those.

    They are the columns that have dicts, and those that are JSON in the store.
    """
    stored_as_json = {name.lower() for name, own in stored if own == "json"}
    names = set()
    for place, (name, dtype) in enumerate(frame.dtypes.items()):
        is_json = str(name).lower() in stored_as_json
        if not is_json and dtype != np.dtype(object):
            continue
        values = frame.iloc[:, place]
        if {datetime.date, datetime.datetime} <= set(map(type, values)):
            raise TypeError(f"payloads: column {name!r} has dates and times; make them all alike")
        if not is_json and not any(map(needs_json, values)):
            continue
        try:
            cells = [cell(value, name, "json", set()) for value in values]
        except TypeError:
            if is_json or not are_like_structs(list(values)):
                raise
            # Arrow's structs can hold dates and bytes.
            continue
        frame = frame.copy(deep=False)
        frame.isetitem(place, np.array(cells, object))
        names.add(str(name))
    return frame, names


def exportable(frame: Any) -> Any:
    """A frame of polars', without what that library exports wrongly. Any other as it is."""
    if not hasattr(type(frame), "get_columns"):
        return frame
    import polars as pl

    def typed(dtype: Any) -> Any:
        """Inside a list or a struct, it gives the null type a buffer that Arrow forbids."""
        if isinstance(dtype, pl.List):
            return pl.List(typed(dtype.inner))
        if isinstance(dtype, pl.Struct):
            return pl.Struct({field.name: typed(field.dtype) for field in dtype.fields})
        return pl.String if dtype == pl.Null else dtype

    for column in frame.get_columns():
        # It would give the bytes of their addresses.
        if column.dtype == pl.Object:
            raise TypeError(f"payloads: column {column.name!r} has Python objects; make them text")
        if column.dtype.is_nested() and "Null" in str(column.dtype):
            frame = frame.with_columns(column.cast(typed(column.dtype)))
    return frame


class Typed(Source):
    def __init__(self, frame: Frame, rows: int, stored: Columns) -> None:
        frame = exportable(frame)
        # DuckDB would run its query to count it.
        is_in_memory = any(hasattr(frame, own) for own in ("iloc", "num_rows", "height"))
        if is_in_memory:
            check_length("payloads", frame, rows)
        as_json: set[str] = set()
        if hasattr(type(frame), "iloc"):
            frame, as_json = with_json_columns(with_named_index(frame), stored)
        look_ahead = rows if is_in_memory else LOOK_AHEAD
        self._frame = _native.Frame(frame.__arrow_c_stream__(), look_ahead)
        self._rows = rows
        self._taken = 0
        self.columns = [(n, "json" if n in as_json else own) for n, own in self._frame.columns()]
        names = [name for name, _ in self.columns]
        if repeated := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"payloads has two columns named {repeated[0]!r}")

    def take(self, count: int, columns: Columns) -> list[bytes]:
        payloads = self._frame.take(count, columns)
        self._taken += count
        if len(payloads) < count or (self._taken == self._rows and self._frame.take(1, [])):
            wrong = "fewer" if len(payloads) < count else "more"
            raise ValueError(f"there are {self._rows} keys but {wrong} payloads")
        return payloads


def is_frame(payloads: object) -> bool:
    """A single column has the interface too."""
    is_table = hasattr(payloads, "columns") or hasattr(payloads, "schema")
    is_column = hasattr(payloads, "dtype") or hasattr(payloads, "type")
    return hasattr(payloads, "__arrow_c_stream__") and (is_table or not is_column)


class Nothing(Source):
    def __init__(self) -> None:
        self.columns = []

    def take(self, count: int, columns: Columns) -> list[bytes]:
        return []


def source(payloads: Any, rows: int, stored: Columns | None = None) -> Source:
    """`stored` has the columns of a store that exists."""
    if payloads is None:
        return Nothing()
    if isinstance(payloads, Mapping):
        return Dict(payloads, rows)
    return Typed(payloads, rows, stored or []) if is_frame(payloads) else Plain(payloads, rows)
