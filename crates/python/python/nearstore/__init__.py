"""Exact nearest-neighbour search in one crash-safe file.

>>> import nearstore
>>> store = nearstore.build(None, [[0, 0], [3, 4], [9, 9]])
>>> store.query([3, 3], k=2)
(array([1.        , 4.24264069]), array([1, 0]))

`nearstore.sklearn` has a transformer for scikit-learn, `nearstore.langchain` a vector store for
LangChain, and `nearstore.dask` spreads a store over a cluster.
"""

from nearstore._create import create
from nearstore._errors import (
    DamagedError,
    DuplicateIdError,
    Error,
    FormatError,
    LockedError,
    StateError,
)
from nearstore._laboratory import Entry, Node, Page, PageWrite, WriteLog, generate
from nearstore._native import VERSION
from nearstore._reading import Snapshot
from nearstore._store import (
    Resources,
    Store,
    build,
    check,
    inspect_page,
    open,
    salvage,
    salvage_dry_run,
)
from nearstore._table import Table
from nearstore._transaction import Transaction
from nearstore._values import (
    Damage,
    Explanation,
    Info,
    IoStats,
    Pairs,
    Record,
    Salvage,
    Space,
    Trace,
)

__version__: str = VERSION
__all__ = [
    "Damage",
    "DamagedError",
    "DuplicateIdError",
    "Entry",
    "Error",
    "Explanation",
    "FormatError",
    "Info",
    "IoStats",
    "LockedError",
    "Node",
    "Page",
    "PageWrite",
    "Pairs",
    "Record",
    "Resources",
    "Salvage",
    "Snapshot",
    "Space",
    "StateError",
    "Store",
    "Table",
    "Trace",
    "Transaction",
    "WriteLog",
    "build",
    "check",
    "create",
    "generate",
    "inspect_page",
    "open",
    "salvage",
    "salvage_dry_run",
]
