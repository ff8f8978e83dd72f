"""For researchers: the index's nodes, a log of writes, and synthetic points."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nearstore import _native
from nearstore._numbers import count as whole_number
from nearstore._values import Floats


@dataclass(frozen=True, eq=False)
class Entry:
    """A record or a subtree. Under the cosine metric, boxes and L2 balls bound unit vectors."""

    id: int | None
    """A record's id, or in a store of text ids its number. None for a subtree."""
    child: int | None
    """The first page of a subtree's top node. None for a record."""
    count: int
    """The number of records."""
    min_id: int
    """The smallest of their ids or numbers, which wins a tie."""
    key: Floats | str | None
    """A record's key."""
    box: tuple[Floats, Floats] | None
    """The low and the high corner, in a tree of boxes."""
    ball: tuple[Floats | str, float] | None
    """The centre and the radius, in a tree of balls."""


def entries_of(node: "_native._Node") -> list[Entry]:
    entries = []
    for number, records, key, box, ball, child in node[3]:
        own_id, child_page = (number, None) if child is None else (None, child.page())
        entries.append(Entry(own_id, child_page, records, number, key, box, ball))
    return entries


@dataclass(frozen=True, eq=False)
class Page:
    """One page of a file. What cannot be told of it is None."""

    free: bool
    """If so, all else is left over from earlier."""
    kind: str | None
    transaction: int | None
    first_page: int | None
    """The start of the node that it is a part of."""
    pages: int | None
    """That node's number of pages."""
    level: int | None
    links: list[int]
    """The first pages of the nodes that it leads to."""
    entries: list[Entry] | None
    """Those of the node that it starts, if that is of the index or of the NN-cells."""
    damage: str | None
    """Why it could not all be decoded."""


class Node:
    """A node of the index. Opening one requests its pages from the pool, as a search would."""

    def __init__(self, snapshot: _native.Snapshot, parts: "_native._Node") -> None:
        self._snapshot = snapshot
        page, pages, level, entries = parts
        self.page: int = page
        """Its first page, as a trace names it."""
        self.pages: int = pages
        """The number of its pages."""
        self.level: int = level
        """0 for a leaf."""
        self.entries: list[Entry] = entries_of(parts)
        """A leaf's records, or the subtrees of any other node."""
        self._children = [entry[-1] for entry in entries]

    def __repr__(self) -> str:
        return (
            f"<nearstore.Node at page {self.page}: level {self.level}, {len(self.entries)} entries>"
        )

    def child(self, index: int) -> "Node":
        """Opens the subtree of `entries[index]`."""
        child = self._children[index]
        parts = None if child is None else self._snapshot.node(child)
        if parts is None:
            raise ValueError("a leaf's entries are records, which have no children")
        return Node(self._snapshot, parts)

    def text_id(self, index: int) -> str | None:
        """Looks up the text id of the record in `entries[index]`, if it has one."""
        number = self.entries[index].id
        if number is None:
            return None
        return self._snapshot.text_ids(np.array([number], np.uint64))[0]


class PageWrite(NamedTuple):
    """One page that was written. `level` is None outside a tree."""

    transaction: int
    page: int
    kind: str
    level: int | None


class WriteLog:
    """Collects the pages that a store writes. Give it to the store as `trace_writes`."""

    def __init__(self) -> None:
        self._native = _native.WriteLog()

    def take(self) -> list[PageWrite]:
        """Returns the writes since the last call, in order, and forgets them."""
        return [PageWrite(*write) for write in self._native.take()]


def native_log(log: WriteLog | None) -> _native.WriteLog | None:
    if log is not None and not isinstance(log, WriteLog):
        raise TypeError("trace_writes must be a nearstore.WriteLog")
    return None if log is None else log._native


def generate(
    kind: str,
    count: int,
    dimensions: int,
    seed: int = 0,
    *,
    skip: int = 0,
    clusters: int | None = None,
    deviation: float | None = None,
) -> Floats:
    """Returns the points that `nearstore generate` writes: "uniform", "gaussian" or "clusters".

    `skip` leaves out so many first rows. It gives queries from the same clusters, or a set that is
    larger than memory a part at a time.
    """
    points = np.empty((whole_number("count", count), whole_number("dimensions", dimensions)))
    rows = whole_number("seed", seed), whole_number("skip", skip)
    centres = None if clusters is None else whole_number("clusters", clusters)
    _native.generate(points, kind, *rows, centres, deviation)
    return points
