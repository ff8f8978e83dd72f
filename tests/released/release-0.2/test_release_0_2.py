"""A program written against what release 0.2.0 added to the Python package, and against its SQLite extension.

This file never changes. It leaves out the wording of messages, and any count that tuning may change.
"""

import datetime as dt
import decimal
import gzip
import json
import math
import shutil
import struct
from pathlib import Path

import numpy as np
import pytest

import nearstore
import nearstore.sqlite

# A later release may add warnings.
pytestmark = pytest.mark.filterwarnings("ignore")

FIXTURES = Path(__file__).parents[2] / "fixtures"


def line(rows):
    """Keys that lie that far along the first axis, as in the fixtures."""
    return [[row, 0] for row in range(rows)]


def lists(arrays):
    return [np.asarray(array).tolist() for array in arrays]


def ids(reads, *condition, **keywords):
    return list(reads.select(*condition, **keywords)["id"])


@pytest.fixture
def copy(tmp_path):
    return lambda name, folder="release-0.2": Path(shutil.copyfile(FIXTURES / folder / f"{name}.nst", tmp_path / f"{name}.nst"))


@pytest.fixture
def opened(copy):
    """Opens copies of fixtures, which must be sound before the test and after it."""
    stores = []

    def open_copy(name, folder="release-0.2", **resources):
        stores.append(nearstore.open(copy(name, folder), **resources))
        assert stores[-1].check() == []
        return stores[-1]

    yield open_copy
    for store in stores:
        assert store.check() == []
        store.close()


def test_empty_stores_are_created(tmp_path):
    columns = {"n": "int64", "cost": "decimal", "at": "time", "tags": "list[text]", "meta": "json"}
    options = dict(metric="l1", text_ids=True, index="xtree", dtype="float32", key_columns=["x", "y"], node_pages=2)
    with nearstore.create(tmp_path / "a.nst", 2, columns=columns, quick_commits=True, pool_pages=16, **options) as store:
        info = store.info()
        assert (info.records, info.metric, info.index, info.quick_commits, info.reference_system) == (0, "l1", "xtree", True, None)
        with store.transaction() as txn:
            cells = {"n": 1, "cost": ["9.5", "10"], "at": ["09:30", "14:00"], "tags": [["a"], []], "meta": [{"k": 1}, None]}
            txn.insert([[0, 0], [3, 4]], ["p", "q"], payloads=cells)
        assert ids(store, "y = 4 and cost > ? and at > ?", [decimal.Decimal("9.75"), dt.time(12)]) == ["q"]
        assert store.get("q", nulls=True).payload["meta"] is None and store.get("p").payload["tags"] == ["a"]
    with nearstore.create(tmp_path / "a.nst", 2, boxes=True, overwrite=True) as store:
        assert store.info().key == "box"
    assert nearstore.create(None, 1, boxsize=10).info().boxsize == [10]
    assert nearstore.create(None, metric="edit", fold=True).info().fold
    assert nearstore.create(None, shapes=True).info().key == "shape"
    assert nearstore.build(None, line(2), quick_commits=True).info().quick_commits


def test_records_are_updated_and_a_transaction_reads_its_own_changes(opened):
    store = opened("altered")
    assert store.get(13, nulls=True).payload == {"name": "r13", "digit": "3", "seen": None}
    with store.transaction() as txn:
        assert txn.update({"name": ["one", "none"]}, ids=[1, 99]) == 1
        assert txn.update(values={"digit": 33, "seen": None}, where="digit = ?", params=[3]) == 6
        assert txn.update(ids=[2], keys=[[2, 50]]) == 1
        assert (len(txn), txn.info().records, txn.count("digit = 33"), store.count("digit = 33")) == (60, 60, 6, 0)
        assert txn.count_by("seen") == {None: 51, True: 9} and ids(txn, "name = 'one'") == [1]
        assert lists(txn.query([2, 48])) == [2, 2] and list(txn.search([2, 48], k=1)["name"]) == ["r2"]
        assert lists(txn.query_radius([2, 48], 2)) == [[2], [2]] and txn.count_radius([2, 48], 2) == 1
        assert list(txn.query_box([0, 1], [9, 99])) == [2] and lists(txn.query_near_box([0, 51], [9, 52])) == [[1], [2]]
        assert next(txn.browse([2, 50])) == (0, 2) and lists(txn.join(closest=1)) == [[0], [1], [1]]
        assert [record.payload["seen"] for record in txn.records(where="id = ?", params=[3], nulls=True)] == [None]
        assert txn.get(1).payload["name"] == "one" and txn.explain([0, 0]).algorithm
    assert next(store.records(where="id = 3", nulls=True)).payload == {"name": "r3", "digit": "33", "seen": None}


