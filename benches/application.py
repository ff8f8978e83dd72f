"""What an application asks of its store, beside SQLite, sqlite-vec and LanceDB.

Every engine is called from Python, on files in one folder, and they take turns. Every commit is
durable. Arguments choose among the sections `updates`, `counts`, `tags` and `commits`.
"""

import os

# LanceDB reads these when it is imported.
os.environ.update(LANCE_CPU_THREADS="1", LANCE_IO_THREADS="1", LANCEDB_LOG="error")

import itertools
import statistics
import sys
import tempfile
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import lancedb
import lancedb.index
import nearstore
import numpy as np
import pyarrow as pa
import pysqlite3
from common import Array, arrow_rows, load, print_table, seconds, sqlite_vec_table

Work = Callable[[], object]

RECORDS = 30_000
TAGS = 200
K = 10


def medians(works: Mapping[str, Work], rounds: int, scale: float) -> dict[str, float]:
    times: dict[str, list[float]] = {name: [] for name in works}
    for _, (name, work) in itertools.product(range(rounds), works.items()):
        times[name].append(seconds(work))
    return {name: scale * statistics.median(own) for name, own in times.items()}


def new_sqlite() -> pysqlite3.Connection:
    for suffix in ("", "-wal", "-shm"):
        Path(f"plain{suffix}").unlink(missing_ok=True)
    database = pysqlite3.connect("plain")
    database.execute("pragma journal_mode = wal")
    database.execute("pragma synchronous = full")
    # As much as our pool has.
    database.execute("pragma cache_size = -32768")
    return database


def documents() -> Any:
    """Embeddings with text ids, a text, a flag, one of 20 tenants and up to three tags."""
    vectors = load("wordllama")[0][:RECORDS]
    rng = np.random.default_rng(1)
    # As with real tags, the n-th commonest has a share in proportion to 1 / n.
    shares = 1 / np.arange(1, TAGS + 1)
    tags = rng.choice(TAGS, (RECORDS, 3), p=shares / shares.sum())
    columns = {
        "id": [f"doc-{n:06}" for n in range(RECORDS)],
        "vector": arrow_rows(np.arange(RECORDS), vectors)["vector"],
        "tenant": [f"tenant-{n}" for n in rng.integers(20, size=RECORDS)],
        "flag": np.zeros(RECORDS, np.int64),
        "year": rng.integers(1990, 2026, RECORDS),
        "tags": [[f"tag-{n}" for n in set(own)] for own in tags.tolist()],
        "text": ["x" * n for n in rng.integers(100, 300, RECORDS)],
    }
    return pa.table(columns)


def our_documents(rows: Any, *indexed: str) -> nearstore.Store:
    payloads = rows.drop_columns(["id", "vector"])
    store = nearstore.build(
        "store",
        rows["vector"],
        rows["id"],
        payloads=payloads,
        metric="cosine",
        overwrite=True,
        quick_commits=True,
        threads=1,
    )
    store.index_column(*indexed)
    return store


def vectors_of(rows: Any) -> Array:
    return np.asarray(rows["vector"].combine_chunks().flatten()).reshape(len(rows), -1)


def sqlite_documents(rows: Any, *indexed: str) -> pysqlite3.Connection:
    """The vectors have a table of their own, so that an update does not rewrite them."""
    database = new_sqlite()
    database.execute("create table docs (id text primary key, tenant, flag, year, text)")
    database.execute("create table vectors (vector blob)")
    cells = [rows[name].to_pylist() for name in ("id", "tenant", "flag", "year", "text")]
    with database:
        database.executemany("insert into docs values (?, ?, ?, ?, ?)", zip(*cells, strict=True))
        database.executemany("insert into vectors values (?)", zip(map(bytes, vectors_of(rows))))
        for name in indexed:
            database.execute(f"create index by_{name} on docs ({name})")
        database.execute("analyze")
    database.execute("pragma wal_checkpoint(truncate)")
    return database


