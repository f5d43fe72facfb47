"""A report's folder: its tables as CSV, its plots as PNG and SVG, and both in one self-contained HTML page."""

import base64
import warnings
from collections.abc import Mapping, Sequence
from html import escape
from pathlib import Path
from textwrap import fill
from typing import Any

from matplotlib import rc_context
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


def write_report(
    folder: Path,
    title: str,
    paragraphs: Sequence[str],
    figures: Mapping[str, Figure],
    config: Config,
    engine: str,
    *,
    tables: Mapping[str, Columns],
    shown: Mapping[str, Columns] | None = None,
    files: Mapping[str, str] | None = None,
) -> None:
    """Write the figures, the `tables`, the `files` and report.html, which opens with the plain text `paragraphs`.

    Each figure is signed with the detector and the `engine`. The page has the tables `shown`, by default all.
    """
    # A file's name need not be UTF-8.
    signature = f"Detector: {_detector_name(config)}.  Engine: {engine}.".encode(errors="replace").decode()
    with atomic_folder(folder) as scratch:
        for name, columns in tables.items():
            write_csv(scratch / f"{name}.csv", columns)
        for name, text in (files or {}).items():
            (scratch / name).write_text(text, encoding="utf-8")
        body = [f"<h1>{escape(title)}</h1>", *(f"<p>{escape(text)}</p>" for text in [*paragraphs, signature])]
        for name, figure in figures.items():
            figure.supxlabel(fill(signature, 150), fontsize=8, color="#555555", parse_math=False)
            encoded = base64.b64encode(_save(figure, scratch / name)).decode()
            body.append(f'<p><img alt="{escape(name)}" src="data:image/png;base64,{encoded}"></p>')
        for heading, columns in (shown or {f"{name}.csv": table for name, table in tables.items()}).items():
            body += [f"<h2>{escape(heading)}</h2>", _html_table(columns)]
        body += ["<h2>Configuration</h2>", f"<pre>{escape(config_toml(config))}</pre>"]
        head = f'<meta charset="utf-8"><title>{escape(title)}</title><style>{_STYLE}</style>'
        page = "\n".join(["<!doctype html>", '<html lang="en">', f"<head>{head}</head><body>", *body, "</body></html>"])
        (scratch / "report.html").write_text(page, encoding="utf-8", errors="replace")


def _detector_name(config: Config) -> str:
    detector = config.detector
    return f"{config.name}, {len(detector.layers)} layers, {detector.field_t:g} T".removeprefix(", ")


def _save(figure: Figure, stem: Path) -> bytes:
    """Write PNG and SVG, and return the first. Equal figures give equal files, and the SVG's text stays text."""
    with rc_context({"svg.hashsalt": "tripletfit", "svg.fonttype": "none"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # in a file's name
        figure.savefig(stem.with_suffix(".png"), dpi=110)
        figure.set_layout_engine("none")  # laying out takes longer than drawing
        figure.savefig(stem.with_suffix(".svg"), metadata={"Date": None})
    return stem.with_suffix(".png").read_bytes()


def _html_table(table: Columns) -> str:
    header = "".join(f"<th>{escape(name)}</th>" for name in table)
    rows = ("".join(f"<td>{_cell(value)}</td>" for value in row) for row in zip(*table.values(), strict=True))
    return f"<div><table><tr>{header}</tr>" + "\n".join(f"<tr>{row}</tr>" for row in rows) + "</table></div>"


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return "" if value != value else f"{value:.4g}"
    return escape(str(value))
