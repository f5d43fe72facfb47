"""The paper's own triplet fits, which are linear in the radius: with scattering alone, and the cubic of appendix C.

Radii are in units of the circle's, x = R·κc, so that everything stays finite for a straight track.
"""

from dataclasses import dataclass, replace

import numpy as np

from tripletfit.model.base.arrays import Floats
from tripletfit.model.config.beam import Beam
from tripletfit.model.config.detector import Detector
from tripletfit.model.event_data.measurements import Measurements
from tripletfit.model.reference.cardano import nearest_real_root
from tripletfit.model.reference.geometry import TripletGeometry, triplet_geometry
from tripletfit.model.reference.kink_errors import KinkErrors, kink_errors
from tripletfit.model.reference.kink_planes import kink_planes, measured_start
from tripletfit.model.reference.track_fit import TrackFit
from tripletfit.model.reference.triplet import TripletSolution


@dataclass(frozen=True)
class RadiusForm:
    """ΔΦ = κc·(kink_phi + slope_phi·x) and ΔΘ = kink_theta + κc²·slope_theta·x."""

    kink_phi: Floats  # Φ̃C/κc
    slope_phi: Floats  # η/κc²
    kink_theta: Floats  # Θ̃C
    slope_theta: Floats  # β/κc³
    circle_kappa: Floats

    def minimum(self, variance_phi: Floats, variance_theta: Floats) -> Floats:
        """The x that minimises χ², if the variances are held fixed."""
        pull_phi, pull_theta = self.slope_phi * variance_theta, self.slope_theta * variance_phi
        stiffness = pull_phi * self.slope_phi + pull_theta * self.slope_theta * self.circle_kappa**2
        return -(pull_phi * self.kink_phi + pull_theta * self.kink_theta) / stiffness

    def solution(self, x: Floats, variance_phi: Floats, variance_theta: Floats) -> tuple[Floats, Floats, Floats]:
        """κ, σκ² and χ² at the radius x."""
        circle2 = self.circle_kappa**2
        information = self.slope_phi**2 / variance_phi + circle2 * self.slope_theta**2 / variance_theta
        chi2 = circle2 * (self.kink_phi + self.slope_phi * x) ** 2 / variance_phi
        chi2 += (self.kink_theta + circle2 * self.slope_theta * x) ** 2 / variance_theta
        return self.circle_kappa / x, 1 / (information * x**4), chi2


def radius_form(geometry: TripletGeometry) -> RadiusForm:
    circle = geometry.circle_kappa
    slope_phi, slope_theta = np.zeros((2, *circle.shape))
    for sign, segment in ((1, geometry.first), (-1, geometry.second)):
        # The circle's radius over this segment's.
        ratio = np.divide(2 * segment.half_bend, segment.length * circle, out=np.ones_like(circle), where=circle != 0)
        lever = segment.length * ratio * ratio / 2
        slope_phi += segment.bend_gain * lever
        slope_theta += (
            sign * np.divide(segment.polar_gain, circle, out=np.zeros_like(circle), where=circle != 0) * lever
        )
    # Both forms agree on each segment's own radius, where (1 − n)·cotϑ = −a·g.
    tilt = geometry.first.polar_gain * geometry.first.half_bend - geometry.second.polar_gain * geometry.second.half_bend
    kink_phi = geometry.slope_phi
    if geometry.large.any():  # the angle at which large segments meet keeps its sign
        own = sum(segment.half_bend * segment.bend_gain for segment in (geometry.first, geometry.second))
        kink_phi = kink_phi + np.where(geometry.large, 2 * (geometry.kink_phi - own) / circle, 0)
    return RadiusForm(kink_phi, slope_phi, geometry.kink_theta - 2 * tilt, slope_theta, circle)


def solve_scattering(hits: Measurements, detector: Detector, beam: Beam) -> TrackFit:
    """Triplets with no hit errors, merged by the paper's radius average."""
    exact = np.zeros_like(hits.x)
    fine, coarse, normal = (replace(axis, sigma=exact) for axis in (hits.fine, hits.coarse, hits.normal))
    hits = replace(hits, fine=fine, coarse=coarse, normal=normal)
    geometry = triplet_geometry(hits, detector)
    errors, form = kink_errors(hits, geometry, detector, beam), radius_form(geometry)
    x = form.minimum(errors.phi.scattering, errors.theta.scattering)
    kappas, variances, chi2 = form.solution(x, *errors.variances(form.circle_kappa / x))

    # R²/σ(R)² does not depend on the radius, so σ(R̄) = σ(R)·R̄/R.
    weight = kappas * kappas / variances
    kappa = (weight * kappas).sum(axis=0) / weight.sum(axis=0)
    chi2 += weight * (kappa / kappas - 1) ** 2
    start = measured_start(hits, geometry, kink_planes(geometry, errors, kappa), kappa)
    return TrackFit(start, np.abs(kappa) / np.sqrt(weight.sum(axis=0)), chi2.sum(axis=0), geometry.status, kappa)


def solve_cubic_triplets(geometry: TripletGeometry, errors: KinkErrors) -> TripletSolution:
    """The radius at which χ² is least, for the scattering of that same radius.

    Where the cubic has three real roots, the physical one is that next to the solution for the circle's scattering.
    """
    form, circle = radius_form(geometry), geometry.circle_kappa
    hits_phi, hits_theta = errors.phi.from_hits, errors.theta.from_hits
    scattering_phi, scattering_theta = (
        plane.scattering * errors.scattering_scale(circle) for plane in (errors.phi, errors.theta)
    )
    linear = form.slope_phi**2, (circle * form.slope_theta) ** 2
    constant = form.slope_phi * form.kink_phi, form.slope_theta * form.kink_theta
    a3, a2 = (phi * hits_theta + theta * hits_phi for phi, theta in (linear, constant))
    a1, a0 = (phi * scattering_theta + theta * scattering_phi for phi, theta in (linear, constant))
    x = nearest_real_root((a3, a2, a1, a0), form.minimum(*errors.variances(circle)))
    kappa, variance, chi2 = form.solution(x, *errors.variances(circle / x))
    return TripletSolution(kappa, variance, chi2, geometry.status)
