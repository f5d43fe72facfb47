"""Tracks for the bench of `track-fit`, as hit words of shape (hits, tracks)."""

from dataclasses import dataclass

import numpy as np

from tripletfit.model.base.arrays import Columns
from tripletfit.model.config import Config
from tripletfit.model.event_data.grouping import group_tracks
from tripletfit.model.event_data.hits import Hits
from tripletfit.model.event_data.track_hits import TrackHits
from tripletfit.model.fixed.hit_word import hit_layout, quantise_hits
from tripletfit.sim.benches.triplet_cases import broad_sample, broad_tracks, edge_cases


@dataclass(frozen=True)
class Batch:
    """Tracks of one length, and what to call each."""

    words: Columns
    labels: list[str]

    @staticmethod
    def of(hits: TrackHits, config: Config, labels: list[str] | None = None) -> "Batch":
        words = quantise_hits(config, hits.layer, hits.x, hits.y, hits.z)
        return Batch(words, labels or [f"a track of {hits.hits_per_track} hits"] * hits.tracks)


def simulated_hits(config: Config, tracks: int, rng: np.random.Generator) -> TrackHits:
    """In the innermost layers that the block can take."""
    return broad_sample(config, tracks, rng)[: config.hardware.max_hits]


def whole_tracks(config: Config, tracks: int, rng: np.random.Generator) -> list[Batch]:
    return [Batch.of(hits, config) for _, hits in broad_tracks(config, tracks, rng).batches()]


def with_holes(config: Config, tracks: int, rng: np.random.Generator) -> list[Batch]:
    """Tracks that lack each layer in turn, and two inner ones in a row."""
    hits = simulated_hits(config, tracks, rng)
    layers = np.arange(hits.hits_per_track)
    missing = [*([layer] for layer in layers.tolist()), [1, 2]]
    return [
        Batch.of(hits[np.delete(layers, holes)], config, [f"a track without its hits {holes}"] * tracks)
        for holes in missing
        if len(layers) - len(holes) >= 3
    ]


def every_length(config: Config, tracks: int, rng: np.random.Generator) -> list[Batch]:
    """Tracks of 3 hits to one more than the block takes, whatever the number of layers: arcs with blurred hits."""
    detector = config.detector
    radius, batches = detector.surfaces.ends()[0].mean(axis=0), []
    inner, outer = detector.surfaces.ends()[0].min(), detector.outer_radius_mm
    for length in range(3, config.hardware.max_hits + 2):
        along = np.linspace(inner, outer, length)[:, None]
        layer = np.broadcast_to(np.abs(along - radius).argmin(axis=1)[:, None], (length, tracks))
        half_turn = np.arcsin(along * rng.uniform(-0.5, 0.5, tracks) * min(config.max_transverse_curvature, 1 / outer))
        blur = rng.normal(size=(2, length, tracks)) * detector.per_layer("sigma_t_mm").min()
        position = (along + 1j * blur[0]) * np.exp(1j * (half_turn + rng.uniform(-np.pi, np.pi, tracks)))
        slope = rng.uniform(-0.5, 0.5, tracks) * detector.layers[-1].z_reach_mm / outer
        z = slope * along / np.sinc(half_turn / np.pi) + blur[1]
        batches.append(
            Batch(quantise_hits(config, layer, position.real, position.imag, z), [f"an arc of {length} hits"] * tracks)
        )
    return batches


def awkward_tracks(config: Config, rng: np.random.Generator) -> list[Batch]:
    """The triplet fit's edge cases, and whole tracks with one hit that does not belong."""
    names, triplets = edge_cases(config)
    hits = simulated_hits(config, 12, rng)
    hits.z[-1, :4] += np.array([1, 10, 100, 1000]) * config.detector.layers[-1].sigma_along_mm
    for values in (hits.x, hits.y, hits.z):
        values[-1, 4:6], values[-1, 6:8], values[0, 8:10] = values[-1, :2], values[-2, 6:8], values[0, :2]
    hits.x[-1, 10:] = 1e7
    return [
        Batch.of(labelled_tracks(triplets, config)[0][0], config, names),
        Batch.of(hits, config, ["a wrong hit"] * 12),
    ]


def any_words(config: Config, tracks: int, rng: np.random.Generator) -> list[Batch]:
    """Bit patterns that no detector gives: the model must predict those too."""
    layout = hit_layout(config)
    evenly = {name: rng.integers(word.lo, word.hi, (5, tracks), endpoint=True) for name, word in layout.items()}
    extreme = {name: rng.choice([word.lo, word.hi, 0, 1], (4, tracks)) for name, word in layout.items()}
    return [Batch(evenly, ["random words"] * tracks), Batch(extreme, ["extreme words"] * tracks)]


def labelled_tracks(hits: Hits, config: Config, limit: int | None = None) -> list[tuple[TrackHits, list[str]]]:
    """The first `limit` tracks that `track_id` labels, by length."""
    tracks = group_tracks(hits, config.detector)
    tracks = tracks[np.flatnonzero(tracks.length_status() == 0)[:limit]]
    return [
        (
            tracks.gather(rows),
            [f"event {tracks.event_id[track]}, track {tracks.track_id[track]}" for track in members],
        )
        for members, rows in tracks.batches()
        if len(members)
    ]
