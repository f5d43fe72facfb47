"""Triplets of the kinds that have broken other trackers, laid out for any detector."""

import numpy as np

from tripletfit.model.base.arrays import Floats
from tripletfit.model.config import Config, with_settings
from tripletfit.model.event_data.hits import Hits
from tripletfit.model.event_data.track_hits import TrackHits
from tripletfit.model.simulation.events import TrackSample, sample_tracks


def broad_tracks(config: Config, tracks: int, rng: np.random.Generator) -> TrackSample:
    """Both charges, from the lowest pT to straight tracks, whatever the source's spectrum."""
    return sample_tracks(with_settings(config, {"source.spectrum": "flat", "source.charge": 0}), tracks, rng)


def broad_sample(config: Config, tracks: int, rng: np.random.Generator) -> TrackHits:
    """As many hits in a row of each such track as the shortest one has."""
    sample = broad_tracks(config, tracks, rng)
    length, track = sample.count.min(initial=len(sample.hits.x)), np.arange(tracks)
    return sample.hits[track % (sample.count - length + 1) + np.arange(length)[:, None], track]


def edge_cases(config: Config) -> tuple[list[str], Hits]:
    """Their names, and their hits in the first three cylinders. `track_id` is the index of the name.

    A detector that has no three gets them in its first layers, wherever they come to lie.
    """
    detector, tracks = config.detector, config.tracks
    layers = np.argsort(detector.surfaces.is_disc, kind="stable")[:3]
    surfaces = detector.surfaces[layers]
    radius = np.sort(surfaces.point(surfaces.low + (surfaces.high - surfaces.low) * np.array([0.25, 0.5, 0.75]))[0])
    reach = np.abs(surfaces.ends()[1]).max(axis=0)
    tightest = min(config.max_transverse_curvature, 1.8 / radius[2])
    steepest = min(np.sinh(tracks.eta_max), *(reach / radius / 2))
    z_edge = min(tracks.z0_max_mm, reach[0])

    def helix(curvature: float, middle_azimuth: float, slope: float = steepest / 3, z0: float = 0) -> Floats:
        half_turn = np.arcsin(radius * curvature / 2)
        azimuth = middle_azimuth + half_turn - half_turn[1]
        return np.array(
            [radius * np.cos(azimuth), radius * np.sin(azimuth), z0 + slope * radius / np.sinc(half_turn / np.pi)]
        )

    def moved(hit: int, axes: str, to: Floats | float) -> Floats:
        points = helix(tightest / 2, 1)
        points[["xyz".index(axis) for axis in axes], hit] = to
        return points

    plain = helix(tightest / 2, 1)
    cases = {
        "a plain track": plain,
        "across φ = π": helix(tightest / 2, np.pi),
        "across φ = 0": helix(tightest / 2, 0),
        "a hit at φ = -1e-8": helix(tightest / 2, -1e-8),
        "across φ = π/2": helix(tightest / 2, np.pi / 2),
        "the same hit twice": moved(1, "xyz", plain[:, 0]),
        "the same hit three times": np.repeat(plain[:, :1], 3, axis=1),
        "two hits at one x, y": moved(2, "xy", plain[:2, 1]),
        "back at the first hit": moved(2, "xy", plain[:2, 0]),
        "a straight line along x": helix(0, 0),
        "a straight line along -x": helix(0, np.pi) * [[1], [0], [1]],
        "a slanted straight line": helix(0, -2.3),
        "a 1 TeV track": helix(detector.gev_per_mm / 1000, 0.4),
        "ϑ = 90° exactly": helix(tightest / 2, 2, slope=0),
        "the lowest pT, forwards": helix(tightest, -1, slope=steepest),
        "the lowest pT, backwards": helix(-tightest, -1, slope=-steepest),
        "the largest z0": helix(-tightest / 2, 2.5, slope=-steepest / 3, z0=z_edge),
        "a hit far outside in x": moved(2, "x", 1e7),
        "a hit far outside in z": moved(0, "z", -1e30),
        "hits that double back": helix(0, 0.7)[:, [0, 2, 1]],
    }
    x, y, z = np.concatenate(list(cases.values()), axis=1)
    track_id, layer = np.divmod(np.arange(len(x)), 3)
    return list(cases), Hits(x=x, y=y, z=z, layer=layers[layer], track_id=track_id)
