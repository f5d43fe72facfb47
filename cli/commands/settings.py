"""`tripletfit settings`."""

from pathlib import Path

import click

from tripletfit.cli.options import PATH, config_options, export_option, json_option, load, output_option, print_summary


@click.command("settings", epilog="Example: tripletfit settings -c aligned.toml --export build/finder -o build/run7")
@config_options()
@export_option
@click.option("--bank", type=PATH, metavar="DIR", help="Another bank, for a finder that was built on one.")
@output_option("DIR", "The folder for writes.csv, tables.hex and config.toml.")
@json_option
def command(
    source: str, settings: tuple[str, ...], export: Path, bank: Path | None, output: Path, as_json: bool
) -> None:
    """Give the register writes and table loads that take a built block to a new configuration."""
    from tripletfit.api import write_settings

    summary = write_settings(load(source, settings), export, output, bank=bank)
    text = f"{output}: {summary['writes']} register writes and {summary['table_words']:,} table words"
    print_summary(summary, as_json, f"{text}; config.toml there is the block's model")
