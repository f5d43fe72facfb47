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
from tripletfit.model.io.columns import Column, missing_columns
from tripletfit.model.io.spellings import plain_name

WHITESPACE = " "
_DELIMITERS = (",", ";", "\t", "|", WHITESPACE)
_MAX_TITLE_LINES = 99
_SEARCHED_LINES = 3000  # for a header that comes too late, to say so
MAX_LINE_CHARACTERS = 1 << 20
# A spreadsheet's #N/A or #DIV/0! is a bad value, and no comment.
_COMMENT = r"^[ \t]*#(?!N/A\b|DIV/0!|NAME\?|(?:NULL|NUM|REF|VALUE|SPILL|CALC)!).*$"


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
        for index in range(first, first + _MAX_TITLE_LINES + 1):
            if index == len(lines):
                lines.append(text.readline(MAX_LINE_CHARACTERS))
            yield lines[index]

    # Our own spellings go first: other ones are words that a title can have.
    for exact in (True, False):
        doubtful: list[Layout] = []
        numbered = enumerate(lines_from(0), 1)
        for layout in (_as_header(line, delimiter, number) for number, line in numbered for delimiter in _DELIMITERS):
            number = layout.header_line
            if missing_columns(choices, layout.names, exact):
                continue
            # Words in a title can spell the columns too, but the next row will not have as many fields.
            if (confirmed := _confirmed(layout, lines_from(number))) or layout.delimiter != WHITESPACE:
                return confirmed or layout, "".join(lines[number:])
            if all(plain_name(name).isidentifier() for name in layout.names):
                doubtful.append(layout)
        if doubtful:
            return doubtful[-1], "".join(lines[doubtful[-1].header_line :])
    if any("\0" in line for line in lines):
        raise InputError(f"{path}: is not text; save it as CSV, plain or gzipped, or as a Parquet or ROOT file")
    raise InputError(f"{path}: {_why_no_header(''.join(lines) + text.read(MAX_LINE_CHARACTERS), choices)}")


def _why_no_header(start: str, choices: Sequence[Mapping[str, Column]]) -> str:
    """From the start of a file, which reaches beyond the lines that may hold the header."""
    required = missing_columns(choices, ())
    if not start.strip():
        return f"the file is empty; it needs a header with the columns {', '.join(required)}"
    limit = f"at most {_MAX_TITLE_LINES} lines may stand above the header"
    lines = start.rstrip().split("\n")
    best, missing = None, required
    for number, line in enumerate(lines[:_SEARCHED_LINES], 1):
        late = number > _MAX_TITLE_LINES + 1
        if not line.strip() or (late and not re.search("[a-df-z]", line, re.IGNORECASE)):
            continue
        for delimiter in _DELIMITERS:
            layout = _as_header(line, delimiter, number)
            lacking = missing_columns(choices, layout.names)
            if late and not lacking:
                return f"the header is on line {number}, but {limit}"
            if best is None or (len(lacking) < len(missing) and not late):
                best, missing = layout, lacking
    seen = f"; line {best.header_line} has {', '.join(map(plain_name, best.names))[:120]!a}" if best else ""
    if len(lines) > _MAX_TITLE_LINES + 1 and len(missing) == len(required):
        return f"found no header with the columns {', '.join(required)} ({limit}){seen}"
    return f"missing column {', '.join(missing)}{seen}"


def comments(block: str, layout: Layout) -> list[re.Match[str]]:
    """The lines that start with `#`, other than within a quoted field."""
    if "#" not in block or not re.search(_COMMENT, block, re.MULTILINE):
        return []
    rows = rf'(?:[^"\n]++|{_quoted(layout)}"?|"|\n(?!{_COMMENT}))++'
    return [found for found in re.finditer(f"({_COMMENT})|{rows}", block, re.MULTILINE) if found[1]]


def split_records(block: str, layout: Layout) -> list[str]:
    """The rows of some whole lines. A quoted field can hold line ends."""
    return re.findall(rf'((?:{_quoted(layout)}"?|[^\n"]++|")*+)(?:\n|\Z)', block, re.MULTILINE)


def ends_inside_quotes(block: str, layout: Layout) -> bool:
    """A quote in a comment line opens nothing."""
    closed = rf'(?:{_COMMENT}|[^"\n]++|\n|{_quoted(layout)}"|(?!{_quoted(layout)})")*+'
    return not re.fullmatch(closed, block, re.MULTILINE)


def _quoted(layout: Layout) -> str:
    """A pattern for a quoted field up to its closing quote. Within a field, as in 5", a quote opens nothing."""
    before = "[ \t]" if layout.delimiter == WHITESPACE else re.escape(layout.delimiter)
    return rf'(?:^|(?<={before}))"(?:[^"]++|"")*+'


def split_fields(line: str, delimiter: str) -> tuple[str, ...]:
    try:
        return tuple(line.split() if delimiter == WHITESPACE else next(csv.reader([line], delimiter=delimiter), []))
    except csv.Error:
        return ()


def _as_header(line: str, delimiter: str, number: int) -> Layout:
    return Layout(delimiter, split_fields(line.strip("\n").lstrip(" ").lstrip("#"), delimiter), number)


def _confirmed(header: Layout, lines: Iterator[str]) -> Layout | None:
    """With the delimiter that gives the first row as many fields. numpy's `savetxt` takes any text as a header."""
    row = next((line for line in lines if line.strip() and not line.lstrip().startswith("#")), "")
    others = _DELIMITERS if header.delimiter == WHITESPACE or header.delimiter not in row else ()
    for delimiter in (header.delimiter, *others):
        if len(split_fields(row.strip("\n"), delimiter)) == len(header.names):
            return replace(header, delimiter=delimiter)
    return None
