"""scikit-learn's `NearestNeighbors`, on a store."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from joblib import effective_n_jobs
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import csr_array, csr_matrix
from sklearn import get_config
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted, validate_data

from nearstore._ids import others_first
from nearstore._numbers import count
from nearstore._store import build
from nearstore._values import Floats

Ragged = NDArray[np.object_]

EARTH_RADIUS = 6_371_008.8
# A radius is widened by this on its way to the store's units, and the converted distances decide.
ROUNDING = 1e-12
# The degrees by which float32 radians may pass a pole.
POLE_ROUNDING = 1e-5
ALGORITHMS = ("auto", "ball_tree", "kd_tree", "brute")
NAMES = {
    "euclidean": "l2",
    "l2": "l2",
    "manhattan": "l1",
    "cityblock": "l1",
    "l1": "l1",
    "chebyshev": "linf",
    "infinity": "linf",
    "cosine": "cosine",
}


def unchanged(values: Floats) -> Floats:
    return values


@dataclass(frozen=True)
class Convention:
    """A metric of the store's, and how scikit-learn's points and distances differ from its own."""

    metric: str
    to_keys: Callable[[Floats], Floats] = unchanged
    # scikit-learn's distance is the store's to this power, over this unit.
    power: int = 1
    unit: float = 1.0

    def distances(self, stored: Floats) -> Floats:
        return np.asarray(stored**self.power / self.unit)

    def stored_radii(self, radii: Floats) -> Floats:
        return np.asarray((radii * self.unit) ** (1 / self.power) * (1 + ROUNDING))


def places(points: Floats) -> Floats:
    """Longitude and latitude in degrees, from latitude and longitude in radians."""
    if points.shape[1] != 2:
        raise ValueError("haversine needs a latitude and a longitude, in radians")
    degrees = np.degrees(points[:, ::-1].astype(np.float64))
    if (np.abs(degrees[:, 1]) > 90 + POLE_ROUNDING).any():
        raise ValueError("haversine needs the latitude first, in radians from -π/2 to π/2")
    degrees[:, 1] = degrees[:, 1].clip(-90, 90)
    is_outside = np.abs(degrees[:, 0]) > 180
    degrees[is_outside, 0] %= 360
    return np.asarray(degrees)


def convention_of(metric: str, p: float, dimensions: int) -> Convention:
    if metric in ("minkowski", "p"):
        if p is None or not p >= 1:
            raise ValueError(f"p must be at least 1, not {p}")
        return Convention({1: "l1", 2: "l2", np.inf: "linf"}.get(p, f"lp:{p}"))
    special = {
        "sqeuclidean": Convention("l2", power=2),
        "hamming": Convention("hamming", unit=dimensions),
        "haversine": Convention("haversine", places, unit=EARTH_RADIUS),
    }
    known = {name: Convention(own) for name, own in NAMES.items()} | special
    if not isinstance(metric, str) or metric not in known:
        raise ValueError(f"metric must be minkowski or one of {sorted(known)}, not {metric!r}")
    return known[metric]


def power_of(p: float, metric_params: dict[str, Any] | None) -> float:
    """Minkowski's p, which `metric_params` may override."""
    extra = dict(metric_params or {})
    power: float = extra.pop("p", p)
    if extra:
        raise ValueError(f"metric_params may have only p, not {sorted(extra)}")
    return power


def check_algorithm(algorithm: str) -> None:
    if algorithm not in ALGORITHMS:
        raise ValueError(f"algorithm must be one of {ALGORITHMS}, not {algorithm!r}")


def check_mode(mode: str) -> None:
    if mode not in ("distance", "connectivity"):
        raise ValueError(f"mode must be 'distance' or 'connectivity', not {mode!r}")


def sparse_graph(
    values: Floats, columns: NDArray[Any], starts: NDArray[Any], width: int
) -> csr_matrix | csr_array:
    """Of the class that scikit-learn's setting `sparse_interface` asks for, if it has that."""
    kind = csr_array if get_config().get("sparse_interface") == "sparray" else csr_matrix
    # An array keeps the indices' type, and some of scikit-learn's estimators take only 32 bits.
    index_type = np.int32 if max(width, len(values)) < 1 << 31 else np.int64
    arrays = (values, columns.astype(index_type), starts.astype(index_type))
    return kind(arrays, shape=(len(starts) - 1, width))


def ragged(rows: list[NDArray[Any]]) -> Ragged:
    """An array of arrays, even if they all have one length."""
    array = np.empty(len(rows), object)
    for at, row in enumerate(rows):
        array[at] = row
    return array


