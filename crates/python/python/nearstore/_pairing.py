"""Whether rows that are paired by position come in an order that can be relied on.

A Dask collection or a DuckDB relation runs again whenever it is read, and after some steps its rows
come in another order each time.
"""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from nearstore._errors import warn
from nearstore._foreign import is_dask, is_duckdb
from nearstore._payloads import is_scalar

# The first of these in a DuckDB plan is the last step that decides the order of its rows.
# DuckDB 1 writes them in capitals.
PLAN_STEPS = re.compile(
    r"(?:(?P<sort>Order By|ORDER_BY|Top N|TOP_N)|Join|JOIN|Group By|GROUP_BY|Cross Product"
    r"|CROSS_PRODUCT|(?<!Streaming )Window|(?<!STREAMING_)WINDOW|Sample|SAMPLE)\b"
)
# The commonest arguments, which a commit of one row should not spend its time on.
ORDERED = frozenset({type(None), bool, int, float, str, list, tuple, np.ndarray})
COMPUTE_FIRST = "compute the whole frame once, and take its columns from the result"


def task_names(collection: Any) -> set[str]:
    return {str(key[0] if isinstance(key, tuple) else key) for key in collection.__dask_graph__()}


def disk_shuffles(names: set[str]) -> int:
    """How many shuffles on disk a Dask graph has, from the names of its tasks.

    These append rows to files as tasks happen to finish. Dask's other shuffles keep the order of
    their input.
    """
    return sum(name.startswith("zpartd-") for name in names)


def has_unordered_plan(value: Any) -> bool:
    if not is_duckdb(value) or not hasattr(value, "explain"):
        return False
    step = PLAN_STEPS.search(value.explain())
    return step is not None and step["sort"] is None


def parts_of(points: object, ids: object, payloads: object) -> list[Any]:
    """The arguments that each have a part of every record."""
    columns = payloads.values() if isinstance(payloads, Mapping) else [payloads]
    return [points, ids, *columns]


def check_pairing(
    points: object, ids: object, payloads: object, remedy: str = COMPUTE_FIRST
) -> None:
    """Refuses parts of records that would come apart, and warns of those that may."""
    parts = parts_of(points, ids, payloads)
    if ORDERED.issuperset(map(type, parts)):
        return
    if isinstance(ids, set | frozenset) and len(ids) > 1:
        warn("a set of ids has no order to pair it with the points; pass a list")
    parts = [part for part in parts if not is_scalar(part)]
    if len(parts) == 1:
        warn_if_unordered(points, "the records")
        return
    danger = f"ids and payloads may land on other points; {remedy}"
    for part in parts:
        if has_unordered_plan(part):
            warn(f"DuckDB may order a join's or a group's rows anew in each run, so {danger}")
            return
        names = task_names(part) if is_dask(part) else set()
        if not disk_shuffles(names):
            continue
        # This step deals out the rows for a sort, whose order is settled if its keys are unique.
        if not any("set_partitions_pre" in name for name in names):
            raise ValueError(f"Dask orders a shuffle's rows anew in each computation, so {danger}")
        warn(f"Dask orders a sort's ties anew in each computation, so {danger}")


def warn_if_unordered(keys: object, numbered: str) -> None:
    """Warns that the rows' numbers will not say which row was which."""
    if is_dask(keys) and disk_shuffles(task_names(keys)):
        remedy = "persist() the frame first"
    elif has_unordered_plan(keys):
        remedy = "add an ORDER BY, or fetch the rows first"
    else:
        return
    warn(f"{numbered} go by position, but these rows come in another order each time; {remedy}")
