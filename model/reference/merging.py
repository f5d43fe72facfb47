"""Merging triplets to a track by the paper's sums in curvature."""

from collections.abc import Callable

import numpy as np

from tripletfit.model.arrays import Floats
from tripletfit.model.config.detector import Detector
from tripletfit.model.reference.geometry import TripletGeometry, triplet_geometry
from tripletfit.model.reference.kink_errors import KinkErrors, kink_errors
from tripletfit.model.reference.kink_planes import kink_planes, measured_start
from tripletfit.model.reference.track_fit import TrackFit
from tripletfit.model.reference.triplet import TripletSolution, solve_triplets
from tripletfit.model.track_hits import TrackHits

TripletSolver = Callable[[TripletGeometry, KinkErrors], TripletSolution]


def merge_curvatures(
    geometry: TripletGeometry, errors: KinkErrors, triplets: TripletSolution
) -> tuple[Floats, Floats, Floats]:
    """The weighted mean κ, its σ, and the combined χ².

    All weights are taken at one curvature, the plain mean: a triplet's own would favour those that came out straighter.
    """
    common = triplets.kappa.mean(axis=0)
    weight = geometry.slope_phi**2 / errors.variance_phi(common) + geometry.slope_theta**2 / errors.variance_theta(
        common
    )
    total = weight.sum(axis=0)
    kappa = (weight * triplets.kappa).sum(axis=0) / total
    return kappa, 1 / np.sqrt(total), (triplets.chi2 + weight * (triplets.kappa - kappa) ** 2).sum(axis=0)


def solve_merged(hits: TrackHits, detector: Detector, solve: TripletSolver = solve_triplets) -> TrackFit:
    geometry = triplet_geometry(hits, detector)
    errors = kink_errors(hits, geometry, detector)
    triplets = solve(geometry, errors)
    kappa, sigma_kappa, chi2 = merge_curvatures(geometry, errors, triplets)
    start = measured_start(hits, geometry, kink_planes(geometry, errors, kappa), kappa)
    return TrackFit(start, sigma_kappa, chi2, triplets.status)
