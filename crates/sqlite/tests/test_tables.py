"""Joins, cursors, other kinds of key, limits, bad input and damage."""

import gc
import json
import random
import re
import subprocess
import sys

import pytest
from support import LIBRARY, ROOT, connect, f32, one, rows, sqlite3

NUMBERS = "with recursive n(i) as (select 1 union all select i + 1 from n where i < ?)"


def line(count, path=":memory:", options=""):
    """Row i lies at (i, 0)."""
    db = connect(path)
    db.execute(f"create virtual table t using vec0(v float[2] {options}, n integer)")
    rows(db, f"{NUMBERS} insert into t select i, json_array(i, 0), i % 10 from n", count)
    return db


def stats(db):
    return json.loads(one(db, "select nearstore_stats('t')"))


def test_a_join_with_a_limit_is_exact_and_reads_no_further_than_it_must():
    db = line(50_000)
    db.execute("create table articles(id integer primary key, published)")
    db.execute("insert into articles select rowid, rowid % 100 = 0 from t")
    join = "select a.id from articles a join t on t.rowid = a.id where t.v match '[0, 0]'"
    found = rows(db, f"{join} and a.published order by t.distance limit 3")
    assert found == [(100,), (200,), (300,)]
    assert stats(db)["batches"] == 3 and stats(db)["logical_reads"] < 30
    # With a k, the join comes after the search.
    assert rows(db, f"{join} and k = 150 and a.published") == [(100,)]
    db.execute("create table probes as select '[40.1, 0]' as v, 3 as n union select '[9, 0]', 1")
    each = "select t.rowid from probes p join t on t.v match p.v and t.n = p.n and k = 2 order by 1"
    assert rows(db, each) == [(1,), (11,), (33,), (43,)]


def test_a_condition_goes_to_the_column_index():
    db = line(50_000)
    db.execute("update t set n = 77 where rowid = 49000")
    assert rows(db, "select rowid from t where v match '[0, 0]' and n = 77 and k = 5") == [(49000,)]
    assert stats(db)["distance_computations"] == 1


@pytest.mark.parametrize("index", ["rstar", "va"])
def test_open_cursors_outlast_changes_commits_and_rollbacks(index):
    db = line(3000, options=f"index={index}")
    search = "select rowid, n, v from t where v match '[0, 0]'"
    first, second = db.execute(search), db.execute(search)
    seen = []
    for rowid, n, v in first:
        seen.append(rowid)
        assert (n, v) == (rowid % 10, f32(rowid, 0))
        if rowid % 100 == 0:
            db.execute("begin")
            db.execute("delete from t where rowid = ?", [rowid + 5])
            db.execute("commit" if rowid % 200 == 0 else "rollback")
            assert second.fetchone()[0] == rowid // 100
    assert seen == [rowid for rowid in range(1, 3001) if rowid % 200 != 5 or rowid == 5]
    db.close()
    del first, second
    gc.collect()


def test_an_open_search_follows_changes_to_other_rows():
    db = line(9)
    search = db.execute("select rowid from t where v match '[0, 0]' and n < 7")
    db.execute("update t set n = 77 where rowid = 4")
    db.execute("update t set v = '[99, 0]' where rowid = 3")
    assert search.fetchall() == [(1,), (2,), (5,), (6,), (3,)]
    assert stats(db)["batches"] == 2


def test_an_open_search_keeps_its_batch_while_each_row_that_it_gives_is_updated():
    db = line(200)
    for (rowid,) in db.execute("select rowid from t where v match '[0, 0]' and k = 100"):
        db.execute("update t set n = -1 where rowid = ?", [rowid])
    assert stats(db)["batches"] == 1
    assert one(db, "select count(*) from t where n = -1") == 100


def test_an_update_from_another_table_may_search():
    db = line(9)
    db.execute("update t set n = q.n from (select -1 as n) q where v match '[0, 0]' and k = 2")
    assert rows(db, "select rowid from t where n = -1") == [(1,), (2,)]


@pytest.mark.parametrize("had_one", [False, True])
@pytest.mark.parametrize("creates_again", [False, True])
def test_a_rollback_to_before_a_table_was_created_takes_its_changes(had_one, creates_again):
    db = connect()
    create = "create virtual table t using vec0(v float[1]); insert into t values ({0}, '[{0}]');"
    db.executescript(f"""
        {create.format(5) if had_one else ""}
        begin; create table other(a); savepoint a;
        drop table if exists t; {create.format(1)}
        rollback to a;
        {"drop table if exists t;" + create.format(2) if creates_again else ""}
        commit;
    """)
    assert rows(db, "select * from other") == []
    if had_one or creates_again:
        assert rows(db, "select rowid from t where v match '[0]'") == [(2 if creates_again else 5,)]
        assert one(db, "select nearstore_check('t')") == "ok"


