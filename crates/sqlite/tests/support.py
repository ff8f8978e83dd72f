"""Connections for the tests. It needs only the standard library, so Debian's Python can run it."""

import os
import struct
from pathlib import Path

try:
    import pysqlite3 as sqlite3
except ImportError:
    import sqlite3

ROOT = Path(__file__).parents[3]
LIBRARY = os.environ.get("NEARSTORE_LIBRARY", str(ROOT / "target/debug/libnearstore_sqlite"))


def connect(path=":memory:", *libraries):
    db = sqlite3.connect(path, isolation_level=None, timeout=20)
    db.enable_load_extension(True)
    for library in libraries or [LIBRARY]:
        db.load_extension(library)
    return db


def rows(db, statement, *parameters):
    return db.execute(statement, parameters).fetchall()


def one(db, statement, *parameters):
    return rows(db, statement, *parameters)[0][0]


def f32(*numbers):
    return struct.pack(f"{len(numbers)}f", *numbers)
