"""Seeded runs of changes and reads, which must give the rows that SQLite gives."""

import itertools
import json
import os
import random
import sqlite3

import nearstore
import pyarrow as pa
import pytest

EFFORT = int(os.environ.get("NEARSTORE_EFFORT", "1"))
COLUMNS = {"n": "int64", "word": "text", "seen": "bool", "tags": "list[text]", "meta": "json"}
# Two of them differ only past the bytes that a column index keeps.
WORDS = ["", "a", "ab", "B", "é", "it's", "w" * 70 + "1", "w" * 70 + "2"]
HAS_TAG = "case when tags is not null then ? in (select value from json_each(tags)) end"


class RolledBackError(Exception):
    pass


class Pair:
    """A store, and a table with the same rows. `place` is the order that settles ties."""

    def __init__(self, index, is_indexed, seed):
        self.rng = random.Random(seed)
        self.has_text_ids = seed % 2 == 0
        self.store = nearstore.create(
            None,
            2,
            index=index,
            key_columns=["x", "y"],
            text_ids=self.has_text_ids,
            columns=COLUMNS,
            quick_commits=seed % 3 == 0,
        )
        if is_indexed:
            self.store.index_column("n", "word", "seen", "tags")
        self.table = sqlite3.connect(":memory:")
        self.table.execute("create table t (id unique, place, x, y, n, word, seen, tags, meta)")
        self.places = 0

    def id(self):
        number = self.rng.randrange(3000)
        return f"d/{number}" if self.has_text_ids else number

    def ids(self, count):
        return list(dict.fromkeys(self.id() for _ in range(count)))

    def key(self):
        return [self.rng.randrange(60), self.rng.randrange(60)]

    def cell(self, column):
        rng = self.rng
        if rng.random() < 0.1:
            return None
        return {
            "n": lambda: rng.choice([rng.randrange(-20, 20), 2**53 + rng.randrange(3)]),
            "word": lambda: rng.choice(WORDS),
            "seen": lambda: rng.random() < 0.3,
            "tags": lambda: rng.choices(WORDS, k=rng.randrange(3)),
            "meta": lambda: rng.choice([{}, {"a": {"b": rng.randrange(5)}}]),
        }[column]()

    def condition(self, depth=2):
        """Ours, SQLite's, and their parameters, of which only ours may be lists."""
        rng = self.rng
        if depth and rng.random() < 0.5:
            shape = rng.choice(["({}) and ({})", "({}) or ({})", "({}) and not ({})"])
            left, right = self.condition(depth - 1), self.condition(depth - 1)
            ours, theirs = (shape.format(left[side], right[side]) for side in (0, 1))
            return ours, theirs, left[2] + right[2]
        operator = rng.choice(["=", "!=", "<", "<=", ">", ">="])
        word = rng.choice(WORDS)
        in_list = "{} in (select value from json_each(?))"
        ours, theirs, params = rng.choice(
            [
                (f"n {operator} ?", None, [rng.choice([rng.randrange(-20, 20), 2**53 + 1])]),
                (f"word {operator} ?", None, [word]),
                ("word like ?", None, [word[:1] + "%"]),
                ("word in ?", in_list.format("word"), [rng.sample(WORDS, rng.randrange(3))]),
                (f"{rng.choice(list(COLUMNS))} is null", None, []),
                ("seen", None, []),
                ("? in tags", HAS_TAG, [word]),
                (f"meta.a.b {operator} 2", f"json_extract(meta, '$.a.b') {operator} 2", []),
                (f"x {operator} y", None, []),
                (f"id {operator} ?", None, [self.id()]),
                ("id() in ?", in_list.format("id"), [self.ids(20)]),
            ]
        )
        return ours, theirs or ours, params

    def sql(self, statement, params=()):
        values = [json.dumps(own) if isinstance(own, list | dict) else own for own in params]
        return self.table.execute(statement, values)

    def insert(self, txn, count):
        ids = self.ids(count)
        keys = [self.key() for _ in ids]
        cells = {column: [self.cell(column) for _ in ids] for column in COLUMNS}
        txn.insert(keys, ids, payloads=cells, replace=True)
        for id, key, *row in zip(ids, keys, *cells.values(), strict=True):
            self.places += 1
            place = self.places if self.has_text_ids else id
            self.sql("insert or ignore into t (id, place) values (?, ?)", [id, place])
            columns = "(x, y, n, word, seen, tags, meta) = (?, ?, ?, ?, ?, ?, ?)"
            self.sql(f"update t set {columns} where id = ?", [*key, *row, id])

    def update_ids(self, txn):
        ids = self.ids(30)
        column = self.rng.choice(["n", "word", "tags"])
        cells = [self.cell(column) for _ in ids]
        keys = [self.key() for _ in ids] if self.rng.random() < 0.4 else None
        kind = {"n": pa.int64(), "word": pa.string(), "tags": pa.list_(pa.string())}[column]
        found = txn.update(pa.table({column: pa.array(cells, kind)}), ids, keys=keys)
        statement = f"update t set {column} = ? where id = ?"
        rows = zip(cells, ids, strict=True)
        assert found == sum(self.sql(statement, row).rowcount for row in rows)
        for id, key in zip(ids, keys or [], strict=False):
            self.sql("update t set x = ?, y = ? where id = ?", [*key, id])

    def update_matching(self, txn):
        ours, theirs, params = self.condition()
        cells = {column: self.cell(column) for column in self.rng.sample(list(COLUMNS), 2)}
        settings = ", ".join(f"{column} = ?" for column in cells)
        changed = self.sql(f"update t set {settings} where {theirs}", [*cells.values(), *params])
        assert txn.update(cells, where=ours, params=params) == changed.rowcount, ours

    def delete(self, txn):
        ours, theirs, params = self.condition()
        narrow = f" and y = {self.rng.randrange(60)}" if self.rng.random() < 0.9 else ""
        deleted = self.sql(f"delete from t where ({theirs}){narrow}", params).rowcount
        assert txn.delete(where=f"({ours}){narrow}", params=params) == deleted, ours

    def change(self, txn):
        changes = [self.update_ids, self.update_matching, self.delete]
        self.rng.choice([*changes, lambda txn: self.insert(txn, self.rng.choice([1, 300]))])(txn)

    def compare(self, reader):
        rng = self.rng
        ours, theirs, params = self.condition()
        where = {"where": ours, "params": params}

        def rows(columns, rest=""):
            statement = f"select {columns} from (select * from t where {theirs}) t"
            return self.sql(f"{statement} {rest}", params).fetchall()

        assert reader.count(**where) == rows("count(*)")[0][0], where
        column = rng.choice(["n", "word", "seen"])
        counts = rows(f"{column}, count(*)", "group by 1 order by 1")
        assert list(reader.count_by(column, **where).items()) == counts, where
        tags = rows("value, count(distinct t.id)", ", json_each(tags) group by 1 order by 1")
        assert list(reader.count_by("tags", **where).items()) == tags, where

        order = [name + rng.choice(["", ":desc"]) for name in rng.sample(["n", "word", "x"], 2)]
        order = order[: rng.randrange(3)]
        limit, offset = rng.choice([1, 20, 9999]), rng.choice([0, 0, 7])
        keys = ", ".join([*order, "place"]).replace(":", " ")
        expected = rows(
            "id, n, word, seen, tags, meta", f"order by {keys} limit {limit} offset {offset}"
        )
        found = reader.select(**where, order_by=order, limit=limit, offset=offset).to_pylist()
        decoded = [(*row[:4], *(own and json.loads(own) for own in row[4:])) for row in expected]
        assert [tuple(row.values()) for row in found] == decoded, (where, order)

        x, y = self.key()
        squared = f"(x - {x}) * (x - {x}) + (y - {y}) * (y - {y})"
        nearest = rows(f"id, {squared}", "order by 2, place")
        assert reader.search([x, y], 7, **where)["id"] == [id for id, _ in nearest[:7]], where
        browsed = [id for _, id in itertools.islice(reader.browse([x, y], **where), 20)]
        assert browsed == [id for id, _ in nearest[:20]], where
        within = [id for id, distance in nearest if distance <= 110]
        assert reader.query_radius([x, y], 10.5, **where)[1].tolist() == within, where
        assert reader.count_radius([x, y], 10.5, **where) == len(within), where


@pytest.mark.parametrize("is_indexed", [False, True])
@pytest.mark.parametrize("index", ["rstar", "xtree", "mbrqt", "mtree", "clusters", "va"])
def test_changes_and_reads_give_the_rows_that_sqlite_gives(index, is_indexed):
    for seed in range(2 * EFFORT):
        pair = Pair(index, is_indexed, seed + 100 * len(index))
        with pair.store.transaction() as txn, pair.table:
            pair.insert(txn, 2500)
        for _ in range(10):
            try:
                with pair.table, pair.store.transaction() as txn:
                    for _ in range(pair.rng.randrange(1, 5)):
                        pair.change(txn)
                        pair.compare(txn)
                    if pair.rng.random() < 0.3:
                        raise RolledBackError
            except RolledBackError:
                pass
            pair.compare(pair.store)
        assert pair.store.check() == []
