import datetime
import random
import sqlite3
import uuid
import warnings
from decimal import Decimal

import nearstore
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal

NAMES = ["n", "word", "flag"]
METHODS = ["auto", "list", "blocks", "summaries", "lookup"]
WORDS = ["a", "ab", "Ab", "b%", "a_b", "é", "É", "it's", "x' or '1'='1", "?", "abab"]


def random_condition(draw, params, depth=0):
    """A condition that means the same to SQLite, where an empty cell is null."""

    def value(options):
        params.append(draw.choice([*options, None]))
        return "?"

    def number():
        return value([-1, 0, 3, 7, 2.5]) if draw.random() < 0.5 else str(draw.randrange(-2, 9))

    def inner():
        return random_condition(draw, params, depth + 1)

    def pattern():
        return "".join(draw.choices(["a", "b", "A", "é", "%", "%", "_", "!%", "!_"], k=3))

    negation = draw.choice(["", "not "])
    comparison = draw.choice(["=", "!=", "<", "<=", ">", ">="])
    forms = [
        lambda: f"{draw.choice(['n', 'id'])} {comparison} {number()}",
        lambda: f"word {comparison} {value(WORDS)}",
        lambda: f"n {negation}between {number()} and {number()}",
        lambda: f"n {negation}in ({number()}, {number()})",
        lambda: f"word {negation}like {value([pattern()])} escape '!'",
        lambda: f"{draw.choice(['n', 'flag', 'word'])} is {negation}null",
        lambda: f"{negation}flag",
        lambda: f"flag = {draw.choice(['true', 'false']) if negation else value([True, False])}",
        lambda: f"{negation}({inner()} and {inner()})",
        lambda: f"{negation}({inner()} or {inner()} and {inner()})",
    ]
    return draw.choice(forms[: 8 if depth > 1 else 10] + forms[8:] * (2 - depth))()


def random_rows(draw, ids):
    return [
        (id, draw.choice([None, *range(8)]), draw.choice(WORDS), draw.choice([None, True, False]))
        for id in ids
    ]


def as_text(rows):
    return {
        name: ["" if row[at] is None else row[at] for row in rows]
        for at, name in enumerate(NAMES, 1)
    }


def as_frame(rows):
    return pa.table({name: [row[at] for row in rows] for at, name in enumerate(NAMES, 1)})


@pytest.mark.parametrize("indexed", [[], ["n"], NAMES], ids=len)
@pytest.mark.parametrize("payloads", [as_text, as_frame])
@pytest.mark.parametrize("index", ["rstar", "xtree", "mbrqt", "mtree", "clusters", "va"])
def test_conditions_give_the_rows_of_sqlite(rng, index, payloads, indexed):
    draw = random.Random(f"{index} {payloads.__name__} {indexed}")
    rows = random_rows(draw, range(900))
    database = sqlite3.connect(":memory:")
    database.execute("create table t (id integer primary key, n integer, word text, flag integer)")
    database.executemany("insert into t values (?, ?, ?, ?)", rows)
    points = rng.integers(0, 30, (1000, 2))
    store = nearstore.build(None, points[:900], index=index, payloads=payloads(rows))
    store.index_column(*indexed)

    for step in range(120):
        params = []
        where = random_condition(draw, params)
        selected = database.execute(f"select id from t where {where} order by id", params)
        expected = np.array([id for (id,) in selected], int)
        assert store.select(where, params, columns=[])["id"] == expected.tolist(), where
        at = rng.integers(0, 30, 2)
        nearest = expected[np.argsort(((points[expected] - at) ** 2).sum(1), kind="stable")[:5]]
        for method in METHODS if indexed else ["auto"]:
            found = store.query([at] * 3, 5, where=where, params=params, filter_method=method)[1]
            assert_array_equal(found[:, : len(nearest)], [nearest] * 3, f"{method}: {where}")
            assert (found[:, len(nearest) :] == -1).all()
        if step % 20 == 0:
            where = f"({where}) and id between {7 * step} and {7 * step + 100}"
            ids = draw.sample(range(len(points)), 60)
            rows = random_rows(draw, ids)
            points[ids] = rng.integers(0, 30, (len(ids), 2))
            with store.transaction() as txn:
                deleted = txn.delete(where=where, params=params)
                txn.insert(points[ids], ids, payloads=payloads(rows), replace=True)
            assert deleted == database.execute(f"delete from t where {where}", params).rowcount
            database.executemany("replace into t values (?, ?, ?, ?)", rows)
    assert store.check() == []
    database.close()


def test_the_keys_of_a_radius_query_share_one_pass(rng):
    store = nearstore.build(None, rng.random((9000, 2)), payloads={"n": range(9000)})
    before = store.stats().logical_reads
    ids = store.query_radius(rng.random((30, 2)), 2, where="n < 2")[1]
    assert all(sorted(own) == [0, 1] for own in ids)
    # Each key reads the index, which is less than half of the file.
    assert store.stats().logical_reads - before < (2 + 30 / 2) * store.info().pages


def test_a_join_takes_conditions_and_a_limit():
    kinds = {"kind": ["home", "shop", "home", "shop", "home"]}
    store = nearstore.build(None, [[0], [1], [3], [4], [9]], payloads=kinds)
    pairs = store.join(
        k=2, max_distance=2, left_where="kind = ?", left_params=["home"], right_where="id in (1, 3)"
    )
    assert [column.tolist() for column in pairs] == [[0, 2, 2], [1, 3, 1], [1, 1, 2]]


