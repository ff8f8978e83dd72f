"""Frames, as the Arrow C stream interface allows them to be."""

import struct
import subprocess
import sys

import duckdb
import nearstore
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc
import pytest

NAN = float("nan")


class Stream:
    """A frame of some other library, which has nothing but the interface."""

    def __init__(self, source):
        self.__arrow_c_stream__ = source.__arrow_c_stream__


def stored(payloads, rows):
    return nearstore.build(None, np.zeros((rows, 1)), payloads=payloads).select().to_pydict()


LAZY_STREAM = """
import nearstore, numpy as np, pyarrow as pa, pyarrow.dataset as ds

def reader():
    batches = (pa.record_batch({"n": np.arange(100.0)}) for _ in range(50))
    return ds.Scanner.from_batches(batches, schema=pa.schema({"n": pa.float64()})).to_reader()

store = nearstore.build(None, np.zeros((5000, 2)), payloads=reader())
with store.transaction() as txn:
    txn.insert(np.zeros((5000, 2)), payloads=reader())
print(len(store.select("n = 7")))
try:
    nearstore.build(None, np.zeros((4950, 2)), payloads=reader())
except ValueError as error:
    print(error)
"""


def test_a_producer_may_need_the_gil_on_another_thread():
    # In a process of its own, since a deadlock on the GIL could not be interrupted.
    command = [sys.executable, "-c", LAZY_STREAM]
    run = subprocess.run(command, capture_output=True, text=True, timeout=300, check=True)
    assert run.stdout.splitlines() == ["100", "there are 4950 keys but more payloads"]


def test_a_producers_error_is_passed_on_and_a_stream_is_read_once():
    table = pa.table({"n": [1]})

    def batches():
        yield from table.to_batches()
        raise OSError("the source went away")

    with pytest.raises(ValueError, match="the source went away"):
        stored(pa.RecordBatchReader.from_batches(table.schema, batches()), 2)

    capsule = table.__arrow_c_stream__()
    used = Stream(table)
    used.__arrow_c_stream__ = lambda: capsule
    assert stored(used, 1)["n"] == [1]
    with pytest.raises(ValueError, match="read before"):
        stored(used, 1)
    with pytest.raises(ValueError, match="no table"):
        stored(Stream(table["n"]), 1)


@pytest.mark.parametrize("in_dictionary", [False, True])
@pytest.mark.parametrize(("kind", "value"), [(pa.binary_view(), b"ok"), (pa.string_view(), "ok")])
def test_a_null_slot_is_never_read(kind, value, in_dictionary):
    views = struct.pack("<i12s", 2, b"ok") + struct.pack("<i4sii", 1000, b"zzzz", 1 << 30, 1 << 30)
    column = pa.Array.from_buffers(kind, 2, [pa.py_buffer(own) for own in (b"\x01", views, b"x")])
    if in_dictionary:
        column = pa.DictionaryArray.from_arrays([0, 1], column)
    assert stored(pa.table({"c": column}), 2)["c"] == [value, None]


def test_a_null_key_of_a_dictionary_is_never_followed():
    buffers = [pa.py_buffer(b"\x01"), pa.py_buffer(struct.pack("<ii", 0, 1 << 30))]
    keys = pa.Array.from_buffers(pa.int32(), 2, buffers)
    columns = {
        "some": pa.DictionaryArray.from_arrays(keys, ["a"]),
        "none": pa.array([None, None], pa.string()).dictionary_encode(),
    }
    assert stored(pa.table(columns), 2) == {"id": [0, 1], "some": ["a", None], "none": [None] * 2}


