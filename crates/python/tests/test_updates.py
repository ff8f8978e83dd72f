"""Updates, reads inside a transaction, and changes to the columns."""

import warnings

import nearstore
import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def store():
    frame = pd.DataFrame({"n": range(100), "word": ["a", "b"] * 50})
    return nearstore.build(None, np.arange(100.0)[:, None], payloads=frame)


def test_an_update_leaves_the_rest_alone(store):
    with store.transaction() as txn:
        assert txn.update({"N": [None, -1]}, [0, 1]) == 2
        assert txn.update({"word": "c", "new": 5}, [1, 999]) == 1
        assert txn.update(keys=[[0.25]], where="n = 2") == 1
        assert store.get(1).payload["n"] == "1"
    assert store.search([0], 3).to_pylist() == [
        {"query": 0, "rank": rank, "id": id, "distance": at, "n": n, "word": word, "new": new}
        for rank, id, at, n, word, new in [
            (1, 0, 0, None, "a", ""),
            (2, 2, 0.25, 2, "a", ""),
            (3, 1, 1, -1, "c", "5"),
        ]
    ]


@pytest.mark.parametrize(
    ("values", "keywords", "error"),
    [
        ({"n": 1}, {}, TypeError),
        ({"n": 1}, {"ids": [0], "where": "n = 0"}, TypeError),
        (None, {"ids": [0]}, TypeError),
        ({"x0": 1}, {"ids": [0]}, ValueError),
        ({"id": 1}, {"ids": [0]}, ValueError),
        ({"n": "many"}, {"ids": [0]}, ValueError),
        ({"n": [1, 2, 3]}, {"ids": [0, 1]}, ValueError),
        ({"n": [1, 2]}, {"where": "n < 2"}, TypeError),
        ({"tags": ["x"]}, {"ids": [0]}, TypeError),
        (None, {"ids": [0], "keys": [[1, 2]]}, ValueError),
        (None, {"ids": [0], "keys": [[np.nan]]}, ValueError),
    ],
)
def test_a_refused_update_changes_nothing(store, values, keywords, error):
    before = store.select(columns=["key", "n", "word"]).to_arrow()
    with store.transaction() as txn, pytest.raises(error):
        txn.update(values, **keywords)
    assert store.select(columns=["key", "n", "word"]).to_arrow() == before


def test_a_transaction_may_change_what_it_is_looping_over(store):
    with store.transaction() as txn:
        browsed = []
        for _, id in txn.browse([0]):
            browsed.append(id)
            txn.delete([id + 1])
        assert browsed == list(range(0, 100, 2))
        for record in txn.records(where="n < 10"):
            txn.update({"n": int(record.payload["n"]) + 1}, [record.id])
        assert (len(txn), txn.select(limit=3)["n"]) == (50, [1, 3, 5])
        assert txn.join(k=1)[2].tolist() == [2] * 50
    with pytest.raises(nearstore.StateError):
        txn.count()


def test_columns_are_dropped_renamed_and_added(store):
    store.index_column("n", "word")
    before = store.snapshot()
    store.alter(drop=["n"], rename={"word": "n"}, add={"seen": "bool"}, quick_commits=True)
    assert store.select("n = 'b'", limit=1).to_pylist() == [{"id": 1, "n": "b", "seen": None}]
    assert before.count("n = 7") == 1
    assert store.info().quick_commits and store.check() == []
    with pytest.raises(ValueError, match="word"):
        store.alter(drop=["word"])
    with pytest.raises(ValueError, match="of the key"):
        store.alter(rename={"n": "X0"})


def test_a_forgotten_browse_brings_a_warning(tmp_path, rng):
    store = nearstore.build(tmp_path / "store", rng.random((20_000, 2)))
    forgotten = store.browse([0, 0])
    next(forgotten)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for _ in range(12):
            with store.transaction() as txn:
                txn.update(ids=range(0, 20_000, 50), keys=rng.random((400, 2)))
    assert ["reader" in str(own.message) for own in caught] == [True]
    assert store.info().reader_lag == 12
    del forgotten
    assert not store.info().held_pages
