import os
import signal

import dask
import dask.array as da
import dask.dataframe as dd
import nearstore
import nearstore.dask
import numpy as np
import pandas as pd
import pytest
from distributed import Client, WorkerPlugin
from numpy.testing import assert_array_equal


def assert_same_pairs(lazy, expected):
    columns = dask.compute(*lazy)
    order = np.argsort(columns[0], kind="stable")
    for column, wanted in zip(columns, expected, strict=True):
        assert_array_equal(column[order], wanted)


@pytest.mark.parametrize(
    "metric", ["l2", "manhattan", "linf", "lp:3", "cosine", "haversine", "separation"]
)
@pytest.mark.parametrize("ties", [False, True])
def test_shards_answer_as_one_store(tmp_path, rng, metric, ties):
    points = rng.uniform([-180, -90], [180, 90], (3300, 2)).astype("f4")
    points, queries = np.split(np.ceil(points / 15) * 15 - 0.5 if ties else points, [3000])
    ids = rng.permutation(9000)[:3000]
    single = nearstore.build(None, points, ids, metric=metric)
    nearstore.dask.build(
        tmp_path / "a", da.from_array(points, (700, 1)), ids, shards=7, metric=metric
    )
    sharded = nearstore.dask.open(tmp_path / "a", pool_pages=16)
    for k in (1, 30):
        assert_array_equal(
            dask.compute(*sharded.query(da.from_array(queries, 128), k)), single.query(queries, k)
        )
    assert_same_pairs(sharded.join(k=4), single.join(k=4))
    others = nearstore.dask.build(tmp_path / "b", queries, shards=3, metric=metric)
    assert_same_pairs(
        others.join(sharded, k=2), nearstore.build(None, queries, metric=metric).join(single, k=2)
    )


@pytest.mark.parametrize(
    ("metric", "dtype"), [("l2", "f16"), ("cosine", None), ("dot", None), ("bits", None)]
)
def test_shards_of_embeddings_answer_as_one_store(tmp_path, rng, metric, dtype):
    vectors = rng.standard_normal((2050, 128), np.float32)
    points, queries = np.split(np.packbits(vectors > 0, 1) if metric == "bits" else vectors, [2000])
    single = nearstore.build(None, points, metric=metric, dtype=dtype)
    sharded = nearstore.dask.build(tmp_path, points, shards=3, metric=metric, dtype=dtype)
    assert {nearstore.open(path).info().index for path in tmp_path.rglob("*.nst")} == {"va"}
    assert_array_equal(dask.compute(*sharded.query(queries, 10)), single.query(queries, 10))
    assert_same_pairs(sharded.join(k=2), single.join(k=2))


@pytest.mark.parametrize("is_lazy", [False, True])
@pytest.mark.parametrize("has_text_ids", [False, True])
def test_shards_carry_columns_and_take_filters(tmp_path, rng, has_text_ids, is_lazy):
    points = rng.integers(0, 20, (1500, 2))
    queries = rng.random((40, 2)) * 20
    frame = pd.DataFrame(
        {"year": rng.integers(1990, 2030, 1500), "tag": rng.choice(["a", "b"], 1500)}
    )
    ids = [f"doc-{n}" for n in rng.permutation(1500)] if has_text_ids else None
    single = nearstore.build(None, points, ids, payloads=frame)
    payloads = dd.from_pandas(frame, npartitions=4) if is_lazy else frame
    nearstore.dask.build(
        tmp_path, da.from_array(points, (400, 2)), ids, shards=5, payloads=payloads
    )
    sharded = nearstore.dask.open(tmp_path)
    sharded.index_column("year")

    where = {"where": "year > ? and tag = 'a'", "params": [2025]}
    found = dask.compute(*sharded.query(queries, 7, **where))
    for own, expected in zip(found, single.query(queries, 7, **where), strict=True):
        assert_array_equal(own, expected)
    rows = sharded.search(da.from_array(queries, 16), 7, **where).compute().to_dict("records")
    assert rows == single.search(queries, 7, **where).to_pylist()
    assert sorted(sharded.select(**where).compute()["id"]) == sorted(single.select(**where)["id"])
    limits = {"left_where": "year = 2000", "right_where": "tag = 'b'", "max_distance": 1}
    pairs = dask.compute(*sharded.join(k=2, **limits))
    expected = single.join(k=2, **limits)
    assert sorted(zip(*pairs, strict=True)) == sorted(zip(*expected, strict=True))


