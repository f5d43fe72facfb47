"""A table to a file, piece by piece, in the format that its name asks for."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from tripletfit.model.base.errors import InputError
from tripletfit.model.io.atomic import atomic_file
from tripletfit.model.io.csv_writer import arrow_table, csv_writer

Append = Callable[[Mapping[str, Any]], None]


@contextmanager
def table_file(path: Path) -> Iterator[Append]:
    """Yield a function that appends numpy or Arrow columns to `path`, which appears only once it is whole."""
    if path.suffix.lower() == ".root":
        raise InputError(f"{path.name}: tables are not written as ROOT; end the name in .csv, .csv.gz or .parquet")
    writer = _parquet_writer if path.suffix.lower() == ".parquet" else _text_writer
    with atomic_file(path) as scratch, writer(scratch) as append:
        yield append


@contextmanager
def _text_writer(path: Path) -> Iterator[Append]:
    def flat(values: Any) -> Any:
        is_list = isinstance(values, pa.ListArray)
        return pc.binary_join(values.cast(pa.list_(pa.string())), " ") if is_list else values

    with csv_writer(path) as append:
        yield lambda columns: append({name: flat(values) for name, values in columns.items()})


@contextmanager
def _parquet_writer(path: Path) -> Iterator[Append]:
    from pyarrow.parquet import ParquetWriter

    with ExitStack() as stack:
        file, writer = stack.enter_context(path.open("wb")), None

        def append(columns: Mapping[str, Any]) -> None:
            nonlocal writer
            table = arrow_table(columns)
            writer = writer or stack.enter_context(ParquetWriter(file, table.schema, write_page_checksum=True))
            writer.write_table(table.cast(writer.schema))

        yield append