def test_records_are_counted_sorted_and_altered(opened):
    store = opened("altered")
    assert (store.count(), store.count(where="digit in ?", params=[{1, 2}])) == (60, 12)
    assert store.count_by(column="digit", where="id() < ?", params=[2]) == {0: 1, 1: 1}
    assert ids(store, order_by=["digit:desc", "x0:desc"], offset=5, limit=3) == [9, 58, 48]
    store.alter(drop=["name"], rename={"digit": "last"}, add={"day": "date"}, quick_commits=True)
    assert store.select("id = 7").to_pylist() == [{"id": 7, "last": 7, "seen": True, "day": None}]
    assert store.info().quick_commits


def test_columns_hold_lists_json_structs_and_decimals(opened):
    store = opened("nested")
    [row] = store.select(ids=[6], columns=["tags", "meta", "price"]).to_pylist()
    assert row == {"id": 6, "tags": ["two", "three"], "meta": {"by": {"name": "n2"}, "pages": [6, 7]}, "price": "1.50"}
    assert store.get(6).payload["size"] == {"w": 6, "day": "2024-01-07"}
    assert store.count_by("tags") == {"three": 20, "two": 30} and store.count("? in tags", ["two"]) == 30
    assert ids(store, "meta.by.name = 'n1' and meta.pages[1] <= 10 or price > 14.5") == [1, 5, 9, 59]
    with store.transaction() as txn:
        txn.update({"tags": ["new"], "meta": {"a": 1}}, where="tags is null")
    assert ids(store, "'new' in tags and meta.a = 1") == [1]
    pytest.importorskip("pyarrow")
    assert store.select(ids=[6]).to_arrow()["size"].to_pylist() == [{"w": 6, "day": dt.date(2024, 1, 7)}]
    cells = pytest.importorskip("pandas").DataFrame({"meta": [{"a": 1}, {"b": [2]}], "tags": [[1], [2, 3]]})
    assert nearstore.build(None, line(2), payloads=cells).select("2 in tags")["meta"] == [{"b": [2]}]


def test_rows_have_gaps(opened):
    store = opened("gaps")
    with store.transaction() as txn:
        txn.update({"c70": 7}, ids=[40])
    cells = {f"c{n}": None for n in range(100)} | {f"u{n}": "" for n in range(100)}
    assert store.get(40, nulls=True).payload == cells | {"c40": "40", "c70": "7", "u40": "here", "u99": "end"}


@pytest.mark.parametrize("name", ["quick", "quick-open"])
def test_commits_are_quick_and_readers_lag(opened, name):
    store = opened(name)
    assert store.info().quick_commits and ids(store, "square > 3300") == [58, 59]
    with store.snapshot():
        for row in range(3):
            with store.transaction() as txn:
                txn.delete([row])
        assert store.info().reader_lag == 3 and store.info().held_pages > 0
    assert lists(store.query([0, 4])) == [5, 3]


def test_separation_is_in_degrees(opened):
    assert lists(opened("mtree-separation", "sky").query([0.5, 1.375])) == [0, 3]
    assert nearstore.build(None, [[200, -80]], metric="separation").query([20, -85])[0] == pytest.approx(15)


