"""Writes the files in this folder with the libraries that users write them with.

It needs numpy, pyarrow, polars, geopandas and safetensors.
"""

import os
from pathlib import Path

import geopandas
import numpy as np
import polars
import pyarrow as pa
import shapely
from pyarrow import feather, parquet
from safetensors.numpy import save_file

POINTS = np.array([[1, 2], [3, 4], [5, 100]], dtype=np.float32)


def write_arrays() -> None:
    np.savez("stored.npz", points=POINTS)
    np.savez_compressed("two.npz", train=np.asfortranarray(POINTS), test=POINTS[1:2])
    save_file({"points": POINTS.astype(np.float16)}, "one.safetensors")
    save_file({"train": POINTS, "test": POINTS[1:2]}, "two.safetensors", metadata={"by": "make.py"})


def write_arrow() -> None:
    table = pa.table(
        {
            "v": pa.FixedSizeListArray.from_arrays(POINTS.ravel(), 2),
            "name": ["longer than a view holds", None, "Åre"],
            "kind": pa.array(["a", "b", "a"]).dictionary_encode(),
            "seen": [True, False, None],
            "meta": [{"n": 1, "tags": ["x"]}, None, {"n": None, "tags": []}],
        }
    )
    feather.write_feather(table, "lz4.feather")
    feather.write_feather(table, "zstd.feather", compression="zstd", chunksize=2)
    feather.write_feather(table, "plain.arrow", compression="uncompressed")
    with pa.ipc.new_stream("stream.arrows", table.schema) as stream:
        stream.write_table(table, max_chunksize=2)
    polars.DataFrame(table).write_ipc("polars.arrow")

    places = geopandas.points_from_xy([8.5, 7.5], [47.5, 47], crs="OGC:CRS84")
    geopandas.GeoDataFrame({"n": [1, 2]}, geometry=places).to_feather("places.feather")

    # One batch of 64 MiB, which is little once it is compressed.
    rows = 1 << 14
    numbers = np.zeros((rows, 1024), dtype=np.float32)
    numbers[-1] = 1
    large = pa.table({"v": pa.FixedSizeListArray.from_arrays(numbers.ravel(), 1024)})
    feather.write_feather(large, "large.feather", compression="zstd", chunksize=rows)


def write_parquet() -> None:
    spark = pa.struct(
        [
            ("type", pa.int8()),
            ("size", pa.int32()),
            ("indices", pa.list_(pa.int32())),
            ("values", pa.list_(pa.float64())),
        ]
    )
    for name, column in {
        "text": [str(row) for row in POINTS.tolist()],
        "blob": [row.tobytes() for row in POINTS],
        "spark": pa.array([{"type": 1, "values": row} for row in POINTS.tolist()], spark),
    }.items():
        table = pa.table({"page": [7, 3, 9], "v": column})
        parquet.write_table(table, f"vector_{name}.parquet", store_schema=False)

    nested = {
        "x": [1.0],
        "y": [2.0],
        "meta": [{'a "b"': "c\n", "scores": [0.5, float("nan")], "inner": {"ok": True}}],
        "counts": pa.array([[(1, "one")]], pa.map_(pa.int32(), pa.string())),
        "floats": [[0.5, float("inf")]],
    }
    parquet.write_table(pa.table(nested), "nested.parquet", store_schema=False)


def write_layers() -> None:
    fields = [
        "POLYGON ((0 0, 0 4, 4 4, 4 0, 0 0), (1 1, 3 1, 3 3, 1 3, 1 1))",
        "MULTIPOLYGON (((10 0, 10 1, 11 0, 10 0)), ((20 0, 20 1, 21 0, 20 0)))",
    ]
    cells = {"name": ["Åre", None], "hectares": [12.5, 1.0], "plots": [1, 2]}
    frame = geopandas.GeoDataFrame(cells, geometry=shapely.from_wkt(fields), crs="EPSG:3006")
    frame.to_file("fields.shp")
    frame.to_file("fields.fgb", spatial_index=False, promote_to_multi=False)
    frame.to_file("fields.gpkg", layer="fields", spatial_index=False)
    frame.set_geometry(frame.centroid).to_file("fields.gpkg", layer="wells", spatial_index=False)
    frame.to_parquet("fields.parquet")
    table = pa.table(frame.to_arrow(geometry_encoding="geoarrow"))
    feather.write_feather(table, "fields.feather", compression="uncompressed")


if __name__ == "__main__":
    os.chdir(Path(__file__).parent)
    write_arrays()
    write_arrow()
    write_parquet()
    write_layers()
