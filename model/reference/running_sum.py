"""The global fit: the broken-line result as a sum that grows by one row for each triplet."""

import numpy as np

from tripletfit.model.base.arrays import Floats
from tripletfit.model.config.detector import Detector
from tripletfit.model.event_data.track_hits import TrackHits
from tripletfit.model.geometry.helix import KAPPA
from tripletfit.model.reference.geometry import triplet_geometry
from tripletfit.model.reference.kink_errors import kink_errors, with_second_order
from tripletfit.model.reference.kink_planes import PLANE_AXES, KinkPlane, kink_planes, start_state
from tripletfit.model.reference.merging import merge_curvatures
from tripletfit.model.reference.track_fit import TrackFit
from tripletfit.model.reference.triplet import solve_triplets

# The columns that go through the recursion: Y, P, and the two G of the plane's start.
_KINK, _SLOPE, _START = 0, 1, slice(2, 4)


def solve_global(hits: TrackHits, detector: Detector, *, backwards: bool = False) -> TrackFit:
    geometry = triplet_geometry(hits, detector, backwards=backwards)
    errors = kink_errors(hits, geometry, detector)
    triplets = solve_triplets(geometry, errors)
    reference, _, _ = merge_curvatures(geometry, errors, triplets)
    planes = kink_planes(geometry, errors, reference)
    sums = [running_sums(plane, reference) for plane in planes]

    both = sums[0][:2, :2] + sums[1][:2, :2]
    variance = 1 / both[_SLOPE, _SLOPE]
    step = -both[_SLOPE, _KINK] * variance
    chi2 = np.maximum(both[_KINK, _KINK] + both[_SLOPE, _KINK] * step, 0)

    corrections = np.empty((4, hits.tracks))
    by_kappa = np.ones((5, hits.tracks))
    for axes, plane_sums in zip(PLANE_AXES, sums, strict=True):
        by_kappa[axes] = -plane_sums[_START, _SLOPE]
        corrections[axes] = by_kappa[axes] * step - plane_sums[_START, _KINK]
    covariance = by_kappa[:, None] * (by_kappa * variance)
    for axes, plane, plane_sums in zip(PLANE_AXES, planes, sums, strict=True):
        covariance[axes, axes] += plane.start_covariance - plane_sums[_START, _START]
    sigma_kappa = with_second_order(np.sqrt(covariance[KAPPA, KAPPA]), reference, geometry, errors)
    start = start_state(hits, geometry, reference + step, corrections, covariance)
    return TrackFit(start, sigma_kappa, chi2, triplets.status)


def running_sums(plane: KinkPlane, reference: Floats) -> Floats:
    """Σ a·b/D over the triplets for every two columns a and b, of shape (4, 4, tracks).

    The kinks' covariance is factorised as L·D·Lᵀ row by row, and each row rids the columns of the two before it.
    """
    triplets, tracks = plane.kink.shape
    columns = np.zeros((triplets, 4, tracks))
    columns[:, _KINK], columns[:, _SLOPE] = plane.kink + plane.slope * reference, plane.slope
    columns[:2, _START] = plane.with_start[:triplets]
    pivot = plane.variance.copy()  # D
    near_factor = np.zeros(tracks)  # l1
    for row in range(1, triplets):
        near = plane.with_previous[row - 1]  # e1
        if row > 1:
            far = plane.with_second_previous[row - 2]  # e2
            far_factor = far / pivot[row - 2]  # l2
            near = near - far * near_factor
            pivot[row] -= far_factor * far
            columns[row] -= far_factor * columns[row - 2]
        near_factor = near / pivot[row - 1]
        pivot[row] -= near_factor * near
        columns[row] -= near_factor * columns[row - 1]
    sums: Floats = np.einsum("jan,jbn->abn", columns / pivot[:, None], columns)
    return sums
