"""A record's parts stay together, whatever order Dask computes the rows in."""

import errno
import os
import sys
import types

import dask
import dask.array as da
import dask.dataframe as dd
import nearstore
import nearstore.dask
import numpy as np
import pandas as pd
import pytest
from distributed import Client
from nearstore.dask import _manifest

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

ROWS = 600


@pytest.fixture
def frame():
    """A record's id, first coordinate and `twin` are equal."""
    rows = np.arange(ROWS)
    columns = {"id": rows, "x": rows * 1.0, "y": 0.0, "twin": rows, "g": rows % 7}
    return dd.from_pandas(pd.DataFrame(columns), npartitions=4)


def assert_together(shards):
    found = shards.select(columns=["key", "twin"]).compute()
    assert sorted(found["id"]) == list(range(ROWS))
    assert [key[0] for key in found["key"]] == list(found["id"]) == list(map(int, found["twin"]))


def at_random(partition):
    return partition.sample(frac=1)


MIXES = {
    "shuffle": lambda frame: frame.shuffle("g"),
    "merge": lambda frame: frame.merge(
        dd.from_pandas(pd.DataFrame({"g": range(7), "w": 1}), npartitions=4), on="g"
    ),
    "sort": lambda frame: frame.sort_values("g"),
    "set_index": lambda frame: frame.set_index("g"),
    "another order each time": lambda frame: frame.map_partitions(at_random),
}


@pytest.mark.parametrize("mix", MIXES.values(), ids=MIXES)
def test_a_build_from_one_frame_keeps_its_rows_whole(tmp_path, frame, mix):
    assert_together(
        nearstore.dask.build(
            tmp_path, mix(frame), "id", coords=["x", "y"], payloads=["twin"], shards=2
        )
    )


@pytest.mark.parametrize("mix", MIXES.values(), ids=MIXES)
@pytest.mark.parametrize("as_dict", [False, True])
def test_selections_from_one_frame_are_computed_together(tmp_path, frame, mix, as_dict):
    mixed = mix(frame)
    payloads = {"twin": mixed["twin"], "lang": "en"} if as_dict else mixed[["twin"]]
    assert_together(
        nearstore.dask.build(tmp_path, mixed[["x", "y"]], mixed["id"], payloads=payloads, shards=2)
    )


def test_a_clusters_shuffle_keeps_rows_whole(tmp_path, frame):
    with Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None):
        for name in ("shuffle", "merge"):
            mixed = MIXES[name](frame)
            assert_together(
                nearstore.dask.build(
                    tmp_path / name,
                    mixed[["x", "y"]],
                    mixed["id"],
                    payloads=mixed[["twin"]],
                    shards=2,
                )
            )


def test_shuffled_parts_that_go_by_position_are_refused(tmp_path, frame):
    mixed = frame.shuffle("g")
    points = mixed[["x", "y"]]
    for parts in [
        (points.to_dask_array(lengths=True), mixed["id"].to_dask_array(lengths=True)),
        (points.values, mixed["id"]),
        (points, np.arange(ROWS)),
        (points, frame["id"]),
    ]:
        with pytest.raises(ValueError, match="coords="):
            nearstore.dask.build(tmp_path, *parts)
    with pytest.raises(ValueError, match="compute the whole frame once"):
        nearstore.build(None, points, mixed["id"])
    with pytest.warns(UserWarning, match="persist"):
        nearstore.dask.build(tmp_path, points, shards=1)


def test_one_store_takes_a_shuffled_frames_coordinates_together(frame):
    points = frame.map_partitions(at_random)[["x", "twin"]]
    keys = np.array(nearstore.build(None, points).select(columns=["key"])["key"])
    assert len(keys) == ROWS and (keys[:, 0] == keys[:, 1]).all()


def test_frames_cut_differently_go_by_position(tmp_path, frame):
    other = frame.repartition(npartitions=3)
    assert_together(
        nearstore.dask.build(
            tmp_path, frame[["x", "y"]], other[["id"]], payloads=other[["twin"]], shards=2
        )
    )


