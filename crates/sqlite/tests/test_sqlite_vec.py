"""The extension beside the published sqlite-vec."""

import random
import re
import struct

import pytest
import sqlite_vec
from support import LIBRARY, connect, f32, one, rows, sqlite3

THEIRS = sqlite_vec.loadable_path()
COLUMNS = """
    a float[8], c float32[8] distance_metric=cosine, l f32[8] distance_metric=L1,
    i int8[8], j int8[8] distance_metric=cosine, b bit[64],
    owner integer partition key, n int, f double, s text, ok boolean, +note text, chunk_size=16
"""
# How a blob is tagged for each column.
TAGS = {"a": "?", "c": "vec_f32(?)", "l": "?", "i": "vec_int8(?)", "j": "vec_int8(?)"}
TAGS["b"] = "vec_bit(?)"


def vector(rng, column="a"):
    return f32(*(rng.uniform(-1, 1) for _ in range(8))) if column in "acl" else rng.randbytes(8)


def close(rows):
    def about(value):
        return pytest.approx(value, rel=1e-5, abs=1e-6) if isinstance(value, float) else value

    return [tuple(map(about, row)) for row in rows]


@pytest.mark.parametrize("seed", range(6))
def test_a_random_script_gives_its_rows(tmp_path, seed):
    rng = random.Random(seed)

    def reconnect():
        return connect(tmp_path / "ours"), connect(tmp_path / "theirs", THEIRS)

    ours, theirs = reconnect()

    def both(statement, *parameters):
        return rows(ours, statement, *parameters), rows(theirs, statement, *parameters)

    name, key = [("rowid", int), ("id", int), ("id", str)][seed % 3]
    declared = "" if name == "rowid" else f"id {'text' if key is str else 'integer'} primary key,"
    both(f"create virtual table t using vec0({declared} {COLUMNS})")
    both("begin")
    for step in range(600):
        cells = rng.randrange(3), rng.randrange(5), rng.random(), rng.choice("xyz") * 14, step % 2
        some = key(rng.randrange(-5, step + 1))
        action = rng.choice(["insert"] * 5 + ["search"] * 4 + ["update", "delete", "savepoint"])
        if step % 50 == 49:
            for db in (ours, theirs):
                with pytest.raises(sqlite3.DatabaseError):
                    db.execute(f"insert into t({name}, a) values (?, '[1]')", [key(-9)])
            both(rng.choice(["commit", "commit", "commit", "rollback"]))
            ours, theirs = reconnect()
            both("begin")
        elif action == "insert":
            own = key(step)
            values = f"?, {', '.join(TAGS.values())}, ?, ?, ?, ?, ?, ?"
            vectors = (vector(rng, column) for column in TAGS)
            both(f"insert into t values ({values})", own, *vectors, *cells, rng.choice([None, "n"]))
        elif action == "update":
            both(f"update t set a = ?, n = ?, note = 'u' where {name} = ?", vector(rng), 9, some)
        elif action == "delete":
            both(f"delete from t where {name} = ?", some)
        elif action == "savepoint":
            both("savepoint s")
            both(f"delete from t where {name} = ?", some)
            both("rollback to s")
        else:
            column = rng.choice(list(TAGS))
            # It finds nothing if a text key in the list is missing.
            keys = [repr(own) for (own,) in rows(theirs, f"select {name} from t")]
            listed = ", ".join(rng.sample(keys, min(len(keys), 30)))
            tests = ["owner = 1", "n != 2", "n in (1, 9)", "f > 0.5", "s <= 'y'", "ok = true"]
            tests += [f"{name} in ({listed})", "distance > 1.25", "distance <= 30.5", "1", "1"]
            where = " and ".join([f"{column} match {TAGS[column]}", *rng.sample(tests, 2)])
            # Whole distances tie, and ties come in another order.
            shown = "distance" if column in "ib" else f"{name}, distance, note, n"
            search = f"select {shown} from t where {where} and k = {rng.choice([1, 7, 500])}"
            found, expected = both(search, vector(rng, column))
            assert found == close(expected), search
    found, expected = both("select * from t order by 1")
    assert found == expected and len(found) > 100


