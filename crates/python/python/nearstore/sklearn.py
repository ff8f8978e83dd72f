"""Estimators for scikit-learn. They need `pip install nearstore[sklearn]`."""

from typing import Any

import numpy as np
from joblib import effective_n_jobs
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import csr_array, csr_matrix
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from nearstore._errors import StateError, warn
from nearstore._fitted import Fitted
from nearstore._neighbors import (
    NAMES,
    Convention,
    NearestNeighbors,
    check_algorithm,
    check_mode,
    convention_of,
    power_of,
    sparse_graph,
)
from nearstore._numbers import count
from nearstore._store import Path, build

__all__ = ["KNeighborsTransformer", "NearestNeighbors"]

RADIANS = (
    "these points look like radians, but here haversine takes longitude and then latitude in "
    "degrees, and gives metres; pass numpy.degrees(X[:, ::-1]), or units='sklearn'"
)
COUNTS = (
    "here hamming counts the features that differ, where scikit-learn gives their share; "
    "pass units='sklearn' for shares, or units='store' for counts"
)


class KNeighborsTransformer(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):  # type: ignore[misc]
    """Turns points into the sparse graph of their nearest neighbours among the fitted points.

    It stands in for scikit-learn's class of this name, before an estimator with
    metric="precomputed". As there, a point counts as its own neighbour, so mode="distance" gives
    `n_neighbors` + 1 in each row, and mode="connectivity" gives `n_neighbors` ones.

    `metric` is a name of `nearstore.build`'s or of scikit-learn's. Two names mean something else to
    each. With units="store", "hamming" counts the features that differ, and "haversine" takes
    longitude and latitude in degrees and gives metres. With units="sklearn" they are as in
    `NearestNeighbors`. The default is "store", with a warning where that may be a mistake.

    `p`, `metric_params`, `algorithm`, `leaf_size` and `n_jobs` are as in `NearestNeighbors`, except
    that all cores are used by default. `index`, `pool_pages` and `threads` are those of
    `nearstore.build`. The store is temporary unless `path` is given; each `fit` then replaces that
    file. It is kept as `store_`. An estimator keeps its own points when a clone replaces the file;
    an unpickled one raises.
    """

    def __init__(
        self,
        n_neighbors: int = 5,
        *,
        mode: str = "distance",
        metric: str = "l2",
        index: str | None = None,
        path: Path | None = None,
        pool_pages: int = 4096,
        threads: int | None = None,
        p: float = 2,
        metric_params: dict[str, Any] | None = None,
        algorithm: str = "auto",
        leaf_size: int = 30,
        n_jobs: int | None = None,
        units: str | None = None,
    ) -> None:
        self.n_neighbors = n_neighbors
        self.mode = mode
        self.metric = metric
        self.index = index
        self.path = path
        self.pool_pages = pool_pages
        self.threads = threads
        self.p = p
        self.metric_params = metric_params
        self.algorithm = algorithm
        self.leaf_size = leaf_size
        self.n_jobs = n_jobs
        self.units = units

    def __setstate__(self, state: dict[str, Any]) -> None:
        # An earlier release's pickle lacks some settings, and its distances are the store's.
        defaults = dict(vars(KNeighborsTransformer()))
        if "store_" in state:
            defaults["_convention"] = Convention(state["metric"])
        super().__setstate__({**defaults, **state})

    def _per_row(self) -> int:
        check_mode(self.mode)
        return count("n_neighbors", self.n_neighbors, 1) + (self.mode == "distance")

    def _threads(self) -> int | None:
        if self.n_jobs is None:
            return self.threads
        if self.threads is not None:
            raise ValueError("give n_jobs or threads, not both")
        return int(effective_n_jobs(self.n_jobs))

    def _convention_for(self, points: NDArray[Any]) -> Convention:
        if self.units not in (None, "store", "sklearn"):
            raise ValueError(f"units must be 'store' or 'sklearn', not {self.units!r}")
        p = power_of(self.p, self.metric_params)
        if self.metric == "l2" and p not in (2, None):
            # scikit-learn's default metric heeds p, and its "l2" does not. Here they are one name.
            warn(f"p={p} overrides metric='l2'; pass metric='minkowski' or metric='euclidean'")
            return convention_of("minkowski", p, points.shape[1])
        if self.metric in ("minkowski", "p", "sqeuclidean", *NAMES):
            return convention_of(self.metric, p, points.shape[1])
        if self.units == "sklearn" and self.metric in ("hamming", "haversine"):
            return convention_of(self.metric, p, points.shape[1])
        if self.units is None:
            if self.metric == "haversine" and np.abs(points).max() <= 2 * np.pi:
                warn(RADIANS)
            if self.metric == "hamming" and self.mode == "distance":
                warn(COUNTS)
        return Convention(self.metric)

    def _build(self, points: NDArray[Any], path: Path | None) -> None:
        self.store_ = build(
            path,
            points,
            index=self.index,
            metric=self._convention.metric,
            overwrite=True,
            pool_pages=self.pool_pages,
            threads=self._threads(),
        )
        self._fitted = Fitted(self.store_, points)
        self._fitted.reader()

    def fit(self, X: ArrayLike, y: Any = None) -> "KNeighborsTransformer":
        """Builds the store."""
        self._per_row()
        check_algorithm(self.algorithm)
        points = validate_data(self, X)
        self._convention = self._convention_for(points)
        points = self._convention.to_keys(points)
        try:
            self._build(points, self.path)
        except StateError:
            # A clone is being fitted to the same path.
            self._build(points, None)
        self.n_samples_fit_ = self._n_features_out = len(points)
        return self

    def transform(self, X: ArrayLike) -> csr_matrix | csr_array:
        """The graph: a row for each point of X, and a column for each fitted point."""
        check_is_fitted(self)
        points, k = validate_data(self, X, reset=False), self._per_row()
        if k > self.n_samples_fit_:
            raise ValueError(
                f"a row needs {k} neighbours, but n_samples_fit = {self.n_samples_fit_}"
            )
        # One that an earlier release pickled has only its store.
        reader = self._fitted.reader() if hasattr(self, "_fitted") else self.store_
        distances, ids = reader.query(self._convention.to_keys(points), k)
        distances = self._convention.distances(distances)
        values = distances.ravel() if self.mode == "distance" else np.ones(ids.size)
        starts = np.arange(0, ids.size + 1, k)
        return sparse_graph(values, ids.ravel(), starts, self.n_samples_fit_)
