import pickle

import nearstore
import numpy as np
import pytest
from nearstore.sklearn import KNeighborsTransformer, NearestNeighbors
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import config_context, get_config, neighbors
from sklearn.base import clone
from sklearn.cluster import DBSCAN
from sklearn.datasets import make_blobs
from sklearn.manifold import TSNE, Isomap
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import check_estimator


@pytest.mark.parametrize("mode", ["distance", "connectivity"])
def test_the_graph_equals_scikit_learn(rng, mode):
    points, queries = rng.random((800, 5)), rng.random((60, 5))
    ours = KNeighborsTransformer(6, mode=mode).fit(points)
    theirs = neighbors.KNeighborsTransformer(n_neighbors=6, mode=mode).fit(points)
    for asked in (points, queries):
        assert_array_equal(ours.transform(asked).indices, theirs.transform(asked).indices)
        assert_allclose(ours.transform(asked).data, theirs.transform(asked).data)


@pytest.mark.parametrize("min_samples", [5, 60])
def test_dbscan_on_the_radius_graph_equals_scikit_learn(min_samples):
    points = make_blobs(2000, centers=3, random_state=1)[0]
    # These are a cluster only if distances of zero stay in the graph.
    points = np.vstack([points, np.full((60, 2), 99.0)])
    graph = NearestNeighbors(radius=0.8).fit(points).radius_neighbors_graph(points, mode="distance")
    labels = DBSCAN(0.8, min_samples=min_samples, metric="precomputed").fit_predict(graph)
    assert_array_equal(labels, DBSCAN(0.8, min_samples=min_samples).fit_predict(points))
    assert labels[-1] >= 0


@pytest.mark.parametrize(
    "settings",
    [
        {"metric": "minkowski", "p": 3, "n_jobs": -1},
        {"metric": "minkowski", "p": 1, "algorithm": "kd_tree", "leaf_size": 9},
        {"metric": "minkowski", "p": None, "metric_params": {"p": 4}},
        pytest.param({"p": 1}, marks=pytest.mark.filterwarnings("ignore:p=1 overrides")),
        {"metric": "cityblock"},
        {"metric": "sqeuclidean"},
        {"metric": "haversine"},
        {"metric": "hamming"},
    ],
    ids=str,
)
def test_the_transformer_takes_scikit_learns_settings(rng, settings):
    points = rng.uniform(-1.5, 1.5, (200, 2))
    if settings.get("metric") == "hamming":
        points = rng.integers(0, 3, (200, 8))
    ours = KNeighborsTransformer(4, units="sklearn", **settings).fit_transform(points)
    theirs = neighbors.KNeighborsTransformer(n_neighbors=4, **settings).fit_transform(points)
    assert_allclose(ours.data, theirs.data, atol=1e-7)


@pytest.mark.filterwarnings("error::UserWarning")
def test_the_transformers_hamming_counts_unless_told_otherwise():
    points = [[0, 0, 0, 0], [0, 0, 1, 1]]
    with pytest.warns(UserWarning, match="units='sklearn'"):
        assert KNeighborsTransformer(1, metric="hamming").fit_transform(points)[0, 1] == 2
    for units, expected in [("store", 2), ("sklearn", 0.5)]:
        graph = KNeighborsTransformer(1, metric="hamming", units=units).fit_transform(points)
        assert graph[0, 1] == expected


@pytest.mark.skipif("sparse_interface" not in get_config(), reason="scikit-learn lacks the setting")
@pytest.mark.parametrize("interface", ["sparray", "spmatrix"])
def test_graphs_have_the_class_that_scikit_learn_is_set_to(rng, interface):
    points = rng.random((20, 2))
    with config_context(sparse_interface=interface):
        expected = type(neighbors.KNeighborsTransformer().fit_transform(points))
        fitted = NearestNeighbors().fit(points)
        graphs = [fitted.kneighbors_graph(), fitted.radius_neighbors_graph()]
        graphs.append(KNeighborsTransformer().fit_transform(points))
    assert list(map(type, graphs)) == [expected] * 3


def test_the_graph_feeds_other_estimators(rng):
    flat = rng.random((200, 3)) * [3, 2, 0.1]
    isomap = make_pipeline(KNeighborsTransformer(10), Isomap(n_neighbors=10, metric="precomputed"))
    assert_allclose(
        abs(isomap.fit_transform(flat)), abs(Isomap(n_neighbors=10).fit_transform(flat)), atol=1e-6
    )
    tsne = TSNE(metric="precomputed", perplexity=5, init="random", max_iter=250, random_state=1)
    assert make_pipeline(KNeighborsTransformer(16), tsne).fit_transform(flat).shape == (200, 2)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
@pytest.mark.parametrize("estimator", [KNeighborsTransformer(), NearestNeighbors()])
def test_it_keeps_the_conventions_of_estimators(estimator):
    results = check_estimator(estimator, on_fail=None)
    assert results and [result for result in results if result["status"] == "failed"] == []


def test_each_fitted_estimator_keeps_its_own_points(tmp_path, rng):
    points = rng.random((50, 2))
    first = KNeighborsTransformer(path=tmp_path / "s").fit(points)
    expected = first.transform(points).toarray()
    pickled = pickle.dumps(first)
    assert (pickle.loads(pickled).transform(points).toarray() == expected).all()
    clone(first).fit(rng.random((50, 2)))
    assert (first.transform(points).toarray() == expected).all()
    with pytest.raises(nearstore.StateError, match="fit again"):
        pickle.loads(pickled).transform(points)


def test_haversine_on_radians_is_warned_of(rng):
    with pytest.warns(UserWarning, match="degrees"):
        KNeighborsTransformer(metric="haversine").fit(rng.uniform(-1.5, 1.5, (20, 2)))


@pytest.mark.parametrize(
    "metric",
    ["minkowski", "euclidean", "cityblock", "chebyshev", "cosine", "sqeuclidean", "haversine"],
)
def test_nearest_neighbors_equals_scikit_learn(rng, metric):
    points, queries = (rng.uniform([-1.5, -6], [1.5, 6], (count, 2)) for count in (400, 30))
    settings = {"metric": metric, "p": 3, "radius": 0.3, "n_jobs": -1}
    ours = NearestNeighbors(**settings).fit(points)
    theirs = neighbors.NearestNeighbors(**settings).fit(points)
    for asked in (queries, None):
        for own, expected in zip(ours.kneighbors(asked), theirs.kneighbors(asked), strict=True):
            assert_allclose(own, expected, atol=1e-9)
        for graph in ("kneighbors_graph", "radius_neighbors_graph"):
            for mode in ("connectivity", "distance"):
                own, expected = (getattr(one, graph)(asked, mode=mode) for one in (ours, theirs))
                assert_allclose(own.toarray(), expected.toarray(), atol=1e-9)


def test_twins_are_neighbours_and_hamming_is_a_share():
    fitted = NearestNeighbors(n_neighbors=1, metric="hamming").fit([[0, 0, 0]] * 3 + [[0, 0, 7]])
    distances, rows = fitted.kneighbors()
    assert (distances.ravel().tolist(), rows.ravel().tolist()) == ([0, 0, 0, 1 / 3], [1, 0, 0, 0])
    assert fitted.radius_neighbors([[0, 0, 7]], 1 / 3)[1][0].tolist() == [3, 0, 1, 2]
