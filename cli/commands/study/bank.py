"""`tripletfit study bank`."""

import math
import re
from pathlib import Path

import click

from tripletfit.cli.options import (
    PATH,
    config_options,
    jobs_options,
    json_option,
    load,
    output_option,
    print_summary,
    text_table,
)

_SHOWN = {
    "dont_care_bits": ".0f",
    "patterns": ",.0f",
    "bits": ",.0f",
    "coverage": ".2%",
    "roads": ",.1f",
    "fits": ",.1f",
    "efficiency": ".2%",
}


def _parse_strips(_context: click.Context, _option: click.Parameter, texts: tuple[str, ...]) -> list[tuple[int, int]]:
    pairs = []
    for text in texts:
        if not (match := re.fullmatch(r"(\d{1,9})\s*[x×]\s*(\d{1,9})", text.strip().lower())):
            raise click.BadParameter(f"expected the strips in φ and z, as in 256x32, not {text!r}")
        pairs.append((int(match[1]), int(match[2])))
    return pairs


@click.command("bank", epilog="Example: tripletfit study bank -c mu3e -o build/bank-study")
@config_options()
@click.option(
    "--strips", multiple=True, metavar="PHIxZ", callback=_parse_strips, help="Repeatable. Default: four around [bank]."
)
@click.option("--dont-care-bits", multiple=True, type=int, metavar="N", help="Repeatable. Default: 0, 2, 4 and 6.")
@click.option("--coverage", default=0.99, show_default=True, help="Where each bank is cut.")
@click.option("--tracks", type=int, metavar="N", help="Training tracks. Default: as the coverage needs.")
@click.option(
    "--hits", type=PATH, metavar="HITS", help="Count roads and fits in these events. Default: simulated ones."
)
@click.option("--event-tracks", type=int, metavar="N", help="In a simulated event. Default: a fifth of hardware.hits.")
@click.option("--seed", type=click.IntRange(0), default=0, show_default=True)
@jobs_options()
@output_option("DIR", "For bank.csv, coverage.csv, the plots and report.html.")
@json_option
def command(
    source: str,
    settings: tuple[str, ...],
    strips: list[tuple[int, int]],
    dont_care_bits: tuple[int, ...],
    coverage: float,
    tracks: int | None,
    hits: Path | None,
    event_tracks: int | None,
    seed: int,
    jobs: int,
    output: Path,
    as_json: bool,
) -> None:
    """Compare pattern banks and the window tables: size, coverage, and roads and fits for each event."""
    from tripletfit.api import read_hits, study_bank

    config = load(source, settings)
    table = study_bank(
        config,
        output,
        strips=strips,
        dont_care_bits=dont_care_bits,
        coverage=coverage,
        hits=None if hits is None else read_hits(hits, config, labelled=False),
        event_tracks=event_tracks,
        tracks=tracks,
        seed=seed,
        jobs=jobs,
    )
    rows, notes = [], []
    for values in zip(*table.values(), strict=True):
        row = dict(zip(table, values, strict=True))
        name = f"{row['phi_strips']} × {row['z_strips']}" if row["source"] == "bank" else "window tables"
        rows.append([name, *("" if math.isnan(row[key]) else format(row[key], style) for key, style in _SHOWN.items())])
        notes += [f"{name}: {row['note']}"] if row["note"] else []
    print_summary(table, as_json, "\n".join([text_table(["superstrips", *_SHOWN], rows), *dict.fromkeys(notes)]))
