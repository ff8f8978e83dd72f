"""A program written against what release 0.1.1 added to the Python package. This file never changes.

It leaves out the wording of messages, and any count that tuning may change.
"""

import datetime as dt
import decimal
import gzip
import os
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import nearstore

# A later release may add warnings.
pytestmark = pytest.mark.filterwarnings("ignore")

FIXTURES = Path(__file__).parents[2] / "fixtures"
OWN = FIXTURES / "format-1-features"
COLOURS = ["red", "green", "blue"]
METHODS = ["auto", "list", "blocks", "summaries", "lookup"]


def keys(rows, dimensions=2):
    """The keys of some rows, here and in the fixtures. Sums of their squares are exact."""
    return np.array([[(row + 1) * (row + 7 * axis + 3) % 1009 / 16 for axis in range(dimensions)] for row in rows])


def names(rows):
    return [f"r{row}" for row in rows]


def n(row):
    return row % 100 if row % 11 else None


def nearest(rows, to, k):
    """The distances and the rows of the k nearest, by brute force."""
    distances = np.sqrt(((keys(rows, len(to)) - to) ** 2).sum(axis=1))
    return [list(part) for part in zip(*sorted(zip(distances.tolist(), rows))[:k])]


def lists(arrays):
    return [np.asarray(array).tolist() for array in arrays]


def opened(tmp_path, path):
    content = path.read_bytes()
    (tmp_path / "copy.nst").write_bytes(gzip.decompress(content) if path.suffix == ".gz" else content)
    return nearstore.open(tmp_path / "copy.nst")


@pytest.fixture
def line():
    """Six records at 0 to 5 on the first axis, named a to f."""
    columns = {"n": [0, 1, 2, 3, 4, None], "colour": COLOURS * 2}
    with nearstore.build(None, [[x, 0] for x in range(6)], list("abcdef"), payloads=columns) as store:
        yield store


def test_text_ids_name_records(line):
    distances, ids = line.query([0.5, 0], k=7)
    assert ids.dtype == object and ids.tolist() == [*"abcdef", None] and distances[-1] == np.inf
    assert line.get("b").id == "b" and line.get("b").payload == {"n": "1", "colour": "green"}
    assert line.get("f").payload["n"] == ""
    assert list(line.browse([0, 0], after=(3.0, "d"))) == [(4.0, "e"), (5.0, "f")]
    with line.transaction() as txn:
        assert txn.insert([[9, 0]], ["g"], payloads={"late": [True]}).tolist() == ["g"]
        assert txn.delete(["a", "nobody"]) == 1
        assert txn.delete(where="n between ? and ?", params=[1, 3]) == 3
    assert line.select(columns=["late", "n"]).to_pydict() == {"id": [*"efg"], "late": ["", "", "True"], "n": ["4", None, ""]}
    with pytest.raises(nearstore.DuplicateIdError), line.transaction() as txn:
        txn.insert([[0, 0]], ["e"])
    with nearstore.build(None, np.empty((0, 2)), text_ids=True) as empty:
        assert empty.info().text_ids is True


def test_every_search_takes_a_condition_and_parameters(line):
    red = {"where": "colour = ?", "params": ["red"]}
    for reader in [line, line.snapshot()]:
        assert lists(reader.query([2, 0], 2, **red, reorder=True)) == [[1, 2], ["d", "a"]]
        assert lists(reader.query_radius([2, 0], 1, **red)) == [[1], ["d"]]
        assert reader.count_radius([[2, 0], [2, 0]], [1, 2], **red).tolist() == [1, 2]
        assert reader.count_radius([2, 0], radius=1) == 3
        assert [lists(part) for part in reader.query_radius([[0, 0], [5, 0]], [0, 1])] == [[[0], [0, 1]], [["a"], ["f", "e"]]]
        assert reader.query_box([1, 0], [5, 0], **red).tolist() == ["d"]
        assert lists(reader.query_near_box(low=[1, 0], high=[2, 0], k=3)) == [[0, 0, 1], ["b", "c", "a"]]
        assert lists(reader.query_near_box([2, 0], [2.5, 0], 3, max_distance=1, **red)) == [[0.5], ["d"]]
        assert list(reader.browse([2, 0], **red)) == [(1, "d"), (2, "a")]
        assert [record.id for record in reader.records(**red)] == ["a", "d"]
        assert reader.select("colour = ?", ["red"], columns=[]).to_pydict() == {"id": ["a", "d"]}
        assert reader.select(ids=["c", "nobody", "a"])["id"] == ["c", "a"]
        sides = {"left_where": "colour = ?", "left_params": ["red"], "right_where": "n > ?", "right_params": [1]}
        assert lists(reader.join(k=1, **sides)) == [["a", "d"], ["c", "c"], [2, 1]]
        assert lists(reader.join(k=1, max_distance=1, **sides)) == [["d"], ["c"], [1]]


