"""Opening a delimited text file, and working out how it is laid out."""

import csv
import gzip
import io
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TextIO

from tripletfit.model.base.errors import InputError
from tripletfit.model.io.columns import Column, missing_columns, plain_name

WHITESPACE = " "
_DELIMITERS = (",", ";", "\t", "|", WHITESPACE)
_MAX_TITLE_LINES = 100
MAX_LINE_CHARACTERS = 1 << 20


@dataclass(frozen=True)
class Layout:
    delimiter: str
    names: tuple[str, ...]
    header_line: int

    @property
    def decimal_comma(self) -> bool:
        """Whether a comma in a number can mark its decimals."""
        return self.delimiter != ","


@contextmanager
def open_text(path: Path) -> Iterator[TextIO]:
    """Open a plain or gzipped file, going by its content. Line ends of any system become newlines."""
    with path.open("rb") as raw:
        stream: io.BufferedReader | gzip.GzipFile = (
            gzip.GzipFile(fileobj=raw) if raw.peek(2)[:2] == b"\x1f\x8b" else raw
        )
        encoding = "utf-16" if stream.peek(2)[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
        # A byte that is not UTF-8 is harmless in a title or an ignored column, and is refused in a number.
        yield io.TextIOWrapper(stream, encoding=encoding, errors="replace")


def read_header(text: TextIO, path: Path, choices: Sequence[Mapping[str, Column]]) -> tuple[Layout, str]:
    """Find the first line that names all that one of the `choices` requires. Lines above it are titles.

    Also returns the text that was read beyond it.
    """
    lines: list[str] = []

    def lines_from(first: int) -> Iterator[str]:
        for index in range(first, first + _MAX_TITLE_LINES):
            if index == len(lines):
                lines.append(text.readline(MAX_LINE_CHARACTERS))
            yield lines[index]

    best, doubtful = Layout(",", (), 0), list[Layout]()
    for number, line in enumerate(lines_from(0), 1):
        for delimiter in _DELIMITERS:
            layout = Layout(delimiter, _names(line.strip("\n").lstrip(" ").lstrip("#"), delimiter), number)
            if missing := missing_columns(choices, layout.names):
                if len(missing) < len(missing_columns(choices, best.names)) or not any(best.names):
                    best = layout
                continue
            # Words in a title can spell the columns too, but the next row will not have as many fields.
            if (confirmed := _confirmed(layout, lines_from(number))) or delimiter != WHITESPACE:
                return confirmed or layout, "".join(lines[number:])
            if all(name.isidentifier() for name in layout.names):
                doubtful.append(layout)
    if doubtful:
        return doubtful[-1], "".join(lines[doubtful[-1].header_line :])
    if any("\0" in line for line in lines):
        raise InputError(f"{path}: is not text; save it as CSV, plain or gzipped, or as a Parquet or ROOT file")
    missing_names = ", ".join(missing_columns(choices, best.names))
    if not any(best.names):
        raise InputError(f"{path}: the file is empty; it needs a header with the columns {missing_names}")
    shown = ascii(", ".join(best.names)[:120])
    raise InputError(f"{path}: missing column {missing_names}; line {best.header_line} has {shown}")


def split_records(block: str, layout: Layout) -> list[str]:
    """The rows of some whole lines. A quoted field can hold line ends."""
    return re.findall(rf'((?:{_quoted(layout)}"?|[^\n"]++|")*+)(?:\n|\Z)', block, re.MULTILINE)


def ends_inside_quotes(block: str, layout: Layout) -> bool:
    return "" in re.findall(f'{_quoted(layout)}("?)', block, re.MULTILINE)


def _quoted(layout: Layout) -> str:
    """A pattern for a quoted field up to its closing quote. Within a field, as in 5", a quote opens nothing."""
    return rf'(?:^|(?<={re.escape(layout.delimiter)}))"(?:[^"]++|"")*+'


def _names(line: str, delimiter: str) -> tuple[str, ...]:
    try:
        fields = line.split() if delimiter == WHITESPACE else next(csv.reader([line], delimiter=delimiter), [])
    except csv.Error:
        return ()
    return tuple(map(plain_name, fields))


def _confirmed(header: Layout, lines: Iterator[str]) -> Layout | None:
    """With the delimiter that gives the first row as many fields. numpy's `savetxt` takes any text as a header."""
    row = next((line for line in lines if line.strip() and not line.lstrip().startswith("#")), "")
    others = _DELIMITERS if header.delimiter == WHITESPACE or header.delimiter not in row else ()
    for delimiter in (header.delimiter, *others):
        if len(_names(row.strip("\n"), delimiter)) == len(header.names):
            return replace(header, delimiter=delimiter)
    return None
