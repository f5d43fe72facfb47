"""`tripletfit decode`."""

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


@click.command(
    "decode", epilog="Example: tripletfit decode out.hex --export build/finder --hits hits.csv -o tracks.csv"
)
@click.argument("words", type=PATH)
@export_option
@click.option("--hits", type=PATH, metavar="FILE", help="The hits that were encoded, for the tracks' ids and hits.")
@click.option("--compare", is_flag=True, help="Report the first difference from the model, and exit 1. Needs --hits.")
@in_force_option
@set_option
@output_option("FILE", "The track file: .csv, .csv.gz or .parquet. The front end gives a hit file.")
@json_option
def command(
    words: Path,
    export: Path,
    hits: Path | None,
    compare: bool,
    source: str | None,
    settings: tuple[str, ...],
    output: Path,
    as_json: bool,
) -> int:
    """Turn the output WORDS of an exported block into tracks."""
    from tripletfit.api import decode, write_tracks

    table = decode(words, export, hits=hits, config=load_in_force(source, settings), compare=compare)
    write_tracks(output, table)
    summary = table.summary
    text = f"{output}: {summary['rows']:,} rows from {summary['events']:,} events"
    if first := summary.get("difference"):
        sector = f", sector {first['sector']}" if "sector" in first else ""
        text += (
            f"\n{words}, line {first['line']}: the first difference is in event {first['event_id']}{sector}: "
            f"{first['field']} is {first['got']}, and {first['model']} in the model"
        )
    elif compare:
        text += f"\nAll {summary['words']:,} words equal the model's"
    print_summary(summary, as_json, text)
    return 1 if first else 0