def test_shapes(opened):
    store = opened("parcels")
    assert (store.info().key, store.info().crs) == ("shape", "EPSG:3006") and "3006" in store.info().reference_system
    assert lists(store.query([[31, 1], [35, 1]], max_distance=0))[1] == ["p3", None]
    found = store.search([1500.5, 23], k=1, nearest_point=True).to_pylist()
    assert found == [{"query": 0, "rank": 1, "id": "road", "distance": 3, "nearest_x": 1500.5, "nearest_y": 20, "kind": "road"}]
    assert store.nearest_points(x=[37, 8], ids=["p3", "p4"]).tolist() == [[34, 4], [40, 4]]
    assert opened("rstar-plane", "shapes").get(0).key == struct.pack("<BIdd", 1, 1, 0.1875, 0.625)
    globe = opened("xtree-globe", "shapes").search([0.1875, 0.625], k=1, nearest_point=True)
    assert [globe["nearest_lon"][0], globe["nearest_lat"][0]] == pytest.approx([0.1875, 0.625])
    assert lists(nearstore.build(None, ["LINESTRING (0 0, 9 0)"], shapes=True).query([4, 3])) == [3, 0]

    geopandas, shapely = pytest.importorskip("geopandas"), pytest.importorskip("shapely")
    with store.transaction() as txn:
        txn.update(ids=["road"], keys=[shapely.LineString([(0, -9), (9, -9)])])
    table = store.search(shapely.Point(4, -8), k=1)
    assert table.to_geopandas().crs == "EPSG:3006"
    shown = [table.to_geopandas(geometry=kind).geometry[0].wkt for kind in ["record", "query", "nearest"]]
    assert shown == ["LINESTRING (0 -9, 9 -9)", "POINT (4 -8)", "POINT (4 -9)"]
    frame = geopandas.GeoDataFrame({"n": [7]}, geometry=[shapely.LineString([(170, 0), (-170, 0)])], crs="EPSG:4326")
    [row] = nearstore.build(None, frame).search([180, 1], k=1).to_pylist()
    assert row["n"] == 7 and row["distance"] == pytest.approx(6_371_008.8 * math.pi / 180)


@pytest.mark.parametrize("policy", ["lru", "clock", "2q", "arc"])
def test_settings_change_no_answer(policy):
    store = nearstore.build(None, line(5000), policy=policy, read_ahead=policy == "arc", pool_pages=16)
    assert lists(store.query([4000, 0], k=2)) == [[0, 1], [4000, 3999]] and store.check() == []
    stats = store.stats()
    assert stats.read_calls > 0 and stats.sequential_reads <= stats.physical_reads and stats.unused_reads >= 0


def test_writes_are_traced_and_pages_decoded(opened, tmp_path):
    log = nearstore.WriteLog()
    store = opened("altered", trace_writes=log)
    with store.transaction() as txn:
        txn.delete([0])
    writes = log.take()
    assert writes[-1] == nearstore.PageWrite(transaction=7, page=1, kind="meta", level=None) and log.take() == []
    leaf = next(write.page for write in writes if (write.kind, write.level) == ("index", 0))
    page = nearstore.inspect_page(tmp_path / "altered.nst", page=leaf, pool_pages=16)
    assert isinstance(page, nearstore.Page) and (page.free, page.kind, page.transaction, page.level) == (False, "index", 7, 0)
    assert (page.first_page, page.pages, page.links, page.damage) == (leaf, 1, [], None)
    assert sorted(entry.id for entry in page.entries) == list(range(1, 60))
    space = store.space()
    assert isinstance(space, nearstore.Space) and sum(space.parts.values()) == space.pages and space.compacted_pages > 0
    assert {"index", "id table"} <= set(space.parts)


@pytest.mark.parametrize("index", ["rstar", "mtree"])
def test_nodes_can_be_walked(opened, index):
    assert nearstore.create(None, 2).snapshot().root() is None
    snapshot = nearstore.build(None, line(3000), index=index).snapshot()
    node = snapshot.root()
    assert isinstance(node, nearstore.Node) and node.pages > 0 and sum(entry.count for entry in node.entries) == 3000
    pages = [node.page]
    while node.level > 0:
        place = [entry.min_id for entry in node.entries].index(0)
        entry = node.entries[place]
        assert list(entry.box[0]) == [0, 0] if index == "rstar" else entry.ball[0][0] <= entry.ball[1]
        node = node.child(place)
        assert (entry.id, entry.child) == (None, node.page)
        pages.append(node.page)
    [entry] = [entry for entry in node.entries if entry.id == 0]
    assert isinstance(entry, nearstore.Entry) and list(entry.key) == [0, 0]
    assert "<svg" in snapshot.draw_visits(x=[0, 0], pages=pages)
    root = opened("parcels").snapshot().root()
    assert {root.text_id(index=place) for place in range(21)} == {f"p{row}" for row in range(20)} | {"road"}


