"""The triplet fit in one step, with scattering and hit errors."""

from dataclasses import dataclass

import numpy as np

from tripletfit.model.arrays import Floats, Ints, blocks
from tripletfit.model.config.detector import Detector
from tripletfit.model.estimates import Estimates
from tripletfit.model.reference.geometry import TripletGeometry, triplet_geometry
from tripletfit.model.reference.kink_errors import KinkErrors, kink_errors
from tripletfit.model.status import Status
from tripletfit.model.track_hits import TrackHits

# Small enough for the intermediate arrays to stay in the processor's cache.
BLOCK_TRACKS = 4096


@dataclass(frozen=True)
class TripletSolution:
    """Arrays of shape (triplets, tracks)."""

    kappa: Floats
    variance: Floats
    chi2: Floats
    status: Ints


def solve_triplets(geometry: TripletGeometry, errors: KinkErrors) -> TripletSolution:
    """The κ that minimises both kinks, with the scattering taken at the circle's curvature."""
    variance_phi = errors.variance_phi(geometry.circle_kappa)
    variance_theta = errors.variance_theta(geometry.circle_kappa)
    coupling = geometry.slope_theta / geometry.slope_phi  # r
    residual = geometry.kink_theta + geometry.slope_theta * geometry.circle_kappa  # δ
    residual_variance = variance_theta + coupling * coupling * variance_phi  # v
    kappa = geometry.circle_kappa - coupling * variance_phi / residual_variance * residual / geometry.slope_phi
    variance = variance_phi * variance_theta / (residual_variance * geometry.slope_phi**2)
    chi2 = residual * residual / residual_variance
    singular = ~(np.isfinite(kappa + variance + chi2) & (variance > 0)) & (geometry.status == 0)
    return TripletSolution(kappa, variance, chi2, geometry.status | Status.DEGENERATE.where(singular))


def fit_triplets(hits: TrackHits, detector: Detector) -> Estimates:
    """Fit tracks of three hits. `theta` is that of the first segment at the fitted curvature."""
    return Estimates.join([_fit_block(hits[:, rows], detector) for rows in blocks(hits.tracks, BLOCK_TRACKS)])


@np.errstate(all="ignore")
def _fit_block(hits: TrackHits, detector: Detector) -> Estimates:
    geometry = triplet_geometry(hits, detector)
    fit = solve_triplets(geometry, kink_errors(hits, geometry, detector))
    first = geometry.first
    theta = first.theta + first.polar_gain * (fit.kappa * first.length / 2 - first.half_bend)
    return Estimates(fit.kappa[0], np.sqrt(fit.variance[0]), fit.chi2[0], fit.status[0], {"theta": theta[0]})
