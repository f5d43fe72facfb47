"""What a reader asks of a table's columns, whatever the format of the file."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tripletfit.model.base.arrays import Bools, Columns
from tripletfit.model.base.errors import InputError

MAX_ROWS = 200_000_000


@dataclass(frozen=True)
class Column:
    """What a column must hold. Integers are exact over the range of int64, or else of uint64.

    A float column that `may_be_empty` has NaN for a cell without a value. With `counted_in`, a cell holds one or more
    integers between spaces: they are read end to end, and a further column of that name says how many each row has.
    """

    kind: type[int] | type[float]
    required: bool = False
    minimum: float = -np.inf
    maximum: float = np.inf
    remark: str = ""
    may_be_empty: bool = False
    counted_in: str = ""

    @property
    def expectation(self) -> str:
        if self.counted_in:
            return "whole numbers of at most 64 bits, separated by spaces"
        return "a whole number of at most 64 bits" if self.kind is int else "a finite number"

    @property
    def limits(self) -> str:
        return f"{f'from {self.minimum:g} to {self.maximum:g}'.removesuffix(' to inf')} {self.remark}".strip()

    def beyond_limits(self, values: NDArray[Any]) -> Bools:
        return (values < self.minimum) | (values > self.maximum)


def plain_name(name: str) -> str:
    """A column's name without what people vary: letter case, padding, quotes and the sign between words."""
    return re.sub(r"[\s-]+", "_", name.strip().strip('"').strip().lower())


def missing_columns(choices: Sequence[Mapping[str, Column]], names: Collection[str]) -> list[str]:
    """The required columns that `names` lacks, for the choice that lacks the fewest."""
    lacking = ([name for name, column in wanted.items() if column.required and name not in names] for wanted in choices)
    return min(lacking, key=len)


def present_columns(choices: Sequence[Mapping[str, Column]], names: Sequence[str], place: str) -> dict[str, Column]:
    """Those that are among `names`, of the first choice that has all its required ones there."""
    if missing := missing_columns(choices, names):
        raise InputError(f"{place}: missing column {', '.join(missing)}; it has {', '.join(names)[:120]!a}")
    wanted = next(wanted for wanted in choices if not missing_columns([wanted], names))
    for name in wanted:
        if names.count(name) > 1:
            raise InputError(f"{place}: the column {name} appears twice")
    return {name: column for name, column in wanted.items() if name in names}


def no_rows(wanted: Mapping[str, Column]) -> Columns:
    values: Columns = {name: np.empty(0, np.int64 if column.kind is int else float) for name, column in wanted.items()}
    return values | {column.counted_in: np.empty(0, np.int64) for column in wanted.values() if column.counted_in}


def check_size(rows: int, place: str) -> None:
    if rows > MAX_ROWS:
        raise InputError(f"{place}: more than {MAX_ROWS:,} rows; split the file")


def append(columns: Columns, more: Columns, place: str) -> None:
    """Grow the columns in place: joining the blocks at the end would need twice the memory."""
    for name, values in more.items():
        if columns[name].dtype != values.dtype:
            if (columns[name] < 0).any() or (values < 0).any():
                raise InputError(
                    f"{place}, column {name}: negative numbers and numbers from 2^63 up cannot share a column"
                )
            columns[name] = columns[name].astype(np.uint64, copy=False)
        start = len(columns[name])
        columns[name].resize(start + len(values), refcheck=False)
        columns[name][start:] = values
