"""`tripletfit study cuts`."""

from pathlib import Path
from typing import Any

import click

from tripletfit.cli.options import (
    PATH,
    config_options,
    finder_options,
    jobs_options,
    json_option,
    load,
    output_option,
    print_summary,
    purity_option,
    truth_options,
    truth_paths,
)


@click.command("cuts", epilog="Example: tripletfit study cuts -c lhc5 --max-fakes 0.002 -o build/cuts")
@config_options()
@click.option("--hits", type=PATH, metavar="HITS", help="Tune on these events. Default: simulated ones.")
@truth_options
@click.option("--max-fakes", default=0.005, show_default=True, help="The limit on the fake rate, as a share.")
@finder_options
@purity_option
@click.option("--tracks", type=int, metavar="N", help="Simulated tracks in all. Default: 10,000.")
@click.option("--event-tracks", type=int, metavar="N", help="In a simulated event. Default: a fifth of hardware.hits.")
@click.option("--trials", default=150, show_default=True, help="The most choices of cuts that are tried.")
@click.option("--seed", type=click.IntRange(0), default=0, show_default=True)
@jobs_options()
@output_option("DIR", "For config.toml, cuts.csv, check.csv, the plots and report.html.")
@json_option
def command(
    source: str,
    settings: tuple[str, ...],
    hits: Path | None,
    truth: Path | None,
    particles: Path | None,
    output: Path,
    as_json: bool,
    **options: Any,
) -> int:
    """Find the windows and cuts with the best efficiency under a limit on fakes. Exits 1 if none keep it."""
    from tripletfit.api import study_cuts

    if hits is not None:
        hits, truth, particles = truth_paths(hits, truth, particles)
    summary = study_cuts(load(source, settings), output, hits=hits, truth=truth, particles=particles, **options)
    print_summary(summary, as_json, f"{summary['verdict']}\n{output / 'config.toml'} has these cuts.")
    return 0 if summary["met"] else 1