def test_a_parquet_frame_may_lose_partitions_to_the_optimiser(tmp_path, frame):
    # Dask merges partitions when the columns that it reads are a small part of the file.
    frame.assign(**{f"unread{n}": frame.x for n in range(20)}).to_parquet(tmp_path / "rows")
    read = dd.read_parquet(tmp_path / "rows")
    points = read[["x", "y"]]
    assert points.to_dask_array().numblocks[0] < read.npartitions
    for name, own in [("together", points), ("apart", frame[["x", "y"]].values)]:
        shards = nearstore.dask.build(
            tmp_path / name, own, read["id"], payloads=read[["twin"]], shards=2
        )
        assert_together(shards)
    assert shards.query(points)[1].compute().tolist() == list(range(ROWS))


def test_a_named_index_is_a_column_as_in_pandas(tmp_path, frame):
    indexed = frame.set_index("twin", sorted=True)
    points = indexed[["x", "y"]]
    builds = {
        "selections": {"points": points, "ids": indexed.index, "payloads": indexed[["g"]]},
        "position": {"points": points.values, "payloads": indexed[["g"]]},
        "names": {"points": indexed, "coords": ["x", "y"], "ids": "twin", "payloads": ["twin"]},
    }
    for name, arguments in builds.items():
        assert_together(nearstore.dask.build(tmp_path / name, **arguments, shards=2))
    unnamed = nearstore.dask.build(
        tmp_path / "unnamed", points, payloads=frame[frame.g >= 0][["g"]]
    )
    assert list(unnamed.select().columns) == ["id", "g"]


def test_a_frame_may_have_vectors_text_ids_and_partitions_without_rows_or_values(tmp_path):
    rows = pd.DataFrame(
        {
            "name": list("abcdef"),
            "vector": [[float(row), 1.0] for row in range(6)],
            "score": [np.nan] * 4 + [0.5, np.nan],
        }
    )
    with dask.config.set({"dataframe.convert-string": False}):
        lazy = dd.from_pandas(rows, npartitions=3)
    shards = nearstore.dask.build(
        tmp_path, lazy[lazy.name > "b"], "name", coords="vector", payloads="score"
    )
    found = shards.search([[4.2, 1.0]], 9).compute()
    assert list(found["id"]) == list("efdc")
    np.testing.assert_equal(found["score"].to_numpy(), [0.5, np.nan, np.nan, np.nan])


def test_wrong_names_are_refused(tmp_path, frame):
    with pytest.raises(ValueError, match="no column 'z'"):
        nearstore.dask.build(tmp_path, frame, coords=["x", "z"])
    with pytest.raises(TypeError, match="names"):
        nearstore.dask.build(tmp_path, frame, frame["id"], coords=["x", "y"])
    with pytest.raises(TypeError, match="Dask frame"):
        nearstore.dask.build(tmp_path, da.zeros((3, 2)), coords=["x", "y"])


def test_a_string_is_one_value_for_every_chunk(tmp_path):
    shards = nearstore.dask.build(tmp_path, da.eye(2, chunks=1), payloads={"lang": "en"})
    assert list(shards.select().compute()["lang"]) == ["en", "en"]


@pytest.mark.skipif(os.name == "nt", reason="Windows cannot open a folder")
@pytest.mark.parametrize("refusal", [None, errno.ENOTSUP, errno.EIO])
def test_on_macos_the_manifest_and_its_name_reach_the_drive(tmp_path, monkeypatch, refusal):
    path = tmp_path / "manifest.json"
    syncs = []

    def note(call, descriptor):
        is_folder = os.path.samestat(os.fstat(descriptor), tmp_path.stat())
        syncs.append((call, "folder" if is_folder else "file", path.exists()))

    def fcntl(descriptor, command):
        if refusal:
            raise OSError(refusal, os.strerror(refusal))
        note(command, descriptor)

    monkeypatch.setattr(_manifest, "sys", types.SimpleNamespace(platform="darwin"))
    monkeypatch.setitem(
        sys.modules, "fcntl", types.SimpleNamespace(fcntl=fcntl, F_FULLFSYNC="full")
    )
    monkeypatch.setattr(os, "fsync", lambda descriptor: note("fsync", descriptor))
    manifest = _manifest.Manifest("generation", 2, "l2", [])
    if refusal == errno.EIO:
        with pytest.raises(OSError):
            manifest.write(tmp_path)
        assert list(tmp_path.iterdir()) == []
    else:
        manifest.write(tmp_path)
        call = "fsync" if refusal else "full"
        assert syncs == [(call, "file", False), (call, "folder", True)]
