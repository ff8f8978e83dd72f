"""Keys and queries, from arrays, lists and frames."""

import math
import numbers
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nearstore._foreign import is_dask, is_duckdb
from nearstore._geometries import Shapes, check_crs, coordinates, geometries_of, is_geo_frame
from nearstore._labels import key_labels, labels_of, named_key
from nearstore._pairing import warn_if_unordered
from nearstore._values import Floats

# Up to here a float64 holds every integer.
EXACT_INTEGERS = 1 << 53


def columns_of(frame: Any, labels: list[str]) -> NDArray[Any]:
    """Some of a frame's columns side by side, or some cells of a row."""
    if isinstance(frame, tuple):
        return key_array([getattr(frame, label) for label in labels])
    # A lazy frame runs once here. Read a column at a time, its rows could come apart.
    if is_duckdb(frame):
        frame = frame.fetchnumpy()
    elif is_dask(frame) and frame.ndim == 2:
        frame = frame[labels].compute()
    if getattr(frame, "ndim", 2) == 1:
        return key_array([frame[label] for label in labels])
    columns = [key_array(frame[label], f"column {label!r}") for label in labels]
    if len(columns) == 1 and (columns[0].ndim == 2 or is_text(columns[0])):
        return columns[0]
    for label, column in zip(labels, columns, strict=True):
        if is_text(column) or column.ndim != 1:
            raise TypeError(f"column {label!r} is no coordinate; pass it in payloads")
        check_exact(column)
    return np.column_stack(columns)


def key_array(keys: ArrayLike, name: str = "keys") -> NDArray[Any]:
    """An array of real numbers as it is, or of Python strings, which keep their trailing zeros."""
    if type(keys) is np.ndarray and keys.dtype.char in "fd":
        return keys
    if isinstance(keys, list) and len(keys) == 1 and plain_point(keys[0]):
        return np.array(keys)
    if np.ma.is_masked(keys):
        raise ValueError("the array has masked values; fill or drop them")
    first = keys[0] if isinstance(keys, list | tuple) and keys else keys
    try:
        array = np.asarray(keys, dtype=object if isinstance(first, str) else None)
    except ValueError as error:
        raise ValueError(f"{name}: the rows differ in length") from error
    if array.dtype.kind == "U" and not isinstance(keys, np.ndarray):
        # NumPy makes strings of the numbers in a list that has both.
        array = np.asarray(keys, dtype=object)
    if array.dtype.kind in "OUT":
        return of_objects(array.astype(object), name)
    if array.dtype.kind == "f" and array.dtype.itemsize > 8:
        return of_objects(array.astype(object), name)
    if array.dtype.kind == "f" and isinstance(keys, list) and (abs(array) >= EXACT_INTEGERS).any():
        # NumPy rounds the integers in a list that has floats too.
        return of_objects(np.asarray(keys, dtype=object), name)
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must be all real numbers or all strings, not {array.dtype}")
    return array


def of_objects(array: NDArray[Any], name: str) -> NDArray[Any]:
    """Strings stay. Numbers become floats, and so do the vectors in a column of them."""
    kinds = set(map(type, array.flat))
    if all(issubclass(kind, str) for kind in kinds):
        return array
    if all(issubclass(kind, numbers.Real | np.bool_) for kind in kinds):
        floats = array.astype(np.float64)
        if ((floats != array) & ~np.isnan(floats)).any():
            raise ValueError(f"{name}: a number would be rounded; convert it to a float first")
        return floats
    if all(issubclass(kind, np.ndarray | list | tuple) for kind in kinds):
        return key_array(list(array.flat), name)
    first = type(array.flat[0])
    allowed = next(
        (own for own in (str, numbers.Real, np.ndarray | list) if issubclass(first, own)), ()
    )
    place, odd = next(own for own in enumerate(array.flat) if not isinstance(own[1], allowed))
    row = place * len(np.atleast_1d(array)) // array.size
    raise TypeError(f"{name} must be all real numbers or all strings, but row {row} has {odd!r}")


def check_exact(array: NDArray[Any]) -> None:
    """Refuses integers that a float64 would round."""
    if array.dtype.kind in "iu" and array.dtype.itemsize == 8:
        large = array[(array > EXACT_INTEGERS) | (array < -EXACT_INTEGERS)]
        for number in large.tolist():
            if float(number) != number:
                raise ValueError(f"keys: {number} would be rounded; convert it to a float first")


