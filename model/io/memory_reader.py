"""Tables that a caller holds: DataFrames, Arrow tables, dictionaries of arrays and structured arrays."""

from collections.abc import Iterable, Mapping, Sequence
from operator import itemgetter
from typing import Any, Protocol

import numpy as np
import pyarrow as pa

from tripletfit.model.base.arrays import Columns
from tripletfit.model.base.errors import InputError
from tripletfit.model.io.binary_reader import read_batches
from tripletfit.model.io.columns import Column
from tripletfit.model.io.spellings import plain_name

_BATCH_ROWS = 1 << 20


class ArrowStream(Protocol):
    """As the tables of pandas, polars and Arrow are."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> Any: ...


Table = Mapping[str, Any] | ArrowStream | np.ndarray


def read_memory(table: Table, choices: Sequence[Mapping[str, Column]], place: str) -> Columns:
    """By the rules for a Parquet file. Columns that are not wanted may hold anything."""
    stored = named_columns(table, place)
    cells = dict(stored)

    def batches(names: list[str]) -> Iterable[Any]:
        arrays = {name: _to_arrow(cells[name], f"{place}: {name}") for name in names}
        for name, values in arrays.items():
            if len(values) != entries:
                raise InputError(f"{place}: the columns differ in length: {name} has {len(values)} rows of {entries}")
        yield from pa.table(arrays).to_batches(_BATCH_ROWS)

    wanted = {name for choice in choices for name in choice}
    # The first array among the wanted ones gives the length, and the others are held to it.
    sizes = [(plain_name(name) not in wanted, len(values)) for name, values in stored if _is_array(values)]
    entries = min(sizes, key=itemgetter(0), default=(True, 1))[1]
    return read_batches(place, [name for name, _ in stored], entries, batches, choices)


def named_columns(table: Table, place: str) -> list[tuple[str, Any]]:
    given: Any = table
    if hasattr(given, "reset_index") and hasattr(given, "columns"):  # pandas, whose index may be a column too
        levels = [name for name in given.index.names if name is not None and name not in given.columns]
        columns = [*((name, given.index.get_level_values(name)) for name in levels), *given.items()]
    elif isinstance(given, Mapping):
        columns = list(given.items())
    elif isinstance(given, np.ndarray) and given.dtype.names:
        columns = [(name, given[name]) for name in given.dtype.names]
    elif hasattr(given, "__arrow_c_stream__") and hasattr(given, "columns"):
        arrow = pa.table(given)
        columns = list(zip(arrow.column_names, arrow.columns, strict=True))
    else:
        raise InputError(
            f"{place}: must be a DataFrame, an Arrow table or a dictionary of arrays, not {type(table).__name__}"
        )
    return [(str(name), values) for name, values in columns]


def _is_array(values: Any) -> bool:
    return hasattr(values, "__len__") and getattr(values, "ndim", 1) > 0


def _to_arrow(values: Any, place: str) -> Any:
    if isinstance(values, pa.Array | pa.ChunkedArray):
        return values
    if isinstance(values, np.ndarray) and not values.dtype.isnative:  # as uproot's can be
        values = values.astype(values.dtype.newbyteorder("="))
    try:
        return pa.array(values)
    except (pa.ArrowException, TypeError, OverflowError) as error:
        raise InputError(f"{place} must be a one-dimensional array of numbers: {error}") from None
