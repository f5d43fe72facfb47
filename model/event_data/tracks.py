"""The table that `fit` and `find` return, and its other forms."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from types import MappingProxyType
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from tripletfit.model.base.arrays import Columns
from tripletfit.model.base.errors import InputError, ToolError
from tripletfit.model.event_data.status import Status
from tripletfit.model.io.csv_writer import arrow_table
from tripletfit.model.io.memory_reader import Table, named_columns
from tripletfit.model.io.table_writer import table_file


class Tracks(dict[str, NDArray[Any]]):
    """A dictionary of numpy arrays, with the columns of a track file. `find` also sets `summary`."""

    summary: Mapping[str, Any] = MappingProxyType({})

    def to_arrow(self) -> Any:
        """As a `pyarrow.Table`, with null for NaN, and in `hit_ids` a list of the hits that each track has."""
        return arrow_table(_with_hit_lists(self))

    def to_pandas(self) -> Any:
        """As a `pandas.DataFrame`, with in `hit_ids` an array of the hits that each track has."""
        try:
            return self.to_arrow().to_pandas()
        except ImportError:
            raise ToolError("to_pandas needs pandas: pip install pandas") from None


@contextmanager
def track_file(path: Path) -> Iterator[Callable[[Columns], None]]:
    """Yield a function that appends a track table to `path`, which appears only once it is whole."""
    with table_file(path) as append:
        yield lambda table: append(_with_status_texts(_with_hit_lists(table)))


def write_tracks(path: str | Path, tracks: Table) -> None:
    """Write a track table as Parquet if `path` ends in .parquet, and else as CSV, gzipped if it ends in .gz."""
    with track_file(Path(path)) as append:
        try:
            append({name: np.asarray(values) for name, values in named_columns(tracks, "tracks")})
        except pa.ArrowException as error:
            raise InputError(f"tracks: cannot be written as {Path(path).name}: {error}") from None


def _with_status_texts(table: dict[str, Any]) -> dict[str, Any]:
    if "status" not in table or table["status"].dtype.kind not in "iu":
        return table
    codes, index = np.unique(table["status"], return_inverse=True)
    return table | {"status": pa.array([Status(int(code)).text for code in codes], pa.string()).take(index)}


def _with_hit_lists(table: Columns) -> dict[str, Any]:
    """From a row of identifiers for each track, less those past its `hits`, in its missed layer or of no return."""
    if "hit_ids" not in table:
        return dict(table)
    ids = table["hit_ids"]
    if ids.ndim == 1:
        return {**table, "hit_ids": pa.array(ids)}
    places = np.arange(ids.shape[1])[:, None]
    void = (
        places >= table["hits"] if "hits" in table else table.get("missed_layer", np.full(len(ids), np.nan)) == places
    )
    if "recurl_hits" in table:
        void |= places >= (table["ndf"] + 5) // 2 + table.get("holes", 0)
    offsets = np.append(0, np.cumsum((~void).sum(axis=0))).astype(np.int32)
    return {**table, "hit_ids": pa.ListArray.from_arrays(offsets, ids[~void.T])}
