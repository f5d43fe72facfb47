"""The physical bounds of the fixed-point fit. Beyond one it saturates and sets a flag; all other ranges follow."""

import math
from dataclasses import dataclass

import numpy as np

from tripletfit.model.base.constants import HIGHLAND_GEV
from tripletfit.model.config import Config

# The bend gain has its pole at π/2. Up to here it stays below 4.2.
_MAX_HALF_BEND = 1.4
_CURVATURE_MARGIN = 2
_SCATTERING_SIGMAS = 5
_ERROR_SIGMAS = 8
MIN_INCIDENCE = 1 / 32
CHI2_INTEGER_BITS = 12


@dataclass(frozen=True)
class Bounds:
    kappa: float  # 1/mm
    half_bend: float
    chord: float  # mm


def physical_bounds(config: Config) -> Bounds:
    """Bounds that hold every triplet of a track inside `[tracks]`, with room for its scattering and hit errors."""
    detector, d0 = config.detector, config.tracks.d0_max_mm
    radius, spread = detector.per_layer("radius_mm"), detector.per_layer("spread_mm")
    gap = np.diff(radius) - spread[1:] - spread[:-1]
    hit_error = np.hypot(detector.per_layer("sigma_t_mm"), detector.per_layer("sigma_r_mm")).max()
    straight_error = (2 * math.sqrt(2) * hit_error / (gap[1:] * gap[:-1])).max()
    # A track that bends more than this never gets to a third layer.
    reaching = 2 / (radius[2] - spread[2] - d0)
    tightest = min(config.max_transverse_curvature, reaching)
    slowness = math.hypot(1, config.detector.mass_mm * tightest)
    shells, thickness = detector.layer_scatterers, detector.per_scatterer("x_over_x0")
    material = [thickness[inner + 1 : outer].sum() for inner, outer in zip(shells, shells[2:], strict=False)]
    strength = HIGHLAND_GEV / detector.gev_per_mm * slowness * np.sqrt(material)
    # σκ/κ from scattering, with a fourfold path through the layer.
    relative_error = (4 * strength / (gap[1:] + gap[:-1])).max()
    margin = max(_CURVATURE_MARGIN, 1 + _SCATTERING_SIGMAS * relative_error)
    kappa = float(margin * tightest + _ERROR_SIGMAS * straight_error)
    half_bend = math.asin(min(1, kappa * (detector.envelope_radius_mm + d0) / 2))
    return Bounds(kappa, min(half_bend, _MAX_HALF_BEND), 2 * detector.envelope_radius_mm)
