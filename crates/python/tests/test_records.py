"""Text ids, frames and tables."""

import datetime
import decimal
import pickle
import subprocess
import sys

import duckdb
import nearstore
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

MOMENT = datetime.datetime(2024, 6, 1, 12, 30, 0, 123456)
EVERY_TYPE = pa.table(
    {
        "small": pa.array([-128, None, 127], pa.int8()),
        "large": pa.array([2**64 - 1, 2**53 + 1, None], pa.uint64()),
        "single": pa.array([0.1, None, -np.inf], pa.float32()),
        "double": [5e-324, 1e308, None],
        "text": ["", None, "0x00 é"],
        "flag": [True, None, False],
        "raw": [b"\xff\x00", b"0x41", None],
        "day": [datetime.date(1, 1, 1), None, datetime.date(9999, 12, 31)],
        "naive": pa.array([MOMENT, None, MOMENT.replace(year=1700)], pa.timestamp("us")),
        "zoned": pa.array([1, None, -(10**18)], pa.timestamp("ns", "Europe/Paris")),
        "nothing": pa.nulls(3),
    }
)
LINE = [[0.0], [1.0], [2.0]]


def test_every_type_comes_back_with_its_nulls(tmp_path):
    nearstore.build(tmp_path / "s", LINE, payloads=EVERY_TYPE).close()
    store = nearstore.open(tmp_path / "s")
    assert pa.table(store.select()).drop(["id"]) == EVERY_TYPE
    found = pa.table(store.search([2.0], 9))
    assert found.column_names[:4] == ["query", "rank", "id", "distance"]
    assert found.select(EVERY_TYPE.column_names) == EVERY_TYPE.take([2, 1, 0])
    plain = EVERY_TYPE.drop(["zoned"])
    assert store.select(columns=plain.column_names).to_pydict() == {
        "id": [0, 1, 2],
        **plain.to_pydict(),
    }
    assert store.select().to_pandas()["large"].tolist() == [2**64 - 1, 2**53 + 1, pd.NA]


@pytest.mark.parametrize(
    "make",
    [pd.DataFrame, pl.DataFrame, pa.table, lambda rows: duckdb.from_arrow(pa.table(rows))],
    ids=["pandas", "polars", "pyarrow", "duckdb"],
)
def test_any_frame_goes_in_and_any_library_takes_the_result(make):
    rows = {"title": ["a", "b", None], "year": [1999, 2020, 2021]}
    store = nearstore.build(None, LINE, ["x", "y", "z"], payloads=make(rows))
    found = store.search([[2.0], [0.0]], 1, where="year >= ?", params=[2020], columns=["title"])
    expected = [(0, 1, "z", 0.0, None), (1, 1, "y", 1.0, "b")]
    assert [tuple(row.values()) for row in found.to_pylist()] == expected
    assert found.to_polars().rows() == duckdb.sql("select * from found").fetchall() == expected
    assert found.to_pandas()["id"].tolist() == ["z", "y"]


def test_a_column_of_vectors_is_a_key():
    vectors = np.arange(6, dtype="f4").reshape(3, 2)
    fixed = pa.FixedSizeListArray.from_arrays(vectors.ravel(), 2)
    for column in (pd.Series(list(vectors)), pl.Series(vectors), fixed, pa.array(vectors.tolist())):
        store = nearstore.build(None, column)
        assert store.select(columns=["key"])["key"] == vectors.tolist()
        assert store.query(column)[1].tolist() == [0, 1, 2]


def test_a_pandas_index_is_no_column_and_rows_go_by_position():
    frame = pd.DataFrame({"kind": pd.Categorical(["b", "a", "b"])}, index=[9, 4, 7])
    assert nearstore.build(None, LINE, payloads=frame).select().to_pydict() == {
        "id": [0, 1, 2],
        "kind": ["b", "a", "b"],
    }


def test_a_later_frame_may_bring_columns_and_lack_others():
    store = nearstore.build(None, LINE[:1], payloads=pa.table({"a": [1], "later": [None]}))
    with store.transaction() as txn:
        txn.insert(LINE[1:2], payloads=pa.table({"new": [True], "later": ["now"]}))
        with pytest.raises(ValueError, match='"a"'):
            txn.insert(LINE[2:], payloads=pa.table({"a": [1.5]}))
    assert store.select().to_pydict() == {
        "id": [0, 1],
        "a": [1, None],
        "later": [None, "now"],
        "new": [None, True],
    }


