"""The one error model: how scattering and hit errors blur the two kinks of each triplet."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tripletfit.model.arrays import Floats
from tripletfit.model.config.detector import Detector
from tripletfit.model.constants import HIGHLAND_GEV, HIGHLAND_LOG_SLOPE
from tripletfit.model.reference.geometry import Segment, TripletGeometry
from tripletfit.model.track_hits import TrackHits

Coefficients = tuple[Floats, Floats, Floats]
"""How far one standard deviation of hit 0, 1 and 2 moves a kink, with its sign."""

# A layer is not endlessly thick along its surface.
_MIN_INCIDENCE = 1e-3


@dataclass(frozen=True)
class KinkErrors:
    """Arrays of shape (triplets, tracks). Each plane lists its independent sources of hit error, σr last if any."""

    scattering: Floats  # b² at the speed of light
    mass_mm: float  # the bending radius at which the momentum equals the mass
    sin2_theta: Floats
    hits_phi: tuple[Coefficients, ...]  # tk
    hits_theta: tuple[Coefficients, ...]  # zk
    aim_phi: tuple[Floats, ...]  # for each source, how far one σ of a track's second hit turns its first chord
    aim_theta: tuple[Floats, ...]

    def scattering_variance(self, kappa: Floats) -> Floats:
        """σMS² = b²·κ²."""
        variance: Floats = self.scattering * (kappa * kappa * (1 + (self.mass_mm * kappa) ** 2))
        return variance

    def variance_phi(self, kappa: Floats) -> Floats:
        return self.scattering_variance(kappa) / self.sin2_theta + hit_variance(self.hits_phi)

    def variance_theta(self, kappa: Floats) -> Floats:
        return self.scattering_variance(kappa) + hit_variance(self.hits_theta)


def hit_variance(sources: tuple[Coefficients, ...]) -> Floats:
    first, *others = (c0 * c0 + c1 * c1 + c2 * c2 for c0, c1, c2 in sources)
    return sum(others, start=first)


def scattering_strength(detector: Detector, x_over_x0: Floats, incidence: Floats, kappa: Floats | float) -> Floats:
    """Highland's b² for a layer that is crossed at `incidence`, the cosine of the angle to its normal."""
    material = x_over_x0 / np.maximum(np.abs(incidence), _MIN_INCIDENCE) if detector.path_length else x_over_x0
    inverse_velocity2 = 1 + (detector.mass_gev / detector.gev_per_mm * kappa) ** 2
    strength: Floats = (HIGHLAND_GEV / detector.gev_per_mm) ** 2 * inverse_velocity2 * material
    if detector.highland_log:
        strength = strength * (1 + HIGHLAND_LOG_SLOPE * np.log(np.maximum(material, 1e-9))) ** 2
    return strength


def kink_errors(hits: TrackHits, geometry: TripletGeometry, detector: Detector) -> KinkErrors:
    first, second = geometry.first, geometry.second
    radius = np.sqrt(hits.x * hits.x + hits.y * hits.y)
    normal_x, normal_y = hits.x / radius, hits.y / radius
    start, middle, end = slice(None, -2), slice(1, -1), slice(2, None)

    def tilt(segment: Segment, hit: slice) -> tuple[Floats, Floats]:
        """Cosine and sine of a chord's azimuth less a hit's."""
        return (
            segment.along_x * normal_x[hit] + segment.along_y * normal_y[hit],
            segment.along_y * normal_x[hit] - segment.along_x * normal_y[hit],
        )

    def coefficients(sigma: Floats, levers: Sequence[Floats]) -> Coefficients:
        """`levers` turn a chord for each mm that its end moves: the first chord's two ends, then the second's."""
        return sigma[start] * levers[0], -sigma[middle] * (levers[1] + levers[2]), sigma[end] * levers[3]

    segments = (first, first, second, second)
    cosines, sines = zip(*map(tilt, segments, (start, middle, middle, end)), strict=True)
    sin2_theta = geometry.sin_theta * geometry.sin_theta
    sources_phi = [(hits.sigma_t, [cos / s.chord for cos, s in zip(cosines, segments, strict=True)])]
    sources_theta = [(hits.sigma_z, [-sin2_theta / s.arc for s in segments])]
    if hits.sigma_r.any():
        sin_cos = geometry.sin_theta * geometry.cos_theta
        across = [-sin / s.chord for sin, s in zip(sines, segments, strict=True)]
        along = [sin_cos * cos / s.arc for cos, s in zip(cosines, segments, strict=True)]
        sources_phi.append((hits.sigma_r, across))
        sources_theta.append((hits.sigma_r, along))

    # The track reaches the middle hit turned by the half bend from its chord.
    incidence = geometry.sin_theta * (cosines[1] * first.cos_bend - sines[1] * first.sin_bend)
    material = detector.per_layer("x_over_x0")[hits.layer[middle]]
    return KinkErrors(
        scattering=scattering_strength(detector, material, incidence, 0),
        mass_mm=detector.mass_gev / detector.gev_per_mm,
        sin2_theta=sin2_theta,
        hits_phi=tuple(coefficients(*source) for source in sources_phi),
        hits_theta=tuple(coefficients(*source) for source in sources_theta),
        aim_phi=tuple(sigma[1] * levers[1][0] for sigma, levers in sources_phi),
        aim_theta=tuple(sigma[1] * levers[1][0] for sigma, levers in sources_theta),
    )
