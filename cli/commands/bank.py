"""`tripletfit bank`."""

from pathlib import Path

import click

from tripletfit.cli.options import PATH, config_options, jobs_options, json_option, load, output_option, print_summary


@click.command("bank", epilog="Example: tripletfit bank -c mu3e --coverage 0.99 -o build/bank")
@config_options()
@click.option("--coverage", type=float, help="Stop at this share of all tracks. Default: 0.99, or at --max-patterns.")
@click.option("--max-patterns", type=int, metavar="N", help="Stop at this size.")
@click.option(
    "--tracks", type=int, metavar="N", help="Tracks to simulate. Default: as the coverage needs, 1 to 20 million."
)
@click.option("--hits", type=PATH, metavar="HITS", help="Train on this hit file, which needs track_id.")
@click.option("--seed", type=click.IntRange(0), default=0, show_default=True)
@jobs_options()
@output_option("DIR", "The folder for the memory files and manifest.json.")
@json_option
def command(
    source: str,
    settings: tuple[str, ...],
    coverage: float | None,
    max_patterns: int | None,
    tracks: int | None,
    hits: Path | None,
    seed: int,
    jobs: int,
    output: Path,
    as_json: bool,
) -> None:
    """Train a pattern bank for `find --bank`, with the superstrips of [bank]."""
    from tripletfit.api import read_hits, write_bank

    config = load(source, settings)
    labelled = None if hits is None else read_hits(hits, config, labelled=True)
    summary = write_bank(
        config, output, coverage=coverage, max_patterns=max_patterns, tracks=tracks, hits=labelled, seed=seed, jobs=jobs
    )
    text = (
        "{tracks:,} tracks gave {fine_patterns:,} fine patterns in {seconds:.3g} s\n"
        "{output}: {patterns:,} patterns of {address_bits} ternary bits, for each of {sectors} sectors, "
        "cover {coverage:.2%} of {coverage_tracks:,} fresh tracks"
    )
    print_summary(summary, as_json, text.format(output=output, **summary))
