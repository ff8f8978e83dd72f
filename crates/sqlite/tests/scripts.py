"""Seeded random scripts, run on a virtual table and on a plain one in the same database.

Usage: scripts.py FOLDER FIRST_SEED SEEDS. The expected order comes from a brute force in Python.
"""

import math
import random
import struct
import sys
from pathlib import Path

from support import connect, f32, one, rows, sqlite3

# Coordinates are small whole numbers, so there are many ties, and every sum is exact.
METRICS = {
    "l2": lambda a, b: math.sqrt(sum((x - y) ** 2 for x, y in zip(a, b, strict=True))),
    "l1": lambda a, b: sum(abs(x - y) for x, y in zip(a, b, strict=True)),
    "dot": lambda a, b: -sum(x * y for x, y in zip(a, b, strict=True)),
}
DESIGNS = [
    ("l2", "rstar"),
    ("l2", "va"),
    ("l2", "va"),
    ("l1", "mtree"),
    ("l1", "mbrqt"),
    ("dot", "va"),
    ("l2", "xtree"),
    ("l2", "clusters"),
]
TEXTS = [None, "", "a", "A", "b", "5", "0x41", "é", "1/5/2024", "01/05/2024", "it's", "a\0b"]
INTEGERS = [None, -(2**63), -1, 0, 1, 2, 5, 2**53 + 1, 2**63 - 1]
REALS = [None, -0.0, 0.0, 0.1, 1.5, 5.0, 2.0**53, 1e300, math.inf, -math.inf]
OPERATORS = ["=", "!=", "<", "<=", ">", ">=", "is", "is not"]


