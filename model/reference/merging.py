"""Merging triplets to a track by the paper's sums in curvature."""

from collections.abc import Callable

import numpy as np

from tripletfit.model.base.arrays import Floats
from tripletfit.model.config.beam import Beam
from tripletfit.model.config.detector import Detector
from tripletfit.model.event_data.measurements import Measurements
from tripletfit.model.geometry.helix import KAPPA
from tripletfit.model.reference.geometry import TripletGeometry, triplet_geometry
from tripletfit.model.reference.kink_errors import KinkErrors, kink_errors, with_second_order
from tripletfit.model.reference.kink_planes import kink_planes, measured_start
from tripletfit.model.reference.track_fit import TrackFit
from tripletfit.model.reference.triplet import TripletSolution, solve_triplets

TripletSolver = Callable[[TripletGeometry, KinkErrors], TripletSolution]


def merge_curvatures(
    geometry: TripletGeometry, errors: KinkErrors, triplets: TripletSolution
) -> tuple[Floats, Floats, Floats]:
    """The weighted mean κ, its σ, and the combined χ².

    All weights are taken at the reference curvature: a triplet's own would favour those that came out straighter.
    """
    variance_phi, variance_theta = errors.variances(errors.kappa)
    weight = geometry.slope_phi**2 / variance_phi + geometry.slope_theta**2 / variance_theta
    total = weight.sum(axis=0)
    kappa = (weight * triplets.kappa).sum(axis=0) / total
    variance = 1 / total
    # Two triplets that share a segment both see the material in it.
    for plane, gain in (
        (errors.phi, geometry.slope_phi / variance_phi),
        (errors.theta, geometry.slope_theta / variance_theta),
    ):
        if plane.between is not None:
            shared = plane.between.shared[1:-1] * errors.scattering_scale(errors.kappa)
            variance += 2 * (gain[1:] * gain[:-1] * shared).sum(axis=0) / total**2
    return kappa, np.sqrt(variance), (triplets.chi2 + weight * (triplets.kappa - kappa) ** 2).sum(axis=0)


def solve_merged(hits: Measurements, detector: Detector, beam: Beam, solve: TripletSolver = solve_triplets) -> TrackFit:
    geometry = triplet_geometry(hits, detector)
    errors = kink_errors(hits, geometry, detector, beam)
    triplets = solve(geometry, errors)
    kappa, sigma_kappa, chi2 = merge_curvatures(geometry, errors, triplets)
    start = measured_start(hits, geometry, kink_planes(geometry, errors, errors.kappa), kappa)
    if geometry.large.any():
        # Near a half turn, κ comes from the length of one chord, which two triplets would each count as their own.
        sigma_kappa = np.where(geometry.large, np.sqrt(start.covariance[KAPPA, KAPPA]), sigma_kappa)
    return TrackFit(start, with_second_order(sigma_kappa, kappa, geometry, errors), chi2, triplets.status, errors.kappa)
