"""Filters, and the values of their parameters."""

import datetime
import decimal
import uuid
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from nearstore._errors import warn
from nearstore._native import Condition
from nearstore._payloads import is_missing

Item = TypeVar("Item")
Params = Sequence[bool | int | float | str | bytes | datetime.date | np.generic | None]


class Time(NamedTuple):
    iso: str


class JoinLimits(NamedTuple):
    max_distance: float
    left: Condition | None
    right: Condition | None


def value_of(parameter: object) -> bool | int | float | str | bytes | Time | None:
    if isinstance(parameter, np.bool_ | np.integer | np.floating):
        parameter = parameter.item()
    if isinstance(parameter, decimal.Decimal):
        return int(parameter) if parameter == parameter.to_integral() else float(parameter)
    if isinstance(parameter, uuid.UUID | datetime.time):
        return str(parameter)
    if isinstance(parameter, bool | int | float | str | bytes):
        return parameter
    if is_missing(parameter):
        return None
    if isinstance(parameter, np.datetime64):
        return Time(str(parameter + np.timedelta64(0, "s")))
    if isinstance(parameter, datetime.date):
        return Time(parameter.isoformat())
    wanted = "None, a bool, a number, a string, bytes or a time"
    raise TypeError(f"a parameter must be {wanted}, not {type(parameter).__name__}")


def condition(where: str | None, params: Params, method: str = "auto") -> Condition | None:
    """A filter for the native module."""
    if where is None and type(params) is tuple and not params:
        return None
    if not isinstance(where, str | None):
        raise TypeError(f"a condition must be a string, not {type(where).__name__}")
    if isinstance(params, str | bytes | dict | set | None):
        raise TypeError(f"params must be a list of values, not {type(params).__name__}")
    values = [value_of(parameter) for parameter in params]
    if where is not None:
        return Condition(where, values, method)
    if values:
        raise TypeError("params needs a condition with a ? for each of them")
    return None


def warn_if_unreadable(used: Condition | None) -> bool:
    """Warns of any cell that a comparison could not read, and says whether there was one."""
    problem = used and used.unreadable()
    if problem:
        warn(problem)
    return bool(problem)


def watching(used: Condition | None, items: Iterable[Item]) -> Iterator[Item]:
    """Warns as soon as a lazy search has met such a cell."""
    has_warned = False
    for item in items:
        has_warned = has_warned or warn_if_unreadable(used)
        yield item
    if not has_warned:
        warn_if_unreadable(used)
