"""The physical bounds of the fixed-point fit. Beyond one it saturates and sets a flag; all other ranges follow."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from tripletfit.model.base.arrays import Floats
from tripletfit.model.base.constants import HIGHLAND_GEV
from tripletfit.model.base.errors import InputError
from tripletfit.model.config import Config
from tripletfit.model.config.detector import Detector

# The bend gain has its pole at π/2. Up to here it stays below 4.2.
_MAX_HALF_BEND = 1.4
# The errors of two hits in an overlap turn their chord, and with it the circle of their triplet.
_OVERLAP_HALF_BEND = 0.5
_CURVATURE_MARGIN = 2
_TURN_ERROR_SHARE = 0.025
_SCATTERING_SIGMAS = 5
_ERROR_SIGMAS = 8
MIN_INCIDENCE = 1 / 32
CHI2_INTEGER_BITS = 12
UNMEASURED_SIGMAS = 3
"""For a cut, a triplet's scattering is taken at no less a curvature than so many σκ of the softest track, or its κ."""
# Below this share of the softest track's κ, that least curvature changes no verdict worth its logic.
_BLURRED_SHARE = 0.5


@dataclass(frozen=True)
class Bounds:
    kappa: float  # 1/mm
    half_bend: float
    chord: float  # mm
    has_unmeasured_triplets: bool


@dataclass(frozen=True)
class _Triples:
    """The triples of layers that tracks cross one after the other."""

    inner: Floats  # the transverse gaps, in mm
    outer: Floats
    sin_theta: Floats
    hit_error: float
    x_over_x0: Floats
    least_radius: float  # of a third hit


@lru_cache(maxsize=16)
def physical_bounds(config: Config) -> Bounds:
    """Bounds that hold every triplet of a track inside `[tracks]`, with room for its scattering and hit errors."""
    config = config.as_built
    detector, d0 = config.detector, config.tracks.d0_max_mm + config.beam.offset_mm
    triples = _barrel_triples(detector) if detector.is_barrel else _crossed_triples(config)
    straight_error = (2 * math.sqrt(2) * triples.hit_error * triples.sin_theta / (triples.inner * triples.outer)).max()
    # A track that bends more than this never gets to a third layer.
    reaching = 2 / (triples.least_radius - d0)
    tightest = min(config.max_transverse_curvature, reaching if reaching > 0 else math.inf)
    slowness = math.hypot(1, detector.mass_mm * tightest)
    strength = HIGHLAND_GEV / detector.gev_per_mm * slowness * np.sqrt(triples.x_over_x0)
    # σκ/κ from scattering, with a fourfold path through the layer.
    relative_error = (4 * strength * triples.sin_theta / (triples.inner + triples.outer)).max()
    margin = max(_CURVATURE_MARGIN, 1 + _SCATTERING_SIGMAS * relative_error)
    kappa = float(margin * tightest + _ERROR_SIGMAS * straight_error)
    blurred = UNMEASURED_SIGMAS * math.hypot(relative_error / 2, straight_error / tightest) > _BLURRED_SHARE
    half_bend = math.asin(min(1, kappa * (detector.envelope_radius_mm + d0) / 2)) if detector.is_barrel else math.inf
    return Bounds(
        kappa, min(max(half_bend, _OVERLAP_HALF_BEND), _MAX_HALF_BEND), 2 * detector.envelope_radius_mm, blurred
    )


def kappa_bits_for(config: Config) -> int:
    """To turn a track from its first hit to the beam with. Close layers widen κ's range far beyond any track's."""
    detector = config.detector
    resolution = max(detector.per_layer("sigma_t_mm").min(), 1e-4) / detector.outer_radius_mm
    needed = math.log2(physical_bounds(config).kappa * detector.bore_mm / (_TURN_ERROR_SHARE * resolution))
    return max(math.ceil(needed), config.formats.mantissa_bits + 1)


def _barrel_triples(detector: Detector) -> _Triples:
    """At ϑ = 90°. Stacked sensors are staggered alike, so between those the spread does not count."""
    radius, spread = detector.per_layer("radius_mm"), detector.per_layer("spread_mm")
    gap = np.diff(radius) - spread[1:] - spread[:-1]
    gap = np.where(gap > 0, gap, np.diff(radius))
    places, thickness = detector.layer_scatterers, detector.per_scatterer("x_over_x0")
    material = [thickness[inner + 1 : outer].sum() for inner, outer in zip(places, places[2:], strict=False)]
    hit_error = np.hypot(detector.per_layer("sigma_t_mm"), detector.per_layer("sigma_r_mm")).max()
    return _Triples(gap[:-1], gap[1:], np.ones(1), hit_error, np.array(material), radius[2] - spread[2])


def _crossed_triples(config: Config) -> _Triples:
    """Those of straight tracks all over `[tracks]`."""
    detector, tracks = config.detector, config.tracks
    z0, cot_theta = (
        axis.ravel()
        for axis in np.meshgrid(
            [-tracks.z0_max_mm, 0, tracks.z0_max_mm], np.sinh(np.linspace(-1, 1, 201) * tracks.eta_max)
        )
    )
    surfaces = detector.surfaces[:, None]
    along = surfaces.line_crossing(z0, cot_theta)
    radius = np.where(surfaces.spans(along), surfaces.point(along)[0], np.nan)
    middle, radius = np.argsort(radius, axis=0)[1:-1], np.sort(radius, axis=0)
    gap = np.diff(radius, axis=0)
    found = (gap[:-1] > 0) & (gap[1:] > 0)
    if not found.any():
        raise InputError("[tracks]: no straight track within z0_max_mm and eta_max crosses three layers")
    sin_theta = np.broadcast_to(1 / np.hypot(1, cot_theta), found.shape)[found]
    sigma_t, x_over_x0 = detector.per_layer("sigma_t_mm").max(), detector.per_layer("x_over_x0")[middle[found]]
    return _Triples(gap[:-1][found], gap[1:][found], sin_theta, sigma_t, x_over_x0, radius[2:][found].min())
