"""The dicts that LangChain's users write as filters, as conditions with parameters."""

from collections.abc import Mapping
from typing import Any

from nearstore._nested import unwrapped

COMPARISONS = {"$gt": ">", "$gte": ">=", "$lt": "<", "$lte": "<=", "$like": "like"}
OPPOSITES = {"$ne": "$eq", "$nin": "$in"}
OTHERS = ["$eq", "$in", "$contains", "$between", "$exists"]


# The types that an indexed key may have.
KINDS: dict[str, tuple[type, ...]] = {
    "text": (str,),
    "int64": (int, float),
    "float64": (int, float),
    "bool": (bool,),
}


def element_type(column_type: str) -> str:
    return column_type.removeprefix("list[").removesuffix("]")


def check_type(key: str, value: object, column_type: str) -> None:
    """A column would read 7 and "7" as one value, where JSON tells them apart."""
    value = unwrapped(value)
    kinds = KINDS[element_type(column_type)]
    for member in value if isinstance(value, list | tuple | set) else [value]:
        own = unwrapped(member)
        is_of_type = isinstance(own, kinds) and isinstance(own, bool) == (bool in kinds)
        if own is not None and not is_of_type:
            raise TypeError(f"the key {key!r} is indexed as {column_type}, but has {own!r}")


def quoted(name: str) -> str:
    """A name that a condition cannot take for syntax, nor for text."""
    return "`" + name.replace("`", "``") + "`"


class Translation:
    """A filter, as a `where` and its `params`. `indexed` has the keys that are columns too.

    Unlike SQL's `not`, `$not`, `$ne` and `$nin` pass a document that lacks the key.
    """

    def __init__(
        self, filter: Mapping[str, Any], metadata: str, indexed: Mapping[str, str]
    ) -> None:
        self._metadata = metadata
        self._indexed = indexed
        self.params: list[Any] = []
        self.where = self._all(filter, is_negated=False)

    def _all(self, filter: object, is_negated: bool) -> str:
        if not isinstance(filter, Mapping):
            raise TypeError(f"a filter must be a dict, not {type(filter).__name__}")
        parts = [self._part(key, value, is_negated) for key, value in filter.items()]
        return joined(parts, is_any=is_negated)

    def _part(self, key: str, value: Any, is_negated: bool) -> str:
        if key == "$not":
            return self._all(value, not is_negated)
        if key in ("$and", "$or"):
            parts = [self._all(part, is_negated) for part in value]
            return joined(parts, is_any=(key == "$or") != is_negated)
        if not isinstance(key, str) or key.startswith("$"):
            raise ValueError(f"a filter has {key!r} where a key, $and, $or or $not belongs")
        if not isinstance(value, Mapping):
            value = {"$in" if isinstance(value, list | tuple | set) else "$eq": value}
        if not value:
            raise ValueError(f"a filter has no operator for {key!r}")
        operand = f"{self._metadata}.{quoted(key)}"
        if key in self._indexed:
            operand = quoted(key)
            for operator in value.keys() - {"$exists"}:
                check_type(key, value[operator], self._indexed[key])
        tests = [self._test(key, operand, own, given, is_negated) for own, given in value.items()]
        return joined(tests, is_any=is_negated)

    def _test(self, key: str, operand: str, operator: str, value: Any, is_negated: bool) -> str:
        value = unwrapped(value)
        if operator in OPPOSITES:
            return self._test(key, operand, OPPOSITES[operator], value, not is_negated)
        if operator == "$exists" or (operator == "$eq" and value is None):
            return f"{operand} is {'not ' if bool(value) != is_negated else ''}null"
        params = list(value) if operator == "$between" else [value]
        if operator in ("$eq", "$in"):
            test, params = self._equality(key, operand, value if operator == "$in" else [value])
        elif operator in COMPARISONS:
            test = f"{operand} {COMPARISONS[operator]} ?"
        elif operator == "$contains":
            test = f"? in {operand}"
        elif operator == "$between":
            test = f"{operand} between ? and ?"
        else:
            known = ", ".join([*COMPARISONS, *OPPOSITES, *OTHERS])
            raise ValueError(f"a filter has no operator {operator!r}; it has {known}")
        self.params += params
        return f"({operand} is null or not {test})" if is_negated else test

    def _equality(self, key: str, operand: str, values: Any) -> tuple[str, list[Any]]:
        """A test for any of some values, and its parameters. A list passes if it has one."""
        if isinstance(values, str | bytes | Mapping):
            raise TypeError(f"$in and $nin take a list, not {values!r}")
        members = list(values)
        as_whole = f"{operand} in ?"
        as_list = [f"? in {operand}"] * len(members)
        if key not in self._indexed:
            return joined([as_whole, *as_list], is_any=True), [members, *members]
        if self._indexed[key].startswith("list["):
            return joined(as_list, is_any=True), members
        return as_whole, [members]


def joined(parts: list[str], is_any: bool) -> str:
    if not parts:
        return "1 = 0" if is_any else "1 = 1"
    return "(" + (" or " if is_any else " and ").join(parts) + ")"