def update_times(rows: Any, changed: int, *indexed: str) -> dict[str, float]:
    store = our_documents(rows, *indexed)
    database = sqlite_documents(rows, *indexed)
    all_ids = np.array(rows["id"])
    rng = np.random.default_rng(1)
    rounds = 41 if changed > 1 else 1001
    choices = [rng.choice(all_ids, changed, replace=False).tolist() for _ in range(rounds)]
    our_turns, their_turns = enumerate(choices, 1), enumerate(choices, 1)

    def ours() -> None:
        flag, ids = next(our_turns)
        with store.transaction() as txn:
            txn.update({"flag": flag}, ids)

    def theirs() -> None:
        flag, ids = next(their_turns)
        with database:
            places = ",".join("?" * len(ids))
            database.execute(f"update docs set flag = ? where id in ({places})", [flag, *ids])

    before = store.stats().physical_writes
    times = medians({"nearstore": ours, "SQLite": theirs}, rounds, 1e3)
    counts = database.execute("select flag, count(*) from docs group by 1")
    assert store.count_by("flag") == dict(counts)
    return {**times, "our pages written": (store.stats().physical_writes - before) / rounds}


def updates() -> None:
    rows = documents()
    columns = {
        f"{changed:,}{', indexed' if indexed else ''}": update_times(rows, changed, *indexed)
        for changed, indexed in itertools.product((1, 1000), ([], ["flag"]))
    }
    print_table("Setting a cell in so many records, ms a commit", columns)


def counts() -> None:
    rows = documents()
    store = our_documents(rows, "tenant", "year")
    database = sqlite_documents(rows, "tenant", "year")

    def theirs(statement: str, *params: object) -> list[Any]:
        return list(database.execute(statement, params))

    columns = {}
    conditions: dict[str, list[Any]] = {
        "tenant = ?": ["tenant-7"],
        "year >= ?": [2008],
        "tenant = ? and year >= ?": ["tenant-7", 2008],
    }
    for where, params in conditions.items():
        statement = f"select count(*) from docs where {where}"
        assert theirs(statement, *params) == [(store.count(where, params),)]
        works: dict[str, Work] = {
            "nearstore": partial(store.count, where, params),
            "SQLite": partial(theirs, statement, *params),
        }
        columns[f"`{where}`"] = medians(works, 1001, 1e6)
    by_tenant = "select tenant, count(*) from docs group by 1"
    assert dict(theirs(by_tenant)) == store.count_by("tenant")
    grouping: dict[str, Work] = {
        "nearstore": partial(store.count_by, "tenant"),
        "SQLite": partial(theirs, by_tenant),
    }
    columns["by tenant"] = medians(grouping, 101, 1e6)
    print_table("Counts, µs", columns)


def tag_searches(rows: Any) -> dict[str, list[Callable[[Array, str], Any]]]:
    """Each engine's ways to find the distances of the nearest records that have a tag."""
    store = our_documents(rows, "tags")
    mapped = nearstore.open("store", io="mmap", threads=1)
    vectors = vectors_of(rows)

    database = sqlite_vec_table(vectors, "cosine")
    database.execute("create table plain (vector blob)")
    database.execute("create table tags (tag, n, primary key (tag, n)) without rowid")
    tagged = [(tag, n) for n, own in enumerate(rows["tags"].to_pylist()) for tag in own]
    with database:
        statement = "insert into plain(rowid, vector) values (?, ?)"
        database.executemany(statement, enumerate(map(bytes, vectors)))
        database.executemany("insert into tags values (?, ?)", tagged)
    has_tag = "rowid in (select n from tags where tag = ?)"
    statements = [
        f"select distance from records where vector match ? and k = {K} and {has_tag}",
        f"select vec_distance_cosine(vector, ?) d from plain where {has_tag} order by d limit {K}",
    ]

    lance = lancedb.connect("lance")
    tables = [lance.create_table(name, rows, mode="overwrite") for name in ("indexed", "plain")]
    tables[0].create_index("tags", config=lancedb.index.LabelList())

    def ours(store: nearstore.Store, query: Array, tag: str) -> Any:
        return store.query(query, K, where="? in tags", params=[tag])[0]

    def by_sqlite(statement: str, query: Array, tag: str) -> Any:
        return [row[0] for row in database.execute(statement, [query.tobytes(), tag])]

    def by_lance(table: Any, query: Array, tag: str) -> Any:
        search = table.search(query).distance_type("cosine").select(["id", "_distance"]).limit(K)
        found = search.where(f"array_has_any(tags, ['{tag}'])", prefilter=True)
        return found.to_arrow()["_distance"].to_numpy()

    return {
        "nearstore": [partial(ours, store)],
        "nearstore, mapped": [partial(ours, mapped)],
        "sqlite-vec": [partial(by_sqlite, statement) for statement in statements],
        "LanceDB": [partial(by_lance, table) for table in tables],
    }