def test_search_gives_a_table(line):
    table = line.search([[0, 0], [5, 0]], 2, max_distance=1, algorithm="best-first", filter_method="auto", reorder=True)
    assert isinstance(table, nearstore.Table) and len(table) == 4
    assert table.column_names == ["query", "rank", "id", "distance", "n", "colour"]
    assert (table["query"], table["rank"], table["n"]) == ([0, 0, 1, 1], [1, 2, 1, 2], ["0", "1", None, "4"])
    table = line.search(x=[0, 0], k=1, where="n > ?", params=[1], columns=["key"])
    (row,) = table.to_pylist()
    assert list(row.pop("key")) == [2, 0] and row == {"query": 0, "rank": 1, "id": "c", "distance": 2}
    assert len(line.search([0, 0])) == 6


def test_the_cells_of_a_dict_stay_text():
    cells = {"a": [1.5, float("nan")], "b": [["x", "y"], None], "c": [decimal.Decimal("1.50"), dt.date(2024, 6, 1)]}
    with nearstore.build(None, [[0], [1]], payloads=cells) as store:
        assert store.info().column_types == dict.fromkeys("abc", "untyped")
        assert store.select().to_pydict() == {"id": [0, 1], "a": ["1.5", None], "b": ["['x', 'y']", None], "c": ["1.50", "2024-06-01"]}


def test_frames_go_in_and_come_out():
    pa, pd = pytest.importorskip("pyarrow"), pytest.importorskip("pandas")
    towns = pd.DataFrame({"north": [0.0, 4.0], "east": [0.0, 3.0], "founded": pd.array([None, -43], "Int64")})
    with nearstore.build(None, towns[["east", "north"]], pd.Series(["p", "l"]), payloads=towns[["founded"]]) as store:
        assert store.info().column_types == {"founded": "int64"}
        assert lists(store.query(towns[["north", "east"]])) == [[0, 0], ["p", "l"]]
        table = store.select()
        assert table.to_arrow().equals(pa.table(table)) and table.to_arrow()["founded"].type == pa.int64()
        assert table.to_pandas()["founded"].equals(towns["founded"])
    vectors = pa.array([[1, 0], [0, 1]], pa.list_(pa.float32(), 2))
    cells = pa.table({"price": [decimal.Decimal("9.50"), None], "clock": [dt.time(12, 30), None], "kind": pa.array(["a", "b"]).dictionary_encode()})
    with nearstore.build(None, vectors, payloads=cells) as store:
        assert store.get(1).key.tolist() == [0, 1]
        assert store.select("price < 10").to_pylist() == [{"id": 0, "price": "9.50", "clock": "12:30:00", "kind": "a"}]


def test_polars_goes_in_and_comes_out():
    pl = pytest.importorskip("polars")
    frame = pl.DataFrame({"word": ["a", None], "day": [dt.date(2024, 6, 1), None]})
    with nearstore.build(None, [[0], [1]], payloads=frame) as store:
        assert store.select().to_polars().drop("id").equals(frame)


