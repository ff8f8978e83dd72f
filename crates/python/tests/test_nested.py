"""Lists, structs and dicts go in and come back as they were."""

import datetime
import decimal

import duckdb
import nearstore
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

LINE = [[0.0], [1.0], [2.0]]
ROWS = {
    "tags": [["red", 'a "b",\n', None], [], None],
    "scores": [[0.1, float("inf")], [2.0], []],
    "big": [[2**63 - 1], [-1], None],
    "days": [[datetime.date(2024, 6, 1)], None, []],
    "blobs": [[b"\xff\x00", b"0x"], [], None],
    "grid": [[[1, 2], []], None, [None]],
    "meta": [
        {"by": {"name": "é", "age": 3}, "at": datetime.datetime(2024, 6, 1, 12, 30), "t": ["x"]},
        {"by": None, "at": None, "t": []},
        None,
    ],
}


def columns(table):
    return {name: table[name] for name in ROWS}


@pytest.mark.parametrize(
    "frame",
    [
        pa.table,
        lambda rows: pl.from_arrow(pa.table(rows)),
        lambda rows: duckdb.from_arrow(pa.table(rows)),
    ],
)
def test_a_frame_comes_back_as_it_was(frame):
    store = nearstore.build(None, LINE, payloads=frame(ROWS))
    found = store.select()
    assert columns(found) == ROWS
    assert found.to_arrow().drop_columns("id").to_pydict() == ROWS
    assert found.to_polars().drop("id").to_dict(as_series=False) == ROWS
    assert store.select("meta.by.age = 3 and 'x' in meta.t and 0.1 in scores")["id"] == [0]
    with store.transaction() as txn:
        assert txn.update(found.to_arrow().drop_columns("id"), [2, 1, 0]) == 3
    assert columns(store.select(order_by=["id:desc"])) == ROWS


def test_the_dicts_of_pandas_keep_their_own_keys():
    metas = [{"a": 1, "b": {"c": [1.5, "x", None]}}, {"a": "one", "n": 10**30}, None]
    frame = pd.DataFrame({"meta": metas, "tags": [["x"], np.array(["y", "z"]), None]})
    store = nearstore.build(None, LINE, payloads=frame)
    assert dict(store.info().column_types) == {"meta": "json", "tags": "list[text]"}
    assert store.select()["meta"] == store.select().to_pandas()["meta"].tolist() == metas
    assert store.select("meta.b.c[1] = 'x' or 'z' in tags")["id"] == [0, 1]
    assert store.count_by("meta.a") == {None: 1, 1: 1, "one": 1}


@pytest.mark.parametrize(
    ("column", "value", "error"),
    [
        ("meta", {"a": float("nan")}, ValueError),
        ("meta", {1: 2}, TypeError),
        ("meta", {"a": datetime.date(2024, 6, 1)}, TypeError),
        ("numbers", [1.5], ValueError),
        ("numbers", [300], ValueError),
        ("numbers", "12", TypeError),
    ],
)
def test_what_would_not_come_back_is_refused(column, value, error):
    store = nearstore.create(None, 1, columns={"meta": "json", "numbers": "list[int8]"})
    with store.transaction() as txn:
        txn.insert([[0]], [0], payloads={"meta": ["kept"], "numbers": [[1]]})
        with pytest.raises(error, match=column):
            txn.update({column: value}, [0])
    assert store.select().to_pylist() == [{"id": 0, "meta": "kept", "numbers": [1]}]


def test_decimals_and_times_of_day_sort_by_value():
    store = nearstore.create(None, 1, columns={"price": "decimal", "opens": "time"})
    prices = [decimal.Decimal(own) for own in ("10.00", "9.50", "-1")]
    opens = [datetime.time(hour) for hour in (10, 9, 23)]
    with store.transaction() as txn:
        txn.insert(LINE, payloads={"price": prices, "opens": opens})
    for _ in range(2):
        assert store.select(order_by=["price"], limit=3)["price"] == ["-1", "9.50", "10.00"]
        assert store.select("price = 9.5 or opens > '9:30 pm'", order_by=["opens"])["id"] == [1, 2]
        store.index_column("price", "opens")


def test_a_record_can_be_inserted_again():
    store = nearstore.create(None, 1, columns={"meta": "json", "tags": "list[text]"})
    cells = {"meta": [["x"], {"a": 1}, "123"], "tags": [["a"], [], None]}
    with store.transaction() as txn:
        txn.insert(LINE, payloads=cells)
        for record in txn.records(nulls=True):
            txn.insert([record.key], [record.id], payloads={**record.payload}, replace=True)
        txn.update(pd.DataFrame({"meta": ["123"]}), [2])
    assert {name: store.select()[name] for name in cells} == cells


@pytest.mark.parametrize("value", [float("nan"), datetime.date(2024, 6, 1)])
def test_dicts_never_gain_each_others_keys(value):
    frame = pd.DataFrame({"meta": [{"in": [{"a": value}]}, {"in": [{"b": 1}]}]})
    with pytest.raises((TypeError, ValueError), match="meta"):
        nearstore.build(None, LINE[:2], payloads=frame)


def test_two_spellings_of_a_decimal_count_as_one():
    store = nearstore.create(None, 1, columns={"one": "decimal", "many": "list[decimal]"})
    with store.transaction() as txn:
        txn.insert(LINE[:2], payloads={"one": ["7.0", "7"], "many": [["7.0", "7"], []]})
    for _ in range(2):
        assert (store.count_by("one"), store.count_by("many")) == ({"7": 2}, {"7": 1})
        store.index_column("one", "many")


def test_decimals_in_structs_are_numbers():
    rows = duckdb.sql("select * from (values ({'p': 10.5}), ({'p': 9.5})) t(m)")
    store = nearstore.build(None, LINE[:2], payloads=rows)
    assert store.select("m.p > 9", order_by=["m.p"])["m"] == [{"p": "9.5"}, {"p": "10.5"}]


def test_a_series_or_a_frame_gives_each_record_its_own_list():
    store = nearstore.build(None, LINE, payloads=pl.DataFrame({"tags": [[], [], []]}))
    with store.transaction() as txn:
        txn.update({"tags": pd.Series([["a"], ["b"], ["c"]])}, [0, 1, 2])
        txn.update(pl.DataFrame({"tags": [[]], "meta": [{"a": None, "b": 1}]}), [1])
        with pytest.raises(ValueError, match="would hide that path"):
            txn.update({"meta.b": 2}, [1])
    assert store.select()["tags"] == [["a"], [], ["c"]]
    assert store.select("meta.b = 1")["meta"] == [{"a": None, "b": 1}]


def test_values_of_different_types_are_not_made_alike():
    store = nearstore.build(None, LINE[:2], payloads=pd.DataFrame({"m": [[1.5, True], [2, 1]]}))
    assert store.select()["m"][0][1] is True
    with pytest.raises(ValueError, match="booleans and numbers"):
        store.count_by("m[1]")
    moments = [datetime.date(2024, 1, 1), datetime.datetime(2024, 1, 1, 17, 30)]
    for cells in (moments, [moments, None], [{"at": own} for own in moments]):
        with pytest.raises(TypeError, match="'m'"):
            nearstore.build(None, LINE[:2], payloads=pd.DataFrame({"m": cells}, dtype=object))
