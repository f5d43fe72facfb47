"""`tripletfit encode`."""

from pathlib import Path

import click

from tripletfit.cli.options import (
    PATH,
    export_option,
    in_force_option,
    json_option,
    load_in_force,
    output_option,
    print_summary,
    set_option,
)


@click.command("encode", epilog="Example: tripletfit encode hits.csv --export build/finder -o in.hex")
@click.argument("hits", type=PATH)
@export_option
@in_force_option
@set_option
@click.option("--sector", "sectors", type=int, multiple=True, help="Only this one; repeatable. Default: all.")
@output_option("FILE", "The words in hex, as in vectors/in.hex.")
@json_option
def command(
    hits: Path,
    export: Path,
    source: str | None,
    settings: tuple[str, ...],
    sectors: tuple[int, ...],
    output: Path,
    as_json: bool,
) -> None:
    """Turn HITS into the input words of an exported block."""
    from tripletfit.api import encode

    summary = encode(hits, export, output, config=load_in_force(source, settings), sectors=sectors or None)
    text = f"{output}: {summary['words']:,} words for {summary['block']}, in {summary['frames']:,} frames"
    print_summary(summary, as_json, text)
