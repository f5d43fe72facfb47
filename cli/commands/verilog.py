"""`tripletfit verilog`."""

from pathlib import Path

import click

from tripletfit.cli.options import PATH, config_options, json_option, load, output_option, print_summary, text_table
from tripletfit.model.base.names import BLOCKS, DEFAULT_PREFIX, TRACK_METHODS


@click.command("verilog", epilog="Example: tripletfit verilog triplet-fit -c lhc5 -o build/triplet-fit")
@click.argument("block", type=click.Choice(BLOCKS))
@config_options()
@click.option("--method", type=click.Choice(TRACK_METHODS), help="For track-fit and finder. Default: global.")
@click.option("--prefix", metavar="NAME", default=DEFAULT_PREFIX, show_default=True, help="Begins every module's name.")
@click.option("--hits", type=PATH, metavar="FILE", help="Make the vectors of these events.")
@click.option("--bank", type=PATH, metavar="DIR", help="Build the finder on a bank of `tripletfit bank`.")
@output_option("DIR", "The folder for the Verilog, its packages, constraints, vectors and bench.")
@json_option
def command(
    block: str,
    source: str,
    settings: tuple[str, ...],
    method: str | None,
    prefix: str,
    hits: Path | None,
    bank: Path | None,
    output: Path,
    as_json: bool,
) -> None:
    """Export a block as Verilog with AXI4-Stream ports, for use without Python."""
    from tripletfit.api import export_verilog

    summary = export_verilog(load(source, settings), block, output, prefix=prefix, method=method, hits=hits, bank=bank)
    rows = [(name, port["tdata_bits"], port["vectors"], port["words"]) for name, port in summary["ports"].items()]
    text = (
        f"{text_table(('port', 'tdata bits', 'vectors', 'words'), rows)}\n"
        f"latency: {summary['latency']} clocks {summary['latency_meaning']}\n"
        f"{output}: module {summary['top']}; `make` there checks it with iverilog"
    )
    print_summary(summary, as_json, text)