def test_what_has_no_type_here_is_refused_or_kept_whole():
    amounts = pa.table({"price": [decimal.Decimal("1.10")] * 3})
    assert nearstore.build(None, LINE, payloads=amounts).select()["price"] == ["1.10"] * 3
    with pytest.raises(ValueError, match="3 keys but 2"):
        nearstore.build(None, LINE, payloads=pa.table({"a": [1, 2]}))


def test_text_ids_go_through_every_call():
    store = nearstore.build(None, [[1.0], [-1.0], [5.0]], ["z", "007", "7"])
    assert store.query([0.0], 4)[1].tolist() == ["z", "007", "7", None]
    assert store.query_radius([0.0], 1)[1].tolist() == ["z", "007"]
    assert store.query_box([0], [9]).tolist() == ["z", "7"]
    assert list(store.browse([0.0], after=(1.0, "z"))) == [(1.0, "007"), (5.0, "7")]
    assert store.join(k=1).right.tolist() == ["007", "z", "z"]
    assert store.select(ids=["7", "absent", "z"])["id"] == ["7", "z"]
    assert store.select("id like '%7'")["id"] == ["007", "7"]
    assert store.get("007").id == "007" and store.get("07") is None
    with store.transaction() as txn:
        with pytest.raises(nearstore.DuplicateIdError):
            txn.insert([[0.0]], ["z"])
        with pytest.raises((TypeError, ValueError), match="text"):
            txn.delete([7])
        with pytest.raises((TypeError, ValueError), match="text"):
            txn.insert([[0.0]])
        txn.insert([[9.0]], ["z"], replace=True)
        assert txn.delete(["7", "absent"]) == 1
    assert [(record.id, *record.key) for record in store.records()] == [("z", 9), ("007", -1)]


def test_a_pickled_temporary_store_keeps_everything():
    store = nearstore.build(None, LINE, ["c", "b", "a"], payloads=EVERY_TYPE)
    store.index_column("small")
    store.analyze(2)
    copy = pickle.loads(pickle.dumps(store))
    assert pa.table(copy.select()) == pa.table(store.select())
    assert copy.info().indexed_columns == ["small"]
    assert copy.query([0.9], algorithm="nnh")[1] == "b"


def test_times_compare_as_moments():
    store = nearstore.build(None, LINE, payloads=EVERY_TYPE)
    epoch = datetime.datetime(1970, 1, 1, tzinfo=datetime.timezone.utc)
    for _ in ("without indexes", "with them"):
        assert store.select("naive = ?", [MOMENT])["id"] == [0]
        assert store.select("naive < '2024-06-01' or day > ?", [datetime.date(5000, 1, 1)])[
            "id"
        ] == [2]
        assert store.select("zoned > ?", [epoch])["id"] == [0]
        assert store.select("raw = ? or large = ?", [b"\xff\x00", 2**53])["id"] == [0]
        store.index_column("naive", "zoned", "day", "raw", "large")
    for doubtful in ("zoned > '2024-06-01'", "naive > 5", "small = 'many'"):
        with pytest.raises(ValueError, match="compare it with"):
            store.select(doubtful)


@pytest.mark.parametrize("is_indexed", [False, True])
def test_a_cell_that_spells_no_number_is_warned_of(is_indexed):
    store = nearstore.build(None, LINE, payloads={"n": ["5", "251,834", ""]})
    store.index_column(*["n"] * is_indexed)
    with pytest.warns(UserWarning, match="251,834"):
        assert store.search([0.0], where="n > 1")["id"] == [0]


def passing(store, where, *params):
    return pa.table(store.select(where, params))["id"].to_pylist()