def tags() -> None:
    rows = documents()
    engines = tag_searches(rows)
    queries = load("wordllama")[1]
    counts = np.unique(rows["tags"].combine_chunks().flatten(), return_counts=True)
    shares = dict(zip(counts[0], counts[1] / RECORDS, strict=True))

    def ask(search: Callable[[Array, str], Any], asked: list[str]) -> list[Any]:
        return [search(query, tag) for query, tag in zip(queries, asked, strict=False)]

    # A handle remembers its last 16 conditions, so with 40 tags in turn each is new to it.
    workloads = {f"{shares[f'tag-{n}']:.1%}": [f"tag-{n}"] * 20 for n in (0, 9, 99)}
    workloads["40 tags in turn"] = [f"tag-{n}" for n in range(0, TAGS, 5)]
    columns = {}
    for title, asked in workloads.items():
        expected = ask(engines["nearstore"][0], asked[:3])
        times = {}
        for engine, searches in engines.items():
            for search in searches:
                np.testing.assert_allclose(ask(search, asked[:3]), expected, 0, 1e-4)
            works = {str(at): partial(ask, search, asked) for at, search in enumerate(searches)}
            times[engine] = min(medians(works, 5, 1e3 / len(asked)).values())
        columns[title] = times
    print_table("10-NN among the records with a tag, ms a query", columns)


def commit_times(is_move: bool) -> dict[str, float]:
    """A fleet of 100,000 vehicles, of which each commit adds or moves one."""
    rng = np.random.default_rng(1)
    fleet = rng.random((100_000, 2))
    database = new_sqlite()
    database.execute("create virtual table fleet using rtree(id, x0, x1, y0, y1)")
    adding = "insert into fleet values (?1, ?2, ?2, ?3, ?3)"
    moving = "update fleet set x0 = ?2, x1 = ?2, y0 = ?3, y1 = ?3 where id = ?1"
    with database:
        database.executemany(adding, ((id, x, y) for id, (x, y) in enumerate(fleet.tolist())))

    rounds, each = 15, 400
    ids = np.arange(rounds * each) + len(fleet)
    points = rng.random((len(ids), 2))
    if is_move:
        ids = rng.integers(len(fleet), size=len(ids))
        points = fleet[ids] + rng.normal(0, 0.001, points.shape)

    def by_store(store: nearstore.Store, id: int, point: list[float]) -> None:
        with store.transaction() as txn:
            if is_move:
                txn.update(ids=[id], keys=[point])
            else:
                txn.insert([point], [id])

    def by_sqlite(id: int, point: list[float]) -> None:
        with database:
            database.execute(moving if is_move else adding, [id, *point])

    def in_rounds(commit: Callable[[int, list[float]], object]) -> Work:
        changes = zip(ids.tolist(), points.tolist(), strict=True)
        return lambda: [commit(id, point) for id, point in itertools.islice(changes, each)]

    quick = nearstore.build("quick", fleet, overwrite=True, quick_commits=True)
    plain = nearstore.build("store", fleet, overwrite=True)
    works = {
        "nearstore, quick commits": in_rounds(partial(by_store, quick)),
        "nearstore": in_rounds(partial(by_store, plain)),
        "SQLite R*Tree": in_rounds(by_sqlite),
    }
    return medians(works, rounds, 1e6 / each)


def commits() -> None:
    columns = {"insert": commit_times(is_move=False), "move": commit_times(is_move=True)}
    print_table("One-row commits, µs", columns)


if __name__ == "__main__":
    sections = (updates, counts, tags, commits)
    chosen = [section for section in sections if section.__name__ in sys.argv]
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        for section in chosen or sections:
            section()
