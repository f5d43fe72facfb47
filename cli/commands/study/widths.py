"""`tripletfit study widths`."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from tripletfit.cli.options import output_option, print_summary, text_table
from tripletfit.cli.width_options import width_options

if TYPE_CHECKING:
    from tripletfit.api import Config


def _parse_bits(_context: click.Context, _option: click.Parameter, text: str | None) -> range:
    if text is None:
        return range(0)
    low, _, high = text.partition(":")
    if not (low.isdecimal() and (high or low).isdecimal() and int(low) <= int(high or low)):
        raise click.BadParameter(f"expected a whole number or a rising LO:HI, not {text!r}")
    return range(int(low), int(high or low) + 1)


@click.command("widths", epilog="Example: tripletfit study widths -c lhc5 --signal polar_angle -o build/widths")
@width_options
@click.option("--signal", default="bits", show_default=True, help="A key of [formats], or a named signal.")
@click.option("--bits", callback=_parse_bits, metavar="LO[:HI]", help="Default: 12:24, or around a signal's width.")
@click.option(
    "--finder", type=click.IntRange(1), metavar="TRACKS", help="Add efficiency and fakes, on events of so many tracks."
)
@output_option("DIR", "For widths.csv, budget.csv, the plots, config.toml and report.html.")
def command(config: "Config", output: Path, as_json: bool, **options: Any) -> None:
    """Sweep a word length against momentum: error against float, resolution and cost."""
    from tripletfit.api import study_widths

    table, rows = study_widths(config, output, **options), []
    for width in dict.fromkeys(table["bits"].tolist()):
        at = table["bits"] == width
        costs = (table[name][at][0] for name in ("lut", "ff", "dsp", "bram", "latency"))
        errors = (*table["error_sigma"][at], table["worst_error"][at][0])
        rows.append([width, *(f"{error:.4f}" for error in errors), *costs])
    header = ["bits", *(f"{p:g} GeV" for p in table["p"][at]), "worst", "LUTs", "FFs", "DSPs", "RAMs", "latency"]
    title = "Error of κ against float in σ, the worst error of any output, and estimated cost"
    lines = title, text_table(header, rows), table["verdict"], str(output / "report.html")
    print_summary(table, as_json, "\n".join(lines))
