"""Shapely's geometries and GeoPandas' frames as keys. Neither is imported unless it is in use."""

import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nearstore import _native
from nearstore._values import Floats

# Shapely's number for the type.
POINT = 0


class Shapes(np.ndarray[Any, Any]):
    """Keys that are geometries, well-known text or well-known binary."""


def is_geo_frame(value: Any) -> bool:
    """Whether it is a GeoDataFrame that has its column of geometries."""
    geopandas = sys.modules.get("geopandas")
    is_frame = geopandas is not None and isinstance(value, geopandas.GeoDataFrame)
    return is_frame and hasattr(value, "geometry") and str(value.geometry.dtype) == "geometry"


def geometries_of(value: Any) -> NDArray[Any] | None:
    """The geometries of a frame, a column or a list, or just one. None for anything else."""
    shapely = sys.modules.get("shapely")
    if shapely is None:
        return None
    if is_geo_frame(value):
        value = value.geometry
    dtype = str(getattr(value, "dtype", ""))
    if dtype == "geometry" or isinstance(value, shapely.Geometry):
        return np.asarray(value, object)
    if dtype != "object" and not isinstance(value, list | tuple):
        return None
    cells = value.flat if isinstance(value, np.ndarray) else value
    first = next((cell for cell in cells if cell is not None), None)
    return np.asarray(value, object) if isinstance(first, shapely.Geometry) else None


def are_points(geometries: NDArray[Any]) -> bool:
    import shapely

    return bool(geometries.size and (shapely.get_type_id(geometries) == POINT).all())


def coordinates(geometries: NDArray[Any], dimensions: int = 2) -> Floats:
    """The coordinates of geometries that must all be points."""
    import shapely

    is_bad = (shapely.get_type_id(geometries) != POINT) | shapely.is_empty(geometries)
    for row in np.flatnonzero(is_bad)[:1]:
        odd = geometries.flat[row]
        found = "no geometry" if odd is None or odd.is_empty else f"a {odd.geom_type}"
        raise ValueError(f"row {row}: expected a point, and found {found}")
    numbers: Floats = shapely.get_coordinates(geometries, include_z=dimensions == 3)
    return numbers.reshape(*geometries.shape, numbers.shape[1])


def shapes_of(value: Any) -> Shapes:
    """The keys for a store of shapes."""
    geometries = geometries_of(value)
    cells = np.asarray(value, object) if geometries is None else geometries
    if cells.ndim != 1:
        raise ValueError("expected a list of geometries, or of their well-known text or binary")
    return cells.view(Shapes)


def native_shapes(shapes: Shapes, first_row: int) -> _native.Shapes:
    return _native.Shapes([getattr(shape, "wkb", shape) for shape in shapes], first_row)


def attributes_of(value: Any) -> Any:
    """A GeoDataFrame's other columns, if it has any. Further geometries are well-known text."""
    if not is_geo_frame(value):
        return None
    import geopandas
    import pandas

    frame = pandas.DataFrame(value.drop(columns=value.geometry.name))
    for name in frame.columns[frame.dtypes == "geometry"]:
        frame[name] = geopandas.GeoSeries(frame[name]).to_wkt(rounding_precision=-1)
    has_named_index = any(name is not None for name in frame.index.names)
    return frame if len(frame.columns) or has_named_index else None


def crs_of(value: Any) -> Any:
    """The `pyproj.CRS` that a frame or a column declares, or None."""
    has_one = is_geo_frame(value) or str(getattr(value, "dtype", "")) == "geometry"
    return value.crs if has_one else None


def is_in_degrees(crs: Any) -> bool:
    return bool(crs.is_geographic and crs.axis_info[0].unit_name.lower() == "degree")


def horizontal(crs: Any) -> Any:
    """A system without any heights."""
    return crs.sub_crs_list[0] if crs.is_compound else crs


def crs_properties(crs: Any) -> dict[str, str]:
    """What a store keeps of a reference system."""
    if crs is None:
        return {}
    code = crs.to_epsg(min_confidence=100)
    properties = {
        "crs_definition": (crs.from_epsg(code) if code else crs).to_json(),
        "crs_units": "degrees" if is_in_degrees(crs) else "lengths",
    }
    flat_code = horizontal(crs).to_epsg(min_confidence=100)
    if flat_code and not is_in_degrees(crs):
        properties["crs"] = f"EPSG:{flat_code}"
    return properties


def system_of(store: dict[str, Any]) -> str | None:
    """The system that a store was given. One of places that has none is taken to be on WGS 84."""
    assumed = "EPSG:4326" if store["metric"] == "haversine" else None
    return store["reference_system"] or assumed


def check_crs(value: Any, store: dict[str, Any]) -> None:
    """Refuses geometries that are in another system than a store's. All degrees count as one.

    The engine compares codes and units alone. PROJ can also compare projections that have no code.
    """
    given = crs_of(value)
    definition = system_of(store)
    if given is None or definition is None:
        return
    import pyproj

    own = horizontal(pyproj.CRS(definition))
    given = horizontal(given)
    if is_in_degrees(own) and is_in_degrees(given):
        return
    if own.equals(given, ignore_axis_order=True) or (own.to_epsg() or own) == given.to_epsg():
        return
    own_name, name = (crs.srs if crs.name == "unknown" else crs.name for crs in (own, given))
    raise ValueError(
        f"the store's coordinates are in {own_name[:80]}, but these are in {name[:80]}; "
        "convert them with to_crs"
    )
