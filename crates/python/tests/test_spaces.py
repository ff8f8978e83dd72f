"""Periodic boxes, folded strings, box queries and reordered batches."""

import pickle

import nearstore
import numpy as np
import pandas as pd
import pytest
from scipy.spatial import cKDTree


@pytest.mark.parametrize(("metric", "p"), [("l2", 2), ("l1", 1), ("linf", np.inf), ("lp:3", 3)])
@pytest.mark.parametrize("boxsize", [1.0, [1.0, 0.0, 2.0]])
def test_a_periodic_box_answers_as_scipy_does(metric, p, boxsize):
    rng = np.random.default_rng(1)
    points = rng.random((2000, 3))
    queries = rng.uniform(-3, 3, (50, 3))
    tree = cKDTree(points, boxsize=boxsize)
    built = nearstore.build(None, points, metric=metric, boxsize=boxsize)
    store = pickle.loads(pickle.dumps(built))
    assert store.info().boxsize == list(np.broadcast_to(boxsize, 3))

    distances, ids = store.query(queries, 5)
    expected_distances, expected_ids = tree.query(queries, 5, p=p)
    np.testing.assert_allclose(distances, expected_distances, rtol=1e-9)
    assert p == np.inf or (ids == expected_ids).all()
    counts = tree.query_ball_point(queries, 0.3, p=p, return_length=True)
    assert (store.count_radius(queries, 0.3) == counts).all()
    pairs = store.join(within=0.05)
    assert set(zip(pairs.left, pairs.right, strict=True)) == tree.query_pairs(0.05, p=p)


@pytest.mark.parametrize("boxsize", [0.5, -1, [1, 1, 1], np.nan])
def test_a_box_that_does_not_suit_the_points_is_refused(boxsize):
    with pytest.raises(ValueError, match=r"period|boxsize"):
        nearstore.build(None, [[0.5, 0.25]], boxsize=boxsize)


def test_folded_names_come_back_as_typed():
    store = nearstore.build(None, ["JOHN SMITH", "Jose\u0301"], fold=True)
    distances, ids = store.query(["John Smith", "JOS\u00c9"])
    assert (distances.tolist(), ids.tolist()) == ([0, 0], [0, 1])
    assert store.get(0).key == "JOHN SMITH" and store.info().fold


def test_the_nearest_to_a_box():
    store = nearstore.build(None, [[4, 5], [0.5, 0.5], [-2, 0.5]], ids=["a", "b", "c"])
    distances, ids = store.query_near_box([0, 0], [1, 1], 5)
    assert (distances.tolist(), ids.tolist()) == ([0, 2, 5], ["b", "c", "a"])


def test_a_reordered_batch_gives_the_same_and_reads_less():
    rng = np.random.default_rng(2)
    store = nearstore.build(None, rng.random((50_000, 2)), threads=1, pool_pages=16)
    queries = rng.random((5000, 2))

    def run(reorder):
        before = store.stats().physical_reads
        found = store.query(queries, 3, reorder=reorder)
        return np.array(found), store.stats().physical_reads - before

    found, reads = run(False)
    reordered, fewer_reads = run(True)
    assert (found == reordered).all() and 10 * fewer_reads < reads


@pytest.mark.parametrize("k", [1, 3, 20])
@pytest.mark.parametrize("last_id", [9, 2**63 + 5])
def test_one_query_gives_what_a_batch_of_one_does(k, last_id):
    store = nearstore.build(None, np.arange(20.0).reshape(10, 2), ids=[*range(9), last_id])
    expected = [own[0] for own in store.query([[3.0, 4.5]], k, max_distance=9.0)]
    for x in [np.array([3.0, 4.5]), np.array([3.0, 0, 4.5])[::2], [3.0, 4.5], (3, 4.5)]:
        for reader in [store, store.snapshot()]:
            for found, wanted in zip(reader.query(x, k, max_distance=9.0), expected, strict=True):
                assert type(found) is type(wanted) and found.dtype == wanted.dtype
                assert np.array_equal(found, wanted)


def test_periods_go_by_a_frames_names():
    frame = pd.DataFrame({"y": [1.0], "x": [19.0]})
    for boxsize in [{"x": 20, "y": 5}, pd.Series({"x": 20, "y": 5}), [5, 20]]:
        assert nearstore.build(None, frame, boxsize=boxsize).info().boxsize == [5, 20]


def test_a_catalogue_has_the_same_names_as_in_the_command():
    stars = pd.DataFrame({"coord_dec": [10.0], "coord_ra": [200.0]})
    assert nearstore.build(None, stars, metric="separation").query([200, 10])[0] == 0
