"""Numbers among the arguments."""

import operator
from typing import Any

import numpy as np


def count(name: str, value: Any, least: int = 0) -> int:
    """Checks a whole number. A truth value is none, though Python would make it 0 or 1."""
    if type(value) is bool or type(value) is np.bool_ or not hasattr(value, "__index__"):
        raise TypeError(f"{name} must be an integer, not {type(value).__name__}")
    number = operator.index(value)
    if not least <= number < 1 << 64:
        raise ValueError(f"{name} must be from {least} to 2**64 - 1, not {value}")
    return number


def radii(radius: Any, shape: tuple[int, ...]) -> list[float]:
    """A radius for each query, from one for all or from an array that suits their shape."""
    if (
        hasattr(radius, "__float__")
        and not np.ndim(radius)
        and not isinstance(radius, str | bool | np.bool_)
    ):
        radius = float(radius)
    given = np.asarray(radius)
    if given.dtype.kind not in "iuf" or np.ma.is_masked(radius):
        raise TypeError(f"radius must be a number or an array of numbers, not {radius!r}")
    try:
        return list(np.broadcast_to(given.astype(np.float64), shape).ravel().tolist())
    except ValueError as error:
        found = f"the queries have the shape {shape}, but the radii {given.shape}"
        raise ValueError(found) from error


def flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def periods(boxsize: Any, labels: list[str], dimensions: int) -> list[float]:
    """A periodic box's lengths, from one for all dimensions, or one for each by place or name."""
    if boxsize is None:
        return []
    names = list(boxsize.keys()) if hasattr(boxsize, "keys") else []
    if any(isinstance(name, str) for name in names):
        if set(names) != set(labels):
            raise ValueError(f"boxsize names {names}, but the key has the columns {labels}")
        boxsize = [boxsize[label] for label in labels]
    given = np.asarray(boxsize)
    if given.dtype.kind not in "iuf" or np.ma.is_masked(boxsize):
        raise TypeError(f"boxsize must be a number or a row of numbers, not {boxsize!r}")
    if given.shape not in ((), (1,), (dimensions,)):
        raise ValueError(f"the keys have {dimensions} dimensions, but boxsize is {boxsize!r}")
    return list(np.broadcast_to(given.astype(np.float64), dimensions).tolist())
