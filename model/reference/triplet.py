"""The triplet fit in one step, with scattering and hit errors."""

from dataclasses import dataclass, replace

import numpy as np

from tripletfit.model.base.arrays import Floats, Ints
from tripletfit.model.config.beam import NO_BEAM, Beam
from tripletfit.model.config.detector import Detector
from tripletfit.model.event_data.estimates import Estimates
from tripletfit.model.event_data.measurements import Measurements
from tripletfit.model.event_data.status import Status
from tripletfit.model.event_data.track_hits import TrackHits
from tripletfit.model.reference.geometry import TripletGeometry, triplet_geometry
from tripletfit.model.reference.kink_errors import KinkErrors, kink_errors, with_second_order
from tripletfit.model.reference.kink_planes import kink_planes, measured_start
from tripletfit.model.reference.running_sum import solve_global
from tripletfit.model.reference.track_fit import TrackFit, estimate, track_blocks


@dataclass(frozen=True)
class TripletSolution:
    """Arrays of shape (triplets, tracks)."""

    kappa: Floats
    variance: Floats
    chi2: Floats
    status: Ints


def solve_triplets(geometry: TripletGeometry, errors: KinkErrors) -> TripletSolution:
    """The κ that minimises both kinks, with the scattering at the reference κ: for a lone triplet, its circle's."""
    variance_phi, variance_theta = errors.variances(errors.kappa)
    coupling = geometry.slope_theta / geometry.slope_phi  # r
    residual = geometry.kink_theta + geometry.slope_theta * geometry.circle_kappa  # δ
    residual_variance = variance_theta + coupling * coupling * variance_phi  # v
    kappa = geometry.circle_kappa - coupling * variance_phi / residual_variance * residual / geometry.slope_phi
    variance = variance_phi * variance_theta / (residual_variance * geometry.slope_phi**2)
    chi2 = residual * residual / residual_variance
    singular = ~(np.isfinite(kappa + variance + chi2) & (variance > 0)) & ~geometry.status.any(axis=0)
    return TripletSolution(kappa, variance, chi2, geometry.status | Status.DEGENERATE.where(singular))


def fit_triplets(hits: TrackHits, detector: Detector, beam: Beam = NO_BEAM) -> Estimates:
    """Fit tracks of three hits. The direction is that of the first segment at the fitted curvature.

    Strips take the global fit, which slides them and knows what their errors do to κ. So does a beam constraint.
    """
    return estimate(solve_global if detector.has_strips or beam.constrain else _solve, hits, detector, beam)


@np.errstate(all="ignore")
def lone_triplets(hits: TrackHits, detector: Detector) -> tuple[TripletGeometry, KinkErrors]:
    """For `solve_triplets`, from tracks of three hits as they were measured."""
    measurements = Measurements.of(hits, detector)
    geometry = triplet_geometry(measurements, detector)
    return geometry, kink_errors(measurements, geometry, detector, NO_BEAM)


@np.errstate(all="ignore")
def solve_lone_triplets(hits: TrackHits, detector: Detector, softest: float = 0.0, sigmas: float = 0.0) -> Estimates:
    """For a cut. The scattering is taken at no less than so many `sigmas` of κ, up to the bending `softest`."""
    parts = []
    for block in track_blocks(hits):
        geometry, errors = lone_triplets(block, detector)
        if softest:
            most = softest * geometry.sin_theta[0]
            blur = sigmas * np.sqrt(errors.variances(most)[0][0]) / np.abs(geometry.slope_phi[0])
            errors = replace(errors, kappa=np.maximum(np.abs(errors.kappa), np.minimum(blur, most)))
        fit = solve_triplets(geometry, errors)
        parts.append(Estimates(fit.kappa[0], np.sqrt(fit.variance[0]), fit.chi2[0], fit.status[0]))
    return Estimates.join(parts)


def _solve(hits: Measurements, detector: Detector, beam: Beam) -> TrackFit:
    geometry = triplet_geometry(hits, detector)
    errors = kink_errors(hits, geometry, detector, beam)
    fit = solve_triplets(geometry, errors)
    start = measured_start(hits, geometry, kink_planes(geometry, errors, errors.kappa), fit.kappa[0])
    sigma_kappa = with_second_order(np.sqrt(fit.variance[0]), fit.kappa[0], geometry, errors)
    return TrackFit(start, sigma_kappa, fit.chi2[0], fit.status, errors.kappa)
