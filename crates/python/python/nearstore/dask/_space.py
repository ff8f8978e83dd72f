"""Cutting space into shards, and bounding the distance to one."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nearstore._values import Floats

# The length of a radian, under each metric of great circles.
RADII = {"haversine": 6_371_008.8, "separation": 180 / np.pi}
ORDERS = {"l1": 1.0, "bits": 1.0, "linf": np.inf}


def place(points: ArrayLike, metric: str) -> Floats:
    """Points where boxes can bound their metric.

    That is on the unit sphere for cosine and great circles, and with an axis for each bit for bits.
    """
    placed = np.asarray(points, np.float64)
    # A bad key gives NaN here, and is then refused by the store.
    with np.errstate(all="ignore"):
        if metric == "cosine":
            return np.asarray(placed / np.linalg.norm(placed, axis=1, keepdims=True))
        if metric == "bits":
            return np.asarray(np.unpackbits(placed.astype(np.uint8), axis=1), np.float64)
        if metric in RADII:
            lon, lat = np.radians(placed).T
            return np.column_stack(
                [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
            )
    return placed


def lower_bounds(placed: Floats, low: ArrayLike, high: ArrayLike, metric: str) -> Floats:
    """For each placed point, a distance below that of any record in a box, rounding included."""
    if metric == "dot":
        products = np.stack([placed * np.asarray(low), placed * np.asarray(high)])
        margin = 1e-9 * np.abs(products).max(axis=0).sum(axis=1) + 1e-300
        return np.asarray(-products.max(axis=0).sum(axis=1) - margin)
    order = float(metric[3:]) if metric.startswith("lp:") else ORDERS.get(metric, 2.0)
    with np.errstate(all="ignore"):
        gaps = np.maximum(np.maximum(np.asarray(low) - placed, placed - np.asarray(high)), 0)
        largest = gaps.max(axis=1, keepdims=True).clip(min=1e-300)
        length: Floats = np.linalg.norm(gaps / largest, order, axis=1) * largest[:, 0] * (1 - 1e-9)
    if metric == "cosine":
        return np.asarray((length - 1e-12).clip(min=0) ** 2 / 2)
    return (length - 1e-12) * RADII[metric] if metric in RADII else length - 1e-150


@dataclass(frozen=True)
class Cut:
    """A plane across one axis. Each side is a further cut, or a shard's number."""

    axis: int
    at: float
    below: "Cut | int"
    above: "Cut | int"


def divide(sample: Floats, shards: range) -> Cut | int:
    """Cuts a sample on its widest axis, again and again, into even shards."""
    if len(shards) == 1 or len(sample) < 2:
        return shards[0]
    axis, half = int(np.ptp(sample, axis=0).argmax()), len(shards) // 2
    at = float(np.sort(sample[:, axis])[len(sample) * half // len(shards)])
    below = sample[:, axis] < at
    return Cut(
        axis, at, divide(sample[below], shards[:half]), divide(sample[~below], shards[half:])
    )


def assign(cut: Cut | int, placed: Floats) -> NDArray[np.intp]:
    """Each point's shard."""
    if isinstance(cut, int):
        return np.full(len(placed), cut)
    below, shards = placed[:, cut.axis] < cut.at, np.empty(len(placed), np.intp)
    shards[below], shards[~below] = (
        assign(cut.below, placed[below]),
        assign(cut.above, placed[~below]),
    )
    return shards
