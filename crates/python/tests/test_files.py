"""What pandas, polars, pyarrow, geopandas and Dask write, the command reads."""

import datetime
import json
import os
import subprocess
import uuid
from pathlib import Path

import dask.dataframe as dd
import geopandas
import nearstore
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
import pytest
import shapely
from numpy.testing import assert_allclose, assert_array_equal

# `cargo test` builds it.
COMMAND = os.environ.get("NEARSTORE_COMMAND", Path(__file__).parents[3] / "target/debug/nearstore")
TEXTS = [
    "a",
    "é 🦀",
    "a,b",
    'say "hi"',
    "two\nlines",
    "=1+1",
    "007",
    "tab\there",
    "#tag",
    "a;b",
    "NA",
]


def run(*arguments, status=0):
    done = subprocess.run([COMMAND, *arguments], capture_output=True, text=True, check=False)
    assert done.returncode == status, done.stderr
    return done


def read(path, *options):
    store = path.with_name("store.nst")
    run("build", store, path, "--force", *options)
    with nearstore.open(store) as opened:
        info = opened.info()
        return info, opened.select(columns=["key", *info.payload_columns]).to_pydict()


def random_frame(rng):
    rows = int(rng.choice([2, 30, 1500]))
    columns = {name: rng.standard_normal(rows) * 10.0 ** rng.integers(-2, 6) for name in "abc"}
    others = {
        "text": rng.choice(TEXTS, rows),
        "flag": rng.random(rows) < 0.5,
        "seen": np.datetime64("2024-06-01", "ms") + rng.integers(0, 10**7, rows) * 1000,
        "rare": [None] * (rows - 1) + ["last"],
    }
    columns |= {name: others[name] for name in others if rng.random() < 0.7}
    frame = pd.DataFrame(columns)[list(rng.permutation(list(columns)))]
    # As after a filter.
    return frame.set_axis(np.sort(rng.choice(3 * rows, rows, replace=False)))


def as_arrow(frame):
    return pa.Table.from_pandas(frame, preserve_index=False)


WRITERS = {
    "pandas.csv": pd.DataFrame.to_csv,
    "pandas.jsonl": lambda frame, path: frame.to_json(path, orient="records", lines=True),
    "pandas.parquet": pd.DataFrame.to_parquet,
    "polars.csv": lambda frame, path: pl.from_pandas(frame).write_csv(path),
    "polars.jsonl": lambda frame, path: pl.from_pandas(frame).write_ndjson(path),
    "polars.parquet": lambda frame, path: pl.from_pandas(frame).write_parquet(path),
    "pyarrow.csv": lambda frame, path: pyarrow.csv.write_csv(as_arrow(frame), path),
    "pyarrow.parquet": lambda frame, path: pq.write_table(as_arrow(frame), path),
}


def assert_same_payload(found, frame):
    for name in {"text", "rare"} & set(frame):
        assert [cell or "" for cell in found[name]] == frame[name].fillna("").tolist()
    if "flag" in frame:
        assert [str(cell).lower() == "true" for cell in found["flag"]] == frame["flag"].tolist()
    if "seen" in frame:
        cells = [int(cell) if str(cell).isdigit() else cell for cell in found["seen"]]
        assert_array_equal(np.array(cells, "datetime64[ms]"), frame["seen"])


@pytest.mark.filterwarnings("ignore:.*epoch")
@pytest.mark.parametrize("name", WRITERS)
def test_a_frame_is_read_as_it_was_written(tmp_path, name):
    for seed in range(12):
        frame = random_frame(np.random.default_rng(seed))
        WRITERS[name](frame, tmp_path / name)
        info, found = read(tmp_path / name)
        assert info.key_columns == [column for column in frame if column in ("a", "b", "c")], seed
        # pandas writes ten decimals to JSON.
        assert_allclose(found["key"], frame[info.key_columns], 0, 1e-9 * (name == "pandas.jsonl"))
        assert_same_payload(found, frame)


GEO_WRITERS = {
    "csv": lambda frame, path: frame.to_csv(path),
    "geojson": lambda frame, path: path.write_text(frame.to_json(default=str)),
    "gdal.geojson": lambda frame, path: frame.to_file(path),
    "gdal.geojsonl": lambda frame, path: frame.to_file(path, driver="GeoJSONSeq"),
    "parquet": lambda frame, path: frame.to_parquet(path),
    "arrow.parquet": lambda frame, path: frame.to_parquet(path, geometry_encoding="geoarrow"),
}


