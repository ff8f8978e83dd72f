"""The view of a tree's nodes, policies, traces of writes and synthetic points."""

import heapq
import pickle
import subprocess
import sys

import nearstore
import numpy as np
import pytest


def best_first(snapshot, query, k):
    """The ids of the k nearest, and the pages that were opened."""
    found, pages, queue = [], [], []

    def enter(node):
        pages.append(node.page)
        for index, entry in enumerate(node.entries):
            if entry.key is not None:
                distance = np.linalg.norm(query - entry.key)
            elif entry.box is not None:
                distance = np.linalg.norm(query - np.clip(query, *entry.box))
            else:
                distance = max(0, np.linalg.norm(query - entry.ball[0]) - entry.ball[1])
            heapq.heappush(queue, (distance, entry.min_id, node.level, index, node))

    enter(snapshot.root())
    while len(found) < k:
        *_, index, node = heapq.heappop(queue)
        if node.level == 0:
            found.append(node.entries[index].id)
        else:
            enter(node.child(index))
    return found, pages


@pytest.mark.parametrize("index", ["rstar", "mbrqt", "mtree"])
def test_a_search_on_the_nodes_is_exact_and_counted(index):
    points = nearstore.generate("clusters", 5000, 2, seed=3)
    store = nearstore.build(None, points, index=index, threads=1)
    snapshot = store.snapshot()
    query = np.array([0.4, 0.6])
    store.reset_pool(64)
    before = store.stats()
    found, pages = best_first(snapshot, query, 20)
    after = store.stats()
    assert found == np.linalg.norm(points - query, axis=1).argsort()[:20].tolist()
    assert after.logical_reads - before.logical_reads == len(pages)
    assert after.physical_reads - before.physical_reads == len(pages)
    assert f">{len(pages)}</text>" in snapshot.draw_visits(query, pages)


def test_leaves_have_text_ids_and_no_children():
    root = nearstore.build(None, ["one", "two"], ["a", "b"]).snapshot().root()
    keys = {root.text_id(index): entry.key for index, entry in enumerate(root.entries)}
    assert keys == {"a": "one", "b": "two"}
    with pytest.raises(ValueError, match="no children"):
        root.child(0)
    assert nearstore.create(None, dimensions=2).snapshot().root() is None


def test_points_are_those_of_the_command(tmp_path):
    path = tmp_path / "points.npy"
    line = ["generate", path, "--kind", "gaussian", "--count", "50", "--dimensions", "3"]
    subprocess.run([sys.executable, "-m", "nearstore", *line, "--seed", "9"], check=True)
    assert (np.load(path)[20:] == nearstore.generate("gaussian", 30, 3, 9, skip=20)).all()
    with pytest.raises(ValueError, match="uniform"):
        nearstore.generate("normal", 1, 1)


def test_policies_change_only_the_reads(tmp_path):
    points = nearstore.generate("uniform", 30_000, 4)
    nearstore.build(tmp_path / "store", points).close()
    reads = set()
    for policy in ["lru", "clock", "2q", "arc"]:
        store = nearstore.open(tmp_path / "store", policy=policy, pool_pages=32, threads=1)
        assert (store.query(points[:500], k=8)[1][:, 0] == np.arange(500)).all()
        reads.add(store.stats().physical_reads)
    assert len(reads) > 2
    with pytest.raises(ValueError, match="clock"):
        nearstore.open(tmp_path / "store", policy="fifo")


def test_a_log_has_every_write():
    log = nearstore.WriteLog()
    store = nearstore.build(None, nearstore.generate("uniform", 2000, 2), trace_writes=log)
    assert len(log.take()) == store.stats().physical_writes
    with store.transaction() as txn:
        txn.delete([5])
    assert {"index", "meta"} <= {write.kind for write in log.take()}
    assert len(pickle.loads(pickle.dumps(store))) == 1999
    assert log.take() == []


def test_a_page_shows_the_entries_of_its_node(tmp_path):
    path = tmp_path / "store"
    root = nearstore.build(path, nearstore.generate("uniform", 2000, 2)).snapshot().root()
    page = nearstore.inspect_page(path, root.page)
    assert (page.kind, page.level, page.damage) == ("index", 1, None)
    assert page.links == [entry.child for entry in root.entries]
    assert sum(entry.count for entry in page.entries) == 2000
    assert nearstore.inspect_page(path, 0).entries is None


def test_under_cosine_a_ball_bounds_unit_vectors():
    points = 30 * nearstore.generate("gaussian", 3000, 4)
    root = nearstore.build(None, points, metric="cosine", index="mtree").snapshot().root()
    centre, radius = root.entries[0].ball
    keys = np.array([entry.key for entry in root.child(0).entries])
    units = keys / np.linalg.norm(keys, axis=1, keepdims=True)
    assert np.linalg.norm(units - centre, axis=1).max() == pytest.approx(radius)