def test_offsets_empty_batches_and_encodings_are_honoured():
    words = [None if row % 5 == 0 else f"a word that is long, {row // 3}" for row in range(20)]
    table = pa.table(
        {
            "flag": [None if row % 7 == 0 else row % 2 == 0 for row in range(20)],
            "plain": words,
            "view": pa.array(words, pa.string_view()),
            "coded": pa.array(words).dictionary_encode(),
            "runs": pc.run_end_encode(pa.array(words)),
            "nothing": pa.nulls(20),
        }
    )
    parts = [table.slice(3, 6), table.slice(9, 0), table.slice(11)]
    expected = pa.concat_tables(parts).to_pydict()
    assert stored(pa.concat_tables(parts), 15) == {"id": list(range(15)), **expected}

    # Here the offset and the nulls are those of whole rows.
    rows = pa.StructArray.from_arrays(
        [[1, 2, 3, 4]], ["n"], mask=pa.array([False, False, True, False])
    )
    assert stored(Stream(pa.chunked_array([rows[1:]])), 3)["n"] == [2, None, 4]


def test_polars_objects_are_not_stored_as_their_addresses():
    with pytest.raises(TypeError, match="'c' has Python objects"):
        stored(pl.DataFrame({"c": pl.Series([object()], dtype=pl.Object)}), 1)


def test_a_table_answers_a_requested_schema_and_outlives_its_store():
    with nearstore.build(None, [[0.0]], payloads={"c": ["x"]}) as store:
        table = store.select()
    wider = pa.schema({"id": pa.int64(), "c": pa.large_string()})
    assert pa.table(table, schema=wider).to_pylist() == [{"id": 0, "c": "x"}]
    with pytest.raises(ValueError, match="2 columns"):
        table.__arrow_c_stream__(pa.schema({"id": pa.int64()}).__arrow_c_schema__())
    assert pa.table(table) == pa.table(table)


WITHOUT_VALUES = {
    "pandas NaN": lambda: pd.DataFrame({"note": [NAN, NAN]}),
    "pandas None": lambda: pd.DataFrame({"note": [None, None]}),
    "polars None": lambda: pl.DataFrame({"note": [None, None]}),
    "polars NaN": lambda: pl.DataFrame({"note": [NAN, None]}),
    "pyarrow NaN": lambda: pa.table({"note": pa.chunked_array([[NAN], [NAN]], pa.float32())}),
    "duckdb NULL": lambda: duckdb.sql("select null as note from range(2)"),
    "duckdb NaN": lambda: duckdb.sql("select 'nan'::double as note from range(2)"),
}


@pytest.mark.parametrize("make", WITHOUT_VALUES.values(), ids=WITHOUT_VALUES)
@pytest.mark.parametrize("late", ["late", 7, True])
def test_a_column_has_no_type_until_it_has_a_value(make, late):
    store = nearstore.build(None, [[0.0]] * 2, payloads=make())
    with store.transaction() as txn:
        txn.insert([[0.0]], payloads={"note": [None]})
    assert store.info().column_types == {"note": "null"}
    with store.transaction() as txn:
        txn.insert([[0.0]], payloads=pd.DataFrame({"note": [late]}))
        txn.insert([[0.0]] * 2, payloads=make())
    assert store.select()["note"] == [None, None, None, late, None, None]


def test_a_type_is_kept_if_it_was_meant():
    late = pa.table({"x": pa.chunked_array([[NAN], [None], [1.5]])})
    np.testing.assert_equal(stored(Stream(late), 3)["x"], [NAN, None, 1.5])
    declared = nearstore.build(None, np.empty((0, 1)), payloads=late.slice(0, 0))
    assert declared.info().column_types == {"x": "float64"}
    chosen = nearstore.build(None, [[0.0]], payloads=pa.table({"n": pa.array([None], "int8")}))
    assert chosen.info().column_types == {"n": "int8"}


def test_a_lazy_stream_is_not_held_whole_in_search_of_a_value():
    batch = pa.record_batch({"x": np.full(10_000, NAN)})
    made = []

    def batches():
        for number in range(100):
            made.append(number)
            yield batch

    with pytest.raises(ValueError, match="more payloads"):
        stored(pa.RecordBatchReader.from_batches(batch.schema, batches()), 1)
    assert len(made) == 7
