"""From a track at its first hit to its parameters at the beam line."""

import numpy as np

from tripletfit.model.base.arrays import Floats, Ints
from tripletfit.model.config.detector import Detector
from tripletfit.model.event_data.estimates import PERIGEE
from tripletfit.model.geometry.helix import (
    KAPPA,
    LEFT,
    PHI,
    THETA,
    Derivatives,
    Step,
    Z,
    transport_jacobian,
    variance_of,
)
from tripletfit.model.reference.material import scattering_strength, slowing, traversed
from tripletfit.model.reference.state import TrackState

_FIELD_STEPS = 6


def perigee_columns(start: TrackState, first_layer: Ints, detector: Detector) -> dict[str, Floats]:
    """φ, ϑ, d0, z0 and their errors, with the scattering in the first hit's layer and in all layers inside it."""
    field = np.asarray(detector.field_ratio(np.abs(start.position), start.z)) if detector.field_map else np.ones(1)
    local = start.rescaled(field, field) if detector.field_map else start
    step, d0 = local.closest_approach()
    kicks = start.scattering(detector, detector.per_layer("x_over_x0")[first_layer])
    variance = {
        name: variance_of(row, local.covariance) + _kicked(row, *kicks)
        for name, row in _jacobian(step, d0, start.cot_theta).items()
    }
    heading = start.heading * (step.cosine + 1j * step.sine)
    theta, z0 = np.pi / 2 - np.arctan(start.cot_theta), start.z + step.arc * start.cot_theta
    values: dict[str, Floats] = {"phi": np.angle(heading), "theta": theta, "d0": d0, "z0": z0}
    shifts = _field_shifts(start, step, d0, z0, field, detector) if detector.field_map else {}

    first_shell, kappa = np.array(detector.layer_scatterers)[first_layer], start.kappa.copy()
    for index in reversed(range(first_shell.max(initial=0))):
        shell = detector.scatterers[index]
        tracks = np.flatnonzero((first_shell > index) & (np.abs(d0) < shell.radius_mm))
        # These terms are small or only add up, so single precision will do, in half the time.
        offset, bending, cot = (column[tracks].astype(np.float32) for column in (d0, step.bending, start.cot_theta))
        inside = Step.from_perigee(shell.radius_mm, offset, bending)
        crosses = shell.active or np.abs(z0[tracks] + inside.arc * cot) <= shell.half_length_mm
        rows, inverse_sin2 = _jacobian(inside.backwards(), offset, cot), 1 + cot * cot
        incidence = inside.ahead * (1 + bending * offset) / (shell.radius_mm * np.sqrt(inverse_sin2))
        if shell.energy_loss_gev:
            regained = traversed(detector, np.where(crosses, shell.energy_loss_gev, 0), incidence)
            change = np.nan_to_num(kappa[tracks] * (slowing(detector, kappa[tracks], -regained)[0] - 1))
            kappa[tracks] += change
            for name in ("phi", "d0", "z0"):
                shift = np.nan_to_num(rows[name][KAPPA]) * change * np.broadcast_to(field, d0.shape)[tracks]
                shifts.setdefault(name, np.zeros(len(d0)))[tracks] += shift
        here = kappa[tracks].astype(np.float32)
        kick = (
            scattering_strength(detector, np.asarray(np.float32(shell.x_over_x0) * crosses), incidence, here)
            * here
            * here
        )
        for name, row in rows.items():
            variance[name][tracks] += np.fmax(_kicked(row, kick * inverse_sin2, kick), 0)

    if shifts:
        values |= {name: values[name] + shift for name, shift in shifts.items()}
        values["phi"] = np.angle(np.exp(1j * values["phi"]))
    return values | {f"sigma_{name}": np.sqrt(variance[name]) for name in PERIGEE}


def _field_shifts(
    start: TrackState, step: Step, d0: Floats, z0: Floats, field: Floats, detector: Detector
) -> dict[str, Floats]:
    """What it adds to the parameters that the field changes, in a few steps, from the first hit's on the way in."""
    shifts: dict[str, Floats] = {name: np.zeros(len(d0)) for name in ("phi", "d0", "z0")}
    for remaining in range(_FIELD_STEPS, 0, -1):
        middle = Step.along(-step.arc * (remaining - 0.5) / _FIELD_STEPS, step.bending)
        inner = np.asarray(
            detector.field_ratio(np.hypot(middle.ahead, d0 + middle.aside), z0 + middle.arc * start.cot_theta)
        )
        rows = _jacobian(Step.along(step.arc * remaining / _FIELD_STEPS, step.bending), d0, start.cot_theta)
        for name, shift in shifts.items():
            shift += rows[name][KAPPA] * start.kappa * (inner - field)
        field = inner
    return shifts


def _jacobian(step: Step, d0: Floats, cot_theta: Floats) -> dict[str, Derivatives]:
    """The derivatives of the perigee parameters by a state that is `step` away from there."""
    rows = transport_jacobian(step, cot_theta)
    # A turned track has its perigee elsewhere along the path.
    shrink, climb = 1 / (1 + step.bending * d0), cot_theta * d0
    phi: Derivatives = {axis: derivative * shrink for axis, derivative in rows[PHI].items()}
    z0 = rows[Z] | {axis: rows[Z][axis] - climb * derivative for axis, derivative in phi.items()}
    return {"phi": phi, "theta": rows[THETA], "d0": rows[LEFT], "z0": z0}


def _kicked(row: Derivatives, variance_phi: Floats, variance_theta: Floats) -> Floats:
    return row[PHI] ** 2 * variance_phi + row[THETA] ** 2 * variance_theta if PHI in row else variance_theta
