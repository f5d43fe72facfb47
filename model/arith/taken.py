"""A column that is given as some rows of another. The vector machine reads those where they lie."""

from dataclasses import dataclass
from typing import Any

from tripletfit.model.base.arrays import Ints


@dataclass(frozen=True)
class Taken:
    """No row may be negative."""

    values: Ints
    rows: Ints

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, index: Any) -> "Taken":
        return Taken(self.values, self.rows[index])


Column = Ints | Taken


def plain(column: Column) -> Ints:
    return column.values[column.rows] if isinstance(column, Taken) else column
