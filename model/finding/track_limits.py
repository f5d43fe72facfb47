"""How far a fitted track may lie beyond `[tracks]`."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from tripletfit.model.base.arrays import Floats
from tripletfit.model.config import Config
from tripletfit.model.event_data.hits import HIT_ERRORS
from tripletfit.model.event_data.track_hits import TrackHits
from tripletfit.model.finding.plan import LayerSequence, reaching_bending
from tripletfit.model.geometry.helix import Step
from tripletfit.model.reference.methods import FLOAT_METHODS

THETA_BINS, THETA_FRACTION_BITS = 128, 5


@dataclass(frozen=True)
class TrackLimits:
    """The largest |κ|, |d0| and |z0| in each bin of ϑ."""

    kappa: Floats
    d0: Floats
    z0: Floats


@lru_cache(maxsize=64)
def track_limits(config: Config, sequence: LayerSequence) -> TrackLimits:
    """The edges of `[tracks]`, plus `cut_sigmas` times the resolution at the lowest pT."""
    tracks, sigmas = config.tracks, config.finder.cut_sigmas
    edges = np.minimum(np.ldexp(np.arange(THETA_BINS + 1), -THETA_FRACTION_BITS), np.pi)
    steepest = 2 * math.atan(math.exp(-tracks.eta_max))
    errors = _resolutions(config, sequence, np.clip(edges, steepest, np.pi - steepest))
    bounds = np.broadcast_arrays(config.max_transverse_curvature * np.sin(edges), tracks.d0_max_mm, tracks.z0_max_mm)
    at_edges = (bound + sigmas * error for bound, error in zip(bounds, errors, strict=True))
    return TrackLimits(*(np.maximum(limit[:-1], limit[1:]) for limit in at_edges))


def _resolutions(config: Config, sequence: LayerSequence, theta: Floats) -> tuple[Floats, Floats, Floats]:
    """Of κ, d0 and z0, from fits of perfect tracks: the worst over d0."""
    detector = config.detector
    d0, cot_theta = (axis.ravel() for axis in np.meshgrid([-1, 0, 1], 1 / np.tan(theta), indexing="ij"))
    d0, bending = config.tracks.d0_max_mm * d0, np.full(len(d0), 0.95 * reaching_bending(config))
    with np.errstate(invalid="ignore"):
        steps = [Step.from_perigee(layer.radius_mm, d0, bending) for layer in detector.layers]
    x, y, z = np.array([[step.ahead, d0 + step.aside, step.arc * cot_theta] for step in steps]).swapaxes(0, 1)
    layer = np.indices(x.shape)[0]
    hit_errors = (detector.per_layer(f"{name}_mm")[layer] for name in HIT_ERRORS)
    fit = FLOAT_METHODS["global"](TrackHits(x, y, z, layer, *hit_errors)[list(sequence.layers)], detector)
    # A track that misses a layer gives no number, and another d0 serves.
    kappa, d0, z0 = (
        np.nan_to_num(error).reshape(3, -1).max(axis=0)
        for error in (fit.sigma_kappa, fit.perigee["sigma_d0"], fit.perigee["sigma_z0"])
    )
    return kappa, d0, z0
