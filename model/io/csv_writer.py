"""Tables to CSV, piece by piece. Floats keep every digit, and one that is not finite is left empty."""

import gzip
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv


@contextmanager
def csv_writer(path: Path) -> Iterator[Callable[[Mapping[str, Any]], None]]:
    """Yield a function that appends numpy or Arrow columns to `path`, gzipped if that ends in .gz.

    Text cells are written bare, so they must be the product's own words: a comma or a quote in one is an error.
    """
    with ExitStack() as stack:
        file: Any = stack.enter_context(path.open("wb"))
        if path.suffix == ".gz":
            # No name and no time in the header: equal tables give equal files.
            file = stack.enter_context(gzip.GzipFile("", "wb", compresslevel=4, fileobj=file, mtime=0))
        has_header = False

        def append(columns: Mapping[str, Any]) -> None:
            nonlocal has_header
            if not has_header:
                file.write((",".join(columns) + "\n").encode())
                has_header = True
            file.write(_rows(columns))

        yield append


def write_csv(path: Path, columns: Mapping[str, Any]) -> None:
    with csv_writer(path) as append:
        append(columns)


def csv_text(columns: Mapping[str, Any]) -> str:
    return ",".join(columns) + "\n" + _rows(columns).decode()


def _rows(columns: Mapping[str, Any]) -> bytes:
    text = pa.BufferOutputStream()
    options = pyarrow.csv.WriteOptions(include_header=False, quoting_style="none")
    pyarrow.csv.write_csv(arrow_table(columns), text, options)
    return bytes(text.getvalue())


def arrow_table(columns: Mapping[str, Any]) -> Any:
    return pa.table({name: _to_arrow(values) for name, values in columns.items()})


def _to_arrow(values: Any) -> Any:
    if isinstance(values, np.ndarray) and values.dtype.kind == "f":
        return pa.array(values + 0.0, mask=~np.isfinite(values))  # adding zero turns -0 into 0
    return pa.array(values)