def test_column_indexes_are_made_explained_and_dropped(line):
    line.index_column("n", "colour")
    assert line.info().indexed_columns == ["n", "colour"]
    explanation = line.explain([0, 0], 1, where="colour = ?", params=["red"], filter_method="list")
    assert (explanation.filter, explanation.matches) == ("list", 2)
    assert (line.explain([0, 0]).filter, line.explain([0, 0]).matches) == (None, None)
    line.index_column("n", drop=True)
    assert line.info().indexed_columns == ["colour"]


def test_embeddings_and_bits_are_searched():
    rows = range(700)
    with nearstore.build(None, keys(rows, 24), index="va", dtype="float16") as store:
        assert (store.info().index, store.info().dtype) == ("va", "f16")
        assert lists(store.query([30] * 24, 5, algorithm="va")) == nearest(rows, [30] * 24, 5)
        for algorithm in ["va", "gorder"]:
            assert store.join(k=1, algorithm=algorithm).right[0] == nearest(rows[1:], keys([0], 24)[0], 1)[1][0]
    with nearstore.build(None, keys(range(9), 384), metric="cosine", index="auto") as store:
        assert store.info().index == "va"
    with nearstore.build(None, [[1, 0], [2, 3]], metric="dot") as store:
        assert lists(store.query([1, 1], 2)) == [[-5, -1], [1, 0]]
    with nearstore.build(None, np.array([[0, 0], [255, 1]], np.uint8), metric="bits") as store:
        assert lists(store.query(np.array([1, 1], np.uint8), 2)) == [[2, 7], [0, 1]]


def test_spaces_wrap_and_fold():
    for boxsize, lengths, distances in [(10, [10, 10], [1, 2]), ([10, 0], [10, 0], [1, 8])]:
        with nearstore.build(None, [[9.5, 0], [0.5, 8]], boxsize=boxsize) as store:
            assert store.info().boxsize == lengths and store.query([20.5, 0], 2)[0].tolist() == distances
    with nearstore.build(None, ["Straße", "strand"], fold=True) as store:
        assert (store.info().fold, store.info().boxsize, store.info().crs) == (True, None, None)
        assert lists(store.query("STRASSE", 2)) == [[0, 3], [0, 1]]
        assert lists(store.join(closest=1, algorithm="strings")) == [[0], [1], [3]]


def test_a_trace_has_five_arrays():
    with nearstore.build(None, keys(range(900)), payloads={"n": list(range(900))}) as store:
        store.reset_pool(64)
        trace = store.trace([[9, 9], [9, 9]], 3, max_distance=50, algorithm="best-first")
        query, page, kind, level, hit = trace
        assert isinstance(trace, nearstore.Trace) and trace._fields == ("query", "page", "kind", "level", "hit")
        assert [array.dtype for array in trace] == [np.int64, np.int64, object, np.int64, bool]
        assert (query[-1], kind[-1], level[-1]) == (1, "index", 0) and page.min() >= 2
        assert not hit[query == 0].all() and hit[query == 1].all()
        assert len(store.trace([9, 9], k=3, where="n > ?", params=[5]).page) > 0


def test_stores_are_copied_pickled_and_salvaged(line, tmp_path):
    line.backup(path=tmp_path / "copy.nst")
    with pytest.raises(FileExistsError):
        line.backup(tmp_path / "copy.nst")
    report = nearstore.salvage(path=tmp_path / "copy.nst", output=tmp_path / "saved.nst", memory=1 << 20)
    assert isinstance(report, nearstore.Salvage)
    assert (report.recovered, report.without_payload, report.expected) == (6, 0, 6)
    assert (report.uncertain, report.may_lack_commit, report.losses) == (False, False, [])
    assert nearstore.Salvage(6, 0, 6, False, False, []).recovered == 6
    with nearstore.open(tmp_path / "saved.nst") as saved:
        for store in [saved, line]:
            with pickle.loads(pickle.dumps(store)) as copy:
                assert copy.select().to_pydict() == line.select().to_pydict()
    with pickle.loads((OWN / "temporary.pickle").read_bytes()) as store:
        assert store.select(columns=["n"]).to_pydict() == {"id": names(range(5)), "n": [None, 1, 2, 3, 4]}