class NearestNeighbors(BaseEstimator):  # type: ignore[misc]
    """It stands in for scikit-learn's class of this name, with its metrics and their units.

    So haversine takes latitude and then longitude in radians, and gives radians. Without X, a
    search is for the fitted points, and none is its own neighbour. Neighbours are always in order,
    and ties go to the earlier row. `algorithm` and `leaf_size` change nothing. The points are in a
    temporary store, `store_`.
    """

    def __init__(
        self,
        *,
        n_neighbors: int = 5,
        radius: float = 1.0,
        algorithm: str = "auto",
        leaf_size: int = 30,
        metric: str = "minkowski",
        p: float = 2,
        metric_params: dict[str, Any] | None = None,
        n_jobs: int | None = None,
    ) -> None:
        self.n_neighbors = n_neighbors
        self.radius = radius
        self.algorithm = algorithm
        self.leaf_size = leaf_size
        self.metric = metric
        self.p = p
        self.metric_params = metric_params
        self.n_jobs = n_jobs

    def fit(self, X: ArrayLike, y: Any = None) -> "NearestNeighbors":
        """Builds the store."""
        points = validate_data(self, X)
        p = power_of(self.p, self.metric_params)
        if self.n_neighbors is not None:
            count("n_neighbors", self.n_neighbors, 1)
        check_algorithm(self.algorithm)
        self._convention = convention_of(self.metric, p, points.shape[1])
        keys = self._convention.to_keys(points)
        self.store_ = build(
            None, keys, metric=self._convention.metric, threads=effective_n_jobs(self.n_jobs)
        )
        self.n_samples_fit_ = len(points)
        is_minkowski = self.metric in ("minkowski", "p")
        named = {1: "manhattan", 2: "euclidean", np.inf: "chebyshev"}.get(p, "minkowski")
        self.effective_metric_ = named if is_minkowski else self.metric
        self.effective_metric_params_ = {"p": p} if self.effective_metric_ == "minkowski" else {}
        return self

    def _keys(self, X: ArrayLike | None) -> Floats:
        check_is_fitted(self)
        if X is not None:
            return self._convention.to_keys(validate_data(self, X, reset=False))
        with self.store_._read() as snapshot:
            _, numbers = snapshot.records(None).take_points(self.n_samples_fit_)
        return np.asarray(numbers).reshape(self.n_samples_fit_, -1)

    def kneighbors(
        self,
        X: ArrayLike | None = None,
        n_neighbors: int | None = None,
        return_distance: bool = True,
    ) -> Any:
        """The distances and the row numbers of each point's nearest, or only the row numbers."""
        keys = self._keys(X)
        k = count("n_neighbors", self.n_neighbors if n_neighbors is None else n_neighbors, 1)
        searched = k + (X is None)
        if searched > self.n_samples_fit_:
            fitted = f"n_samples_fit = {self.n_samples_fit_}"
            raise ValueError(f"n_neighbors = {k} needs {searched} fitted points, but {fitted}")
        found = self.store_.query(keys, searched, reorder=True)
        distances, rows = (own.reshape(len(keys), searched) for own in found)
        if X is None:
            kept = others_first(rows, np.arange(len(keys)), k)
            distances, rows = (np.take_along_axis(own, kept, 1) for own in (distances, rows))
        return (self._convention.distances(distances), rows) if return_distance else rows

    def radius_neighbors(
        self,
        X: ArrayLike | None = None,
        radius: ArrayLike | None = None,
        return_distance: bool = True,
        sort_results: bool = False,
    ) -> Any:
        """As `kneighbors`, for all within a radius: an array of arrays, or two."""
        keys = self._keys(X)
        radii = np.broadcast_to(self.radius if radius is None else radius, len(keys)).astype(float)
        if not (radii >= 0).all():
            raise ValueError("radius must not be negative")
        found = self.store_.query_radius(keys, self._convention.stored_radii(radii))
        all_distances = []
        all_rows = []
        for query, (stored, rows) in enumerate(zip(*found, strict=True)):
            distances = self._convention.distances(stored)
            kept = (distances <= radii[query]) & (rows != (query if X is None else -1))
            all_distances.append(distances[kept])
            all_rows.append(rows[kept])
        return (ragged(all_distances), ragged(all_rows)) if return_distance else ragged(all_rows)

    def _graph(self, distances: Any, rows: Any, mode: str) -> csr_matrix | csr_array:
        check_mode(mode)
        columns = np.concatenate(rows)
        values = np.concatenate(distances) if mode == "distance" else np.ones(len(columns))
        starts = np.cumsum([0, *map(len, rows)])
        return sparse_graph(values, columns, starts, self.n_samples_fit_)

    def kneighbors_graph(
        self, X: ArrayLike | None = None, n_neighbors: int | None = None, mode: str = "connectivity"
    ) -> csr_matrix | csr_array:
        """`kneighbors` as a sparse matrix, with a column for each fitted point."""
        distances, rows = self.kneighbors(X, n_neighbors)
        return self._graph(distances, rows, mode)

    def radius_neighbors_graph(
        self,
        X: ArrayLike | None = None,
        radius: ArrayLike | None = None,
        mode: str = "connectivity",
        sort_results: bool = False,
    ) -> csr_matrix | csr_array:
        """`radius_neighbors` as a sparse matrix, with a column for each fitted point."""
        distances, rows = self.radius_neighbors(X, radius)
        return self._graph(distances, rows, mode)
