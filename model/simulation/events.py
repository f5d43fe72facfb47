"""Simulated events: measured hits with their truth."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from tripletfit.model.arrays import Columns, Floats, blocks, join_columns
from tripletfit.model.config import Config
from tripletfit.model.errors import InputError
from tripletfit.model.hits import NO_TRACK, Hits
from tripletfit.model.progress import progress_bar
from tripletfit.model.simulation.source import Interval, Particles, draw_particles
from tripletfit.model.simulation.transport import cross_layers, smear
from tripletfit.model.track_hits import TrackHits, gather_tracks

MAX_HITS = 200_000_000
_CHUNK_TRACKS = 1 << 16
_MIN_ACCEPTANCE = 1e-3

Span = float | tuple[float, float] | None
"""One value, the two ends of a range, or None for what the configuration says."""


@dataclass(frozen=True)
class Events:
    """The three tables of a simulation, with the columns of hits.csv, truth.csv and particles.csv."""

    hits: Hits
    truth: Columns
    particles: Columns


@dataclass(frozen=True)
class TrackSample:
    """Tracks with a measured hit in every layer, and the particles that made them."""

    hits: TrackHits
    particles: Particles
    kappa: Floats


def simulate(
    config: Config, *, events: int = 1, tracks: int = 1000, p: Span = None, theta_deg: Span = None, seed: int = 0
) -> Events:
    """Simulate `events` of `tracks` particles each, all of which cross every layer.

    `p` in GeV and `theta_deg` replace the spectrum of `[source]`. The same arguments give the same events.
    """
    parts = list(simulate_in_chunks(config, events=events, tracks=tracks, p=p, theta_deg=theta_deg, seed=seed))
    return Events(
        Hits(**join_columns([part.hits.columns() for part in parts])),
        join_columns([part.truth for part in parts]),
        join_columns([part.particles for part in parts]),
    )


def simulate_in_chunks(
    config: Config, *, events: int, tracks: int, p: Span, theta_deg: Span, seed: int
) -> Iterator[Events]:
    """`simulate` in pieces of bounded size, at least one."""
    for name, number in {"events": events, "tracks": tracks, "seed": seed}.items():
        if number < 0:
            raise InputError(f"{name} must not be negative, but is {number}")
    if events * tracks * len(config.detector.layers) * (1 + config.source.noise_fraction) > MAX_HITS:
        raise InputError(f"{events:,} events of {tracks:,} tracks make more than {MAX_HITS:,} hits; use several seeds")
    rng = np.random.default_rng(seed)
    hit_count = 0
    with progress_bar("simulating", events * tracks, "tracks") as bar:
        for chunk in blocks(events * tracks, _CHUNK_TRACKS):
            sample = sample_tracks(config, chunk.stop - chunk.start, rng, p=p, theta_deg=theta_deg)
            part = _record(sample, np.arange(chunk.start, chunk.stop), tracks, hit_count, config, rng)
            hit_count += len(part.hits)
            yield part
            bar.update(chunk.stop - chunk.start)


def sample_tracks(
    config: Config, count: int, rng: np.random.Generator, *, p: Span = None, theta_deg: Span = None
) -> TrackSample:
    """Draw particles until `count` of them have crossed every layer. No noise, and no lost hits."""
    detector = config.detector
    p_range = _interval("p", p, 1e-6, 1e9)
    degrees = _interval("theta-deg", theta_deg, 0.01, 179.99)
    theta_range = None if degrees is None else (math.radians(degrees[0]), math.radians(degrees[1]))
    found: list[tuple[Floats, ...]] = []
    drawn = accepted = 0
    while accepted < count or not found:
        if drawn > 50_000 and accepted < _MIN_ACCEPTANCE * drawn:
            raise InputError(
                f"only {accepted} of {drawn:,} particles cross every layer: check p, theta-deg, [tracks] and [source]"
            )
        batch = min(_CHUNK_TRACKS, 16 + int(1.1 * (count - accepted) * (drawn + 1) / (accepted + 1)))
        particles = draw_particles(config, batch, rng, p_range, theta_range)
        points, crosses = cross_layers(particles, detector, rng)
        found.append(tuple(values[..., crosses] for values in (points, *vars(particles).values())))
        drawn, accepted = drawn + batch, accepted + int(crosses.sum())
    points, vertex, momentum, charge = (np.concatenate(part, axis=-1)[..., :count] for part in zip(*found, strict=True))

    x, y, z = smear(points, detector, rng).reshape(3, -1)
    layers = len(detector.layers)
    rows = np.arange(layers * count).reshape(layers, count)
    hits = gather_tracks(Hits(x=x, y=y, z=z), np.repeat(np.arange(layers), count), rows, detector)
    kappa = -charge * np.sign(detector.field_t) * detector.gev_per_mm / np.linalg.norm(momentum, axis=0)
    return TrackSample(hits, Particles(vertex, momentum, charge), kappa)


def _interval(name: str, span: Span, least: float, most: float) -> Interval | None:
    if span is None:
        return None
    low, high = (span, span) if isinstance(span, int | float | np.number) else span
    if not least <= low <= high <= most:
        raise InputError(f"{name} must be a value or a rising range within {least:g} to {most:g}, not {low:g}:{high:g}")
    return float(low), float(high)


def _record(
    sample: TrackSample, serial: np.ndarray, tracks: int, first_hit_id: int, config: Config, rng: np.random.Generator
) -> Events:
    """Number the particles, lose some hits, add noise, and lay it all out as tables."""
    event_id, particle_id = serial // max(tracks, 1), serial + 1
    layers = sample.hits.hits_per_track
    real: Columns = {
        "event_id": np.repeat(event_id, layers),
        "track_id": np.repeat(particle_id, layers),
        **{name: getattr(sample.hits, name).T.ravel() for name in ("layer", "x", "y", "z")},
    }
    recorded = rng.random(len(real["x"])) < config.source.hit_efficiency
    noise = _noise(np.repeat(event_id, rng.poisson(config.source.noise_fraction * layers, len(serial))), config, rng)
    columns = join_columns([{name: values[recorded] for name, values in real.items()}, noise])
    order = np.argsort(columns["event_id"], kind="stable")
    columns = {name: values[order] for name, values in columns.items()}
    hit_id = first_hit_id + np.arange(len(order))
    particles = sample.particles
    return Events(
        Hits(hit_id=hit_id, **columns),
        {"event_id": columns["event_id"], "hit_id": hit_id, "particle_id": np.maximum(columns["track_id"], 0)},
        {
            "event_id": event_id,
            "particle_id": particle_id,
            **dict(zip(("vx", "vy", "vz", "px", "py", "pz"), (*particles.vertex, *particles.momentum), strict=True)),
            "q": particles.charge,
        },
    )


def _noise(event_id: np.ndarray, config: Config, rng: np.random.Generator) -> Columns:
    """One hit for each entry of `event_id`, in any layer with equal chance, and evenly over that layer."""
    count, detector = len(event_id), config.detector
    layer = rng.integers(len(detector.layers), size=count)
    radius = detector.per_layer("radius_mm")[layer] + detector.per_layer("spread_mm")[layer] * rng.uniform(-1, 1, count)
    azimuth = rng.uniform(-np.pi, np.pi, count)
    return {
        "event_id": event_id,
        "track_id": np.full(count, NO_TRACK),
        "layer": layer,
        "x": radius * np.cos(azimuth),
        "y": radius * np.sin(azimuth),
        "z": detector.per_layer("half_length_mm")[layer] * rng.uniform(-1, 1, count),
    }
