"""Columns from a file in any of the formats, which its first bytes tell apart."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path

from tripletfit.model.base.arrays import Columns
from tripletfit.model.io.binary_reader import read_parquet, read_root
from tripletfit.model.io.columns import Column
from tripletfit.model.io.csv_reader import read_columns
from tripletfit.model.io.inputs import note_input
from tripletfit.model.io.memory_reader import Table, read_memory

# With the byte after the magic word, which no header of a text file has there.
_PARQUET, _ROOT = b"PAR1\x15", b"root\x00"
Source = str | Path | Table


def read_table(source: Source, *choices: Mapping[str, Column], place: str = "") -> Columns:
    """The columns that a file has of the first choice that it satisfies. `FILE:TREE` names a tree in a ROOT file.

    A table in memory is read alike, and messages call it `place`.
    """
    if not isinstance(source, str | PathLike):
        return read_memory(source, choices, place)
    path = Path(source)
    note_input(path)
    start = _first_bytes(path)
    if start == _PARQUET:
        return read_parquet(path, choices)
    if start == _ROOT:
        return read_root(path, None, choices)
    file, colon, tree = str(path).rpartition(":")
    if colon and not start and _first_bytes(Path(file)) == _ROOT:
        note_input(Path(file))
        return read_root(Path(file), tree, choices)
    return read_columns(path, *choices)


def name_of(source: object, place: str) -> str:
    """What messages call a file, or else a table in memory."""
    return str(source) if isinstance(source, str | PathLike) else place


def _first_bytes(path: Path) -> bytes:
    """None from a pipe, which would lose them, or from a file that cannot be read, which the CSV reader reports."""
    try:
        if path.is_file():
            with path.open("rb") as file:
                return file.read(len(_ROOT))
    except OSError:
        pass
    return b""
