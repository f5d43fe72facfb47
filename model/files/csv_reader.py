"""Numeric columns from a delimited text file, read in blocks so that memory follows the columns and not the text."""

import re
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import Any, TextIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
from numpy.typing import NDArray

from tripletfit.model.arrays import Columns
from tripletfit.model.errors import InputError
from tripletfit.model.files.csv_layout import MAX_LINE_CHARACTERS, WHITESPACE, Layout, open_text, read_header
from tripletfit.model.progress import progress_bar

MAX_ROWS = 200_000_000
_BLOCK_CHARACTERS = 1 << 23
_GROUPED_THOUSANDS = r"^[+-]?[1-9]\d{0,2},\d{3}$"


@dataclass(frozen=True)
class Column:
    """What a column must hold. Integers are exact over the range of int64, or else of uint64."""

    kind: type[int] | type[float]
    required: bool = False
    minimum: float = -np.inf
    maximum: float = np.inf
    remark: str = ""


class _BadRowError(Exception):
    """A fault in some row of a block. The reader finds the line, which is slow, only once there is one."""


def read_columns(path: Path, wanted: Mapping[str, Column]) -> Columns:
    """The `wanted` columns that the file has. Others are ignored, whatever they hold."""
    try:
        with open_text(path) as text:
            layout = read_header(text, path, [name for name, column in wanted.items() if column.required])
            present = {name: column for name, column in wanted.items() if name in layout.names}
            for name in present:
                if layout.names.count(name) > 1:
                    raise InputError(f"{path}, line {layout.header_line}: the column {name} appears twice")
            return _read_body(text, path, layout, present)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', None) or error}") from None


def _read_body(text: TextIO, path: Path, layout: Layout, wanted: Mapping[str, Column]) -> Columns:
    columns = {name: np.empty(0, np.int64 if column.kind is int else np.float64) for name, column in wanted.items()}
    line, rows = layout.header_line + 1, 0
    ambiguous_comma, sure_decimal_comma = "", False
    with progress_bar(f"reading {path.name}", None, "rows") as bar:
        for block in _blocks(text, path):
            try:
                cells = _split(block, layout, wanted)
                parsed = _convert(cells, layout, wanted)
            except _BadRowError:
                raise InputError(f"{path}, {_locate_fault(block, line, layout, wanted)}") from None
            if layout.delimiter != "," and not sure_decimal_comma:
                sure_decimal_comma, example = _judge_commas(cells, wanted)
                ambiguous_comma = ambiguous_comma or example
            added = len(next(iter(parsed.values())))
            if rows + added > MAX_ROWS:
                raise InputError(f"{path}: more than {MAX_ROWS:,} rows; split the file")
            for name, values in parsed.items():
                columns[name] = _append(columns[name], values, f"{path}, column {name}")
            line, rows = line + block.count("\n"), rows + added
            bar.update(added)
    if ambiguous_comma and not sure_decimal_comma:
        raise InputError(f"{path}: the comma in {ambiguous_comma} may mark decimals or thousands; use decimal points")
    return columns


def _blocks(text: TextIO, path: Path) -> Iterator[str]:
    """Whole lines, never cut inside a quoted field."""
    while block := text.read(_BLOCK_CHARACTERS):
        block += text.readline(MAX_LINE_CHARACTERS)
        quotes, tail, length = block.count('"'), [], 0
        while quotes % 2 and length < MAX_LINE_CHARACTERS and (line := text.readline(MAX_LINE_CHARACTERS)):
            tail.append(line)
            quotes, length = quotes + line.count('"'), length + len(line)
        block += "".join(tail)
        if not block.endswith("\n") and text.read(1):
            raise InputError(f"{path}: a line is longer than {MAX_LINE_CHARACTERS:,} characters")
        yield block


def _split(block: str, layout: Layout, wanted: Mapping[str, Column]) -> dict[str, Any]:
    """The text of the wanted cells, without comment lines and empty rows."""
    if layout.delimiter == WHITESPACE:
        block = "\n".join(" ".join(line.split()) for line in block.split("\n"))
    if "#" in block:
        block = re.sub(r"(?m)^[ \t]*#(?![A-Z/]+[!?0A]).*$", "", block)  # but not a spreadsheet's #N/A or #DIV/0!
    faults: list[str] = []

    def on_ragged_row(row: Any) -> str:
        if not row.text.strip(layout.delimiter + ' \t"\x1a'):
            return "skip"
        faults.append(f"{row.actual_columns} fields, but the header has {row.expected_columns}")
        return "error"

    labels = [name if name in wanted else f"ignored {index}" for index, name in enumerate(layout.names)]
    content = (block + "\n").encode()
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(content),
            pyarrow.csv.ReadOptions(column_names=labels, use_threads=False, block_size=len(content) + 1),
            pyarrow.csv.ParseOptions(
                delimiter=layout.delimiter, newlines_in_values=True, invalid_row_handler=on_ragged_row
            ),
            pyarrow.csv.ConvertOptions(include_columns=list(wanted), column_types=dict.fromkeys(wanted, pa.string())),
        )
    except pa.ArrowInvalid as error:
        raise _BadRowError(faults[0] if faults else str(error)) from None
    cells = {name: pc.utf8_trim(table[name], ' \t"\u00a0') for name in wanted}
    filled = np.logical_or.reduce([pc.binary_length(column).to_numpy() > 0 for column in cells.values()])
    return cells if filled.all() else {name: column.filter(filled) for name, column in cells.items()}