def test_odd_conditions_give_the_rows_of_a_plain_table():
    db = line(20)
    assert rows(db, "select rowid from t where rowid in (1, 2, 3) and rowid in (3, 4)") == [(3,)]
    db.execute("update or replace t set rowid = rowid + 1 where rowid < 3")
    assert rows(db, "select * from t where rowid < 4") == [(3, f32(1, 0), 1)]
    many = " and ".join(f"n != {n}" for n in range(20, 36))
    with pytest.raises(sqlite3.OperationalError, match="at most 16 conditions"):
        rows(db, f"select * from t where v match '[0, 0]' and {many}")
    db.executescript("""
        create virtual table u using vec0(id text not null primary key, v f32[1] /* x */ index=va);
        insert into u values ('007', '[1]'), ('8', '[0]');
        create table a(i integer); insert into a values (7);
    """)
    assert rows(db, "select id from a cross join u on u.id = a.i") == [("007",)]
    assert rows(db, "select id from u where v match '[0]' and id in (select i from a)") == [
        ("007",)
    ]
    db.execute("insert into u values ('7', '[2]')")
    with pytest.raises(sqlite3.OperationalError, match="several keys spell 7"):
        db.execute("delete from u where id = (select i from a)")


def test_a_statement_can_read_the_table_that_it_writes():
    db = line(600)
    db.execute("insert into t(v, n) select v, -1 from t where v match '[0, 0]'")
    db.execute(
        "delete from t where rowid in (select rowid from t where v match '[0, 0]' and k = 4)"
    )
    db.execute("update t set v = vec_add(v, '[0, 1]') where v match '[0, 0]' and distance < 4")
    found = rows(db, "select rowid, vec_to_json(v) from t where v match '[0, 0]' limit 2")
    assert found == [(3, "[3.000000,1.000000]"), (603, "[3.000000,1.000000]")]
    assert one(db, "select nearstore_check('t')") == "ok"


def test_triggers_attached_databases_and_copies_carry_it(tmp_path):
    db = line(100, tmp_path / "db")
    db.executescript("""
        pragma trusted_schema = off;
        create table docs(id integer primary key, x);
        create trigger keep after insert on docs begin
            insert into t values (new.id, vec_f32(json_array(new.x, 0)), null);
        end;
        insert into docs values (1000, -5);
    """)
    db.execute("insert into t(v) values ('[7, 7]')")
    assert one(db, "select last_insert_rowid()") == 1001
    db.execute("vacuum into ?", [str(tmp_path / "vacuumed")])
    backup = connect()
    db.backup(backup)
    backup.execute('attach ? as "odd ""name"', [str(tmp_path / "vacuumed")])
    for table in ("t", '"odd ""name".t'):
        assert one(backup, f"select rowid from {table} where v match '[-9, 0]'") == 1000
    assert one(backup, "select nearstore_check('odd \"name', 't')") == "ok"
    db.executescript("drop trigger keep; drop table t")
    assert rows(db, "select name from sqlite_master") == [("sqlite_sequence",), ("docs",)]


def test_a_restored_database_is_not_mixed_with_the_pool(tmp_path):
    db = line(500, tmp_path / "db")
    twin = connect()
    db.backup(twin)
    # Both now make a commit of the same number, on the same pages.
    db.execute("update t set v = '[-1, 0]' where rowid = 3")
    twin.execute("update t set v = '[-1, 0]' where rowid = 4")
    search = "select rowid from t where v match '[-1, 0]'"
    assert one(db, search) == 3
    twin.backup(connect(tmp_path / "db"))
    assert one(db, search) == 4


def test_the_pool_outlasts_the_commit_of_another_connection(tmp_path):
    db = line(20_000, tmp_path / "db", "index=va")
    search = "select rowid from t where v match '[0, 0]' limit 1"
    for _ in range(3):
        assert one(db, search) == 1
    connect(tmp_path / "db").execute("insert into t values (0, '[0, 0]', 0)")
    assert one(db, search) == 0
    assert 4 * stats(db)["physical_reads"] < stats(db)["logical_reads"]


