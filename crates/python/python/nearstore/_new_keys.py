"""What the keys that a store is built from say about it."""

from typing import Any, NamedTuple

from numpy.typing import NDArray

from nearstore._errors import warn
from nearstore._geometries import (
    are_points,
    coordinates,
    crs_of,
    geometries_of,
    is_in_degrees,
    shapes_of,
)
from nearstore._keys import columns_of, ensure_records, is_text, key_array
from nearstore._labels import (
    SPHERICAL_METRICS,
    labels_of,
    longitude_and_latitude,
    new_key_labels,
    sky_pair,
)


class NewKeys(NamedTuple):
    keys: NDArray[Any]
    kind: str
    dimensions: int
    metric: str
    labels: list[str]


def new_keys(points: Any, metric: str | None, boxes: bool, shapes: bool) -> NewKeys:
    geometries = geometries_of(points)
    if geometries is None and not shapes:
        return plain_keys(points, metric, boxes)
    if boxes:
        raise TypeError("geometries are no boxes; pass their bounds")
    metric = metric_in(crs_of(points), metric)
    if shapes or geometries is None or not are_points(geometries):
        return NewKeys(shapes_of(points), "shape", 2, metric, [])
    labels = ["lon", "lat"] if metric in SPHERICAL_METRICS else ["x", "y"]
    if {label.lower() for label in labels_of(points)} & set(labels):
        labels = []
    return NewKeys(ensure_records(coordinates(geometries)), "point", 2, metric, labels)


def metric_in(crs: Any, asked: str | None) -> str:
    """The metric of geometries in a reference system."""
    if crs is None:
        return asked or "l2"
    if is_in_degrees(crs):
        return asked or "haversine"
    if asked in SPHERICAL_METRICS:
        raise ValueError(f"{asked} needs degrees, but the geometries are in {crs.name}")
    return asked or "l2"


def plain_keys(points: Any, metric: str | None, boxes: bool) -> NewKeys:
    """Numbers or strings."""
    labels = new_key_labels(points, metric or "l2", boxes)
    if metric is None and len(labels) == 2 and longitude_and_latitude(labels):
        warn('distances will be in degrees; pass metric="haversine" for metres, or metric="l2"')
    if metric in (None, "haversine") and len(labels) == 2 and sky_pair(labels):
        meaning = "metres on the Earth" if metric else "those of a flat plane"
        warn(f'distances will be {meaning}; pass metric="separation" for degrees on the sky')
    keys = ensure_records(columns_of(points, labels) if labels else key_array(points, "points"))
    if boxes and (is_text(keys) or keys.shape[1] % 2):
        raise ValueError("a box needs its low sides and then as many high ones")
    if is_text(keys):
        return NewKeys(keys, "string", 0, metric or "edit", labels)
    if boxes:
        return NewKeys(keys, "box", keys.shape[1] // 2, metric or "l2", labels)
    return NewKeys(keys, "point", keys.shape[1], metric or "l2", labels)