def test_the_package_carries_the_command():
    folders = [str(Path(nearstore.__file__).parents[1]), *sys.path]
    run = subprocess.run(
        [sys.executable, "-m", "nearstore", "export", "-"],
        input="x,y\n1,2\n", text=True, capture_output=True, env={**os.environ, "PYTHONPATH": os.pathsep.join(folders)},
    )
    assert (run.returncode, run.stdout) == (0, "id,x,y\n0,1,2\n")


@pytest.mark.parametrize("name", [*(f"edited-{index}.nst" for index in ["xtree", "mbrqt", "mtree", "clusters", "va"]), "churned.nst.gz"])
def test_edited_files_open_answer_and_update(tmp_path, name):
    rows = [row for row in range(450) if row % 7 or row >= 400]
    with opened(tmp_path, OWN / name) as store:
        dimensions = store.info().dimensions
        for new in range(450, 456):
            assert store.check() == []
            assert store.select().to_pylist() == [
                {"id": f"r{row}", "n": n(row), "colour": COLOURS[row % 3], "late": row / 2 if 400 <= row < 450 else None}
                for row in rows
            ]
            at = keys([new], dimensions)
            distances, matches = nearest([row for row in rows if row % 3 == 0 and row % 11], at[0], 9)
            for method in METHODS:
                found = store.query(at[0], 9, where="colour = 'red' and n is not null", filter_method=method)
                assert lists(found) == [distances, names(matches)]
            with store.transaction() as txn:
                txn.delete(names([rows.pop(2)]))
                txn.insert(at, names([new]), payloads={"n": [n(new)], "colour": [COLOURS[new % 3]]})
                rows.append(new)


def test_a_file_of_every_type_keeps_its_values(tmp_path):
    noon = dt.datetime(2024, 6, 1, 12, 30)
    in_utc = noon.replace(tzinfo=dt.timezone.utc)
    high = {
        "flag": ("bool", True),
        **{f"i{bits}": (f"int{bits}", 2 ** (bits - 1) - 1) for bits in [8, 16, 32, 64]},
        **{f"u{bits}": (f"uint{bits}", 2**bits - 1) for bits in [8, 16, 32, 64]},
        "f32": ("float32", 1.5),
        "f64": ("float64", 2.25),
        "word": ("text", "Zürich"),
        "blob": ("bytes", b"\xff\x00"),
        "day": ("date", noon.date()),
        "s": ("timestamp[s]", noon),
        "ms": ("timestamp[ms, UTC]", in_utc.replace(microsecond=250_000)),
        "us": ("timestamp[us, +02:00]", in_utc.replace(microsecond=1)),
        "ns": ("timestamp[ns]", np.datetime64(1717245000000000001, "ns")),
        "price": ("text", "10.25"),
        "clock": ("text", "12:30:00"),
    }
    with opened(tmp_path, OWN / "types.nst") as store:
        assert store.info().indexed_columns == list(high) and store.info().column_types["nothing"] == "null"
        for name, (column_type, value) in high.items():
            assert store.info().column_types[name] == column_type
            assert store.select(ids=[2, 3])[name] == [value, None]
            assert store.select(f"{name} = ?", [value])["id"] == [2]


def test_other_files_say_what_they_are(tmp_path):
    for name, field, value in [
        ("format-1-features/projected", "crs", "EPSG:3857"),
        ("format-1-features/folded-clusters", "fold", True),
        ("spaces/rstar-periodic", "boxsize", [64, 0, 70]),
        ("records/va", "text_ids", True),
        ("embeddings/va-dot-f16", "metric", "dot"),
        ("embeddings/va-bits", "dtype", "u8"),
    ]:
        with opened(tmp_path, FIXTURES / f"{name}.nst") as store:
            assert getattr(store.info(), field) == value and store.check() == []


