"""Numeric columns from a delimited text file, read in blocks so that memory follows the columns and not the text."""

import os
import zlib
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any, TextIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
from numpy.typing import NDArray

from tripletfit.model.base.arrays import Columns
from tripletfit.model.base.errors import InputError
from tripletfit.model.base.progress import progress_bar
from tripletfit.model.io.columns import Column, Selection, append, check_size, no_rows
from tripletfit.model.io.csv_cells import BadRowError, convert, judge_commas
from tripletfit.model.io.csv_comments import without_comments
from tripletfit.model.io.csv_layout import (
    MAX_LINE_CHARACTERS,
    WHITESPACE,
    Layout,
    ends_inside_quotes,
    open_text,
    read_header,
    split_records,
)

_BLOCK_CHARACTERS = 1 << 23


def read_columns(path: Path, *choices: Mapping[str, Column]) -> Columns:
    """The columns that the file has of the first choice that it satisfies. Others are ignored, whatever they hold."""
    try:
        with open_text(path) as text:
            layout, ahead = read_header(text, path, choices)
            selection = Selection(choices, layout.names, f"{path}, line {layout.header_line}")
            return _read_body(text, ahead, path, layout, selection)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', None) or error}") from None


def _read_body(text: TextIO, ahead: str, path: Path, layout: Layout, selection: Selection) -> Columns:
    def parse(block: str, line: int, wanted: Mapping[str, Column]) -> tuple[dict[str, Any], Columns]:
        places = {name: selection.places[name] for name in wanted}
        try:
            cells = _split(block, layout, places)
            return cells, convert(cells, wanted, layout.decimal_comma)
        except BadRowError:
            raise InputError(f"{path}, {_locate_fault(block, line, layout, wanted, places)}") from None

    columns = no_rows(selection.wanted)
    line, rows = layout.header_line + 1, 0
    ambiguous_comma, sure_decimal_comma = "", False
    with progress_bar(f"reading {path.name}", None, "rows") as bar:
        for block in without_comments(_blocks(text, ahead, path, layout), path, layout, selection.places.values()):
            cells, parsed = selection.parse(partial(parse, block, line), columns)
            if layout.decimal_comma and not sure_decimal_comma:
                sure_decimal_comma, example = judge_commas(cells, selection.wanted)
                ambiguous_comma = ambiguous_comma or example
            added = len(next(iter(cells.values())))
            check_size(_least_rows(text, rows + added), str(path))
            append(columns, parsed, str(path))
            line, rows = line + block.count("\n"), rows + added
            bar.update(added)
    if ambiguous_comma and not sure_decimal_comma:
        raise InputError(f"{path}: the comma in {ambiguous_comma} may mark decimals or thousands; use decimal points")
    return columns


def _least_rows(text: TextIO, rows: int) -> int:
    """Half of what the `rows` so far promise for the whole file, so that one far too long is refused at once."""
    size = os.fstat(text.fileno()).st_size  # 0 for a pipe
    return max(rows, rows * size // (2 * os.lseek(text.fileno(), 0, os.SEEK_CUR))) if size else rows


def _blocks(text: TextIO, ahead: str, path: Path, layout: Layout) -> Iterator[str]:
    """Whole lines, never cut inside a quoted field."""
    while block := ahead + text.read(_BLOCK_CHARACTERS):
        block, ahead = block + text.readline(MAX_LINE_CHARACTERS), ""
        suspect = '"' in block and (block.count('"') % 2 == 1 or "#" in block)
        inside, tail, length = suspect and ends_inside_quotes(block, layout), [], 0
        while inside and length < MAX_LINE_CHARACTERS and (line := text.readline(MAX_LINE_CHARACTERS)):
            tail.append(line)
            inside, length = ends_inside_quotes('"' + line, layout), length + len(line)
        block += "".join(tail)
        if not block.endswith("\n") and text.read(1):
            raise InputError(f"{path}: a line is longer than {MAX_LINE_CHARACTERS:,} characters")
        yield block


def _split(block: str, layout: Layout, places: Mapping[str, int]) -> dict[str, Any]:
    """The text of the cells at some places, without empty rows."""
    if layout.delimiter == WHITESPACE:
        block = "\n".join(" ".join(line.split()) for line in block.split("\n"))
    # Comments are gone, so a line that starts with # is a row.
    if '"' in block and block.count('"') % 2 and ends_inside_quotes(block.replace("#", "_"), layout):
        raise BadRowError("a quote is never closed")  # Arrow would take all later rows for one cell
    faults: list[str] = []

    def on_ragged_row(row: Any) -> str:
        if not row.text.strip(layout.delimiter + ' \t"`\x1a'):
            return "skip"
        faults.append(f"the header has {row.expected_columns} fields, but this row has {row.actual_columns}")
        return "error"

    name_at = {place: name for name, place in places.items()}
    labels = [name_at.get(place, f"ignored {place}") for place in range(len(layout.names))]
    content = (block + "\n").encode()

    def read(names: list[str]) -> tuple[dict[str, Any], NDArray[np.bool_]]:
        """Some columns, and the rows in which any of them is filled."""
        try:
            table = pyarrow.csv.read_csv(
                pa.BufferReader(content),
                pyarrow.csv.ReadOptions(column_names=labels, use_threads=False, block_size=len(content) + 1),
                pyarrow.csv.ParseOptions(
                    delimiter=layout.delimiter, newlines_in_values=True, invalid_row_handler=on_ragged_row
                ),
                pyarrow.csv.ConvertOptions(include_columns=names, column_types=dict.fromkeys(names, pa.string())),
            )
        except pa.ArrowInvalid as error:
            raise BadRowError(faults[0] if faults else str(error)) from None
        cells = {name: pc.utf8_trim(table[name], ' \t"\u00a0') for name in names}
        return cells, np.logical_or.reduce([pc.binary_length(column).to_numpy() > 0 for column in cells.values()])

    cells, filled = read(list(places))
    if filled.all():
        return cells
    _, filled = read(labels)  # a row with anything at all in it is data, and must not vanish
    return {name: column.filter(filled) for name, column in cells.items()}


def _locate_fault(
    block: str, first_line: int, layout: Layout, wanted: Mapping[str, Column], places: Mapping[str, int]
) -> str:
    """Bisect a faulty block down to its first bad row."""
    records = split_records(block, layout)

    def fault(part: list[str]) -> str:
        try:
            convert(_split("\n".join(part), layout, places), wanted, layout.decimal_comma)
        except BadRowError as error:
            return str(error)
        return ""

    while len(records) > 1:
        head, tail = records[: len(records) // 2], records[len(records) // 2 :]
        if fault(head):
            records = head
        else:
            records, first_line = tail, first_line + sum(record.count("\n") + 1 for record in head)
    if reason := fault(records):
        return f"line {first_line}: {reason}"
    return f"up to line {first_line}: negative numbers and numbers from 2^63 up cannot share a column"
