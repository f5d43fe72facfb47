"""From Arrow columns of any type to numbers. An entry is one row, or holds lists with the rows of one event."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from tripletfit.model.base.arrays import Bools, Columns, Ints
from tripletfit.model.base.errors import InputError
from tripletfit.model.io.columns import Column
from tripletfit.model.io.csv_cells import BadRowError, convert

_LISTS = (pa.ListType, pa.LargeListType, pa.FixedSizeListType, pa.ListViewType, pa.LargeListViewType)


class _CellError(Exception):
    def __init__(self, bad: Bools, reason: str) -> None:
        super().__init__(reason)
        self.row = int(bad.argmax())


def convert_batch(
    cells: Mapping[str, Any], wanted: Mapping[str, Column], first_entry: int, place: str
) -> tuple[Columns, Ints | None]:
    """The columns and, if the entries hold lists, the entry of each row. A number beside lists holds for all rows."""
    lengths = {name: _lengths(cells[name]) for name in wanted if _depth(cells[name].type) > _own_depth(wanted[name])}
    entry: Ints = np.arange(len(next(iter(cells.values()))))
    if lengths:
        (leader, count), *others = lengths.items()
        for name, other in others:
            if (uneven := other != count).any():
                raise InputError(
                    f"{place}, entry {first_entry + uneven.argmax()}: {leader} and {name} differ in length"
                )
        entry = np.repeat(entry, count)
        cells = {
            name: pc.list_flatten(cell) if name in lengths else _decoded(cell).take(entry)
            for name, cell in cells.items()
        }
    parsed: Columns = {}
    for name, column in wanted.items():
        try:
            parsed |= _convert(name, cells[name], column)
        except _CellError as error:
            raise InputError(f"{place}, entry {first_entry + entry[error.row]}: {name} {error}") from None
        except InputError as error:
            raise InputError(f"{place}: {name} {error}") from None
    return parsed, first_entry + entry if lengths else None


def _own_depth(column: Column) -> int:
    return int(bool(column.counted_in))


def _depth(kind: Any) -> int:
    """How many lists lie within each other."""
    return 1 + _depth(kind.value_type) if isinstance(kind, _LISTS) else 0


def _lengths(lists: Any) -> Ints:
    return np.asarray(pc.list_value_length(lists).fill_null(0), np.int64)


def _decoded(cells: Any) -> Any:
    """Without the encodings that few of Arrow's functions take."""
    if pa.types.is_dictionary(cells.type):
        cells = cells.cast(cells.type.value_type)
    return cells.cast(pa.large_string()) if pa.types.is_string_view(cells.type) else cells


def _convert(name: str, cells: Any, column: Column) -> Columns:
    cells = _decoded(cells)
    if cells.type in (pa.string(), pa.large_string(), pa.null()) or pa.types.is_decimal(cells.type):
        return _from_text(name, pc.utf8_trim_whitespace(cells.cast(pa.string()).fill_null("")), column)
    if not column.counted_in:
        return {name: _numbers(cells, column)}
    count = _lengths(cells) if _depth(cells.type) else np.ones(len(cells), np.int64)
    if (count == 0).any():
        raise _CellError(count == 0, "is empty")
    try:
        values = _numbers(pc.list_flatten(cells) if _depth(cells.type) else cells, column)
    except _CellError as error:
        raise _CellError(np.cumsum(count) > error.row, str(error)) from None
    return {name: values, column.counted_in: count}


def _from_text(name: str, texts: Any, column: Column) -> Columns:
    def fault(start: int, stop: int) -> str:
        try:
            convert({name: texts[start:stop]}, {name: column}, decimal_comma=False)
        except BadRowError as error:
            return str(error).removeprefix(f"{name} ")
        return ""

    try:
        return convert({name: texts}, {name: column}, decimal_comma=False)
    except BadRowError:
        start, stop = 0, len(texts)
    while stop - start > 1:
        middle = (start + stop) // 2
        start, stop = (start, middle) if fault(start, middle) else (middle, stop)
    reason = fault(start, stop) or "has both negative numbers and numbers from 2^63 up"
    raise _CellError(np.arange(stop) == start, reason)


def _numbers(cells: Any, column: Column) -> NDArray[Any]:
    if not (pa.types.is_integer(cells.type) or pa.types.is_floating(cells.type)):
        raise InputError(f"holds {cells.type}, not numbers")
    if cells.null_count and not column.may_be_empty:
        raise _CellError(np.asarray(cells.is_null()), "is empty")
    values: NDArray[Any] = np.asarray(cells)

    def refuse(bad: Bools, reason: str) -> None:
        if bad.any():
            raise _CellError(bad, f"is {values[bad.argmax()]}, {reason}")

    if values.dtype.kind == "f":
        refuse(np.isinf(values) if column.may_be_empty else ~np.isfinite(values), f"not {column.expectation}")
        if column.kind is int:
            refuse(values != np.round(values), f"not {column.expectation}")
            exact = 2.0 ** (np.finfo(values.dtype).nmant + 1)
            refuse(np.abs(values) >= exact, f"which a {values.dtype} may have rounded; store the column as integers")
    if column.kind is float:
        values = values.astype(float)
    elif values.max(initial=0).item() < 2**63:
        values = values.astype(np.int64)
    refuse(column.beyond_limits(values), f"but must be {column.limits}")
    return values
