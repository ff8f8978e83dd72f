"""The SQLite extension, which takes the place of sqlite-vec."""

import struct
from collections.abc import Sequence
from typing import Protocol

from nearstore import _native

__all__ = ["load", "loadable_path", "serialize_float32", "serialize_int8"]


class Connection(Protocol):
    """That of `sqlite3`, `pysqlite3` or `apsw`."""

    def enable_load_extension(self, enable: bool, /) -> None: ...
    def load_extension(self, name: str, /) -> None: ...


def loadable_path() -> str:
    """The library that SQLite is to load."""
    return str(_native.__file__)


def load(connection: Connection) -> None:
    """Loads the extension into a connection, and leaves `load_extension` as it was, on or off."""
    if not hasattr(connection, "enable_load_extension"):
        raise TypeError(
            "this connection cannot load extensions; if your Python's sqlite3 was built without "
            "them, use the package pysqlite3"
        )
    try:
        connection.load_extension(loadable_path())
    except Exception as error:
        # No driver says whether loading is turned on, and each has its own class of error.
        if "not authorized" not in str(error):
            raise
        connection.enable_load_extension(True)
        try:
            connection.load_extension(loadable_path())
        finally:
            connection.enable_load_extension(False)


def serialize_float32(vector: Sequence[float]) -> bytes:
    """The blob for a column of the type `float[N]`."""
    return struct.pack(f"<{len(vector)}f", *vector)


def serialize_int8(vector: Sequence[int]) -> bytes:
    """The blob for a column of the type `int8[N]`."""
    return struct.pack(f"<{len(vector)}b", *vector)
