"""Creating an empty store from a declared schema."""

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from numpy.typing import ArrayLike, DTypeLike

from nearstore._batches import Description
from nearstore._geometries import crs_properties
from nearstore._new_keys import metric_in
from nearstore._numbers import count, flag, periods
from nearstore._payloads import declared
from nearstore._reading import column_list
from nearstore._store import Path, Resources, Store, load, naming, scalar_name, settings

if TYPE_CHECKING:
    from typing_extensions import Unpack

# The other metrics are for coordinates, whose digits all count.
SCALARS = {"cosine": "f32", "dot": "f32", "bits": "u8"}


def key_name(dimensions: int | None, boxes: bool, shapes: bool) -> str:
    if boxes and shapes:
        raise TypeError("the keys are either boxes or shapes")
    if dimensions is None:
        return "string"
    if shapes:
        return "shape"
    return "box" if boxes else "point"


def create(
    path: Path | None,
    dimensions: int | None = None,
    *,
    metric: str | None = None,
    columns: Mapping[str, str] | None = None,
    text_ids: bool = False,
    index: str | None = None,
    dtype: DTypeLike | None = None,
    boxes: bool = False,
    shapes: bool = False,
    crs: object = None,
    key_columns: Sequence[str] | None = None,
    node_pages: int | str | None = None,
    boxsize: ArrayLike | None = None,
    fold: bool = False,
    quick_commits: bool = False,
    overwrite: bool = False,
    **resources: "Unpack[Resources]",
) -> Store:
    """Creates an empty store, and opens it.

    dimensions: those of a key. Leave it out for shapes, and for strings, with the metric "edit" or
        "hamming".
    columns: the name and the type of each payload column, such as "text", "int64", "float64",
        "bool", "decimal", "date", "timestamp[us, UTC]", "bytes", "list[text]" or "json".
    dtype: by default float32 under "cosine" and "dot", and else float64.
    crs: the reference system of the keys, as pyproj takes it. In degrees, it makes the default
        metric "haversine".
    key_columns: names for a key's numbers, which conditions can use.

    The other arguments are those of `build`.
    """
    if flag("shapes", shapes) and dimensions is None:
        dimensions = 2
    if dimensions is None and metric not in ("edit", "hamming"):
        raise TypeError('give the dimensions of the keys, or metric="edit" for strings')
    if crs is not None:
        import pyproj

        crs = pyproj.CRS(crs)
    metric = metric_in(crs, metric)
    width = 0 if dimensions is None else count("dimensions", dimensions)
    names = column_list(key_columns) or []
    description = Description(
        key=key_name(dimensions, boxes, shapes),
        dimensions=width,
        dtype=SCALARS.get(metric, "f64") if dtype is None else scalar_name(dtype),
        metric=metric,
        index=index,
        node_pages=None if node_pages is None else str(node_pages),
        key_columns=names,
        columns=declared(columns or {}),
        text_ids=flag("text_ids", text_ids),
        periods=periods(boxsize, names, width or 1),
        folds=flag("fold", fold),
        quick_commits=flag("quick_commits", quick_commits),
        properties=crs_properties(crs),
    )
    with naming(path):
        file = None if path is None else os.fspath(path)
        builder = settings(**resources).builder(file, description, overwrite)
        return Store(load(builder, []), path, resources)
