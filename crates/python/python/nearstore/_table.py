"""Tables of results."""

import datetime
import json
import zoneinfo
from typing import Any

import numpy as np

from nearstore import _native
from nearstore._maps import Origin

SHOWN_ROWS = 10
SHOWN_CHARACTERS = 30


def zone_named(name: str) -> datetime.tzinfo | None:
    if name == "UTC":
        return datetime.timezone.utc
    if name.startswith(("+", "-")):
        return datetime.datetime.strptime(name, "%z").tzinfo
    return zoneinfo.ZoneInfo(name)


def moment(count: int, column_type: str) -> object:
    """A `datetime` or a `date`, or where those would lose something a `numpy.datetime64`.

    The native module calls it, with the count of the column's units.
    """
    name, _, zone = column_type.removeprefix("timestamp[").removesuffix("]").partition(", ")
    unit: Any = "D" if name == "date" else name
    exact = np.datetime64(count, unit)
    coarse = exact.astype("datetime64[us]") if unit == "ns" and count % 1000 == 0 else exact
    value = coarse.item()
    if not isinstance(value, datetime.date):
        return exact
    if zone and isinstance(value, datetime.datetime):
        return value.replace(tzinfo=datetime.timezone.utc).astimezone(zone_named(zone))
    return value


class Table:
    """The result of `search` or `select`: columns that have names, types and nulls.

    It has the Arrow C stream interface, so `pyarrow.table`, `polars.DataFrame` and DuckDB take it
    without a copy. `table[name]` is a column as a list. Only the methods that are named after
    other packages need them.
    """

    def __init__(self, native: _native.Table, origin: Origin | None = None) -> None:
        self._native = native
        self._origin = origin
        self._types = dict(native.columns())

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        return self._native.stream(requested_schema)

    def __len__(self) -> int:
        return self._native.len()

    @property
    def column_names(self) -> list[str]:
        """The columns' names, in order."""
        return list(self._types)

    def _values(self, name: str, rows: int) -> list[Any]:
        if name not in self._types:
            raise KeyError(name)
        return self._native.values(self.column_names.index(name), rows)

    def __getitem__(self, name: str) -> list[Any]:
        if not isinstance(name, str):
            raise TypeError("a table is indexed by a column's name; to_pylist() gives its rows")
        return self._values(name, len(self))

    def to_pydict(self) -> dict[str, list[Any]]:
        """A list for each column."""
        return {name: self[name] for name in self._types}

    def to_pylist(self) -> list[dict[str, Any]]:
        """A dict for each row."""
        rows = zip(*self.to_pydict().values(), strict=True)
        return [dict(zip(self._types, row, strict=True)) for row in rows]

    def to_arrow(self) -> Any:
        """A `pyarrow.Table`. A JSON column is text there, unless it came from Arrow's structs."""
        import pyarrow

        return pyarrow.table(self)

    def to_polars(self) -> Any:
        """A `polars.DataFrame`."""
        import polars

        return polars.DataFrame(self)

    def to_pandas(self) -> Any:
        """A `pandas.DataFrame`, by way of pyarrow. Integers and booleans keep their nulls."""
        return to_pandas(self.to_arrow())

    def to_geopandas(self, geometry: str = "record") -> Any:
        """A `geopandas.GeoDataFrame` in the store's reference system.

        Each row's `geometry` is the "record"'s key, the "query"'s point, or the "nearest" point of
        the record's shape. They are read now, so the store must be open, and as it was.
        """
        import geopandas

        assert self._origin is not None
        frame = self.to_pandas()
        shapes = self._origin.geometries(geometry, frame)
        if "geometry" in frame.columns:
            frame = frame.rename(columns={"geometry": "geometry_2"})
        return geopandas.GeoDataFrame(frame, geometry=shapes)

    def __repr__(self) -> str:
        def shown(value: object) -> str:
            text = repr(value) if isinstance(value, str | bytes) else str(value)
            return text if len(text) <= SHOWN_CHARACTERS else text[: SHOWN_CHARACTERS - 1] + "…"

        columns = [
            [
                ascii(name)[1:-1] if not name.isprintable() else name,
                *map(shown, self._values(name, SHOWN_ROWS)),
            ]
            for name in self._types
        ]
        padded = [[cell.ljust(max(map(len, column))) for cell in column] for column in columns]
        lines = ["  ".join(row).rstrip() for row in zip(*padded, strict=True)]
        more = [f"… {len(self)} rows"] if len(self) > SHOWN_ROWS else []
        return "\n".join(lines + more)


def is_json(field: Any) -> bool:
    """Older releases of pyarrow know no such type, and leave its name in the metadata."""
    named = (field.metadata or {}).get(b"ARROW:extension:name", b"").decode()
    return "arrow.json" in (named, getattr(field.type, "extension_name", ""))


def to_pandas(table: Any, *, always_nullable: bool = False) -> Any:
    """By itself pyarrow would make floats of integers with nulls, and round the large ones."""
    import pandas

    def nullable(arrow_type: object) -> Any:
        name = (
            str(arrow_type).replace("bool", "boolean").replace("uint", "UInt").replace("int", "Int")
        )
        return (
            pandas.api.types.pandas_dtype(name)
            if name.startswith(("boolean", "UInt", "Int"))
            else None
        )

    frame = table.to_pandas()
    for name, column in zip(table.column_names, table.columns, strict=True):
        if (column.null_count or always_nullable) and nullable(column.type) is not None:
            frame[name] = column.to_pandas(types_mapper=nullable)
        if is_json(table.schema.field(name)):
            values = [None if text is None else json.loads(text) for text in column.to_pylist()]
            frame[name] = pandas.Series(values, frame.index, object)
        elif str(column.type).startswith(("list<", "struct<")):
            frame[name] = pandas.Series(column.to_pylist(), frame.index, object)
    return frame
