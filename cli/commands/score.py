"""`tripletfit score`."""

from pathlib import Path

import click

from tripletfit.cli.options import (
    PATH,
    config_options,
    json_option,
    load,
    print_summary,
    purity_option,
    text_table,
)


@click.command(
    "score",
    epilog="Example: tripletfit score tracks.csv --hits hits.csv --truth truth.csv --particles particles.csv -c lhc5",
)
@click.argument("tracks", type=PATH)
@click.option("--hits", required=True, type=PATH, metavar="HITS", help="The hits in which the tracks were found.")
@click.option("--truth", required=True, type=PATH, metavar="FILE", help="Each hit's particle: hit_id, particle_id.")
@click.option("--particles", required=True, type=PATH, metavar="FILE", help="Each particle's vertex and momentum.")
@config_options()
@purity_option
@click.option("-o", "--output", type=PATH, metavar="DIR", help="Folder for score.png and score.csv.")
@json_option
def command(
    tracks: Path,
    hits: Path,
    truth: Path,
    particles: Path,
    source: str,
    settings: tuple[str, ...],
    purity: float,
    output: Path | None,
    as_json: bool,
) -> None:
    """Give the efficiency, fake rate and duplicate rate of the found TRACKS."""
    from tripletfit.model.event_data.hits import read_hits
    from tripletfit.model.event_data.truth_files import read_particles, read_tracks, read_truth
    from tripletfit.model.scoring.matching import score_tracks
    from tripletfit.model.scoring.particles import REASONS
    from tripletfit.model.scoring.sample import Sample, Sources

    inputs = (tracks, hits, truth, particles)
    config = load(source, settings)
    tables = read_hits(hits, config), read_truth(truth), read_particles(particles)
    sample = Sample(*tables, config, Sources(*map(str, inputs[1:])))
    result = score_tracks(read_tracks(tracks), sample, purity, str(tracks))
    if output is not None:
        from tripletfit.flows.plots.score import write_score

        write_score(output, result, config)
    summary = result.summary()
    rates = [
        ("efficiency", "efficiency", "found", "particles"),
        ("fake rate", "fake_rate", "fakes", "tracks_above_threshold"),
        ("duplicate rate", "duplicate_rate", "duplicates", "found"),
    ]
    rows = [
        (title, f"{100 * summary[rate]:.2f}".replace("nan", "-"), f"{summary[part]:,}", f"{summary[whole]:,}")
        for title, rate, part, whole in rates
    ]
    left_out = [f"left out: {count:,} particles {REASONS[key]}" for key, count in result.left_out.items() if count]
    print_summary(summary, as_json, "\n".join([text_table(("", "%", "count", "out of"), rows), *left_out]))
