"""`tripletfit study resolution`."""

from pathlib import Path

import click

from tripletfit.cli.options import (
    config_options,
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
@output_option("DIR", "For resolution.csv, the plots and report.html.")
@json_option
def command(
    source: str,
    settings: tuple[str, ...],
    p: tuple[float, float] | None,
    theta_deg: float,
    tracks: int,
    seed: int,
    output: Path,
    as_json: bool,
) -> None:
    """Compare the floating-point track fits against momentum: resolution, pulls and χ²."""
    from tripletfit.model.reference.auto import auto_thresholds
    from tripletfit.sim.studies.resolution import measure_resolution, write_resolution

    config = load(source, settings)
    study = measure_resolution(config, p=p, theta_deg=theta_deg, tracks=tracks, seed=seed)
    write_resolution(output, study, config, theta_deg, tracks)

    table = study.table
    momenta = sorted(set(table["p"].tolist()))
    by_method = {str(method): table["sigma_p_rel"][table["method"] == method].tolist() for method in table["method"]}
    rows = [[method, *(f"{100 * value:.2f}" for value in values)] for method, values in by_method.items()]
    text = text_table(["σp/p in % at p (GeV)", *(f"{momentum:g}" for momentum in momenta)], rows)
    thresholds = dict(zip(("auto_merged_below", "auto_helix_above"), auto_thresholds(config.detector), strict=True))
    print_summary({"p": momenta, "sigma_p_rel": by_method, **thresholds}, as_json, f"{text}\n{output / 'report.html'}")
