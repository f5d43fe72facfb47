"""Names for the array types that the modules pass around."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]
Columns = dict[str, NDArray[Any]]


def blocks(length: int, size: int) -> Iterator[slice]:
    """Slices of at most `size` that cover `length` rows. No rows give one empty slice, so results keep their shape."""
    for start in range(0, max(length, 1), size):
        yield slice(start, min(start + size, length))


def join_columns(parts: Sequence[Columns]) -> Columns:
    """Tables with the same columns, one below the other."""
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
