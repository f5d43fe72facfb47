"""Drawing particles at their vertex."""

from dataclasses import dataclass

import numpy as np

from tripletfit.model.base.arrays import Floats, Ints
from tripletfit.model.base.constants import MICHEL_EDGE_GEV
from tripletfit.model.config import Config

Interval = tuple[float, float]


@dataclass(frozen=True)
class Particles:
    """`vertex` and `momentum` have shape (3, particles)."""

    vertex: Floats
    momentum: Floats
    charge: Ints


def draw_particles(
    config: Config, count: int, rng: np.random.Generator, p: Interval | None, theta: Interval | None
) -> Particles:
    """Draw `count` particles from `[source]`, and keep those with pT and η inside `[tracks]`.

    `p` (flat in log p) and `theta` (flat) take the place of the spectrum, and of the cut on pT or η.
    """
    source, tracks = config.source, config.tracks
    azimuth = rng.uniform(-np.pi, np.pi, count)
    polar: Floats
    magnitude: Floats
    if theta is not None:
        polar = rng.uniform(*theta, count)
    elif source.spectrum == "michel":
        polar = np.arccos(np.tanh(tracks.eta_max) * rng.uniform(-1, 1, count))
    else:
        polar = 2 * np.arctan(np.exp(rng.uniform(-tracks.eta_max, tracks.eta_max, count)))

    keep = np.ones(count, bool)
    if p is not None:
        magnitude = p[0] * (p[1] / p[0]) ** rng.random(count)
    elif source.spectrum == "michel":
        magnitude = MICHEL_EDGE_GEV * _michel_fraction(count, rng)
        keep = magnitude * np.sin(polar) >= tracks.pt_min_gev
    else:
        magnitude = tracks.pt_min_gev / (1 - rng.random(count)) / np.sin(polar)

    direction = np.array([np.sin(polar) * np.cos(azimuth), np.sin(polar) * np.sin(azimuth), np.cos(polar)])
    charge = np.full(count, source.charge) if source.charge else rng.choice([-1, 1], count)
    vertex, beam = _vertices(config, azimuth, rng), config.beam
    vertex[:2] += np.array([[beam.x_mm], [beam.y_mm]])
    if beam.constrain:
        vertex[:2] += beam.sigma_mm * rng.standard_normal((2, count))
    return Particles(vertex[:, keep], (magnitude * direction)[:, keep], charge[keep])


def _michel_fraction(count: int, rng: np.random.Generator) -> Floats:
    """Energies of positrons from muons at rest, as fractions of the largest: density 2x²(3 − 2x)."""
    grid = np.linspace(0, 1, 4097)
    return np.interp(1 - rng.random(count), grid**3 * (2 - grid), grid)


def _vertices(config: Config, azimuth: Floats, rng: np.random.Generator) -> Floats:
    source, count = config.source, len(azimuth)
    if source.vertex == "beam":
        d0 = rng.uniform(-source.d0_mm, source.d0_mm, count)
        z0 = rng.uniform(-config.tracks.z0_max_mm, config.tracks.z0_max_mm, count)
        return np.array([-d0 * np.sin(azimuth), d0 * np.cos(azimuth), z0])
    # Evenly over the surface of two cones that are joined at their bases.
    share = np.sqrt(rng.random(count))
    around = rng.uniform(-np.pi, np.pi, count)
    radius = source.target_radius_mm * share
    z = rng.choice([-1, 1], count) * source.target_half_length_mm * (1 - share)
    return np.array([radius * np.cos(around), radius * np.sin(around), z])
