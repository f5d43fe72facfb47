"""Bundles of values: dataclasses, dictionaries and tuples, nested at will, with `Fixed` values as their leaves."""

from collections.abc import Callable
from dataclasses import fields, is_dataclass, replace
from operator import attrgetter, itemgetter
from typing import Any, TypeVar

from tripletfit.model.arith.value import Fixed, select

Bundle = TypeVar("Bundle")


def map_values(function: Callable[..., Fixed], bundle: Bundle, *others: Any, path: str = "") -> Bundle:
    """`function(path, value, *others' values)` for each leaf. What is no value, such as None, stays as it is."""

    def part(key: object, get: Callable[[Any], Any]) -> Any:
        return map_values(function, get(bundle), *map(get, others), path=f"{path}_{key}" if path else str(key))

    mapped: Any = bundle
    if isinstance(bundle, Fixed):
        mapped = function(path, bundle, *others)
    elif isinstance(bundle, dict):
        mapped = {key: part(key, itemgetter(key)) for key in bundle}
    elif isinstance(bundle, tuple):
        mapped = tuple(part(at, itemgetter(at)) for at in range(len(bundle)))
    elif is_dataclass(bundle) and not isinstance(bundle, type):
        mapped = replace(bundle, **{field.name: part(field.name, attrgetter(field.name)) for field in fields(bundle)})
    result: Bundle = mapped
    return result


def select_all(condition: Fixed, if_true: Bundle, if_false: Bundle) -> Bundle:
    return map_values(lambda _, a, b: select(condition, a, b), if_true, if_false)
