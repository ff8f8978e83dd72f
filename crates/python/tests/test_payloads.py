"""Dicts of payloads, and ids from other libraries."""

import uuid

import duckdb
import nearstore
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

LINE = [[0.0], [1.0]]
UUIDS = [uuid.UUID(int=7), uuid.UUID(int=1 << 127)]


@pytest.mark.parametrize(
    "value", ["en", np.str_("en"), np.array("en"), pa.scalar("en"), 2024, None]
)
def test_one_value_stands_for_a_whole_column(value):
    store = nearstore.build(None, LINE, payloads={"c": value, "n": [1, 2]})
    with store.transaction() as txn:
        txn.insert(LINE, payloads={"c": value})
    assert store.select()["c"] == [None if value is None else str(value)] * 4


@pytest.mark.parametrize("payloads", [{"c": b"en"}, {"c": bytearray(b"en")}, "en", b"en"])
def test_bytes_and_strings_are_never_taken_apart(payloads):
    with pytest.raises(TypeError, match="payloads"):
        nearstore.build(None, LINE, payloads=payloads)


@pytest.mark.parametrize("cell", [["a", "b"], ("a",), {"a": 1}, {"a"}])
def test_a_list_in_a_dict_stays_text_with_a_warning(cell):
    with pytest.warns(UserWarning, match=r"'tags' has lists.*pass a frame") as caught:
        store = nearstore.build(None, LINE, payloads={"tags": [cell, cell]})
    assert [own.filename for own in caught] == [__file__]
    assert store.select()["tags"] == [str(cell)] * 2


def test_a_list_from_polars_is_kept_whole():
    tags = [list(range(99)), []]
    with pytest.warns(UserWarning, match="has lists"):
        store = nearstore.build(None, LINE, payloads={"tags": pl.Series(tags)})
    assert store.select()["tags"] == list(map(str, tags))


@pytest.mark.parametrize("frame", [dict, pa.table])
def test_a_record_can_be_put_back_with_its_nulls(frame):
    columns = {"word": [None, ""], "n": [None, 2], "nothing": [None, None]}
    if frame is not dict:
        columns["raw"] = [None, b"\xff"]
    store = nearstore.build(None, LINE, payloads=frame(columns))
    with store.transaction() as txn:
        txn.insert([[2.0]], payloads=frame({"later": ["x"]}))
    before = store.select().to_arrow()
    assert (store.get(0).payload["word"], store.get(0, nulls=True).payload["word"]) == ("", None)
    for record in [store.get(0, nulls=True), *store.records(nulls=True)]:
        with store.transaction() as txn:
            txn.insert([record.key], [record.id], payloads=record.payload, replace=True)
    assert store.select().to_arrow() == before


UUID_COLUMNS = {
    "list": lambda: UUIDS,
    "numpy": lambda: np.array(UUIDS),
    "pandas": lambda: pd.Series(UUIDS),
    "polars": lambda: pl.Series(UUIDS, dtype=pl.Object),
    "pyarrow": lambda: pa.array([own.bytes for own in UUIDS], pa.uuid()),
    "pandas of pyarrow": lambda: pd.Series(
        pd.arrays.ArrowExtensionArray(pa.array([own.bytes for own in UUIDS], pa.uuid()))
    ),
    "duckdb": lambda: duckdb.sql("select unnest(?::uuid[])", params=[UUIDS]),
}


@pytest.mark.parametrize("make", UUID_COLUMNS.values(), ids=UUID_COLUMNS)
def test_a_uuid_is_its_usual_text(make):
    texts = list(map(str, UUIDS))
    store = nearstore.build(None, LINE, make())
    assert store.select()["id"] == store.select(ids=make())["id"] == texts
    assert store.get(UUIDS[1]).id == texts[1]
    assert list(store.browse([0.0], after=(0.0, UUIDS[0]))) == [(1.0, texts[1])]
    with store.transaction() as txn:
        assert txn.delete(UUIDS[0]) == 1


RESULTS = {
    "relation": duckdb.sql,
    "connection": lambda query: duckdb.connect().execute(query),
    **{
        method: lambda query, method=method: getattr(duckdb.sql(query), method)()
        for method in ("fetchall", "fetchnumpy", "df", "pl", "arrow")
    },
}


@pytest.mark.parametrize("run", RESULTS.values(), ids=RESULTS)
@pytest.mark.parametrize("ids", [[9, 4], ["b", "a"]])
def test_ids_come_from_a_duckdb_result(run, ids):
    query = f"select unnest({ids}) as id"
    store = nearstore.build(None, LINE, run(query))
    assert store.query(LINE)[1].tolist() == store.select(ids=run(query))["id"] == ids
    with store.transaction() as txn:
        with pytest.raises((TypeError, ValueError), match="id"):
            txn.delete(run(f"{query}, 1 as other"))
        with pytest.raises((TypeError, ValueError), match="id"):
            txn.delete(run(f"select unnest([{ids[0]!r}, null]) as id"))
        assert txn.delete(run(f"from ({query}) where false")) == 0
        assert txn.delete(run(query)) == 2


@pytest.mark.parametrize(
    "rows",
    [
        "range(9) join range(5) b using (range)",
        "range(9) group by all",
        "(select distinct range from range(9))",
        "range(9) qualify rank() over (partition by range % 2 order by range) < 9",
    ],
)
def test_parts_of_a_duckdb_query_are_warned_of_if_its_order_may_change(rows):
    joined = duckdb.sql(f"select range id, range::double x from {rows}")
    with pytest.warns(UserWarning, match="other points"):
        nearstore.build(None, joined.select("x"), joined.select("id"))
    ordered = joined.order("id")
    store = nearstore.build(None, ordered.select("x"), ordered.select("id"))
    assert store.query([3.0]) == (0, 3)
    nearstore.build(None, LINE, duckdb.sql("select row_number() over () as sample from range(2)"))


def test_a_named_index_is_a_column_even_if_it_is_a_range():
    frame = pd.DataFrame({"c": ["a", "b"]}).rename_axis("row")
    assert nearstore.build(None, LINE, payloads=frame).select()["row"] == [0, 1]


def test_a_column_that_hides_the_ids_is_warned_of():
    nearstore.build(None, LINE, [7, 8], payloads={"id": [7, 8]})
    with pytest.warns(UserWarning, match=r"'ID'.*not the ids"):
        nearstore.build(None, LINE, [7, 8], payloads={"ID": [1, 2]})
    with nearstore.build(None, LINE).transaction() as txn, pytest.warns(UserWarning, match="'id'"):
        txn.insert(LINE, payloads={"id": [1, 2]})


def test_paging_goes_on_after_a_deleted_text_id():
    store = nearstore.build(None, [[0.0], [1.0], [-1.0], [2.0]], list("abcd"))
    with store.transaction() as txn:
        txn.delete(["b"])
    assert list(store.browse([0.0], after=(1.0, "b"))) == [(1.0, "c"), (2.0, "d")]
    with pytest.raises(ValueError, match="ids are text"):
        list(store.browse([0.0], after=(1.0, 1)))


def test_a_dict_of_one_vector_of_integers_has_its_key_for_an_id():
    vectors = {"a": np.array([1, 2])}
    store = nearstore.build(None, list(vectors.values()), vectors)
    assert store.select()["id"] == ["a"]


def test_ids_come_from_whole_decimals():
    ids = duckdb.sql("select unnest([9, 4])::hugeint").arrow()
    assert nearstore.build(None, LINE, ids).query(LINE)[1].tolist() == [9, 4]