def _convert(cells: dict[str, Any], layout: Layout, wanted: Mapping[str, Column]) -> Columns:
    parsed = {}
    for name, column in wanted.items():
        texts = cells[name]
        try:
            values = _integers(texts) if column.kind is int else _floats(texts, layout)
        except (ValueError, OverflowError, InvalidOperation):
            kind = "a whole number of at most 64 bits" if column.kind is int else "a finite number"
            raise _BadRowError(f"{name} is {texts[0].as_py()[:40]!r}, not {kind}") from None
        if ((values < column.minimum) | (values > column.maximum)).any():
            limits = f"from {column.minimum:g} to {column.maximum:g}".removesuffix(" to inf")
            raise _BadRowError(f"{name} is {values[0]}, but must be {limits} {column.remark}".strip())
        parsed[name] = values
    return parsed


def _floats(texts: Any, layout: Layout) -> NDArray[Any]:
    try:
        numbers = pc.cast(texts, pa.float64())
    except pa.ArrowInvalid:
        texts = pc.replace_substring(texts, "\u2212", "-")
        numbers = pc.cast(texts if layout.delimiter == "," else pc.replace_substring(texts, ",", "."), pa.float64())
    values: NDArray[Any] = numbers.to_numpy()
    if not np.isfinite(values).all():
        raise ValueError
    return values


def _integers(texts: Any) -> NDArray[Any]:
    try:
        return np.asarray(pc.cast(texts, pa.int64()))
    except pa.ArrowInvalid:
        exact = [_exact_integer(text) for text in texts.to_pylist()]
    return np.array(exact, dtype=np.uint64 if max(exact) >= 2**63 else np.int64)


def _exact_integer(text: str) -> int:
    """Also as 3.0 or 3.000e+00, unless that notation has lost digits, as in a spreadsheet's 4.50367E+15."""
    number = Decimal(text.replace("\u2212", "-") if re.search(r",\d{3}$", text) else text.replace(",", "."))
    if not number.is_finite() or number.adjusted() > 19 or number != number.to_integral_value():
        raise ValueError
    if abs(number) >= 10**11 and int(number.as_tuple().exponent) > 0:
        raise ValueError
    return int(number)


def _judge_commas(cells: dict[str, Any], wanted: Mapping[str, Column]) -> tuple[bool, str]:
    """Whether some comma can only be a decimal one, and an example of one that could group thousands."""
    example = ""
    for name, texts in cells.items():
        if wanted[name].kind is float and len(with_comma := texts.filter(pc.match_substring(texts, ","))):
            if not pc.all(pc.match_substring_regex(with_comma, _GROUPED_THOUSANDS)).as_py():
                return True, ""
            example = f"{name} = {with_comma[0]}"
    return False, example


def _append(column: NDArray[Any], values: NDArray[Any], place: str) -> NDArray[Any]:
    """Grow a column in place: joining the blocks at the end would need twice the memory."""
    if column.dtype != values.dtype:
        if (column < 0).any() or (values < 0).any():
            raise InputError(f"{place}: negative numbers and numbers from 2^63 up cannot share a column")
        column = column.astype(np.uint64, copy=False)
    start = len(column)
    column.resize(start + len(values), refcheck=False)
    column[start:] = values
    return column


def _locate_fault(block: str, first_line: int, layout: Layout, wanted: Mapping[str, Column]) -> str:
    """Bisect a faulty block down to its first bad row."""
    records: list[str] = []
    open_quote = False
    for line in block.split("\n"):
        if open_quote:
            records[-1] += "\n" + line
        else:
            records.append(line)
        open_quote ^= line.count('"') % 2 == 1

    def fault(part: list[str]) -> str:
        try:
            _convert(_split("\n".join(part), layout, wanted), layout, wanted)
        except _BadRowError as error:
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