@pytest.mark.parametrize(
    ("options", "error"),
    [
        ({"where": "id = ?"}, ValueError),
        ({"where": "id = ?", "params": [1, 2]}, ValueError),
        ({"where": "id = ?", "params": [np.nan]}, ValueError),
        ({"where": "id = ?", "params": "1"}, TypeError),
        ({"where": "id = ?", "params": [[1]]}, TypeError),
        ({"params": [1]}, TypeError),
        ({"where": 5}, TypeError),
        ({"ids": [0], "where": "true"}, TypeError),
        ({}, TypeError),
    ],
)
def test_a_doubtful_delete_removes_nothing(options, error):
    store = nearstore.build(None, [[0], [1]])
    with store.transaction() as txn, pytest.raises(error):
        txn.delete(**options)
    assert len(store) == 2


def passing(store, where, *params):
    return store.select(where, params, columns=[])["id"]


@pytest.mark.parametrize(
    "kind", [list, tuple, set, np.array, pd.Series, pa.array, lambda own: dict.fromkeys(own).keys()]
)
def test_a_list_is_a_parameter(kind):
    store = nearstore.build(None, [[0], [1], [2]], payloads={"lang": ["en", "fr", "de"]})
    assert passing(store, "id in ?", kind([1, 5])) == [1]
    assert passing(store, "lang not in ? and id < ?", kind(["en", "it"]), 2) == [1]
    assert passing(store, "lang in ?", kind([])) == passing(store, "id in ()") == []
    assert passing(store, "lang not in ?", kind([])) == [0, 1, 2]
    with pytest.raises(ValueError, match="must be a list"):
        passing(store, "lang in ?", "en")


def test_dates_times_and_uuids_are_constants():
    tags = [uuid.UUID(int=7), uuid.UUID(int=8)]
    frame = pa.table(
        {
            "day": [datetime.date(2024, 1, 1), datetime.date(2024, 6, 1)],
            "clock": [datetime.time(9, 5, 0, 250_000), datetime.time(12, 30)],
            "tag": [str(tag) for tag in tags],
        }
    )
    store = nearstore.build(None, [[0], [1]], payloads=frame)
    for _ in ("without an index", "with one"):
        assert passing(store, "day > date '2024-03-01'") == [1]
        assert passing(store, "day < timestamp '2024-01-01 00:00:01'") == [0]
        assert passing(store, "clock > '9:30'") == passing(store, "clock = time '12:30'") == [1]
        assert passing(store, "clock = ?", frame["clock"][0].as_py()) == [0]
        assert passing(store, "tag = ?", tags[1]) == passing(store, "tag in ?", tags[1:]) == [1]
        store.index_column("day", "clock", "tag")


def test_decimals_compare_by_value_and_come_back_as_text():
    cells = {"price": ["9.50", "100.00", "1" * 30 + ".01"], "cost": ["10", "20", "1" * 30 + ".02"]}
    frame = pa.table({name: list(map(Decimal, own)) for name, own in cells.items()})
    store = nearstore.build(None, [[0], [1], [2]], payloads=frame)
    for _ in ("without an index", "with one"):
        assert passing(store, "price > cost") == [1]
        assert passing(store, "price = '9.5'") == passing(store, "price = ?", 9.5) == [0]
        assert passing(store, "price < ?", Decimal(cells["cost"][2])) == [0, 1, 2]
        store.index_column("price", "cost")
    assert store.select()["price"] == cells["price"]
    assert store.info().column_types == {"price": "text", "cost": "text"}


@pytest.mark.parametrize("dtype", [np.float16, np.float32])
def test_a_narrow_float_matches_the_cell_that_was_stored_from_it(dtype):
    scores = np.array([0.1, 0.5, 0.7], dtype)
    for payloads in [
        {"score": scores},
        {"score": scores.tolist()},
        pa.table({"score": scores}),
        pa.table({"score": scores.astype(float)}),
    ]:
        store = nearstore.build(None, [[0], [1], [2]], payloads=payloads)
        for _ in ("without an index", "with one"):
            for row, score in enumerate(scores):
                assert passing(store, "score = ?", score) == [row]
                assert passing(store, "score between ? and ?", score, score) == [row]
                assert row not in passing(
                    store, "score < ? or score > ? or score != ?", *[score] * 3
                )
            assert passing(store, "score in ?", scores) == [0, 1, 2]
            store.index_column("score")


def test_every_warning_of_a_filter_is_given_once():
    cells = pa.table({"ID": [1, 0], "n": ["many", "5"], "seen": ["1/5/2024", "1/6/2024"]})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        store = nearstore.build(None, [[0], [1]], payloads=cells)
    where = "n > 1 or seen > '2024-03-01' or id = 1"
    for search in [store.select, lambda where: list(store.browse([0], where=where))]:
        with pytest.warns(UserWarning, match="column") as caught:
            search(where)
        messages = [str(warning.message) for warning in caught]
        assert len(messages) == 3
        assert all(
            part in own for part, own in zip(["id()", "many", "date("], messages, strict=True)
        )
    with store.transaction() as txn, pytest.raises(ValueError, match="date"):
        txn.delete(where="seen > '2024-03-01'")
    assert len(store) == 2
