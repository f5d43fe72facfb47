"""A study's folder: its table as CSV, its plots as PNG, and both in one self-contained HTML page."""

import base64
from collections.abc import Mapping, Sequence
from html import escape
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from tripletfit.model.base.arrays import Columns
from tripletfit.model.config import Config, config_toml
from tripletfit.model.io.atomic import atomic_folder
from tripletfit.model.io.csv_writer import write_csv

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 68rem; margin: 2rem auto; padding: 0 1rem; color: #1c1c1c }
h1 + p { font-size: 1.1em; border-left: 4px solid #0072b2; padding-left: 1rem }
img { max-width: 100% }
table { border-collapse: collapse; font-size: 14px; font-variant-numeric: tabular-nums }
th, td { padding: 0.15rem 0.6rem; text-align: right; white-space: nowrap; border-bottom: 1px solid #ddd }
div { overflow-x: auto }
pre { background: #f5f5f5; padding: 1rem }
"""


def write_study(
    folder: Path,
    name: str,
    table: Columns,
    figures: Mapping[str, Figure],
    paragraphs: Sequence[str],
    config: Config,
    *,
    more_tables: Mapping[str, Columns] | None = None,
    shown: Columns | None = None,
    files: Mapping[str, str] | None = None,
) -> None:
    """Write `<name>.csv`, a PNG for each figure, and report.html, which opens with the plain text `paragraphs`.

    `more_tables` and `files` are written beside them. The page shows `shown` in place of a table that is too wide.
    """
    tables = {**(more_tables or {}), name: table}
    with atomic_folder(folder) as scratch:
        for table_name, columns in tables.items():
            write_csv(scratch / f"{table_name}.csv", columns)
        for file_name, text in (files or {}).items():
            (scratch / file_name).write_text(text, encoding="utf-8")
        body = [f"<h1>tripletfit study {escape(name)}</h1>", *(f"<p>{escape(text)}</p>" for text in paragraphs)]
        for figure_name, figure in figures.items():
            picture = scratch / f"{figure_name}.png"
            figure.savefig(picture, dpi=110)
            encoded = base64.b64encode(picture.read_bytes()).decode()
            body.append(f'<p><img alt="{escape(figure_name)}" src="data:image/png;base64,{encoded}"></p>')
        for table_name, columns in (tables | {name: shown or table}).items():
            body += [f"<h2>{escape(table_name)}.csv</h2>", _html_table(columns)]
        body += ["<h2>Configuration</h2>", f"<pre>{escape(config_toml(config))}</pre>"]
        head = f'<meta charset="utf-8"><title>tripletfit study {escape(name)}</title><style>{_STYLE}</style>'
        page = "\n".join(["<!doctype html>", '<html lang="en">', f"<head>{head}</head><body>", *body, "</body></html>"])
        (scratch / "report.html").write_text(page, encoding="utf-8", errors="replace")  # for a file's name


def _html_table(table: Columns) -> str:
    header = "".join(f"<th>{escape(name)}</th>" for name in table)
    rows = ("".join(f"<td>{_cell(value)}</td>" for value in row) for row in zip(*table.values(), strict=True))
    return f"<div><table><tr>{header}</tr>" + "\n".join(f"<tr>{row}</tr>" for row in rows) + "</table></div>"


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return "" if value != value else f"{value:.4g}"
    return escape(str(value))
