"""The one error model: how scattering and hit errors blur the two kinks of each triplet."""

from dataclasses import dataclass

import numpy as np

from tripletfit.model.base.arrays import Floats
from tripletfit.model.config.detector import Detector
from tripletfit.model.event_data.track_hits import TrackHits
from tripletfit.model.reference.geometry import LARGE_HALF_BEND, Course, TripletGeometry
from tripletfit.model.reference.hit_errors import Sources, hit_sources, hit_variance
from tripletfit.model.reference.material import scattering_strength
from tripletfit.model.reference.segment import ARRIVING, LEAVING, POLAR


@dataclass(frozen=True)
class Between:
    """What material between the hits adds to the kinks at a segment's two ends, as b², a row for each segment."""

    at_start: Floats
    at_end: Floats
    shared: Floats  # the covariance of the two


@dataclass(frozen=True)
class PlaneErrors:
    """Of the kinks in one plane, with shape (triplets, tracks)."""

    scattering: Floats  # b²·β², of all material from the triplet's first hit to its last
    at_middle: Floats  # the part of the middle hit's layer
    sources: Sources
    from_hits: Floats  # Σ tk² or Σ zk²
    between: Between | None


@dataclass(frozen=True)
class KinkErrors:
    phi: PlaneErrors
    theta: PlaneErrors
    mass_mm: float  # the bending radius at which the momentum equals the mass

    def softness(self, kappa: Floats) -> Floats:
        """σMS² over b²: κ²/β²."""
        return np.asarray(kappa * kappa * (1 + (self.mass_mm * kappa) ** 2))

    def variances(self, kappa: Floats) -> tuple[Floats, Floats]:
        """vΦ and vΘ."""
        softness = self.softness(kappa)
        return (
            self.phi.scattering * softness + self.phi.from_hits,
            self.theta.scattering * softness + self.theta.from_hits,
        )


def kink_errors(hits: TrackHits, geometry: TripletGeometry, detector: Detector) -> KinkErrors:
    sources_phi, sources_theta, incidence = hit_sources(hits, geometry)
    x_over_x0, course = detector.per_layer("x_over_x0")[hits.layer[1:-1]], geometry.course
    # Highland's logarithm needs only a rough velocity: that of the κ which leaves the least transverse kinks.
    kappa = -(geometry.kink_phi * geometry.slope_phi).sum(axis=0) / (geometry.slope_phi**2).sum(axis=0)
    if course is None or course.profile is None:
        strength = scattering_strength(detector, x_over_x0, incidence, 0, kappa)
    else:
        strength = scattering_strength(detector, x_over_x0, incidence, 0, course.profile.kappa[-1, :-1])
        strength = strength * course.profile.scattering[-1, :-1]
    between: tuple[Between | None, Between | None] = None, None
    if course is not None and course.crossings.shell.size:
        between = _scattering_between(course, kappa, detector)

    def plane(at_middle: Floats, sources: Sources, between: Between | None) -> PlaneErrors:
        scattering = at_middle if between is None else at_middle + between.at_end[:-1] + between.at_start[1:]
        return PlaneErrors(scattering, at_middle, sources, hit_variance(sources), between)

    return KinkErrors(
        phi=plane(strength / (geometry.sin_theta * geometry.sin_theta), sources_phi, between[0]),
        theta=plane(strength, sources_theta, between[1]),
        mass_mm=detector.mass_mm,
    )


def with_second_order(sigma_kappa: Floats, kappa: Floats, geometry: TripletGeometry, errors: KinkErrors) -> Floats:
    """σκ with the error that a linear fit misses at the pole, where κ has a maximum as a function of the half bend."""
    if (course := geometry.course) is None or not course.large.any():
        return sigma_kappa
    path, stiffness = course.path, np.pad(1 / (errors.phi.at_middle * errors.softness(kappa)), ((1, 1), (0, 0)))
    bend_variance = 1 / (stiffness[:-1] + stiffness[1:])
    flexure = path.sin_theta**2 * (1 / path.sin_bend - path.cos_bend / path.half_bend) / path.sin_bend  # κ''/κ
    flexure += 2 * (path.polar_gain / path.bend_gain) ** 2
    relative = np.where(np.abs(path.half_bend) > LARGE_HALF_BEND, flexure * bend_variance, 0).max(axis=0)
    return np.where(course.large, np.hypot(sigma_kappa, np.sqrt(3) / 2 * kappa * relative), sigma_kappa)


def _scattering_between(course: Course, kappa: Floats, detector: Detector) -> tuple[Between, Between]:
    """On a short segment, a kink at the fraction f shows as 1 − f of it at the start and as f at the end."""
    path, crossings = course.path, course.crossings
    x_over_x0 = crossings.values(detector, "x_over_x0")
    local_kappa = kappa if course.profile is None else course.profile.kappa[:-1]
    strengths = scattering_strength(detector, x_over_x0, crossings.incidence, 0, local_kappa)
    if course.profile is not None:
        strengths = strengths * course.profile.scattering[:-1]
    sums = np.zeros((2, 3, *path.arc.shape))
    for fraction, strength in zip(crossings.fraction, strengths, strict=True):
        for angles, variance, own_polar in (
            (path.by_azimuthal_kink(fraction), strength / path.sin_theta**2, 0),
            (path.by_polar_kink(fraction), strength, 1),
        ):
            ends = (angles[LEAVING], -angles[ARRIVING]), (angles[POLAR], own_polar - angles[POLAR])
            for plane, (start, end) in zip(sums, ends, strict=True):
                plane += variance * np.stack([start * start, end * end, start * end])
    return Between(*sums[0]), Between(*sums[1])