def test_points_are_generated():
    points = nearstore.generate("uniform", 100, 3, seed=1)
    assert points.shape == (100, 3) and 0 <= points.min() and points.max() < 1
    assert (nearstore.generate(kind="uniform", count=10, dimensions=3, seed=1, skip=90) == points[90:]).all()
    assert nearstore.generate("gaussian", 5, 2, deviation=1e-6) == pytest.approx(0.5, abs=1e-4)
    assert np.ptp(nearstore.generate("clusters", 5, 1, clusters=1, deviation=1e-6)) < 1e-4


def test_salvage_says_what_is_lost_and_compacting_can_be_forced(copy):
    path = copy("altered")
    report = nearstore.salvage_dry_run(path, pool_pages=16)
    assert report.exact and (report.certain, report.lost, report.lost_at_least, report.lost_at_most) == (60, 0, 0, 0)
    assert [report.doubtful, report.doubtful_payloads, report.without_text_id, report.without_key, report.unlisted_losses] == [0] * 5
    assert [report.may_lack_columns, report.may_lack_column_indexes, report.lacks_analysis, report.lacks_cells] == [False] * 4
    # Page 0 has the last commit, which set `seen`.
    path.write_bytes(bytes(8192) + path.read_bytes()[8192:])
    assert not nearstore.salvage_dry_run(path).exact
    with nearstore.open(path) as store:
        with pytest.raises(nearstore.DamagedError):
            store.compact()
        store.compact(force=True)
        assert store.count("seen is null") == 60 and store.check() == []


def test_the_transformer_takes_the_keywords_of_scikit_learn():
    pytest.importorskip("sklearn")
    from nearstore.sklearn import KNeighborsTransformer

    def distance(**keywords):
        return KNeighborsTransformer(1, **keywords).fit_transform([[0, 0, 1, 1], [3, 4, 1, 1]]).toarray()[0, 1]

    assert distance(metric="minkowski", p=1, algorithm="brute", leaf_size=10, n_jobs=1) == 7
    assert distance(metric="minkowski", p=None, metric_params={"p": 2}) == 5
    assert (distance(metric="hamming", units="store"), distance(metric="hamming", units="sklearn")) == (2, 0.5)


def test_shards_are_built_from_one_frame(tmp_path):
    dask, dd, pd = (pytest.importorskip(name) for name in ["dask", "dask.dataframe", "pandas"])
    import nearstore.dask

    rows = pd.DataFrame({"code": ["a", "b", "c"], "x": [0, 1, 2], "y": [5, 5, 5], "kind": [1, 2, 1]})
    with dask.config.set(scheduler="synchronous"):
        frame = dd.from_pandas(rows, npartitions=2)
        store = nearstore.dask.build(tmp_path / "shards", frame, ids="code", coords=["x", "y"], payloads=["kind"], shards=2)
        assert store.query([[2, 5]], where="kind = 2")[1].compute().tolist() == ["b"]


@pytest.fixture
def documents(tmp_path):
    """The texts "1", "2" and "4", whose vectors lie that far along the first axis."""
    embeddings = pytest.importorskip("langchain_core.embeddings")
    from nearstore.langchain import NearstoreVectorStore

    class Line(embeddings.Embeddings):
        def embed_query(self, text):
            return [float(text), 1.0]

        def embed_documents(self, texts):
            return [self.embed_query(text) for text in texts]

    metadatas = [{"who": "ann", "year": 2001, "tags": ["x"]}, {"who": "bob", "year": 2002, "tags": ["x", "y"]}, {"who": "cy"}]
    options = dict(path=tmp_path / "documents.nst", metric="l2", indexed={"who": "text", "tags": "list[text]"}, quick_commits=True)
    return NearstoreVectorStore.from_texts(["1", "2", "4"], Line(), metadatas, ids=["a", "b", "c"], pool_pages=16, **options)


def names(documents):
    return "".join(document.id for document in documents)