def test_places_strings_and_other_floats():
    db = connect()
    db.executescript("""
        create virtual table places using nearstore(
            at double[2] distance_metric=haversine, "its name" text distance_metric=edit,
            half float16[2] distance_metric=lp:3);
        insert into places values
            (1, '[179.9, 0]', 'Fiji', '[0.1, 0]'), (2, '[359, 0]', 'Ghana', vec_f32('[3, 4]'));
    """)
    search = "select rowid, distance from places where {} match ? limit 1"
    assert rows(db, search.format("at"), "[-179.9, 0]") == [(1, pytest.approx(22239.016))]
    assert rows(db, search.format('"its name"'), "Guana") == [(2, 1.0)]
    assert rows(db, search.format("half"), f32(3, 2)) == [(2, pytest.approx(2.0))]
    shown = 'select vec_to_json(at), "its name", vec_f32(half) from places'
    assert rows(db, shown)[1] == ("[359,0]", "Ghana", f32(3, 4))
    with pytest.raises(sqlite3.OperationalError, match=r"places: at of row 3: .*91"):
        db.execute("insert into places values (3, '[0, 91]', 'x', '[0, 0]')")


def test_identical_points_come_by_rowid_across_batches():
    db = connect()
    db.execute("create virtual table t using vec0(v float[2])")
    rows(db, f"{NUMBERS} insert into t select 5000 - i, '[1, 1]' from n", 10_000)
    found = rows(db, "select rowid from t where v match '[0, 0]'")
    assert found == [(rowid,) for rowid in range(-5000, 5000)]


@pytest.mark.parametrize(
    ("statement", "cause"),
    [
        ("insert into t(v) values ('[1]')", "v: it has 2 dimensions"),
        ("insert into t(v) values ('[1, nan]')", "no finite number"),
        ("insert into t(v) values (x'0000c07f0000c07f')", "NaN"),
        ("insert into t(v) values ('[1, 2')", "between"),
        ("insert into t(v) values ('[1,, 2]')", "missing"),
        ("insert into t(v) values (vec_int8('[1, 2]'))", "not of int8"),
        ("insert into t(n) values (1)", "not null"),
        ("insert into t(v, n) values ('[1, 2]', 1.5)", "n is of the type integer"),
        ("insert into t(v, distance) values ('[1, 2]', 1)", "cannot be set"),
        ("update t set distance = 1", "cannot be set"),
        ("update t set k = 3", "cannot be set"),
        ("insert into t values (1, '[1, 2]', 1)", "UNIQUE constraint failed: rowid"),
        ("update t set v = iif(rowid < 9, '[0, 0]', '[]')", "empty"),
        ("update t set rowid = null", "null"),
        ("select * from t where v match '[1]'", "2 dimensions"),
        ("select * from t where v match '[1, 2]' and k = -1", "k is a whole number"),
        ("select * from t where v match '[1, 2]' and k < 3", "k is given as"),
        ("select * from t where v match '[1, 2]' and v match '[2, 1]'", "one `match`"),
        ("select * from t where k = 3", "needs a `match`"),
        ("select nearstore_check('t_rows')", "no table of nearstore's"),
        ("select nearstore_limits(1, 1)", "at least 16 pages"),
        ("create virtual table u using vec0(n integer)", "needs a column of vectors"),
        ("create virtual table u using vec0(v float[0])", "dimensions"),
        ("create virtual table u using vec0(v float[99999999999])", "4096"),
        ("create virtual table u using vec0(v bit[7])", "multiples of 8"),
        ("create virtual table u using vec0(v float[2] distance_metric=l7)", "cosine"),
        ("create virtual table u using vec0(v float[2] distance_metric=l1 index=va)", "l1"),
        ("create virtual table u using vec0(v float[2], n integer default 1)", "a name and a type"),
        ("create virtual table u using vec0(v float[2], k text)", "duplicate column"),
    ],
)
def test_a_bad_statement_gives_its_cause_and_the_transaction_goes_on(statement, cause):
    db = line(20)
    db.execute("begin")
    db.execute("insert into t values (21, '[21, 0]', 1)")
    with pytest.raises(sqlite3.DatabaseError, match=cause):
        rows(db, statement)
    db.execute("commit")
    found = rows(db, "select rowid, distance from t where v match '[0, 0]'")
    assert found == [(rowid, rowid) for rowid in range(1, 22)]
    assert rows(db, "select name from sqlite_master where name like 'u%'") == []


