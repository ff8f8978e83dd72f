"""Which library a value comes from. None of them is imported."""

from typing import Any, Protocol


class Frame(Protocol):
    """Anything with the Arrow C stream interface: pandas, polars, pyarrow, DuckDB."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> object: ...


def is_duckdb(value: object) -> bool:
    """A relation, or a connection that has run a query."""
    return hasattr(type(value), "fetchnumpy")


def is_dask(value: object) -> bool:
    return hasattr(type(value), "__dask_graph__")


def is_dask_frame(value: Any) -> bool:
    """A Dask frame, series or index."""
    return is_dask(value) and hasattr(value, "map_partitions")
