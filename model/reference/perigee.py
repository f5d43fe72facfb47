"""From a track at its first hit to its parameters at the beam line."""

import numpy as np

from tripletfit.model.arrays import Floats, Ints
from tripletfit.model.config.detector import Detector
from tripletfit.model.estimates import PERIGEE
from tripletfit.model.reference.kink_errors import scattering_strength
from tripletfit.model.reference.state import TrackState
from tripletfit.model.reference.transport import LEFT, PHI, THETA, Derivatives, Step, Z, transport_jacobian, variance_of


def perigee_columns(start: TrackState, first_layer: Ints, detector: Detector) -> dict[str, Floats]:
    """φ, ϑ, d0, z0 and their errors, with the scattering in the first hit's layer and in all layers inside it."""
    step, d0 = start.closest_approach()
    material = detector.per_layer("x_over_x0")
    kicks = start.scattering(detector, material[first_layer])
    variance = {
        name: variance_of(row, start.covariance) + _kicked(row, *kicks)
        for name, row in _jacobian(step, d0, start.cot_theta).items()
    }
    for layer, radius in enumerate(detector.per_layer("radius_mm")[: first_layer.max(initial=0)]):
        tracks = np.flatnonzero((first_layer > layer) & (np.abs(d0) < radius))
        # These terms only add up, so single precision will do, in half the time.
        offset, bending, cot = (values[tracks].astype(np.float32) for values in (d0, step.bending, start.cot_theta))
        inside = Step.from_perigee(float(radius), offset, bending)
        for name, added in _scattering(inside, offset, cot, material[layer].astype(np.float32), detector).items():
            variance[name][tracks] += np.fmax(added, 0)

    heading = start.heading * (step.cosine + 1j * step.sine)
    theta, z0 = np.pi / 2 - np.arctan(start.cot_theta), start.z + step.arc * start.cot_theta
    errors = {f"sigma_{name}": np.sqrt(variance[name]) for name in PERIGEE}
    return {"phi": np.angle(heading), "theta": theta, "d0": d0, "z0": z0, **errors}


def _jacobian(step: Step, d0: Floats, cot_theta: Floats) -> dict[str, Derivatives]:
    """The derivatives of the perigee parameters by a state that is `step` away from there."""
    rows = transport_jacobian(step, cot_theta)
    # A turned track has its perigee elsewhere along the path.
    shrink, climb = 1 / (1 + step.bending * d0), cot_theta * d0
    phi: Derivatives = {axis: derivative * shrink for axis, derivative in rows[PHI].items()}
    z0 = rows[Z] | {axis: rows[Z][axis] - climb * derivative for axis, derivative in phi.items()}
    return {"phi": phi, "theta": rows[THETA], "d0": rows[LEFT], "z0": z0}


def _scattering(step: Step, d0: Floats, cot_theta: Floats, x_over_x0: Floats, detector: Detector) -> dict[str, Floats]:
    """The variances that a layer adds at the perigee, if it lies `step` beyond."""
    inverse_sin2 = 1 + cot_theta * cot_theta
    outward = step.ahead * (1 + step.bending * d0)
    incidence = outward / np.sqrt((step.ahead**2 + (d0 + step.aside) ** 2) * inverse_sin2)
    kappa = step.bending / np.sqrt(inverse_sin2)
    variance = scattering_strength(detector, x_over_x0, incidence, kappa) * kappa * kappa
    kicks = variance * inverse_sin2, variance
    return {name: _kicked(row, *kicks) for name, row in _jacobian(step.backwards(), d0, cot_theta).items()}


def _kicked(row: Derivatives, variance_phi: Floats, variance_theta: Floats) -> Floats:
    return row[PHI] ** 2 * variance_phi + row[THETA] ** 2 * variance_theta if PHI in row else variance_theta