@pytest.mark.parametrize("count", [0, 1, 5])
def test_fewer_points_than_shards_or_neighbours(tmp_path, count):
    points = np.arange(count * 2).reshape(count, 2) // 4
    sharded, single = nearstore.dask.build(tmp_path, points), nearstore.build(None, points)
    assert_array_equal(dask.compute(*sharded.query([[1, 1]], 8)), single.query([[1, 1]], 8))
    assert_same_pairs(sharded.join(k=8), single.join(k=8))


def test_a_failed_build_leaves_the_earlier_store(tmp_path, rng):
    nearstore.dask.build(tmp_path, rng.random((100, 2)))
    with pytest.raises(FileExistsError):
        nearstore.dask.build(tmp_path, rng.random((50, 2)))
    with pytest.raises(ValueError, match="NaN"):
        nearstore.dask.build(tmp_path, [[0, 0], [1, np.nan], [2, 2]], overwrite=True)
    assert len(nearstore.dask.open(tmp_path).join(k=1)[0].compute()) == 100
    assert len(nearstore.dask.build(tmp_path, rng.random((50, 2)), overwrite=True)) == 50
    assert len(list(tmp_path.iterdir())) == 2
    with pytest.raises(ValueError, match="NaN"):
        nearstore.dask.open(tmp_path).query([[np.nan, 0]])[0].compute()


def test_a_query_seldom_leaves_its_home_shard(tmp_path, rng):
    sharded = nearstore.dask.build(tmp_path, rng.random((100_000, 2)), shards=16)
    visits = sharded.query(rng.random((5000, 2)), 10, return_visits=True)[2]
    assert 1 < visits.mean().compute() < 1.2


@pytest.mark.skipif(os.name == "nt", reason="it needs the signals, forks or modes of Unix")
def test_a_real_cluster_survives_the_death_of_a_worker(tmp_path, rng):
    class Killer(WorkerPlugin):
        """Kills its own worker, once for each kind of task, when it has begun its second."""

        begun = ()

        def transition(self, key, start, finish, **_):
            for kind in ("write_shard", "_join_shard"):
                if finish == "executing" and str(key).startswith(kind):
                    self.begun += (kind,)
                    if self.begun.count(kind) == 2 and not (tmp_path / kind).exists():
                        (tmp_path / kind).touch()
                        os.kill(os.getpid(), signal.SIGKILL)

    points = rng.random((60_000, 2))
    expected = nearstore.build(None, points).join(k=5)
    with Client(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as client:
        calm = nearstore.dask.build(tmp_path / "calm", da.from_array(points, (10_000, 2)))
        assert_same_pairs(calm.join(k=5), expected)
        client.register_plugin(Killer())
        sharded = nearstore.dask.build(tmp_path / "rough", da.from_array(points, (10_000, 2)))
        assert_same_pairs(sharded.join(k=5), expected)
    assert (tmp_path / "write_shard").exists() and (tmp_path / "_join_shard").exists()


def test_frames_go_in_by_name_and_come_out_with_their_types(tmp_path):
    places = pd.DataFrame({"lat": [48.9, 2.3], "lon": [2.3, 48.9]})
    payloads = pd.DataFrame({"raw": [b"\xff", b"hi"], "distance": [1, 2], "distance_2": [3, 4]})
    lazy = dd.from_pandas(places, 2)
    shards = nearstore.dask.build(tmp_path, lazy, metric="haversine", payloads=payloads, shards=2)
    found = shards.search(places, 1, columns=["key", *payloads]).compute()
    assert [key.tolist() for key in found["key"]] == [[2.3, 48.9], [48.9, 2.3]]
    assert found.iloc[0, 5:].tolist() == [b"\xff", 1, 3]
