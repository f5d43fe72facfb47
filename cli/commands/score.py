"""`tripletfit score`."""

import math
from pathlib import Path
from typing import Any

import click

from tripletfit.cli.options import (
    PATH,
    config_options,
    json_option,
    load,
    print_summary,
    purity_option,
    text_table,
    truth_options,
    truth_paths,
)

_RATES = {
    "efficiency": ("found", "particles"),
    "fake_rate": ("fakes", "tracks_above_threshold"),
    "duplicate_rate": ("duplicates", "found"),
}


@click.command(
    "score",
    epilog="Example: tripletfit score tracks.csv --hits hits.csv --truth truth.csv --particles particles.csv -c lhc5",
)
@click.argument("tracks", type=PATH, nargs=-1, required=True)
@click.option("--hits", required=True, type=PATH, metavar="HITS", help="The hits of the tracks, or ACTS's folder.")
@truth_options
@config_options()
@purity_option
@click.option("-o", "--output", type=PATH, metavar="DIR", help="Folder for report.html, its plots and their tables.")
@json_option
def command(
    tracks: tuple[Path, ...],
    hits: Path,
    truth: Path | None,
    particles: Path | None,
    source: str,
    settings: tuple[str, ...],
    purity: float,
    output: Path | None,
    as_json: bool,
) -> None:
    """Give the efficiency, fakes, duplicates and resolution of TRACKS. Several files are compared."""
    from tripletfit.model.scoring.matching import score_tracks
    from tripletfit.model.scoring.particles import left_out_lines
    from tripletfit.model.scoring.profiles import resolutions
    from tripletfit.model.scoring.sample import Sample

    inputs = truth_paths(hits, truth, particles)
    config = load(source, settings)
    sample = Sample(*inputs, config)
    distinct = len({path.name for path in tracks}) == len(tracks)
    scores = {path.name if distinct else str(path): score_tracks(path, sample, purity) for path in tracks}
    del sample
    if output is not None:
        from tripletfit.flows.scoring import write_score

        write_score(scores, config, output)
    summaries = {name: score.summary() | {"resolution": resolutions(score)} for name, score in scores.items()}
    first, several = next(iter(summaries.values())), len(summaries) > 1
    text = "\n\n".join(f"{name}\n" * several + _text(summary) for name, summary in summaries.items())
    left_out = [f"left out: {line}" for line in left_out_lines(next(iter(scores.values())).left_out)]
    report = [] if output is None else [str(output / "report.html")]
    print_summary(first | {"files": summaries} if several else first, as_json, "\n".join([text, *left_out, *report]))


def _text(summary: dict[str, Any]) -> str:
    from tripletfit.model.scoring.profiles import QUANTITIES

    rows = [
        (rate.replace("_", " "), f"{100 * summary[rate]:.2f}".replace("nan", "-"), *(f"{summary[n]:,}" for n in counts))
        for rate, counts in _RATES.items()
    ]
    widths = [
        f"{symbol} {scale * summary['resolution'][name]:.3g} {unit}"
        for name, (symbol, unit, scale) in QUANTITIES.items()
        if math.isfinite(summary["resolution"][name])
    ]
    return text_table(("", "%", "count", "out of"), rows) + f"\nresolution: {', '.join(widths)}" * bool(widths)