def test_the_functions_give_its_values():
    rng = random.Random(1)
    ours, theirs = connect(), connect(":memory:", THEIRS)
    names = (
        "select distinct name, narg from pragma_function_list where name glob 'vec_*' order by 1"
    )
    assert rows(ours, names) == rows(theirs, names)
    kinds = {"vec_f32": "a", "vec_int8": "i", "vec_bit": "b"}
    exact = ["{a}", "vec_length({a})", "vec_type({a})", "vec_add({a}, {b})", "vec_sub({a}, {b})"]
    exact += ["vec_slice({a}, 0, 8)", "vec_slice({a}, 3, 5)", "vec_slice({a}, 8, 24)"]
    exact += ["vec_slice({a}, 2, 2)", "vec_to_json({a})", "vec_quantize_binary({a})"]
    exact += ["(select json_group_array(rowid || ':' || value) from vec_each({a}))"]
    rounded = [f"vec_distance_{name}({{a}}, {{b}})" for name in ["l1", "l2", "cosine", "hamming"]]
    for kind, column in [*kinds.items()] * 50:
        parameters = vector(rng, column), vector(rng, column)
        of_floats = ["vec_quantize_int8({a}, 'unit')"] if column == "a" else []
        for call in exact + rounded + of_floats:
            value = call.format(a=f"{kind}(?1)", b=f"{kind}(?2)")
            statement = f"select {value}, subtype({value}), typeof({value}), ?2"
            try:
                expected = rows(theirs, statement, *parameters)
            except sqlite3.OperationalError:
                with pytest.raises(sqlite3.OperationalError):
                    rows(ours, statement, *parameters)
                continue
            assert rows(ours, statement, *parameters) == close(expected), statement
    for text in ["[1, 2.5e-3, -0]", " [1 2]\n", "[.5,+1,]"]:
        found, expected = (one(db, "select vec_normalize(?)", text) for db in (ours, theirs))
        unpack = struct.Struct(f"{len(expected) // 4}f").unpack
        assert unpack(found) == pytest.approx(unpack(expected))


def test_its_table_is_refused_and_can_be_moved_as_the_error_says(tmp_path):
    rng = random.Random(2)
    path = tmp_path / "db"
    theirs = connect(path, THEIRS)
    theirs.execute(f"create virtual table docs using vec0({COLUMNS})")
    for rowid in range(-3, 50):
        values = f"?, {', '.join(TAGS.values())}, 1, 2, 0.5, 'x', true, null"
        theirs.execute(
            f"insert into docs values ({values})", [rowid, *(vector(rng, c) for c in TAGS)]
        )
    theirs.execute("create view named as select rowid from docs")
    expected = rows(theirs, "select * from docs")
    theirs.close()

    with pytest.raises(sqlite3.OperationalError, match="sqlite-vec wrote this table") as error:
        rows(connect(path), "select * from docs")
    mover = connect(path, THEIRS, LIBRARY)
    assert one(mover, "select vec_version()") == one(
        connect(":memory:", THEIRS), "select vec_version()"
    )
    mover.execute(f"create virtual table new using nearstore({COLUMNS})")
    for step in re.findall("run `(.*?)`", str(error.value)):
        mover.executescript(step)
    mover.close()
    assert rows(connect(path), "select * from docs") == expected
    assert one(connect(path), "select count(*) from named") == 53


@pytest.mark.parametrize(
    "statement",
    [
        "with q as ({}) select m.id, distance from m left join q on q.id = m.id",
        "with q as ({}) select m.id, distance from m cross join q on q.id = m.id",
        "with q as ({}) select m.id, distance from m join q on q.id = m.id where m.id = 9",
        "with q as ({}) select * from q where id > 2",
        "{} and rowid != 2",
        "{} and rowid in (select 9)",
    ],
)
def test_a_join_on_the_key_comes_after_k_as_there(statement):
    def run(db):
        db.execute("create virtual table t using vec0(v float[1])")
        db.execute("create table m(id integer primary key)")
        for rowid in range(1, 20):
            db.execute("insert into t values (?, ?)", [rowid, f32(rowid)])
            db.execute("insert into m values (?)", [rowid])
        search = "select rowid as id, distance from t where v match '[0]' and k = 3"
        return rows(db, statement.format(search))

    assert run(connect()) == run(connect(":memory:", THEIRS))
