"""`tripletfit explain`."""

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
    source_options,
    text_table,
    truth_options,
    truth_paths,
)


@click.command(
    "explain",
    epilog="Example: tripletfit explain hits.csv --truth truth.csv --particles particles.csv -c lhc5 -o lost.csv",
)
@click.argument("hits", type=PATH)
@truth_options
@config_options()
@finder_options
@source_options
@purity_option
@jobs_options()
@output_option("FILE", "A row for each particle that counts: .csv, .csv.gz or .parquet.")
@json_option
def command(
    hits: Path,
    truth: Path | None,
    particles: Path | None,
    source: str,
    settings: tuple[str, ...],
    output: Path,
    as_json: bool,
    **options: Any,
) -> None:
    """Find the tracks in HITS, and name for each lost particle the step and the key that lost it."""
    from tripletfit.flows.explaining import explain, loss_summary
    from tripletfit.model.io.table_writer import table_file

    inputs, config = truth_paths(hits, truth, particles), load(source, settings)
    with table_file(output) as append:
        append(table := explain(*inputs, config, **options))
    summary = loss_summary(table)
    lines = [f"{output}: {summary['found']:,} of {summary['particles']:,} particles found, {summary['lost']:,} lost"]
    if rows := [
        (cause["step"], cause["lost_at"], f"{cause['count']:,}", f"{100 * cause['count'] / summary['lost']:.1f}")
        for cause in summary["causes"]
    ]:
        lines.append(text_table(("step", "lost_at", "particles", "% of lost"), rows))
    print_summary(summary, as_json, "\n".join(lines))
