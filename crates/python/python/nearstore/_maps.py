"""The geometries of a table's rows.

A shape may fill thousands of pages, so a search reads none whole. They are read when a map is made.
"""

import weakref
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from nearstore import _native
from nearstore._errors import StateError
from nearstore._geometries import system_of
from nearstore._ids import id_list
from nearstore._values import Floats

if TYPE_CHECKING:
    from nearstore._reading import Reads

GEOMETRIES = ("record", "query", "nearest")


class Origin:
    """Where a table's rows came from."""

    def __init__(
        self, reads: "Reads", snapshot: _native.Snapshot, queries: Floats | list[str] | None = None
    ) -> None:
        sources = reads._sources()
        self._sources = [weakref.ref(source) for source in sources]
        # A table keeps no snapshot open, and no store unless that is one of geometries.
        self._kept = sources[-1] if snapshot.has_geometries() else None
        self._version = reads._version(snapshot)
        self._queries = None
        if isinstance(queries, np.ndarray) and queries.shape[1] == 2:
            self._queries = queries.copy()

    def _reads(self) -> "Reads":
        for source in self._sources:
            if (reads := source()) is not None and not reads._is_gone():
                return reads
        raise StateError("the store has been closed; keep it until the table has become a map")

    def geometries(self, kind: str, frame: Any) -> Any:
        """A column of geometries for the table, which is given as a pandas frame."""
        import geopandas

        if kind not in GEOMETRIES:
            raise ValueError(f"geometry must be one of {GEOMETRIES}, not {kind!r}")
        reads = self._reads()
        with reads._read() as snapshot:
            if reads._version(snapshot) != self._version:
                raise StateError("the store has changed since; search again, or use a snapshot")
            store = snapshot.info()
            if store["dimensions"] != 2:
                raise ValueError("only keys of two dimensions can be shown on a map")
            if kind == "record":
                shapes = record_shapes(snapshot, frame["id"])
                return geopandas.array.from_shapely(shapes, system_of(store))
            if self._queries is None:
                raise ValueError(f"geometry={kind!r}: these rows were not found from a point")
            points = self._queries[frame["query"].to_numpy()]
            if kind == "nearest" and len(frame):
                points = snapshot.nearest_points(id_list(frame["id"]), points).reshape(-1, 2)
        return geopandas.points_from_xy(*points.T, crs=system_of(store))


def record_shapes(snapshot: _native.Snapshot, ids: Any) -> NDArray[Any]:
    """Each is read once, however many rows have it."""
    import shapely

    places, distinct = ids.factorize()
    binaries = snapshot.geometries(id_list(distinct.tolist()))
    shapes: NDArray[Any] = shapely.from_wkb(np.array(binaries, object))[places]
    return shapes
