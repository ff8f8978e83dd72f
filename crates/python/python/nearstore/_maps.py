"""The geometries of a table's rows.

A shape may fill thousands of pages, so a search reads none whole. They are read when a map is made.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from nearstore import _native
from nearstore._errors import StateError
from nearstore._ids import id_list
from nearstore._values import Floats

if TYPE_CHECKING:
    from nearstore._reading import Reads

GEOMETRIES = ("record", "query", "nearest")


class Origin:
    """Where a table's rows came from."""

    def __init__(
        self, reads: Callable[[], "Reads"], version: int, queries: Floats | list[str] | None = None
    ) -> None:
        self._reads = reads
        self._version = version
        self._queries = None
        if isinstance(queries, np.ndarray) and queries.shape[1] == 2:
            self._queries = queries.copy()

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
                return geopandas.array.from_shapely(shapes, store["reference_system"])
            if self._queries is None:
                raise ValueError(f"geometry={kind!r}: these rows were not found from a point")
            points = self._queries[frame["query"].to_numpy()]
            if kind == "nearest" and len(frame):
                points = snapshot.nearest_points(id_list(frame["id"]), points).reshape(-1, 2)
        return geopandas.points_from_xy(*points.T, crs=store["reference_system"])


def record_shapes(snapshot: _native.Snapshot, ids: Any) -> NDArray[Any]:
    """Each is read once, however many rows have it."""
    import shapely

    places, distinct = ids.factorize()
    binaries = snapshot.geometries(id_list(distinct.tolist()))
    shapes: NDArray[Any] = shapely.from_wkb(np.array(binaries, object))[places]
    return shapes
