"""From a track at its first hit to its parameters at the beam line."""

import numpy as np

from tripletfit.model.arrays import Floats, Ints
from tripletfit.model.config.detector import Detector
from tripletfit.model.estimates import PERIGEE
from tripletfit.model.reference.kink_errors import scattering_strength
from tripletfit.model.reference.state import (
    LEFT,
    PHI,
    THETA,
    TrackState,
    Z,
    arc_from_perigee,
    transport_jacobian,
    variances,
)


def perigee_columns(start: TrackState, first_layer: Ints, detector: Detector) -> dict[str, Floats]:
    """φ, ϑ, d0, z0 and their errors, with the scattering in the first hit's layer and in all layers inside it."""
    arc, d0 = start.closest_approach()
    bending, material = start.bending, detector.per_layer("x_over_x0")
    covariance = start.scattered(detector, material[first_layer]).covariance
    variance = variances(covariance, _jacobian(arc, d0, start.kappa, start.cot_theta))
    for layer, radius in enumerate(detector.per_layer("radius_mm")[: first_layer.max(initial=0)]):
        tracks = np.flatnonzero((first_layer > layer) & (np.abs(d0) < radius))
        track = d0[tracks], start.kappa[tracks], start.cot_theta[tracks]
        variance[:, tracks] += np.nan_to_num(_layer_variances(radius, material[layer], *track, detector))

    heading = start.heading * np.exp(1j * bending * arc)
    values = np.angle(heading), np.arctan2(1, start.cot_theta), d0, start.z + arc * start.cot_theta
    errors = {f"sigma_{name}": sigma for name, sigma in zip(PERIGEE, np.sqrt(variance), strict=True)}
    return dict(zip(PERIGEE, values, strict=True)) | errors


def _jacobian(arc: Floats, d0: Floats, kappa: Floats, cot_theta: Floats) -> Floats:
    """The derivatives of φ, ϑ, d0 and z0 by a state that has `arc` to go to its perigee."""
    jacobian = transport_jacobian(arc, kappa, cot_theta)
    # A turned track has its perigee elsewhere along the path.
    jacobian[PHI] /= 1 + kappa * np.sqrt(1 + cot_theta * cot_theta) * d0
    jacobian[Z] -= cot_theta * d0 * jacobian[PHI]
    return jacobian[[PHI, THETA, LEFT, Z]]


def _layer_variances(
    radius: float, x_over_x0: Floats, d0: Floats, kappa: Floats, cot_theta: Floats, detector: Detector
) -> Floats:
    """What scattering in a layer with no hit adds at the perigee."""
    inverse_sin2 = 1 + cot_theta * cot_theta
    bending = kappa * np.sqrt(inverse_sin2)
    sideways = (d0 - bending * (radius * radius - d0 * d0) / 2) / radius
    incidence = np.sqrt((1 - sideways * sideways) / inverse_sin2)
    variance = scattering_strength(detector, x_over_x0, incidence, kappa) * kappa * kappa
    jacobian = _jacobian(-arc_from_perigee(radius, d0, bending), d0, kappa, cot_theta)
    added: Floats = variance * (jacobian[:, PHI] ** 2 * inverse_sin2 + jacobian[:, THETA] ** 2)
    return added
