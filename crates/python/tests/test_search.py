from itertools import islice

import nearstore
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist
from sklearn.metrics.pairwise import haversine_distances


@pytest.mark.parametrize("index", ["rstar", "xtree", "mbrqt", "mtree", "clusters"])
@pytest.mark.parametrize(("metric", "p"), [("l2", 2), ("l1", 1), ("linf", np.inf), ("lp:3", 3)])
def test_neighbours_equal_scipy(rng, index, metric, p):
    points, queries = rng.random((3000, 4)), rng.random((100, 4))
    store, tree = nearstore.build(None, points, index=index, metric=metric), cKDTree(points)
    distances, ids = store.query(queries, 7)
    expected = tree.query(queries, 7, p=p)
    assert_array_equal(ids, expected[1])
    assert_allclose(distances, expected[0], rtol=1e-12)
    within = store.query_radius(queries, 0.2)[1]
    assert [sorted(ids) for ids in within] == list(tree.query_ball_point(queries, 0.2, p=p))


@pytest.mark.parametrize("shape", [(3,), (0, 3), (5, 3), (2, 4, 3)])
@pytest.mark.parametrize("k", [1, 4, [1], [2, 5]])
def test_shapes_equal_scipy(rng, shape, k):
    points, queries = rng.random((50, 3)), rng.random(shape)
    found, expected = (
        nearstore.build(None, points).query(queries, k),
        cKDTree(points).query(queries, k),
    )
    for ours, theirs in zip(found, expected, strict=True):
        assert np.shape(ours) == np.shape(theirs) and np.isscalar(ours) == np.isscalar(theirs)
        assert_allclose(ours, theirs)


def test_missing_neighbours_are_marked():
    store = nearstore.build(None, [[0], [2]], [7, 8])
    assert [list(found) for found in store.query([0], 3)] == [[0, 2, np.inf], [7, 8, -1]]
    assert list(store.query([0], 3, max_distance=2 - 1e-9)[1]) == [7, -1, -1]
    assert store.query([[0]], 0)[1].shape == (1, 0)
    large = nearstore.build(None, [[0], [2]], [2**63 + 1, 8])
    assert large.query([0], 3)[1].tolist() == [2**63 + 1, 8, 2**64 - 1]


def test_any_layout_of_array_gives_the_same(rng, tmp_path):
    points = rng.integers(0, 100, (70_000, 3))
    np.save(tmp_path / "points.npy", points.astype(">f4"))
    mapped = np.load(tmp_path / "points.npy", mmap_mode="r")
    expected = nearstore.build(None, points.astype(float)).query(points[:50], 5)
    for same in [
        points,
        points.astype("u1"),
        np.asfortranarray(points),
        points.repeat(2, 1)[:, ::2],
        mapped,
    ]:
        assert_array_equal(nearstore.build(None, same).query(same[:50], 5), expected)
    assert nearstore.build(None, mapped).info().dtype == "f32"


def test_cosine_and_haversine_equal_scipy_and_scikit_learn(rng):
    points = rng.uniform([-180, -90], [180, 90], (2000, 2))
    cosine = np.sort(cdist(points[:30], points, "cosine"))[:, :5]
    assert_allclose(
        nearstore.build(None, points, metric="cosine").query(points[:30], 5)[0], cosine, atol=1e-12
    )
    radians = np.radians(points[:, ::-1])
    metres = np.sort(haversine_distances(radians[:30], radians))[:, :5] * 6_371_008.8
    assert_allclose(
        nearstore.build(None, points, metric="haversine").query(points[:30], 5)[0], metres
    )


def test_separation_is_the_angle_in_degrees(rng):
    stars = rng.uniform([0, -90], [360, 90], (2000, 2))
    radians = np.radians(stars[:, ::-1])
    degrees = np.degrees(np.sort(haversine_distances(radians[:30], radians))[:, :5])
    assert_allclose(
        nearstore.build(None, stars, metric="separation").query(stars[:30], 5)[0], degrees
    )

    frame = pd.DataFrame({"DEJ2000": stars[:, 1], "RAJ2000": stars[:, 0]})
    store = nearstore.build(None, frame, metric="separation")
    assert_allclose(store.query(stars[:30], 5)[0], degrees)
    assert_allclose(store.query(frame[:30].set_axis(["dec", "ra"], axis=1), 5)[0], degrees)
    for metric in (None, "haversine"):
        with pytest.warns(UserWarning, match="separation"):
            nearstore.build(None, frame[["RAJ2000", "DEJ2000"]], metric=metric)


