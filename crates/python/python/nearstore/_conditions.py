"""Filters, and the values of their parameters."""

import datetime
import decimal
import uuid
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence, Sized
from typing import NamedTuple, TypeVar

import numpy as np

from nearstore._errors import warn
from nearstore._native import Condition
from nearstore._payloads import is_missing

Item = TypeVar("Item")
Scalar = (
    bool
    | int
    | float
    | str
    | bytes
    | decimal.Decimal
    | uuid.UUID
    | datetime.date
    | datetime.time
    | np.generic
    | None
)
# A collection is for `in ?`.
Params = Sequence[Scalar | Collection[Scalar]]


class Time(NamedTuple):
    iso: str


class NarrowFloat(NamedTuple):
    value: float
    shortest: str


class Digits(NamedTuple):
    digits: str


Single = bool | int | float | str | bytes | Time | NarrowFloat | Digits | None


class Members(NamedTuple):
    members: list[Single]


class JoinLimits(NamedTuple):
    max_distance: float
    left: Condition | None
    right: Condition | None


def single_value(parameter: object) -> Single:
    if hasattr(parameter, "as_py"):
        parameter = parameter.as_py()
    if isinstance(parameter, np.float16 | np.float32):
        return NarrowFloat(float(parameter), str(parameter))
    if isinstance(parameter, np.bool_ | np.integer | np.floating):
        parameter = parameter.item()
    if isinstance(parameter, decimal.Decimal):
        if not parameter.is_finite():
            return float(parameter)
        whole = parameter.to_integral()
        return Digits(format(whole if parameter == whole else parameter, "f"))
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
    wanted = "None, a bool, a number, a string, bytes, a time, or a list of those"
    shape = f" of shape {parameter.shape}" if hasattr(parameter, "shape") else ""
    raise TypeError(f"a parameter must be {wanted}, not {type(parameter).__name__}{shape}")


def value_of(parameter: object) -> Single | Members:
    """Anything with a length that is not text or a mapping is a list: a set, an array, a column."""
    if type(parameter) is str or type(parameter) is int or type(parameter) is float:
        return parameter
    is_single = isinstance(parameter, str | bytes | bytearray | memoryview | Mapping)
    is_flat = getattr(parameter, "ndim", 1) == 1 and not hasattr(parameter, "columns")
    if (
        isinstance(parameter, Iterable)
        and isinstance(parameter, Sized)
        and is_flat
        and not is_single
    ):
        return Members([single_value(member) for member in parameter])
    return single_value(parameter)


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


def warn_if_unreadable(used: Condition | None, already_given: int = 0) -> int:
    """Gives a filter's warnings, but for the first few, and returns how many it has."""
    problems = used.warnings() if used else []
    for problem in problems[already_given:]:
        warn(problem)
    return len(problems)


def watching(used: Condition | None, items: Iterable[Item]) -> Iterator[Item]:
    """Gives each warning as soon as a lazy search has met its cause."""
    given = 0
    for item in items:
        given = warn_if_unreadable(used, given)
        yield item
    warn_if_unreadable(used, given)