def test_langchain_searches_and_changes_documents(documents, tmp_path):
    assert documents.store.info().quick_commits and names(documents.similarity_search("5", k=2)) == "cb"
    assert [score for _, score in documents.similarity_search_with_score("0", k=3)] == [1, 2, 4]
    assert documents.similarity_search_with_score_by_vector([7, 5], k=1)[0][1] == 5
    assert names(documents.similarity_search_by_vector([0, 1], k=1, filter="metadata.year >= ?", params=[2002])) == "b"
    assert names(documents.max_marginal_relevance_search("1", k=2, fetch_k=3, lambda_mult=0)) == "ac"
    assert names(documents.max_marginal_relevance_search_by_vector([1, 1], k=2, fetch_k=3, lambda_mult=1)) == "ab"
    assert documents.add_texts(["8", "9"], [{"who": "di"}, {}], ids=["a", "d"]) == ["a", "d"]
    documents.delete(["b"])
    documents.delete(filter={"who": "cy"})
    again = type(documents)(documents.embeddings, tmp_path / "documents.nst")
    found = again.get_by_ids(["d", "c", "b", "a"])
    assert [(document.page_content, document.metadata) for document in found] == [("9", {}), ("8", {"who": "di"})]
    assert type(documents)(documents.embeddings).store is None


def test_langchain_filters(documents):
    for condition, expected in [
        ({"who": {"$eq": "ann"}}, "a"), ({"year": {"$ne": 2001}}, "bc"), ({"year": {"$gt": 2001}}, "b"),
        ({"year": {"$gte": 2001}}, "ab"), ({"year": {"$lt": 2002}}, "a"), ({"year": {"$lte": 2002}}, "ab"),
        ({"who": {"$in": ["ann", "cy"]}}, "ac"), ({"year": {"$nin": [2002]}}, "ac"), ({"year": {"$between": [2002, 2003]}}, "b"),
        ({"who": {"$like": "b%"}}, "b"), ({"tags": {"$contains": "y"}}, "b"), ({"year": {"$exists": False}}, "c"),
        ({"$and": [{"tags": "x"}, {"year": 2001}]}, "a"), ({"$or": [{"who": "cy"}, {"year": 2001}]}, "ac"), ({"$not": {"year": 2001}}, "bc"),
    ]:
        assert names(documents.similarity_search("0", filter=condition)) == expected, condition


@pytest.fixture
def sqlite3():
    return pytest.importorskip("pysqlite3")


@pytest.fixture
def sql(sqlite3, tmp_path):
    """Runs a statement in a copy of the released database, and gives its rows."""
    path = tmp_path / "tables.sqlite"
    path.write_bytes(gzip.decompress((FIXTURES / "release-0.2/tables.sqlite.gz").read_bytes()))
    db = sqlite3.connect(path, isolation_level=None)
    nearstore.sqlite.load(db)
    yield lambda statement, *parameters: db.execute(statement, parameters).fetchall()
    db.close()


def test_released_tables_are_searched(sql):
    near = "select rowid from docs where v match '[20, 0]'"
    assert sql("select rowid, distance, digit, lang, title from docs where v match '[20, 3]' and k = 1") == [(20, 3, 0, "en", "t20")]
    assert sql(f"{near} limit 2 offset 1") == sql(f"{near} and k = 2 and lang = 'fr'") == [(19,), (21,)]
    assert sql(f"{near} and k = 2 and digit between 4 and 5 and lang like 'E%'") == [(24,), (14,)]
    assert sql(f"{near} and k = 2 and digit in (7, 8) and lang glob 'f*' and distance > 3") == [(27,), (7,)]
    assert sql(f"{near} and k = 1 and rowid in (3, 50)") == sql(f"{near} and title = 't3' limit 1") == [(3,)]
    assert sql("select name, distance from words where word match 'sitten' and k = 2") == [("a", 1), ("b", 2)]
    assert sql("select name, distance from words where code match x'0f' and k = 2") == [("b", 1), ("a", 4)]
    assert sql("select name, distance from words where small match ? and k = 2", nearstore.sqlite.serialize_int8([0, 0])) == [("a", 0), ("b", 5)]
    query = nearstore.sqlite.serialize_float32([1] + [0] * 31)
    assert sql("select id, distance, half, raw from wide where v match ? and k = 1 and even = true", query) == [(28, -58, 29, bytes([58]))]
    assert sql("select min(id), count(*) from wide") == [(-30, 60)]
    assert json.loads(sql("select nearstore_stats('main', 'docs')")[0][0]).keys() >= {"logical_reads", "distance_computations"}


