"""From a study's rows to its columns."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from tripletfit.model.base.arrays import Columns


def as_columns(rows: Sequence[Mapping[str, Any]], first: Sequence[str] = ()) -> Columns:
    """The columns `first`, then the others as they appear. A cell that a row lacks is empty."""
    columns = {}
    for name in dict.fromkeys([*first, *(name for row in rows for name in row)]):
        empty = "" if any(isinstance(row.get(name), str) for row in rows) else math.nan
        columns[name] = np.array([row.get(name, empty) for row in rows])
    return columns
