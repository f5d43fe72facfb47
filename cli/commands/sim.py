"""`tripletfit sim`."""

from dataclasses import asdict
from pathlib import Path

import click

from tripletfit.cli.options import PATH, config_options, json_option, load, print_summary, text_table
from tripletfit.model.base.names import BLOCKS, SIMULATORS

_WAVE_FOLDER = Path("build/waves")


@click.command("sim", epilog="Example: tripletfit sim triplet-fit -c lhc5 --simulator verilator")
@click.argument("blocks", nargs=-1, type=click.Choice(BLOCKS))
@config_options(default="mu3e")
@click.option("--simulator", type=click.Choice(SIMULATORS), help="Only this one. Default: both.")
@click.option("--hits", type=PATH, help="A hit file to run besides the benches' own stimuli.")
@click.option("--waves", is_flag=True, help=f"Write waveforms into {_WAVE_FOLDER}.")
@click.option("--long", is_flag=True, help="Run many more words, and all of --hits.")
@click.option("--seed", type=click.IntRange(0), default=1, show_default=True, help="For stimuli, idling and stalls.")
@click.option("--jobs", type=click.IntRange(0), default=0, help="Blocks at a time. Default: one for each core.")
@json_option
def command(
    blocks: tuple[str, ...],
    source: str,
    settings: tuple[str, ...],
    simulator: str | None,
    hits: Path | None,
    waves: bool,
    long: bool,
    seed: int,
    jobs: int,
    as_json: bool,
) -> int:
    """Verify blocks, by default all, bit for bit against the model. Exits 1 on a mismatch."""
    from tripletfit.flows.verification import verify
    from tripletfit.model.event_data.hits import read_hits

    config = load(source, settings)
    verdicts = verify(
        config,
        blocks,
        simulators=[simulator] if simulator else SIMULATORS,
        hits=read_hits(hits, config) if hits else None,
        long=long,
        seed=seed,
        waves=_WAVE_FOLDER if waves else None,
        jobs=jobs,
    )
    rows = []
    for verdict in verdicts:
        for problem in verdict.problems:
            click.echo(f"{verdict.block} fails in {verdict.simulator}: {problem}", err=True)
        error = "-" if verdict.error_sigma is None else f"{verdict.error_sigma:.4f}"
        counts = verdict.words, verdict.mismatches, "-" if verdict.latency is None else verdict.latency
        rows.append([verdict.block, verdict.simulator, *counts, error, "FAIL" if verdict.problems else "pass"])
    passed = not any(verdict.problems for verdict in verdicts)
    header = ["block", "simulator", "words compared", "mismatches", "latency", "error against float (σ)", "result"]
    summary = {
        "passed": passed,
        "mismatches": sum(verdict.mismatches for verdict in verdicts),
        "benches": [asdict(verdict) for verdict in verdicts],
    }
    print_summary(summary, as_json, text_table(header, rows))
    return 0 if passed else 1