def test_strings_boxes_and_payloads():
    words = nearstore.build(None, ["receive", "relieve", "é\0"], payloads=[b"a", b"", b"\xff"])
    assert words.query("recieve") == (1, 1)
    assert words.query(["é", "receive"])[0].tolist() == [1, 0]
    assert (words.get(2).key, words.get(2).payload, words.get(3)) == ("é\0", b"\xff", None)
    boxes = nearstore.build(
        None, [[0, 0, 2, 2], [5, 0, 6, 1]], boxes=True, payloads={"n": ["007", 3]}
    )
    assert boxes.query([1, 1], where="n < 5") == (4, 1)
    assert boxes.query_box([2, 2], [9, 9]).tolist() == [0]
    assert [record.payload for record in boxes.records()] == [{"n": "007"}, {"n": "3"}]


def test_browsing_is_lazy_and_resumes_among_ties(rng):
    points = rng.integers(0, 30, (20_000, 2))
    store = nearstore.build(None, points)
    expected = sorted(zip(np.sqrt(((points - 15) ** 2).sum(axis=1)), range(20_000), strict=True))
    before = store.stats().logical_reads
    first = list(islice(store.browse([15, 15]), 40))
    assert store.stats().logical_reads - before < 15
    assert first + list(store.browse([15, 15], after=first[-1])) == expected


def test_joins_equal_scipy(rng):
    a, b = rng.random((1500, 3)), rng.random((900, 3))
    left, right = nearstore.build(None, a), nearstore.build(None, b)
    pairs = left.join(right, k=3)
    assert_array_equal(pairs.left, np.arange(1500).repeat(3))
    assert_array_equal(pairs.right, cKDTree(b).query(a, 3)[1].ravel())
    assert_array_equal(left.join(k=2).right, cKDTree(a).query(a, [2, 3])[1].ravel())
    assert set(zip(*left.join(within=0.05)[:2], strict=True)) == cKDTree(a).query_pairs(0.05)
    assert_allclose(left.join(right, closest=20).distances, np.sort(cdist(a, b), axis=None)[:20])
    assert len(left.join(nearstore.build(None, b[:0]), k=3).left) == 0


def test_explain_and_the_counters(rng, tmp_path):
    nearstore.build(tmp_path / "s", rng.random((30_000, 4)))
    store = nearstore.open(tmp_path / "s", pool_pages=16, threads=1)
    plan, before = store.explain([0.5] * 4, 500), store.stats()
    distances, _ = store.query([0.5] * 4, 500)
    assert plan.algorithm == "best-first" and plan.distance == pytest.approx(distances[-1], rel=0.2)
    assert store.stats().logical_reads - before.logical_reads == pytest.approx(plan.reads, rel=0.5)
    assert nearstore.open(tmp_path / "s", io="mmap").stats().physical_reads is None


def test_a_trace_has_each_page_that_is_requested(rng):
    store = nearstore.build(None, rng.random((20_000, 4)))
    store.reset_pool(16)
    with store.snapshot() as snapshot:
        before = store.stats()
        trace = snapshot.trace(rng.random((30, 4)), k=5)
    after = store.stats()
    assert len(trace.page) == after.logical_reads - before.logical_reads
    assert (~trace.hit).sum() == after.physical_reads - before.physical_reads
    assert (set(trace.query), set(trace.kind)) == (set(range(30)), {"index"})
    assert trace.level[0] == store.info().height - 1


def test_each_query_may_have_its_own_radius(rng):
    points, queries, radii = rng.random((3000, 2)), rng.random((20, 2)), rng.random(20)
    store = nearstore.build(None, points)
    expected = (np.linalg.norm(queries[:, None] - points, axis=2) <= radii[:, None]).sum(1).tolist()
    assert store.count_radius(queries, radii).tolist() == expected
    assert [len(ids) for ids in store.query_radius(queries, radii)[1]] == expected
    assert store.count_radius(queries[0], 9, where="id < 5") == 5
    with pytest.raises(ValueError, match="radii"):
        store.count_radius(queries, radii[:3])
