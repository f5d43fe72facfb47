"""Simulated events: measured hits with their truth."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from numbers import Integral

import numpy as np

from tripletfit.model.base.arrays import Columns, Floats, Ints, blocks, join_columns
from tripletfit.model.base.errors import InputError
from tripletfit.model.base.progress import progress_bar
from tripletfit.model.config import Config
from tripletfit.model.config.detector import Detector
from tripletfit.model.event_data.hits import HIT_ERRORS, NO_LAYER, NO_TRACK, Hits
from tripletfit.model.event_data.track_hits import TrackHits
from tripletfit.model.simulation.source import Interval, Particles, draw_particles
from tripletfit.model.simulation.transport import cross_layers, smear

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
    """Tracks with a measured hit in every layer that they cross, and the particles that made them.

    In a barrel they cross all layers. With discs they differ in length: `hits` is then filled up with NaN and
    `NO_LAYER`, and `batches` gives arrays that a fit takes.
    """

    hits: TrackHits
    particles: Particles
    kappa: Floats  # on arrival at the first layer, for `field_t`
    vertex_kappa: Floats  # the curvature that the path has at the vertex
    returning: TrackHits  # the hits of `source.recurl_layers` on the way back in, with NaN where there is none
    crossings: Floats  # (3, hits, tracks): where `hits` truly are
    beam: complex

    @property
    def count(self) -> Ints:
        """The hits of each track."""
        return np.asarray((self.hits.layer != NO_LAYER).sum(axis=0))

    def batches(self) -> Iterator[tuple[Ints, TrackHits]]:
        """For each length: which tracks have it, and their hits."""
        count = self.count
        for length in np.unique(count):
            members = np.flatnonzero(count == length)
            yield members, self.hits[:length, members]

    def per_track(self, compute: Callable[[TrackHits], Columns]) -> Columns:
        """Run `compute` on the tracks of each length."""
        members, parts = zip(*((members, compute(hits)) for members, hits in self.batches()), strict=True)
        order = np.argsort(np.concatenate(members))
        return {name: values[order] for name, values in join_columns(parts).items()}

    def with_returns(self) -> TrackHits:
        """All crossings in order along the track."""
        return TrackHits(
            *map(np.concatenate, zip(vars(self.hits).values(), vars(self.returning).values(), strict=True))
        )


def simulate(
    config: Config, *, events: int = 1, tracks: int = 1000, p: Span = None, theta_deg: Span = None, seed: int = 0
) -> Events:
    """Simulate `events` of `tracks` particles each. All cross every layer of a barrel, or `finder.min_hits` with discs.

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
        if not isinstance(number, Integral):
            raise InputError(f"{name} must be an integer, but is {number!r}")
        if number < 0:
            raise InputError(f"{name} must not be negative, but is {number}")
    per_track = len(config.detector.layers) * (1 + config.source.noise_fraction) + config.source.recurl_layers
    if events * tracks * per_track > MAX_HITS:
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
    """Draw particles until `count` of them have crossed enough layers. No noise, and no lost hits."""
    detector = config.detector
    enough = len(detector.layers) if detector.is_barrel else config.min_hits
    p_range = _interval("p", p, 1e-6, 1e9)
    degrees = _interval("theta-deg", theta_deg, 0.01, 179.99)
    theta_range = None if degrees is None else (math.radians(degrees[0]), math.radians(degrees[1]))
    found: list[tuple[Floats, ...]] = []
    drawn = accepted = 0
    while accepted < count or not found:
        if drawn > 50_000 and accepted < _MIN_ACCEPTANCE * drawn:
            layers = "every layer" if detector.is_barrel else f"{enough} layers (finder.min_hits)"
            raise InputError(
                f"only {accepted} of {drawn:,} particles cross {layers}: check p, theta-deg, [tracks] and [source]"
                + (", and energy_loss_gev" if detector.has_energy_loss else "")
            )
        batch = min(_CHUNK_TRACKS, 16 + int(1.1 * (count - accepted) * (drawn + 1) / (accepted + 1)))
        particles = draw_particles(config, batch, rng, p_range, theta_range)
        passage = cross_layers(particles, detector, rng, config.source.recurl_layers)
        crosses = passage.count >= enough
        found.append(tuple(values[..., crosses] for values in (*vars(passage).values(), *vars(particles).values())))
        drawn, accepted = drawn + batch, accepted + int(crosses.sum())
    outgoing, layer, returning, first_momentum, vertex, momentum, charge = (
        np.concatenate(part, axis=-1)[..., :count] for part in zip(*found, strict=True)
    )
    longest = (layer != NO_LAYER).sum(axis=0).max(initial=enough)
    outgoing, layer = outgoing[:, :longest], layer[:longest]
    outermost = len(detector.layers) - 1 - np.arange(config.source.recurl_layers)
    turning = -charge * np.sign(detector.field_t) * detector.gev_per_mm
    at_vertex = detector.field_ratio(np.hypot(vertex[0], vertex[1]), vertex[2])
    return TrackSample(
        hits=_measured(outgoing, layer, detector, rng),
        particles=Particles(vertex, momentum, charge),
        kappa=turning / first_momentum,
        vertex_kappa=turning * at_vertex / np.linalg.norm(momentum, axis=0),
        returning=_measured(returning, np.repeat(outermost[:, None], count, axis=1), detector, rng),
        crossings=outgoing,
        beam=config.beam.position,
    )


def _measured(points: Floats, layer: Ints, detector: Detector, rng: np.random.Generator) -> TrackHits:
    errors = [detector.per_layer(f"{name}_mm")[layer] for name in HIT_ERRORS]
    x, y, z = smear(points, errors, rng)
    return TrackHits(x, y, z, layer, *errors)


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
    crossings = sample.with_returns()
    real: Columns = {
        "event_id": np.repeat(event_id, crossings.hits_per_track),
        "track_id": np.repeat(particle_id, crossings.hits_per_track),
        **{name: getattr(crossings, name).T.ravel() for name in ("layer", "x", "y", "z")},
    }
    recorded = (rng.random(len(real["x"])) < config.source.hit_efficiency) & np.isfinite(real["x"])
    noise = _noise(np.repeat(event_id, rng.poisson(config.source.noise_fraction * sample.count)), config, rng)
    if config.source.recurl_layers:
        real["step"] = np.tile(np.arange(crossings.hits_per_track), len(serial))
        noise["step"] = np.zeros_like(noise["layer"])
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
    surface = detector.surfaces[layer]
    depth = surface.position + surface.spread * rng.uniform(-1, 1, count)
    azimuth = rng.uniform(-np.pi, np.pi, count)
    # On a disc, even in area is even in r².
    power = np.where(surface.is_disc, 2, 1)
    low, high = surface.low**power, surface.high**power
    radius, z = surface.point(((low + high) / 2 + (high - low) / 2 * rng.uniform(-1, 1, count)) ** (1 / power), depth)
    return {
        "event_id": event_id,
        "track_id": np.full(count, NO_TRACK),
        "layer": layer,
        "x": radius * np.cos(azimuth),
        "y": radius * np.sin(azimuth),
        "z": z,
    }
