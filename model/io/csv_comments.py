"""Telling comment lines from rows that start with `#`."""

import re
from collections.abc import Collection, Iterator
from pathlib import Path

from tripletfit.model.base.progress import log
from tripletfit.model.io.csv_layout import Layout, comments, split_fields

_NUMBER = re.compile(r'[\s"]*[-+\u2212]?[.,]?\d')


def without_comments(blocks: Iterator[str], path: Path, layout: Layout, places: Collection[int]) -> Iterator[str]:
    """The blocks with their comment lines emptied. `places` are those of the columns that are read.

    A `#` line with the table's shape is a row that was commented out, and is counted. But if all rows are such, and
    the first column is not read, that column holds labels like `#7`.
    """
    held: list[tuple[str, str]] = []  # while the # may be a label's: each block without and with such rows
    labels = 0 not in places
    line, count, first_line = layout.header_line + 1, 0, 0
    for block in blocks:
        found = comments(block, layout)
        rows = [comment for comment in found if _has_shape(comment[0], layout, places)]
        if rows and not count:
            first_line = line + block.count("\n", 0, rows[0].start())
        line, count = line + block.count("\n"), count + len(rows)
        bare = _cut(block, found)
        labels = labels and not bare.strip(layout.delimiter + " \t\n`\x1a")
        labels = labels and all(len(split_fields(row[0], layout.delimiter)) == len(layout.names) for row in rows)
        if labels:
            # Among such rows, one that is too short or too long is a fault to report, and no comment.
            remarks = [comment for comment in found if not _has_number(comment[0], layout, places)]
            held.append((bare, _cut(block, remarks)))
            continue
        yield from (earlier for earlier, _ in held)
        held.clear()
        yield bare
    yield from (labelled if count else bare for bare, labelled in held)
    if count and labels:
        log.info("%s: every row starts with #, which is taken for text in the first column", path)
    elif count:
        log.warning(
            "%s: left out as comments: %d lines that start with # but have the shape of a row, from line %d on. "
            "If they are data, remove the # or quote the cell",
            path,
            count,
            first_line,
        )


def _has_shape(comment: str, layout: Layout, places: Collection[int]) -> bool:
    """As many fields as the header, with or without the `#`, and a number where one belongs."""
    return any(
        len(split_fields(text, layout.delimiter)) == len(layout.names) and _has_number(text, layout, places)
        for text in (comment, comment.lstrip("# \t"))
    )


def _has_number(line: str, layout: Layout, places: Collection[int]) -> bool:
    fields = split_fields(line, layout.delimiter)
    return any(_NUMBER.match(fields[place]) for place in places if place < len(fields))


def _cut(block: str, parts: list[re.Match[str]]) -> str:
    starts, stops = [0, *(part.end() for part in parts)], [*(part.start() for part in parts), len(block)]
    return "".join(block[start:stop] for start, stop in zip(starts, stops, strict=True))
