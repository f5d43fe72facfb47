"""`tripletfit find`."""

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
    source_options,
    text_table,
)

_STEPS = {
    "hits": "hits in the layers",
    "roads": "roads that fire",
    "pairs": "pairs in a {source}",
    "candidates": "triplets in a {source}",
    "triplets": "triplets within the χ² cut",
    "links": "linked candidates",
    "late": "items dropped for lack of time",
    "accepted": "tracks within the cuts",
    "tracks": "tracks after arbitration",
    "recurled": "of them with recurling hits",
}
_SIZED_KEYS = "sectors hits pairs triplets links tracks phi_cells z_cells lanes track_interval"


@click.command("find", epilog="Example: tripletfit find hits.csv -c trackml --plot event.png -o tracks.csv")
@click.argument("hits", type=PATH)
@config_options()
@finder_options
@source_options
@click.option("--recurl", default=0, metavar="LAYERS", help="Add the hits of a return through so many layers.")
@jobs_options()
@click.option("--plot", type=PATH, metavar="FILE", help="Draw an event with its tracks: PNG, PDF or SVG.")
@click.option("--plot-event", type=int, metavar="ID", help="The event to draw. Default: that of the first hit.")
@click.option(
    "--size",
    type=PATH,
    metavar="FILE",
    help="Write the configuration with the [hardware] that these events need, and estimate whether it fits.",
)
@output_option("FILE", "The track file: .csv, .csv.gz or .parquet.")
@json_option
def command(
    hits: Path,
    source: str,
    settings: tuple[str, ...],
    link: str,
    method: str,
    engine: str,
    luts: Path | None,
    bank: Path | None,
    recurl: int,
    jobs: int,
    plot: Path | None,
    plot_event: int | None,
    size: Path | None,
    output: Path,
    as_json: bool,
) -> None:
    """Find and fit the tracks in each event of HITS."""
    from tripletfit.flows.finding import FindRun
    from tripletfit.model.base.arrays import join_columns
    from tripletfit.model.event_data.hits import read_hits
    from tripletfit.model.event_data.tracks import track_file

    if plot is None and plot_event is not None:
        raise click.UsageError("--plot-event needs --plot FILE")
    if plot is not None:
        from tripletfit.flows.plots.event import draw_event
        from tripletfit.flows.plots.saving import check_picture_name, save_figure

        check_picture_name(plot)
        if plot.resolve() == output.resolve():
            raise click.UsageError(f"{plot} cannot be both the picture and the track file")
    if size is not None and engine == "float":
        raise click.UsageError("--size needs --engine fixed")
    if size is not None and size.resolve() in (path.resolve() for path in (output, plot) if path):
        raise click.UsageError(f"--size: {size} is another output already")
    config = load(source, settings)
    run = FindRun(config, link, method, engine, luts, jobs, bank, recurl)
    measured = read_hits(hits, config)
    if plot is not None and measured.event_id is not None and len(measured):
        plot_event = int(measured.event_id[0]) if plot_event is None else plot_event
        if plot_event not in measured.event_id:
            raise click.UsageError(f"--plot-event: {hits} has no event {plot_event}")
    elif plot_event:
        raise click.UsageError(f"--plot-event: {hits} has no event {plot_event}")

    shown = []
    with track_file(output) as append:
        for table in run.tables(measured):
            append(table)
            if plot is not None:
                shown.append({name: values[table["event_id"] == (plot_event or 0)] for name, values in table.items()})
        if plot is not None:
            save_figure(draw_event(measured, join_columns(shown), config, plot_event), plot)
        if size is not None:
            run.write_sized(measured, size)
    print_summary(run.summary, as_json, _describe(output, run.summary))


def _describe(output: Path, summary: dict[str, Any]) -> str:
    source = "road" if "roads" in summary else "window"
    rows = [(text.format(source=source), f"{summary[step]:,}") for step, text in _STEPS.items() if step in summary]
    parts = [text_table(("step", "count"), rows)]
    flags = [(what, reason, f"{n:,}") for what, reasons in summary["flagged"].items() for reason, n in reasons.items()]
    if flags:
        parts.append(text_table(("flagged fits of", "reason", "count"), flags))
    if "memories" in summary:
        fills = [
            (f"hardware.{key}", *(f"{n:,}" for n in memory.values())) for key, memory in summary["memories"].items()
        ]
        parts.append(text_table(("memory", "capacity", "most needed", "dropped"), fills))
    events = f"{summary['events']:,} event{'s' * (summary['events'] != 1)}"
    result = f"{output}: {summary['tracks']:,} tracks in {events}, found in {summary['seconds']:.3g} s"
    if "cycles" in summary:
        result += f", {summary['cycles']:,} cycles at a latency of at most {summary['latency']:,}"
    return "\n\n".join([*parts, result, *(_describe_sizing(summary["sized"]) if "sized" in summary else [])])


def _describe_sizing(sized: dict[str, Any]) -> list[str]:
    hardware, cost = sized["hardware"], sized["estimate"]
    cells = f"about {cost['lut']:,} LUTs, {cost['dsp']:,} multipliers and {cost['bram']:,} block RAMs"
    verdict = {None: "", True: ", which should fit", False: f", which will not fit: {', '.join(sized['shortages'])}"}
    return [
        text_table(("hardware", "sized"), [(key, f"{hardware[key]:,}") for key in _SIZED_KEYS.split()]),
        f"{sized['path']}: on {hardware['target']} {cells}{verdict[sized['fits']]}",
    ]
