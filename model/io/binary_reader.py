"""Parquet files and ROOT trees, read in batches of Arrow columns."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from tripletfit.model.base.arrays import Columns, Ints
from tripletfit.model.base.errors import InputError, ToolError, suggestion
from tripletfit.model.base.progress import progress_bar
from tripletfit.model.io.columns import Column, Selection, append, check_size, missing_columns, no_rows
from tripletfit.model.io.pandas_index import range_indexes
from tripletfit.model.io.spellings import plain_name
from tripletfit.model.io.typed_cells import convert_batch

_Choices = Sequence[Mapping[str, Column]]
_PARQUET_BATCH_ROWS = 1 << 16
_ROOT_BATCH_SIZE = "30 MB"
_TREE_CLASSES = ("TTree", "TNtuple", "TNtupleD", "ROOT::RNTuple")


def read_parquet(path: Path, choices: _Choices) -> Columns:
    try:
        from pyarrow.parquet import ParquetFile
    except ImportError:
        raise ToolError(f"{path}: this pyarrow has no Parquet; reinstall with pip install '.[parquet]'") from None
    with _refusing_damage(path), path.open("rb") as stream:
        file = ParquetFile(stream, page_checksum_verification=True)
        stored, rows = file.schema_arrow.names, file.metadata.num_rows
        taken = {*map(plain_name, stored)}
        indexes = {
            name: index for name, index in range_indexes(file.schema_arrow).items() if plain_name(name) not in taken
        }

        def batches(names: list[str]) -> Iterable[Any]:
            used = {name: indexes[name] for name in names if name in indexes}
            for name, index in used.items():
                if len(index) != rows:
                    raise InputError(
                        f"{path}: pandas' index {name} has {len(index):,} values, but the file has {rows:,} rows; "
                        "write it again after reset_index()"
                    )
            start, real = 0, [name for name in names if name not in used]
            for batch in file.iter_batches(_PARQUET_BATCH_ROWS, columns=real, use_threads=False):
                row = np.arange(start, start := start + len(batch))
                cells = {name: pa.array(index.start + index.step * row) for name, index in used.items()}
                yield pa.record_batch(cells | {name: batch[name] for name in real})

        return read_batches(str(path), [*stored, *indexes], rows, batches, choices)


def read_root(path: Path, name: str | None, choices: _Choices) -> Columns:
    """From the TTree or RNTuple `name`, or else from the one that has the columns."""
    try:
        import awkward
        import uproot
    except ImportError:
        raise ToolError(
            f"{path}: a ROOT file needs uproot: install tripletfit with its extra, as in pip install '.[root]'"
        ) from None
    # As an open file, or uproot would take a colon in the path for a protocol or an object.
    with _refusing_damage(path), path.open("rb") as stream, uproot.open(stream, array_cache=None) as file:
        trees = {key: file[key] for key, kind in file.classnames(cycle=False).items() if kind in _TREE_CLASSES}
        name = _chosen_tree({key: tree.keys(recursive=False) for key, tree in trees.items()}, name, path, choices)
        tree = trees[name]

        def batches(names: list[str]) -> Iterable[Any]:
            for arrays in tree.iterate(filter_name=names, step_size=_ROOT_BATCH_SIZE):
                yield awkward.to_arrow_table(arrays, extensionarray=False)

        return read_batches(f"{path}:{name}", tree.keys(recursive=False), tree.num_entries, batches, choices)


def _chosen_tree(branches: Mapping[str, list[str]], name: str | None, path: Path, choices: _Choices) -> str:
    if not branches:
        raise InputError(f"{path}: holds no TTree or RNTuple")
    if name is not None:
        if name not in branches:
            raise InputError(f"{path}: has no tree {name!r}; {suggestion(name, branches)}")
        return name
    for exact in (True, False):
        lacking = {key: len(missing_columns(choices, names, exact)) for key, names in branches.items()}
        if 0 in lacking.values():
            break
    if len(complete := [key for key, count in lacking.items() if not count]) > 1:
        raise InputError(
            f"{path}: the trees {', '.join(complete)} all have the columns; name one, as in {path}:{complete[0]}"
        )
    return min(lacking, key=lacking.__getitem__)


def read_batches(
    place: str, stored: list[str], entries: int, batches: Callable[[list[str]], Iterable[Any]], choices: _Choices
) -> Columns:
    def parse(batch: Any, entry: int, wanted: Mapping[str, Column]) -> tuple[Columns, Ints | None]:
        return convert_batch({name: batch[spelling[name]] for name in wanted}, wanted, entry, place)

    selection = Selection(choices, stored, place)
    check_size(entries, place)
    spelling = {name: stored[index] for name, index in selection.places.items()}
    numbers_events = any("event_id" in choice for choice in choices)
    columns, entry, rows = no_rows(selection.wanted), 0, 0
    with progress_bar(f"reading {Path(place).name}", entries, "entries") as bar:
        for batch in batches([*spelling.values()]) if entries else ():
            parsed, entry_of_row = selection.parse(partial(parse, batch, entry), columns)
            if entry_of_row is not None and numbers_events and "event_id" not in selection.wanted:
                parsed["event_id"] = entry_of_row
                if len(columns.setdefault("event_id", entry_of_row[:0].copy())) != rows:
                    raise InputError(f"{place}: only the first entries have a whole number in {spelling['event_id']}")
            entry, rows = entry + len(batch), rows + len(batch if entry_of_row is None else entry_of_row)
            check_size(rows, place)
            append(columns, parsed, place)
            bar.update(len(batch))
    return columns


@contextmanager
def _refusing_damage(path: Path) -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # a damaged file raises errors of any class in these libraries
        reason = " ".join(str(error).split())[:200] or type(error).__name__
        raise InputError(f"cannot read {path}, which may be damaged or cut short: {reason}") from None
