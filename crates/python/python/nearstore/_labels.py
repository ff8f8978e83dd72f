"""What the names of a frame's columns say about the key. The command has the same rules."""

import numbers
import re
from typing import Any

import numpy as np

from nearstore import _native
from nearstore._errors import warn

LONGITUDES = {"lon", "lng", "long", "longitude"}
LATITUDES = {"lat", "latitude"}
SPHERICAL_METRICS = ("haversine", "separation")


def labels_of(keys: Any) -> list[str]:
    """The names of a frame's columns, or of the cells of a row. Numbers are no names."""
    if isinstance(keys, tuple):
        # pandas makes up names such as _1 for columns that are numbered.
        fields = list(getattr(keys, "_fields", []))
        return [] if any(name.startswith("_") for name in fields) else fields
    if isinstance(keys, np.ndarray | list | str):
        return []
    labels = getattr(keys, "column_names", None) or getattr(keys, "columns", None)
    if labels is None and hasattr(keys, "iloc") and keys.dtype.kind in "biufO":
        is_row = all(isinstance(cell, numbers.Number) for cell in keys.iloc[:1])
        labels = keys.index if is_row or keys.dtype == object else None
    names = [] if labels is None else list(labels)
    return names if all(isinstance(name, str) for name in names) else []


def longitude_and_latitude(labels: list[str]) -> list[str]:
    """The two labels that are named like them, or have such a word. Otherwise none."""

    def words(label: str) -> set[str]:
        spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", label).lower()
        return {word.removeprefix("decimal") for word in re.split(r"[\W_\d]+", spaced)}

    pair = []
    for names in (LONGITUDES, LATITUDES):
        whole = [label for label in labels if label.lower() in names]
        found = whole or [label for label in labels if words(label) & names]
        if len(found) != 1:
            return []
        pair += found
    return pair


def sky_pair(labels: list[str]) -> list[str]:
    """The two labels that are named like right ascension and declination. Otherwise none."""
    pair = []
    for axis in range(2):
        found = [label for label in labels if _native.axis_on_sky(label) == axis]
        if len(found) != 1:
            return []
        pair += found
    return pair


def matching_labels(labels: list[str], key_columns: list[str]) -> list[str | None]:
    """For each of the key's columns, the label that has its name."""
    folded = {label.lower(): label for label in labels}
    return [name if name in labels else folded.get(name.lower()) for name in key_columns]


def named_key(labels: list[str], key_columns: list[str], metric: str, crs: str | None) -> list[str]:
    """The labels of a key in the store's order, if their names settle that. Otherwise none."""
    named = matching_labels(labels, key_columns)
    if named and None not in named:
        return [label for label in named if label is not None]
    if metric == "separation" and (pair := sky_pair(labels)):
        return pair
    if not crs and (pair := longitude_and_latitude(labels)):
        if metric in SPHERICAL_METRICS:
            return pair
        if len(key_columns) == 2 and (own_pair := longitude_and_latitude(key_columns)):
            return pair if own_pair == key_columns else pair[::-1]
    return []


def key_labels(
    labels: list[str], key_columns: list[str], metric: str, crs: str | None = None
) -> list[str]:
    """Which of a frame's columns make a key, in the store's order."""
    if key := named_key(labels, key_columns, metric, crs):
        return key
    if crs and (pair := longitude_and_latitude(labels)):
        raise ValueError(f"the store's coordinates are in {crs}, but {pair} are degrees")
    named = matching_labels(labels, key_columns)
    if metric in SPHERICAL_METRICS and [label.lower() for label in labels] == ["y", "x"]:
        return labels[::-1]
    if any(label not in (None, at_place) for label, at_place in zip(named, labels, strict=False)):
        raise ValueError(f"the frame has the columns {labels}, but the key has {key_columns}")
    if len(labels) == len(key_columns) > 1:
        warn(f"the frame's columns {labels} are taken by position, as the key's {key_columns}")
    return labels


def box_labels(labels: list[str]) -> list[str]:
    """The low sides and then their high ones, if all pair up as `xmin` and `xmax` do."""
    folded = {label.lower(): label for label in labels}
    for low, high in (("min", "max"), ("low", "high")):
        lows = [name for name in folded if low in name]
        sides = lows + [name.replace(low, high, 1) for name in lows]
        if sorted(sides) == sorted(folded):
            return [folded[name] for name in sides]
    return labels


def new_key_labels(points: Any, metric: str, boxes: bool = False) -> list[str]:
    """The labels of a new store's key, in its order."""
    labels = labels_of(points)
    return box_labels(labels) if boxes else ordered_labels(labels, metric)


def ordered_labels(labels: list[str], metric: str) -> list[str]:
    """The labels of a new store's points, in its order."""
    return key_labels(labels, [], metric) if len(labels) == 2 else labels
