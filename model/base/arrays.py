"""Names for the array types that the modules pass around."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]
Columns = dict[str, NDArray[Any]]
Record = TypeVar("Record")


def blocks(length: int, size: int) -> Iterator[slice]:
    """Slices of at most `size` that cover `length` rows. No rows give one empty slice, so results keep their shape."""
    for start in range(0, max(length, 1), size):
        yield slice(start, min(start + size, length))


def join_columns(parts: Sequence[Columns]) -> Columns:
    """Tables with the same columns, one below the other."""
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def sorting_order(first: Ints, *later: NDArray[Any]) -> Ints:
    """A stable sort by several keys. It is several times as quick as `np.lexsort` if the first has few ties."""
    order = np.argsort(first)
    same = np.diff(first[order]) == 0
    places = np.flatnonzero(np.append(same, False) | np.append(False, same))
    tied = np.sort(order[places])
    order[places] = tied[np.lexsort([key[tied] for key in (*later[::-1], first)])]
    return order


def lexical_order(keys: Sequence[NDArray[Any]]) -> Ints:
    """The same for keys that can have many ties. Integers that fit into one word with the row are sorted as that."""
    rows = len(keys[0])
    if rows and all(key.dtype.kind == "i" for key in keys):
        spans = [int(key.max()) - int(key.min()) + 1 for key in keys]
        if math.prod(spans) << rows.bit_length() < 1 << 63:
            packed = np.zeros(rows, np.int64)
            for key, span in zip(keys, spans, strict=True):
                packed = packed * span + (key.astype(np.int64) - int(key.min()))
            return np.asarray(np.sort(packed << rows.bit_length() | np.arange(rows)) & (1 << rows.bit_length()) - 1)
    return np.lexsort(keys[::-1])


def map_arrays(function: Callable[..., Any], first: Record, *others: Record) -> Record:
    """A dataclass of arrays, or of such dataclasses, with `function` applied to each and its like in `others`."""
    names = getattr(first, "__dataclass_fields__", None)
    if names is None:
        return cast(Record, function(first, *others))
    return type(first)(
        *(map_arrays(function, *(getattr(record, name) for record in (first, *others))) for name in names)
    )
