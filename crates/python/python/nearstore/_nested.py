"""Lists and dicts, on their way into list and JSON columns."""

import datetime
import decimal
import json
import math
import uuid
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from nearstore import _native

# JSON has none of these, so only a list column of their type gives them back as they were.
WRITTEN_AS_TEXT = (datetime.date, datetime.time, decimal.Decimal, uuid.UUID, np.datetime64)


class ListCell(list[Any]):
    """A list in a record's payload. Given back in a dict, it is one cell and not a column."""


class DictCell(dict[str, Any]):
    """The same for a dict."""


def as_one_cell(value: object) -> object:
    if isinstance(value, list):
        return ListCell(value)
    return DictCell(value) if isinstance(value, dict) else value


def is_nested(column_type: str) -> bool:
    return column_type == "json" or column_type.startswith(("list[", "struct["))


def unwrapped(value: Any) -> Any:
    """A value of NumPy, pandas, polars or pyarrow as Python's own."""
    if isinstance(value, np.datetime64):
        return value
    if isinstance(value, np.float16 | np.float32):
        return float(str(value))
    for method in ("as_py", "tolist", "to_list"):
        if hasattr(value, method):
            return getattr(value, method)()
    return value


def plain(value: Any) -> Any:
    """What `json.dumps` takes. It refuses what would not come back as it is."""
    if value is None or type(value) in (str, int, float, bool):
        return value
    value = unwrapped(value)
    if isinstance(value, Mapping):
        for name in value:
            if not isinstance(name, str):
                raise TypeError(f"JSON's keys are strings, and not like {name!r}")
        return {name: plain(member) for name, member in value.items()}
    if isinstance(value, list | tuple):
        return [plain(member) for member in value]
    if value is None or isinstance(value, str | int | float):
        return value
    raise TypeError(f"JSON has no {type(value).__name__}; make it a string, a number or a list")


def element(value: Any) -> Any:
    """An element of a list column, whose type says how to read a string."""
    value = unwrapped(value)
    if isinstance(value, float) and not math.isfinite(value):
        return "NaN" if math.isnan(value) else str(value)
    if isinstance(value, bytes):
        return _native.cell_of_bytes(value)
    return str(value) if isinstance(value, WRITTEN_AS_TEXT) else plain(value)


def json_cell(value: Any, name: str, column_type: str) -> str:
    """The cell for a value that is not missing, in a list or JSON column."""
    try:
        if column_type == "json":
            value = plain(value)
        elif isinstance(value := unwrapped(value), list | tuple | set | frozenset):
            members = sorted(value) if isinstance(value, set | frozenset) else value
            value = [element(member) for member in members]
        else:
            raise TypeError(f"each value must be a list, not {type(value).__name__}")
        return json.dumps(value, ensure_ascii=False, allow_nan=False, separators=(",", ":"))
    except (TypeError, ValueError, RecursionError) as error:
        kind = TypeError if isinstance(error, TypeError) else ValueError
        raise kind(f"column {name!r} is {column_type}: {error}") from None


def needs_json(value: Any) -> bool:
    """Whether Arrow would refuse a value or change it, as by giving all dicts all keys."""
    if isinstance(value, Mapping):
        return True
    if not isinstance(value, list | tuple):
        return False
    return is_mixed(value) or any(map(needs_json, value))


def is_mixed(values: Sequence[Any]) -> bool:
    """Whether Arrow would make them alike, as by making True 1.0 or dropping a time of day."""
    kinds = {type(value) for value in values if value is not None}
    return len(kinds) > 1 and (
        bool in kinds or datetime.date in kinds or len({issubclass(own, str) for own in kinds}) > 1
    )


def are_like_structs(values: list[Any]) -> bool:
    """Whether all the dicts at any one place in some values have the same keys."""
    dicts = [value for value in values if isinstance(value, Mapping)]
    if is_mixed(values) or any(own.keys() != dicts[0].keys() for own in dicts):
        return False
    places = [[own[name] for own in dicts] for name in dicts[0]] if dicts else []
    if members := [own for value in values if isinstance(value, list | tuple) for own in value]:
        places.append(members)
    return all(map(are_like_structs, places))
