"""From the text of a table's cells, as Arrow arrays, to numbers."""

import re
from collections.abc import Mapping
from decimal import Decimal, InvalidOperation
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from tripletfit.model.base.arrays import Columns, Ints
from tripletfit.model.io.columns import Column

_GROUPED_THOUSANDS = r"^[+-]?[1-9]\d{0,2},\d{3}$"
_NO_VALUE = ("", "nan", "na", "n/a", "#n/a", "null", "none")


class BadRowError(Exception):
    """A fault in some row of a block. The message is right once the block is that row alone."""


def convert(cells: Mapping[str, Any], wanted: Mapping[str, Column], decimal_comma: bool) -> Columns:
    parsed: Columns = {}
    for name, column in wanted.items():
        texts = cells[name]
        try:
            if column.counted_in:
                values, parsed[column.counted_in] = integer_lists(texts)
            else:
                values = _integers(texts) if column.kind is int else _floats(texts, decimal_comma, column.may_be_empty)
        except (ValueError, OverflowError, InvalidOperation):
            raise BadRowError(f"{name} is {texts[0].as_py()[:40]!r}, not {column.expectation}") from None
        if column.beyond_limits(values).any():
            raise BadRowError(f"{name} is {values[0]}, but must be {column.limits}")
        parsed[name] = values
    return parsed


def integer_lists(texts: Any) -> tuple[Ints, Ints]:
    """The integers of all the trimmed texts end to end, and how many each has."""
    lists = pc.utf8_split_whitespace(texts)
    return _integers(pc.list_flatten(lists)), np.asarray(pc.list_value_length(lists), np.int64)


def judge_commas(cells: Mapping[str, Any], wanted: Mapping[str, Column]) -> tuple[bool, str]:
    """Whether some comma can only be a decimal one, and an example of one that could group thousands."""
    example = ""
    for name, texts in cells.items():
        if wanted[name].kind is float and len(with_comma := texts.filter(pc.match_substring(texts, ","))):
            if not pc.all(pc.match_substring_regex(with_comma, _GROUPED_THOUSANDS)).as_py():
                return True, ""
            example = f"{name} = {with_comma[0]}"
    return False, example


def _floats(texts: Any, decimal_comma: bool, may_be_empty: bool) -> NDArray[Any]:
    if may_be_empty:
        texts = pc.if_else(pc.is_in(pc.utf8_lower(texts), pa.array(_NO_VALUE)), "nan", texts)
    try:
        numbers = pc.cast(texts, pa.float64())
    except pa.ArrowInvalid:
        texts = pc.replace_substring(texts, "\u2212", "-")
        numbers = pc.cast(pc.replace_substring(texts, ",", ".") if decimal_comma else texts, pa.float64())
    values: NDArray[Any] = numbers.to_numpy()
    if (np.isinf(values) if may_be_empty else ~np.isfinite(values)).any():
        raise ValueError
    return values


def _integers(texts: Any) -> NDArray[Any]:
    for kind in (pa.int64(), pa.uint64()):
        try:
            values = np.asarray(pc.cast(texts, kind))
        except pa.ArrowInvalid:
            continue
        # Arrow also reads hexadecimal, and takes its top bit for a sign.
        if (values >= 0).all() or not pc.any(pc.starts_with(texts, "0x", ignore_case=True)).as_py():
            return values
    exact = [_exact_integer(text) for text in texts.to_pylist()]
    return np.array(exact, dtype=np.uint64 if max(exact) >= 2**63 else np.int64)


def _exact_integer(text: str) -> int:
    """Also as 3.0 or 3.000e+00, unless that notation has lost digits, as in a spreadsheet's 4.50367E+15."""
    text = text.replace("\u2212", "-")
    number = Decimal(text if re.search(r",\d{3}$", text) else text.replace(",", "."))
    if not number.is_finite() or number.adjusted() > 19 or number != number.to_integral_value():
        raise ValueError
    if abs(number) >= 10**11 and int(number.as_tuple().exponent) > 0:
        raise ValueError
    return int(number)