def test_a_value_equals_its_own_cell_and_a_blank_orders_nothing():
    frame = pa.table(
        {
            "f": pa.array([0.1, 0.7, 2.0**40], pa.float32()),
            "p": [decimal.Decimal(own) for own in ("9.50", "10.00", "100.25")],
            "b": [True, None, False],
        }
    )
    store = nearstore.build(None, LINE, payloads=frame)
    for _ in ("without an index", "with one"):
        for row, value in enumerate(frame["f"].to_numpy()):
            assert passing(store, "f = ?", value) == [row]
        store.index_column("f")
    assert passing(store, "p > ?", decimal.Decimal("9.5")) == [1, 2]
    assert passing(store, "b is not true") == [1, 2]
    for where in ("f > ''", "'abc' = id", "lower(p) = 'a'"):
        with pytest.raises(ValueError, match=r"number|no functions"):
            store.select(where)


@pytest.mark.parametrize(
    ("column", "value"),
    [
        (pa.array([1.0], pa.float32()), 0.123456789012),
        (pa.array([1.0], pa.float32()), 16777217),
        (pa.array([1.0]), 2**53 + 1),
        (pa.array([MOMENT]), MOMENT.replace(tzinfo=datetime.timezone.utc)),
    ],
)
def test_a_cell_that_would_lose_something_is_refused(column, value):
    store = nearstore.build(None, [[0.0]], payloads=pa.table({"c": column}))
    with pytest.raises(ValueError, match="cannot hold"), store.transaction() as txn:
        txn.insert([[1.0]], payloads=pa.table({"c": [value]}))


@pytest.mark.parametrize(
    "payloads",
    [
        {"c": {"p", "q", "r"}},
        {"c": {0: "p", 1: "q", 2: "r"}},
        np.array([["a", 1]] * 3, object),
        np.array(list("abc")),
    ],
)
def test_what_only_looks_like_payloads_is_refused(payloads):
    with pytest.raises(TypeError, match="payloads"):
        nearstore.build(None, LINE, payloads=payloads)


def test_names_decide_which_column_is_what():
    places = pd.DataFrame({"pickupLat": [48.9, 2.3], "pickupLon": [2.3, 48.9]})
    store = nearstore.build(None, places, metric="haversine", payloads={"year": [1, 2]})
    assert store.query([2.3, 48.9]) == store.query(next(places.itertuples(index=False))) == (0, 0)
    assert store.query(duckdb.sql("select 2.3::double lat, 48.9::double lon"))[1].tolist() == [1]
    with store.transaction() as txn:
        txn.insert([[0, 0]], payloads=pd.DataFrame({"Year": [3]}))
    assert (store.info().payload_columns, passing(store, "year = 3")) == (["year"], [2])

    sides = pd.DataFrame({"xmin": [0], "xmax": [1], "ymin": [5], "ymax": [6]})
    assert nearstore.build(None, sides, boxes=True).get(0).key.tolist() == [0, 5, 1, 6]
    vectors = pd.DataFrame({"title": ["a", "b"], "vector": [[0.0, 1.0], [5.0, 5.0]]})
    assert nearstore.build(None, vectors[["vector"]]).query(vectors)[1].tolist() == [0, 1]
    with pytest.warns(UserWarning, match="pass it as ids="):
        nearstore.build(None, LINE, payloads={"ID": [7, 8, 9]})
    with pytest.raises(ValueError, match="rounded"):
        nearstore.build(None, [[2**53 + 1, 0.5]])


def test_a_frame_whose_names_say_otherwise_is_not_taken_silently(tmp_path):
    degrees = pd.DataFrame({"lon": [8.5], "lat": [47.4]})
    with pytest.warns(UserWarning, match="haversine") as caught:
        store = nearstore.build(None, degrees)
    assert caught[0].filename == __file__
    with pytest.warns(UserWarning, match="by position"):
        store.query(pd.DataFrame({"north": [47.4], "east": [8.5]}))
    with pytest.raises(TypeError, match="metric must be a name"):
        nearstore.build(None, degrees, metric=len)

    (tmp_path / "m.csv").write_text("n,geometry\n1,SRID=3857;POINT (950000 6000000)\n")
    command = [sys.executable, "-m", "nearstore", "build", "m.nst", "m.csv"]
    subprocess.run(command, cwd=tmp_path, check=True)
    with nearstore.open(tmp_path / "m.nst") as projected:
        assert projected.info().crs == "EPSG:3857"
        with pytest.raises(ValueError, match="EPSG:3857"):
            projected.query(degrees)