def is_text(keys: NDArray[Any]) -> bool:
    return bool(keys.dtype == object) and not isinstance(keys, Shapes)


def flatten(array: NDArray[Any]) -> tuple[Floats | list[str], tuple[int, ...]]:
    """The keys in a row, and the shape that they were in."""
    if is_text(array):
        return list(array.flat), array.shape
    if array.dtype != np.float64 or not array.flags.carray or not array.ndim:
        check_exact(array)
        array = np.require(np.atleast_1d(array), np.float64, ["C", "A"])
    shape = array.shape[:-1]
    return array.reshape(math.prod(shape), array.shape[-1]), shape


def vector_labels(frame: Any, labels: list[str]) -> list[str]:
    """The labels of a frame's columns of vectors."""
    if len(getattr(frame, "shape", ())) != 2 or is_duckdb(frame) or not len(frame):
        return []
    firsts = {label: np.asarray(frame[label][:1])[0] for label in labels}
    return [label for label, first in firsts.items() if np.ndim(first) and is_numbers(first)]


def is_numbers(values: ArrayLike) -> bool:
    return np.asarray(values).dtype.kind in "iuf"


def named_points(x: Any, store: dict[str, Any]) -> list[str]:
    """The columns of a GeoDataFrame that go before its geometry: those of a key made of columns."""
    if not is_geo_frame(x) or store["has_geometries"]:
        return []
    labels = [label for label in labels_of(x) if label not in store["payload_columns"]]
    return named_key(labels, store["key_columns"], store["metric"], store["crs"])


def points_for(x: Any, geometries: NDArray[Any], store: dict[str, Any]) -> NDArray[Any]:
    if labels := named_points(x, store):
        return columns_of(x, labels)
    check_crs(x, store)
    return coordinates(geometries, store["dimensions"])


def keys_for(x: ArrayLike, describe: Callable[[], dict[str, Any]]) -> NDArray[Any]:
    """Keys for a store, whose description is asked for only if their meaning depends on it."""
    if (geometries := geometries_of(x)) is not None:
        return points_for(x, geometries, describe())
    if labels := labels_of(x):
        store = describe()
        if store["key"] == "point" and not store["key_columns"]:
            labels = vector_labels(x, labels) or labels
        if store["key"] != "string" or not (isinstance(x, tuple) or getattr(x, "ndim", 2) == 1):
            labels = key_labels(labels, store["key_columns"], store["metric"], store["crs"])
            return columns_of(x, labels)
    array = key_array(x)
    if array.shape == (0,):
        store = describe()
        width = store["dimensions"] * (2 if store["key"] == "box" else 1)
        return np.empty((0, width)) if width else np.empty(0, object)
    return array


def queries(
    x: ArrayLike, describe: Callable[[], dict[str, Any]]
) -> tuple[Floats | list[str], tuple[int, ...]]:
    keys, shape = flatten(keys_for(x, describe))
    if len(keys) > 1:
        warn_if_unordered(x, "the results")
    return keys, shape


def plain_point(x: object) -> list[float] | None:
    """The coordinates of one point of floats, which needs no conversion. Otherwise None."""
    if type(x) is np.ndarray:
        return x.tolist() if x.ndim == 1 and x.dtype.char in "fd" and len(x) else None
    if (type(x) is list or type(x) is tuple) and set(map(type, x)) == {float}:
        return list(x)
    return None


def one_key(x: ArrayLike, describe: Callable[[], dict[str, Any]]) -> list[float] | str:
    keys, shape = queries(x, describe)
    if shape:
        raise ValueError(f"expected one point or string, not {len(keys)}")
    return keys[0] if isinstance(keys, list) else list(keys[0].tolist())


def corner(x: ArrayLike, describe: Callable[[], dict[str, Any]]) -> list[float]:
    key = one_key(x, describe)
    if isinstance(key, str):
        raise TypeError("the corner of a box is a point, and no string")
    return key


def ensure_records(keys: NDArray[Any]) -> NDArray[Any]:
    if keys.ndim != (1 if keys.dtype == object else 2):
        wanted = "an array of shape (records, dimensions), or a list of strings"
        raise ValueError(f"expected {wanted}; found the shape {keys.shape}")
    return keys
