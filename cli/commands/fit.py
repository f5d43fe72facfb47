"""`tripletfit fit`."""

from pathlib import Path

import click

from tripletfit.cli.options import (
    PATH,
    config_options,
    fit_options,
    json_option,
    load,
    output_option,
    print_summary,
)


@click.command("fit", epilog="Example: tripletfit fit hits.csv -c lhc5 --method triplet --engine fixed -o tracks.csv")
@click.argument("hits", type=PATH)
@config_options()
@fit_options()
@output_option("FILE", "The track file: .csv, .csv.gz or .parquet.")
@json_option
def command(
    hits: Path, source: str, settings: tuple[str, ...], method: str, engine: str, output: Path, as_json: bool
) -> None:
    """Fit the tracks that the track_id column of HITS labels."""
    from tripletfit.flows.fitting import ABSURD_CHI2_PER_NDF, FitRun
    from tripletfit.model.event_data.hits import read_hits
    from tripletfit.model.event_data.tracks import track_file

    config = load(source, settings)
    run = FitRun(config, method, engine)
    with track_file(output) as append:
        for table in run.tables(read_hits(hits, config, labelled=True)):
            append(table)
    summary = run.summary
    text = f"{output}: {summary['rows']:,} rows, {summary['ok']:,} ok"
    if summary["absurd_chi2"]:
        text += f" ({summary['absurd_chi2']:,} of them with chi2/ndf above {ABSURD_CHI2_PER_NDF})"
    text += f", fitted in {summary['seconds']:.3g} s"
    if "cycles" in summary:
        text += f", {summary['cycles']:,} cycles at a latency of {summary['latency']}"
    print_summary({"method": method, "engine": engine, **summary}, as_json, text)
