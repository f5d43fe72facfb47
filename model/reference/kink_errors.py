"""The one error model: how scattering and hit errors blur the two kinks of each triplet."""

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from tripletfit.model.base.arrays import Floats
from tripletfit.model.config.beam import Beam
from tripletfit.model.config.detector import Detector
from tripletfit.model.event_data.measurements import Measurements
from tripletfit.model.reference.geometry import LARGE_HALF_BEND, Trajectory, TripletGeometry, reference_kappa
from tripletfit.model.reference.hit_errors import PlaneSources, hit_sources
from tripletfit.model.reference.material import scattering_strength
from tripletfit.model.reference.segment import ARRIVING, LEAVING, POLAR, Segment


@dataclass(frozen=True)
class Between:
    """What material between the hits adds to the kinks at a segment's two ends, as b², a row for each segment."""

    at_start: Floats
    at_end: Floats
    shared: Floats  # the covariance of the two


@dataclass(frozen=True)
class PlaneErrors:
    """Of the kinks in one plane, with shape (triplets, tracks)."""

    at_middle: Floats  # b²·β² of the middle hit's layer
    sources: PlaneSources
    between: Between | None

    @cached_property
    def scattering(self) -> Floats:
        """b²·β² of all material from the triplet's first hit to its last."""
        if self.between is None:
            return self.at_middle
        return self.at_middle + self.between.at_end[:-1] + self.between.at_start[1:]

    @cached_property
    def from_hits(self) -> Floats:
        return self.sources.variance


@dataclass(frozen=True)
class KinkErrors:
    phi: PlaneErrors
    theta: PlaneErrors
    kappa: Floats  # (tracks): the reference curvature
    mass_mm: float  # the bending radius at which the momentum equals the mass

    def scattering_scale(self, kappa: Floats) -> Floats:
        """σMS² over b²: κ²/β²."""
        return np.asarray(kappa * kappa * (1 + (self.mass_mm * kappa) ** 2))

    def variances(self, kappa: Floats) -> tuple[Floats, Floats]:
        """vΦ and vΘ."""
        scattering_scale = self.scattering_scale(kappa)
        return (
            self.phi.scattering * scattering_scale + self.phi.from_hits,
            self.theta.scattering * scattering_scale + self.theta.from_hits,
        )


def kink_errors(hits: Measurements, geometry: TripletGeometry, detector: Detector, beam: Beam) -> KinkErrors:
    first, trajectory, normal = geometry.first, geometry.trajectory, hits.normal[1:-1]
    # The track reaches the middle hit turned by the half bend from its chord.
    ahead, left = (
        first.along_x * normal.x + first.along_y * normal.y,
        first.along_x * normal.y - first.along_y * normal.x,
    )
    incidence = geometry.sin_theta * (ahead * first.cos_bend + left * first.sin_bend) + geometry.cos_theta * normal.z
    x_over_x0, transverse = (
        detector.per_scatterer("x_over_x0")[hits.scatterer[1:-1]],
        hit_sources(hits, geometry, transverse=True),
    )
    # Of the hits as they were measured, so that it does not hang on where they were moved.
    kink_phi = sum((offset.kink for offset in transverse.offsets), geometry.kink_phi)
    kappa = reference_kappa(hits, replace(geometry, kink_phi=kink_phi), beam)
    if trajectory is None or trajectory.profile is None:
        strength = scattering_strength(detector, x_over_x0, incidence, 0, kappa)
    else:
        strength = scattering_strength(detector, x_over_x0, incidence, 0, trajectory.profile.kappa[-1, :-1])
        strength = strength * trajectory.profile.scattering[-1, :-1]
    between: tuple[Between | None, Between | None] = None, None
    if trajectory is not None and len(trajectory.crossings):
        between = _scattering_between(trajectory, kappa, detector)
    return KinkErrors(
        phi=PlaneErrors(strength / geometry.sin_theta**2, transverse, between[0]),
        theta=PlaneErrors(strength, hit_sources(hits, geometry, transverse=False), between[1]),
        kappa=kappa,
        mass_mm=detector.mass_mm,
    )


def with_second_order(sigma_kappa: Floats, kappa: Floats, geometry: TripletGeometry, errors: KinkErrors) -> Floats:
    """σκ with the error that a linear fit misses at the pole, where κ has a maximum as a function of the half bend."""
    if not geometry.large.any():
        return sigma_kappa
    path = Segment(*(geometry.per_segment(field.name) for field in fields(Segment)))
    stiffness = np.pad(1 / (errors.phi.at_middle * errors.scattering_scale(kappa)), ((1, 1), (0, 0)))
    bend_variance = 1 / (stiffness[:-1] + stiffness[1:])
    flexure = path.sin_theta**2 * (1 / path.sin_bend - path.cos_bend / path.half_bend) / path.sin_bend  # κ''/κ
    flexure += 2 * (path.polar_gain / path.bend_gain) ** 2
    relative = np.where(np.abs(path.half_bend) > LARGE_HALF_BEND, flexure * bend_variance, 0).max(axis=0)
    return np.where(geometry.large, np.hypot(sigma_kappa, np.sqrt(3) / 2 * kappa * relative), sigma_kappa)


def _scattering_between(trajectory: Trajectory, kappa: Floats, detector: Detector) -> tuple[Between, Between]:
    """On a short segment, a kink at the fraction f shows as 1 − f of it at the start and as f at the end."""
    path, crossings, profile = trajectory.crossed, trajectory.crossings, trajectory.profile
    x_over_x0 = detector.per_scatterer("x_over_x0")[crossings.scatterer]
    piece = crossings.slot, crossings.segment, crossings.track
    local_kappa = kappa[crossings.track] if profile is None else profile.kappa[piece]
    strength = scattering_strength(detector, x_over_x0, crossings.incidence, 0, local_kappa)
    if profile is not None:
        strength = strength * profile.scattering[piece]
    products = np.zeros((2, 3, len(crossings)))
    for angles, variance, own_polar in (
        (path.by_azimuthal_kink(crossings.fraction), strength / path.sin_theta**2, 0),
        (path.by_polar_kink(crossings.fraction), strength, 1),
    ):
        ends = (angles[LEAVING], -angles[ARRIVING]), (angles[POLAR], own_polar - angles[POLAR])
        for plane, (start, end) in zip(products, ends, strict=True):
            plane += variance * np.stack([start * start, end * end, start * end])
    shape = trajectory.half_bend.shape
    place = np.ravel_multi_index(piece[1:], shape)
    sums = np.array([np.bincount(place, part, trajectory.half_bend.size) for part in products.reshape(6, -1)], float)
    phi, theta = sums.reshape(2, 3, *shape)
    return Between(*phi), Between(*theta)
