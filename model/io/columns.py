"""What a reader asks of a table's columns, whatever the format of the file."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from tripletfit.model.base.arrays import Bools, Columns
from tripletfit.model.base.errors import InputError
from tripletfit.model.base.progress import log
from tripletfit.model.io.spellings import plain_name, resembling, same_words, standing_for

MAX_ROWS = 200_000_000
_Parsed = TypeVar("_Parsed")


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


def missing_columns(choices: Sequence[Mapping[str, Column]], stored: Sequence[str], exact: bool = False) -> list[str]:
    """The required columns that a file lacks, for the choice that lacks the fewest. `exact` takes no other spelling."""
    names = [*map(plain_name, stored)]

    def lacks(name: str) -> bool:
        return name not in names and (exact or not standing_for(name, names, required=True))

    return min(([name for name in wanted if wanted[name].required and lacks(name)] for wanted in choices), key=len)


class Selection:
    """Of the first choice that a file satisfies, the columns that it has, and their places among those `stored`."""

    def __init__(self, choices: Sequence[Mapping[str, Column]], stored: Sequence[str], place: str) -> None:
        names = [*map(plain_name, stored)]
        if missing := missing_columns(choices, stored):
            raise InputError(f"{place}: missing column {', '.join(missing)}; it has {', '.join(names)[:120]!a}")
        self.wanted: dict[str, Column] = {}
        self.places: dict[str, int] = {}
        self._guessed: dict[str, str] = {}
        for name, column in next(wanted for wanted in choices if not missing_columns([wanted], stored)).items():
            found = standing_for(name, names, column.required)
            if len(found) > 1 and (column.required or name in found):
                spellings = "" if name in found else f", as {' and '.join(found)}"
                raise InputError(f"{place}: the column {name} appears twice{spellings}")
            if len(found) == 1:
                self.wanted[name], self.places[name] = column, names.index(found[0])
                spelling = stored[self.places[name]].strip()
                if found != [name]:
                    log.info("%s: the column %a is read as %s", place, spelling, name)
                if not (column.required or same_words(name, found[0])):
                    self._guessed[name] = spelling
            elif doubtful := found or resembling(name, names):
                shown = " or ".join(_described(stored[names.index(other)]) for other in doubtful)
                log.warning("%s: has no column %s. If %s means that, name it so; it is ignored", place, name, shown)

    def parse(self, parser: Callable[[Mapping[str, Column]], _Parsed], columns: Columns) -> _Parsed:
        """Run `parser`. A synonym whose cells do not suit, like an `event` of words, is given up, also in `columns`."""
        try:
            return parser(self.wanted)
        except InputError:
            if not self._guessed:
                raise
        sure = {name: column for name, column in self.wanted.items() if name not in self._guessed}
        parser(sure)
        for name in list(self._guessed):
            try:
                parser(sure | {name: self.wanted[name]})
            except InputError as error:
                log.warning("%s; so the column %a is ignored after all", error, self._guessed.pop(name))
                del self.wanted[name], columns[name]
        return parser(self.wanted)


def _described(stored: str) -> str:
    return "pandas' unnamed index" if stored.startswith("__index_level_") else ascii(stored.strip())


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