def test_nearest_neighbors_stands_in_for_scikit_learn():
    pytest.importorskip("sklearn")
    from nearstore.sklearn import KNeighborsTransformer, NearestNeighbors

    points = [[0, 0], [3, 4], [9, 4]]
    model = NearestNeighbors(
        n_neighbors=1, radius=5, algorithm="auto", leaf_size=30, metric="minkowski", p=2, metric_params=None, n_jobs=1
    ).fit(X=points, y=None)
    assert (model.n_samples_fit_, model.n_features_in_, len(model.store_)) == (3, 2, 3)
    for fitted in [model, pickle.loads(pickle.dumps(model))]:
        assert lists(fitted.kneighbors()) == [[[5], [5], [6]], [[1], [0], [1]]]
    assert model.kneighbors(X=[[9, 5]], n_neighbors=2, return_distance=False).tolist() == [[2, 1]]
    assert [lists(part) for part in model.radius_neighbors(sort_results=True)] == [[[5], [5], []], [[1], [0], []]]
    assert lists(model.radius_neighbors(X=[[0, 0]], radius=1, return_distance=False)) == [[0]]
    assert model.kneighbors_graph([[0, 1]], n_neighbors=2).toarray().tolist() == [[1, 1, 0]]
    assert model.radius_neighbors_graph(radius=6, mode="distance", sort_results=True).toarray()[1].tolist() == [5, 0, 6]
    for metric, expected in [("manhattan", 7), ("chebyshev", 4), ("sqeuclidean", 25), ("euclidean", 5), ("hamming", 1)]:
        assert NearestNeighbors(n_neighbors=1, metric=metric).fit(points).kneighbors()[0][0, 0] == pytest.approx(expected)
    globe = NearestNeighbors(n_neighbors=1, metric="haversine").fit([[0, 0], [0.5, 0]])
    assert globe.kneighbors()[0][0, 0] == pytest.approx(0.5)
    transformer = pickle.loads(pickle.dumps(KNeighborsTransformer(1).fit(points)))
    assert transformer.transform([[0, 4]]).toarray().tolist() == [[4, 3, 0]]


@pytest.mark.parametrize("is_released", [True, False])
def test_shards_have_text_ids_columns_and_conditions(tmp_path, is_released):
    dask, da, pd = (pytest.importorskip(name) for name in ["dask", "dask.array", "pandas"])
    pytest.importorskip("dask.dataframe")
    import nearstore.dask

    rows = range(90)
    with dask.config.set(scheduler="synchronous"):
        if is_released:
            store = nearstore.dask.open(shutil.copytree(OWN / "shards", tmp_path / "shards"))
        else:
            frame = pd.DataFrame({"n": pd.array([n(row) for row in rows], "Int64"), "colour": COLOURS * 30})
            points = da.from_array(keys(rows), chunks=(40, 2))
            store = nearstore.dask.build(tmp_path / "shards", points, names(rows), shards=3, dtype="float32", payloads=frame)
        store.index_column("n", "colour")
        store.index_column("n", drop=True)
        red = {"where": "colour = ?", "params": ["red"]}
        distances, matches = nearest(rows[::3], [30, 30], 4)
        at = np.array([[30.0, 30.0]])
        assert lists(dask.compute(*store.query(at, 4, **red))) == [[distances], [names(matches)]]
        assert store.query(at, 2, max_distance=distances[0], **red)[1].compute().tolist() == [[f"r{matches[0]}", None]]
        found = store.search(at, 4, columns=["colour"], max_distance=99, **red).compute()
        assert list(found) == ["query", "rank", "id", "distance", "colour"] and list(found["id"]) == names(matches)
        assert sorted(store.select("n between ? and ?", [10, 12]).compute()["n"]) == [10, 12]
        assert list(store.select(ids=["r5"], columns=["colour"]).compute()["colour"]) == ["blue"]
        pairs = store.join(k=1, max_distance=99, left_where="n = ?", left_params=[1], right_where="colour = ?", right_params=["red"])
        distances, matches = nearest(rows[::3], keys([1])[0], 1)
        assert lists(dask.compute(*pairs)) == [["r1"], names(matches), distances]
