"""The sequences of layers that the tracks of `[tracks]` cross."""

import math

import numpy as np

from tripletfit.model.base.arrays import Floats
from tripletfit.model.config import Config
from tripletfit.model.geometry.passages import Helices, Passages, passages
from tripletfit.model.geometry.surface import Surface

_Z0S, _ETAS, _BENDINGS = 13, 301, (1e-6, 0.5, 1.0)


def about_the_beam(surfaces: Surface, config: Config) -> Surface:
    """Seen from a beam off the axis, a surface's radius varies with the azimuth."""
    offset = config.beam.offset_mm
    return surfaces.widened(offset * surfaces.along_r, offset * surfaces.normal_r)


def crossed_arcs(surfaces: Surface, at: Passages) -> Floats:
    """The arc to each surface, and infinity where a helix passes it by."""
    surfaces = surfaces[(slice(None), *[None] * (at.arc.ndim - 1))]
    return np.where(surfaces.spans(surfaces.along(at.r, at.z)), at.arc, np.inf)


def crossed_sequences(config: Config) -> list[tuple[int, ...]]:
    arcs, _ = example_tracks(config, config.detector.surfaces)
    return sorted(tuple(np.argsort(arc)[: np.isfinite(arc).sum()].tolist()) for arc in arcs)


def example_tracks(config: Config, surfaces: Surface) -> tuple[Floats, Floats]:
    """One for each set of the surfaces that tracks cross: a row of `crossed_arcs`, and cot ϑ."""
    tracks, surfaces = config.tracks, about_the_beam(surfaces, config)
    sharpest = min(config.max_transverse_curvature, 2 / config.detector.bore_mm)
    z0, eta, bending = np.meshgrid(np.linspace(-1, 1, _Z0S), np.linspace(-1, 1, _ETAS), _BENDINGS)
    # Each z0 has other values of η, so that together they find the narrow gaps.
    eta = np.clip(eta + np.sin(_Z0S * math.e * z0) / _ETAS, -1, 1) * tracks.eta_max
    side = np.array([[1], [-1]])
    mirrored = (side * z0.ravel() * tracks.z0_max_mm).ravel(), np.sinh(side * eta.ravel()).ravel()
    helices = Helices(*mirrored, sharpest * np.tile(bending.ravel(), 2), np.zeros(1))
    arcs = crossed_arcs(surfaces, passages(surfaces, helices))
    sets = np.ascontiguousarray(np.packbits(np.isfinite(arcs), axis=0).T)
    _, examples = np.unique(sets.view(f"S{sets.shape[1]}"), return_index=True)
    return arcs.T[examples], helices.cot_theta[examples]


def reaching_bending(config: Config) -> float:
    """The largest curvature within `[tracks]` that can reach the last layer of a barrel."""
    last = about_the_beam(config.detector.surfaces[-1], config)
    return min(config.max_transverse_curvature, 2 / float(last.position - last.spread - config.tracks.d0_max_mm))