def test_released_tables_are_changed(sql, sqlite3):
    for statement in [
        "begin", "delete from docs where digit = 0", "savepoint s", "delete from docs", "rollback to s",
        "update docs set v = '[0, 0]', lang = null where rowid = 59", "insert or ignore into docs(rowid, v) values (1, '[9, 9]')",
        "insert or replace into words values ('a', 'mitten', x'ff', '[1, 1]')", "delete from wide where id > 0", "commit",
        "alter table docs rename to papers", "vacuum",
    ]:
        sql(statement)
    assert sql("select rowid, lang from papers where v match '[0, 0]' and k = 2") == [(59, None), (1, "fr")]
    assert sql("select word from words where name = 'a'") == [("mitten",)] and sql("select count(*) from wide") == [(31,)]
    with pytest.raises(sqlite3.IntegrityError):
        sql("insert into papers(rowid, v) values (1, '[0, 0]')")
    assert sql("select nearstore_check('papers'), nearstore_check('main', 'words'), nearstore_check('wide')") == [("ok",) * 3]
    sql("drop table wide")
    assert sql("select name from sqlite_master where name like 'wide%'") == []


def test_tables_are_declared(sql, sqlite3):
    sql("""create virtual table t using vec0(
        at double[2] distance_metric=haversine index=mtree, who text partition key, n integer not null, +note, chunk_size=8)""")
    sql("insert into t(at, who, n, note) values ('[179.5, 0]', 'ann', 1, 2.5)")
    assert sql("select last_insert_rowid()") == [(1,)]
    assert sql("select round(distance), note from t where at match '[-179.5, 0]' and k = 1 and who = 'ann'") == [(111_195, 2.5)]
    for refused in ["'[0, 0]', null", "'[0]', 1", "'[0, 0]', 'text'"]:
        with pytest.raises(sqlite3.Error):
            sql(f"insert into t(at, n) values ({refused})")


def test_sql_functions(sql):
    def f32(*numbers):
        return struct.pack(f"<{len(numbers)}f", *numbers)

    for expression, expected in [
        ("vec_f32('[1, 2]')", f32(1, 2)), ("vec_int8('[1, -1]')", b"\x01\xff"), ("vec_length(vec_bit(x'00'))", 8),
        ("vec_type('[1]')", "float32"), ("vec_to_json('[1, 2.5]')", "[1.000000,2.500000]"),
        ("vec_add('[1, 2]', '[3, 4]')", f32(4, 6)), ("vec_sub('[1, 2]', '[3, 5]')", f32(-2, -3)),
        ("vec_normalize('[0, 2]')", f32(0, 1)), ("vec_slice('[1, 2, 3]', 1, 3)", f32(2, 3)),
        ("vec_quantize_binary('[1, -1, 1, 0, 0, 0, 0, 0]')", b"\x05"), ("vec_quantize_int8('[-1]', 'unit')", b"\x80"),
        ("vec_distance_l2('[0, 0]', '[3, 4]')", 5), ("vec_distance_l1('[0, 0]', '[3, 4]')", 7),
        ("vec_distance_cosine('[1, 0]', '[0, 1]')", 1), ("vec_distance_hamming(vec_bit(x'0f'), vec_bit(x'01'))", 3),
        ("typeof(nearstore_version()) || typeof(vec_version()) || typeof(vec_debug())", "text" * 3),
    ]:
        assert sql(f"select {expression}") == [(expected,)], expression
    assert sql("select rowid, value from vec_each('[5, 6]')") == [(0, 5), (1, 6)]
    sql("select nearstore_limits(64, 1048576)")
    assert json.loads(sql("select nearstore_limits()")[0][0]).items() >= {"pool_pages": 64, "memory": 1048576}.items()
    assert Path(nearstore.sqlite.loadable_path()).exists()