@pytest.mark.parametrize("crs", [4326, 4269, 3857])
@pytest.mark.parametrize("name", GEO_WRITERS)
def test_geometry_is_the_key_under_the_metric_of_its_system(tmp_path, name, crs):
    path = tmp_path / f"places.{name}"
    for seed in range(3):
        rng = np.random.default_rng(seed)
        frame = random_frame(rng).drop(columns="seen", errors="ignore")
        points = geopandas.points_from_xy(*rng.uniform(-80, 80, (2, len(frame))))
        places = geopandas.GeoDataFrame(frame, geometry=points, crs=crs)
        path.unlink(missing_ok=True)
        GEO_WRITERS[name](places, path)
        info, found = read(path)
        # GDAL converts a sequence to longitude and latitude, with seven decimals.
        written = places.to_crs(4326) if name == "gdal.geojsonl" else places
        assert_allclose(
            found["key"], written.get_coordinates(), 0, 1e-4 if name == "gdal.geojsonl" else 1e-12
        )
        assert (info.metric == "haversine") == (written.crs.is_geographic and name != "csv")
        assert_same_payload(found, frame)

    path.unlink()
    GEO_WRITERS[name](
        geopandas.GeoDataFrame({"n": [1]}, geometry=[shapely.box(0, 0, 1, 1)], crs=crs), path
    )
    assert "POLYGON ((" in run("export", path).stdout


def test_parquet_is_read_by_its_logical_types(tmp_path):
    code = "123e4567-e89b-42d3-a456-426614174000"
    moments = [datetime.datetime(2024, month, 1) for month in (5, 6)]
    columns = {
        "a": [1.0, 2.0],
        "fine": pa.array(moments, pa.timestamp("ns")),
        "when": pa.array(moments, pa.timestamp("us")),
        "code": pa.array([uuid.UUID(code).bytes] * 2, pa.uuid()),
        "long": pa.array([1, 2], pa.duration("s")),
    }
    pq.write_table(pa.table(columns), tmp_path / "typed.parquet")
    where = ["--where", "when = '2024-06-01 00:00:00'", "--columns", "a,code", "--format", "jsonl"]
    assert json.loads(run("export", tmp_path / "typed.parquet", *where).stdout) == {
        "id": 1,
        "a": 2,
        "code": code,
    }
    assert read(tmp_path / "typed.parquet")[0].key_columns == ["a"]

    pd.DataFrame({"year": [1, 2], "a": [3.0, 4.0]}).set_index("year").to_parquet(
        tmp_path / "named.parquet"
    )
    assert read(tmp_path / "named.parquet")[1] == {"id": [0, 1], "key": [[3], [4]], "year": [1, 2]}


def test_a_folder_of_parts_is_one_table(tmp_path):
    frame = pd.DataFrame({"a": np.arange(24.0), "kind": ["x/y", "z"] * 12})
    dd.from_pandas(frame, npartitions=12).to_parquet(tmp_path / "dask")
    (tmp_path / "dask" / "_SUCCESS").touch()
    found = read(tmp_path / "dask")[1]
    assert (np.ravel(found["key"]).tolist(), found["kind"]) == (
        list(frame["a"]),
        list(frame["kind"]),
    )

    frame.to_parquet(tmp_path / "hive", partition_cols=["kind"])
    found = read(tmp_path / "hive")[1]
    assert sorted(zip(np.ravel(found["key"]), found["kind"], strict=True)) == list(
        frame.itertuples(False)
    )

    pq.write_table(pa.table({"a": ["text"]}), tmp_path / "dask" / "part.99.parquet")
    assert "another type" in run("export", tmp_path / "dask", status=2).stderr
    (tmp_path / "hive" / "notes.txt").write_text("no table")
    assert "notes.txt" in run("export", tmp_path / "hive", status=2).stderr


@pytest.mark.skipif(os.name == "nt", reason="it needs the signals, forks or modes of Unix")
def test_a_store_built_from_another_loses_nothing(tmp_path):
    payloads = [b"\xff\x00", b"0xff00", b""]
    nearstore.build(tmp_path / "old", [[1], [2], [3]], ["c", "a", "b"], payloads=payloads).close()
    (tmp_path / "old").chmod(0o600)
    run("build", tmp_path / "new", tmp_path / "old", "--index", "mtree")
    new = nearstore.open(tmp_path / "new")
    assert [(record.id, record.payload) for record in new.records()] == list(
        zip("cab", payloads, strict=True)
    )
    assert (new.info().index, (tmp_path / "new").stat().st_mode & 0o777) == ("mtree", 0o600)
