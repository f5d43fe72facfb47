"""`tripletfit simulate`."""

from pathlib import Path

import click

from tripletfit.cli.options import config_options, json_option, load, output_option, parse_span, print_summary


@click.command("simulate", epilog="Example: tripletfit simulate -c lhc5 --events 10 --tracks 500 --noise 0.1 -o events")
@config_options()
@click.option("--events", default=1, show_default=True, help="Number of events.")
@click.option("--tracks", default=1000, show_default=True, help="Particles in each event that cross enough layers.")
@click.option("--p", metavar="LO[:HI]", callback=parse_span, help="Momentum in GeV, flat in log p.")
@click.option("--theta-deg", metavar="LO[:HI]", callback=parse_span, help="Polar angle in degrees, flat.")
@click.option("--noise", type=float, help="Noise hits for each crossing of a layer: source.noise_fraction.")
@click.option("--efficiency", type=float, help="Chance that a crossing leaves a hit: source.hit_efficiency.")
@click.option("--seed", default=0, show_default=True, help="The same seed gives the same files.")
@output_option("DIR", "Folder for hits.csv, truth.csv and particles.csv.")
@json_option
def command(
    source: str,
    settings: tuple[str, ...],
    events: int,
    tracks: int,
    p: tuple[float, float] | None,
    theta_deg: tuple[float, float] | None,
    noise: float | None,
    efficiency: float | None,
    seed: int,
    output: Path,
    as_json: bool,
) -> None:
    """Simulate tracks through the detector."""
    from tripletfit.model.simulation.events import simulate_in_chunks
    from tripletfit.model.simulation.files import write_events

    config = load(source, settings, {"source.noise_fraction": noise, "source.hit_efficiency": efficiency})
    parts = simulate_in_chunks(config, events=events, tracks=tracks, p=p, theta_deg=theta_deg, seed=seed)
    hits = write_events(output, parts)
    print_summary(
        {"events": events, "particles": events * tracks, "hits": hits, "seed": seed},
        as_json,
        f"{output}: {events:,} events, {events * tracks:,} particles, {hits:,} hits",
    )