def test_damage_gives_an_error_or_the_right_rows_and_is_never_committed_upon():
    sound = line(1500, options="index=va")
    sound.execute("create table other(a)")
    search = "select rowid, v from t where v match '[0, 0]' and n > 0"
    expected = rows(sound, search)
    pages = [page for (page,) in rows(sound, "select page from t_pages0")]
    harms = ["delete from t_pages0", "update t_pages0 set data = 7"]
    harms += ["update t_pages0 set data = randomblob(8192)"]
    damages = [f"{harms[page % 3]} where page = {page}" for page in pages]
    damages += ["delete from t_state", "delete from t_rows where c0 = 5", "drop table t_pages0"]
    errors = 0
    for damage in damages:
        db = connect()
        sound.backup(db)
        db.execute(damage)
        try:
            assert rows(db, search) == expected, damage
        except sqlite3.DatabaseError as error:
            errors += 1
            assert str(error).startswith("t: ") and "bug" not in str(error), damage
            if not damage.startswith("drop"):
                assert one(db, "select nearstore_check('t')") != "ok", damage
        db.execute("begin")
        try:
            for rowid in range(1, 1500, 2):
                db.execute("delete from t where rowid = ?", [rowid])
            db.execute("commit")
        except sqlite3.DatabaseError as error:
            assert "bug" not in str(error), damage
            if db.in_transaction:
                db.execute("insert into other values (1)")
                db.execute("rollback")
            assert one(db, "select count(*) from t_rows") >= 1499
        db.execute("drop table t")
    assert errors > 10


def test_a_full_database_leaves_the_last_commit():
    rng = random.Random(1)
    db = line(100)
    db.execute("select nearstore_limits(16, 1 << 20)")
    for room in range(2, 80, 3):
        db.execute(f"pragma max_page_count = {one(db, 'pragma page_count') + room}")
        with pytest.raises(sqlite3.OperationalError, match="full"):
            db.execute("begin")
            for _ in range(20_000):
                db.execute("insert into t(v, n) values (?, 1)", [f32(rng.random(), rng.random())])
            db.execute("commit")
        # The host may have kept its transaction, and the half-changed store with it.
        if db.in_transaction:
            with pytest.raises(sqlite3.OperationalError):
                db.execute("commit")
        db.rollback()
        assert one(db, "select count(*) from t where v match '[0, 0]'") == 100
        assert one(db, "select nearstore_check('t')") == "ok"


def test_an_interrupt_leaves_the_last_commit():
    db = line(100)
    db.execute("select nearstore_limits(16, 1 << 20)")
    for steps in range(100, 60_000, 2999):
        calls = iter(range(steps))
        db.set_progress_handler(lambda calls=calls: next(calls, None) is None, 1)
        with pytest.raises(sqlite3.OperationalError, match="interrupted"):
            rows(db, f"{NUMBERS} insert into t(v, n) select json_array(i, i), i from n", 9000)
        db.set_progress_handler(None, 0)
        assert one(db, "select count(*) from t where v match '[0, 0]'") == 100
        assert one(db, "select nearstore_check('t')") == "ok"


def test_the_pages_level_off_under_churn():
    rng = random.Random(1)
    db = connect()
    db.execute("create virtual table t using vec0(v float[64], n integer)")
    sizes = []
    for _ in range(12):
        for _ in range(20):
            db.execute("begin")
            for _ in range(100):
                row = rng.randrange(3000), f32(*(rng.random() for _ in range(64))), 1
                db.execute("insert or replace into t values (?, ?, ?)", row)
            db.execute("commit")
        sizes.append(one(db, "pragma page_count"))
    assert sizes[-1] < 1.15 * sizes[5]


def test_a_large_transaction_goes_to_the_host_as_it_grows():
    db = connect()
    db.execute("create virtual table t using vec0(v float[256])")
    db.execute("select nearstore_limits(16, 1 << 20)")
    db.execute("begin")
    for rowid in range(5000):
        db.execute("insert into t values (?, ?)", [rowid, f32(*[rowid] * 256)])
    assert one(db, "select count(*) from t_pages0") > 5000 // 8


def test_the_shell_runs_the_examples_in_the_docs(tmp_path):
    page = (ROOT / "docs/sqlite.md").read_text()
    script = "".join(re.findall(r"```sql\n(.*?)```", page, re.DOTALL))
    shown = re.findall(r"^--> (.*)", script, re.MULTILINE)
    line = ["/usr/bin/sqlite3", "-bail", "-cmd", f".load {LIBRARY}", tmp_path / "db"]
    printed = subprocess.run(line, input=script, text=True, capture_output=True)
    assert (printed.stderr, printed.stdout.splitlines()) == ("", shown)
    assert len(shown) > 5

    dump = subprocess.check_output([*line, ".dump"], text=True)
    subprocess.run([*line[:-1], tmp_path / "copy"], input=dump, text=True, check=True)
    assert one(connect(tmp_path / "copy"), "select nearstore_check('docs')") == "ok"


def test_python_runs_its_example_in_the_docs(tmp_path):
    (example,) = re.findall(
        r"```python\n(.*?)```", (ROOT / "docs/sqlite.md").read_text(), re.DOTALL
    )
    example = example.replace("import sqlite3", "import pysqlite3 as sqlite3")
    assert subprocess.check_output([sys.executable, "-c", example], cwd=tmp_path) == b"[(1, 5.0)]\n"
