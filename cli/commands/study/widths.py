"""`tripletfit study widths`."""

from pathlib import Path

import click

from tripletfit.cli.options import config_options, json_option, load, output_option, print_summary, text_table


@click.command("widths", epilog="Example: tripletfit study widths -c lhc5 -o build/widths")
@config_options()
@click.option("--tracks", default=5000, show_default=True, help="For each momentum.")
@click.option("--seed", type=click.IntRange(0), default=0, show_default=True)
@output_option("DIR", "For widths.csv, the plots and report.html.")
@json_option
def command(source: str, settings: tuple[str, ...], tracks: int, seed: int, output: Path, as_json: bool) -> None:
    """Sweep formats.bits against momentum: the error against float, and the resolution."""
    from tripletfit.sim.studies.width_samples import default_momenta, simulated_samples
    from tripletfit.sim.studies.widths import sweep_widths, write_widths

    config = load(source, settings)
    momenta, bits = default_momenta(config), range(12, 25)
    table = sweep_widths(config, bits, simulated_samples(config, "triplet", momenta, tracks, None, seed))
    write_widths(output, table, config)
    rows = [[width, *(f"{error:.4f}" for error in table["error_sigma"][table["bits"] == width])] for width in bits]
    text = text_table(["bits: error in σ at p (GeV)", *(f"{p:g}" for p in momenta)], rows)
    print_summary({name: values.tolist() for name, values in table.items()}, as_json, text)