class Script:
    def __init__(self, folder, seed):
        self.rng = rng = random.Random(seed)
        self.path = Path(folder, f"{seed}.db")
        self.metric, index = rng.choice(DESIGNS)
        self.dimensions = rng.choice([2, 3, 24])
        self.has_text_key = rng.random() < 0.3
        self.db = self.connect()
        self.db.execute(f"pragma journal_mode = {rng.choice(['wal', 'delete'])}")
        self.other = self.connect()
        self.savepoints = []
        key = f"id {'text' if self.has_text_key else 'integer'} primary key"
        vector = f"v float[{self.dimensions}] distance_metric={self.metric} index={index}"
        metadata = "n integer, f float, s text"
        self.db.executescript(f"""
            create virtual table t0 using vec0({key}, {vector}, b bit[8], {metadata}, +note text);
            create table plain({key}, v, b, {metadata}, note text);
        """)

    def connect(self):
        db = connect(self.path)
        db.execute("pragma synchronous = off")
        if self.rng.random() < 0.5:
            db.execute("select nearstore_limits(16, 16384)")
        db.create_function("far", 2, lambda a, b: METRICS[self.metric](numbers(a), numbers(b)))
        db.create_function("bits", 2, lambda a, b: (a[0] ^ b[0]).bit_count())
        return db

    def table(self, db):
        return one(db, "select name from sqlite_master where sql like 'create virtual%'")

    def key(self):
        number = self.rng.choice([self.rng.randrange(-30, 30), self.rng.randrange(-3000, 3000)])
        return f"k{number}" if self.has_text_key else number

    def vector(self):
        return f32(*(self.rng.randrange(-6, 7) for _ in range(self.dimensions)))

    def row(self):
        choice = self.rng.choice
        cells = choice(INTEGERS), choice(REALS), choice(TEXTS), choice(TEXTS)
        return self.key(), self.vector(), self.rng.randbytes(1), *cells

    def condition(self, is_before_k=False):
        rng = self.rng
        column = rng.choice(["id", "n", "n", "f", "s", "s", "n" if is_before_k else "note"])
        own = {"id": [self.key() for _ in range(9)], "n": INTEGERS, "f": REALS}.get(column, TEXTS)

        def value():
            return rng.choice(own if rng.random() < 0.8 else [*INTEGERS, *REALS, *TEXTS, b"a"])

        if is_before_k and column == "id":
            return "id in (?, ?, ?)", [value() for _ in range(3)]
        match rng.randrange(10):
            case 0:
                return f"{column} is {rng.choice(['', 'not'])} null", []
            case 1 | 2:
                members = [value() for _ in range(rng.randrange(1, 9))]
                return f"{column} in ({', '.join('?' * len(members))})", members
            case 3:
                pattern = rng.choice(["like 'a%'", "glob '*1*'", "= 'a' collate nocase"])
                return f"{column} {pattern}", []
        return f"{column} {rng.choice(OPERATORS)} ?", [value()]

    def conditions(self, most, are_before_k=False):
        parts = [self.condition(are_before_k) for _ in range(self.rng.randint(0, most))]
        text = " and ".join(["1", *(text for text, _ in parts)])
        return text, [value for _, values in parts for value in values]

    def both(self, statement, parameters=()):
        """Runs a change on both tables. Either both take it, or both refuse it."""
        is_alone = not self.db.in_transaction
        if is_alone:
            self.db.execute("begin")
        outcomes = []
        for table in (self.table(self.db), "plain"):
            try:
                outcomes.append(self.db.execute(statement.format(table), parameters).rowcount)
            except sqlite3.IntegrityError:
                outcomes.append("refused")
        assert outcomes[0] == outcomes[1], (statement, parameters, outcomes)
        if is_alone:
            self.db.execute("commit")

    def insert(self):
        count = self.rng.choice([1, 1, 1, 3, 40, 400])
        how = self.rng.choice(["", "or fail", "or ignore", "or replace", "or replace"])
        values = ", ".join(["(?, ?, ?, ?, ?, ?, ?)"] * count)
        parameters = [value for _ in range(count) for value in self.row()]
        self.both(f"insert {how} into {{}} values {values}", parameters)

    def insert_badly(self):
        place, value = self.rng.choice([(1, f32(1)), (1, None), (2, b"ab"), (3, "x"), (6, 1)])
        batch = [list(self.row()) for _ in range(self.rng.choice([1, 1, 30]))]
        batch[-1][place] = value
        values = ", ".join(["(?, ?, ?, ?, ?, ?, ?)"] * len(batch))
        statement = f"insert or replace into {self.table(self.db)} values {values}"
        try:
            self.db.execute(statement, [value for row in batch for value in row])
        except sqlite3.OperationalError:
            return
        raise AssertionError(f"{value!r} was taken")

    def update(self):
        row = dict(zip(["id", "v", "b", "n", "f", "s", "note"], self.row(), strict=True))
        names = self.rng.sample(list(row), self.rng.randint(1, 3))
        if "id" in names or self.rng.random() < 0.5:
            where, parameters = "id = ?", [self.key()]
        else:
            where, parameters = self.conditions(3)
        how = self.rng.choice(["", "or replace"])
        settings = ", ".join(f"{name} = ?" for name in names)
        values = [row[name] for name in names]
        self.both(f"update {how} {{}} set {settings} where {where}", values + parameters)

    def delete(self):
        where, parameters = self.condition()
        if self.rng.random() < 0.7:
            where, parameters = f"{where} and id < ?", [*parameters, self.key()]
        self.both(f"delete from {{}} where {where}", parameters)

    def transact(self):
        db, rng = self.db, self.rng
        action = rng.choice(["savepoint", "savepoint", "rollback to", "release", "end"])
        if not db.in_transaction:
            db.execute("begin")
        elif action == "end":
            db.execute(rng.choice(["commit", "commit", "rollback"]))
            self.savepoints.clear()
        elif action == "savepoint" or not self.savepoints:
            self.savepoints.append(f"s{len(self.savepoints)}")
            db.execute(f"savepoint {self.savepoints[-1]}")
        else:
            depth = rng.randrange(len(self.savepoints))
            db.execute(f"{action} {self.savepoints[depth]}")
            del self.savepoints[depth + (action == "rollback to") :]

    def upkeep(self):
        db, rng = self.db, self.rng
        table = self.table(db)
        match rng.randrange(6):
            case 0:
                db.execute(f"alter table {table} rename to t{(int(table[1]) + 1) % 3}")
            case 1:
                # SQLite then connects the table again.
                db.execute("create table spare(a)")
                db.execute("alter table spare add column b")
                db.execute("drop table spare")
            case 2:
                assert one(db, "select nearstore_check(?)", table) == "ok"
            case 3 if not db.in_transaction:
                db.execute("vacuum")
            case _ if not db.in_transaction:
                self.db, self.other = self.other, self.db

    def search(self):
        rng = self.rng
        may_read = not self.db.in_transaction or one(self.db, "pragma journal_mode") == "wal"
        db = rng.choice([self.db, self.db, self.other]) if may_read else self.db
        table = self.table(db)
        column, query, far = rng.choice([("v", self.vector(), "far"), ("b", b"\x0f", "bits")])
        is_lazy = rng.random() < 0.5
        where, parameters = self.conditions(2, not is_lazy)
        if rng.random() < 0.3:
            where += f" and distance {rng.choice(['<', '<=', '>', '>=', '='])} ?"
            parameters.append(rng.choice([-1, 0, 2, 3, 5.5, 24]))
        k = rng.choice([0, 1, 5, 40, 10**12])
        if is_lazy and rng.random() < 0.5:
            lookups = f"id = {self.key()!r} or id = {self.key()!r}"
            where += f" and ({rng.choice(['length(s) = 1 or n > f', lookups])})"
        ending = f"order by distance limit {k} offset 2" if is_lazy else f"and k = {k}"
        search = f"select id, distance from {table} where {column} match ? and {where} {ending}"
        found = rows(db, search, query, *parameters)
        measured = f"select *, cast({far}({column}, ?) as real) as distance from plain"
        brute_force = f"select id, distance from ({measured}) where {where} order by distance, id"
        matches = rows(db, brute_force, query, *parameters)
        expected = matches[2 * is_lazy :][:k]
        if self.has_text_key:
            # Ties go by the order of insertion.
            assert len(set(found)) == len(found) and set(found) <= set(matches), (
                search,
                parameters,
            )
            found, expected = ([distance for _, distance in own] for own in (found, expected))
        assert found == expected, (search, parameters, found[:9], expected[:9])

    def scan(self):
        where, parameters = self.conditions(2)
        found, expected = (
            rows(self.db, f"select * from {table} where {where} order by id", *parameters)
            for table in (self.table(self.db), "plain")
        )
        assert found == expected, (where, parameters)

    def run(self, steps):
        weights = {
            self.insert: 6,
            self.insert_badly: 1,
            self.update: 3,
            self.delete: 1,
            self.transact: 6,
            self.upkeep: 2,
            self.search: 8,
            self.scan: 1,
        }
        for step in self.rng.choices(list(weights), list(weights.values()), k=steps):
            step()
        self.db.close()
        assert one(self.other, "select nearstore_check(?)", self.table(self.other)) == "ok"
        assert one(self.other, "pragma integrity_check") == "ok"
        self.other.close()
        self.path.unlink()


def numbers(blob):
    return struct.unpack(f"{len(blob) // 4}f", blob)


if __name__ == "__main__":
    folder, first, count = sys.argv[1], int(sys.argv[2]), int(sys.argv[3])
    for seed in range(first, first + count):
        print(f"seed {seed}", flush=True)
        Script(folder, seed).run(200)
