"""`tripletfit study resolution`."""

from pathlib import Path

import click

from tripletfit.cli.options import (
    config_options,
    jobs_options,
    json_option,
    load,
    output_option,
    parse_span,
    print_summary,
    text_table,
)


@click.command("resolution", epilog="Example: tripletfit study resolution -c lhc5 -o build/resolution")
@config_options()
@click.option("--p", callback=parse_span, metavar="LO[:HI]", help="GeV. Default: from pt_min_gev until σp/p is 20 %.")
@click.option("--theta-deg", default=70.0, show_default=True, help="The polar angle of all tracks.")
@click.option("--tracks", default=20_000, show_default=True, help="For each momentum.")
@click.option("--seed", default=0, show_default=True)
@jobs_options()
@output_option("DIR", "For resolution.csv, the plots and report.html.")
@json_option
def command(
    source: str,
    settings: tuple[str, ...],
    p: tuple[float, float] | None,
    theta_deg: float,
    tracks: int,
    seed: int,
    jobs: int,
    output: Path,
    as_json: bool,
) -> None:
    """Compare the floating-point track fits against momentum: resolution, pulls and χ²."""
    from tripletfit.api import study_resolution

    summary = study_resolution(
        load(source, settings), output, p=p, theta_deg=theta_deg, tracks=tracks, seed=seed, jobs=jobs
    )
    rows = [[method, *(f"{100 * value:.2f}" for value in values)] for method, values in summary["sigma_p_rel"].items()]
    text = text_table(["σp/p in % at p (GeV)", *(f"{momentum:g}" for momentum in summary["p"])], rows)
    print_summary(summary, as_json, f"{text}\n{output / 'report.html'}")
