"""The virtual table beside plain tables: in random scripts, and when its process is killed."""

import os
import random
import subprocess
import sys
import time
from pathlib import Path

import pytest
from scripts import Script
from support import connect, one, rows

HERE = Path(__file__).parent
EFFORT = int(os.environ.get("NEARSTORE_EFFORT", "1"))

WRITER = """
import random, sys
from support import connect, f32
db = connect(sys.argv[1])
db.execute("select nearstore_limits(16, 1 << 20)")
db.execute("pragma cache_size = 10")
rng = random.Random(sys.argv[2])
while True:
    db.execute("begin immediate")
    for _ in range(rng.choice([1, 5, 300])):
        row = rng.randrange(2000), f32(*(rng.random() for _ in range(64))), rng.randrange(9)
        gone = rng.randrange(4000)
        for table in ("t", "plain"):
            db.execute(f"insert or replace into {table} values (?, ?, ?)", row)
            db.execute(f"delete from {table} where rowid = ?", [gone])
    db.execute(rng.choice(["commit", "commit", "rollback"]))
    print(flush=True)
"""


@pytest.mark.parametrize("seed", range(16 * EFFORT))
def test_a_random_script_gives_the_rows_of_a_plain_table(tmp_path, seed):
    Script(tmp_path, seed).run(200)


def test_so_it_does_with_the_sqlite_of_debian(tmp_path):
    line = ["/usr/bin/python3", HERE / "scripts.py", tmp_path, "1000", str(10 * EFFORT)]
    subprocess.run(line, check=True, env={**os.environ, "PYTHONPATH": ""})


@pytest.mark.parametrize("journal", ["wal", "delete"])
def test_a_killed_writer_leaves_the_table_in_step(tmp_path, journal):
    path = tmp_path / "db"
    db = connect(path)
    db.executescript(f"""
        pragma journal_mode = {journal};
        create virtual table t using vec0(v float[64], n integer);
        create table plain(rowid integer primary key, v, n);
    """)
    query = str([0.5] * 64)
    search = "select rowid from t where v match ? and n < 5 and k = 20"
    brute_force = "select rowid from plain where n < 5 order by vec_distance_l2(v, ?) limit 20"
    rng = random.Random(1)
    for seed in range(15 * EFFORT):
        line = [sys.executable, "-c", WRITER, path, str(seed)]
        with subprocess.Popen(line, cwd=HERE, stdout=subprocess.PIPE) as writer:
            assert writer.stdout.readline()
            time.sleep(rng.random() / 10)
            writer.kill()
        # This connection stays open throughout, and so keeps its pool.
        assert rows(db, search, query) == rows(db, brute_force, query)
        assert rows(db, "select * from t") == rows(db, "select * from plain")
        assert one(connect(path), "select nearstore_check('t')") == "ok"
    assert one(db, "select count(*) from t") > 100
