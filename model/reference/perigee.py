"""From a track at its first hit to its parameters at the beam line."""

from dataclasses import dataclass, field, replace

import numpy as np

from tripletfit.model.base.arrays import Columns, Floats, Ints
from tripletfit.model.config.beam import Beam
from tripletfit.model.config.detector import Detector
from tripletfit.model.event_data.estimates import PERIGEE
from tripletfit.model.event_data.measurements import Measurements
from tripletfit.model.geometry.helix import (
    KAPPA,
    LEFT,
    PHI,
    THETA,
    Derivatives,
    Helix,
    Step,
    Z,
    transport_jacobian,
    variance_of,
)
from tripletfit.model.reference.crossings import scatterers_between
from tripletfit.model.reference.material import scattering_strength, slowing, traversed
from tripletfit.model.reference.state import TrackState

_FIELD_STEPS = 6
# The hits alone may leave κ unknown, so the way to the beam is linearised again around what the constraint gives.
_CONSTRAINT_ROUNDS = 3


@dataclass(frozen=True)
class Perigee:
    """φ, ϑ, d0 and z0, with the scattering in the first hit's layer and in all layers on the way there."""

    values: dict[str, Floats]
    jacobian: dict[str, Derivatives]  # by the state at the first hit
    kicked: dict[str, Floats]  # the variances from scattering
    kicked_with_d0: dict[str, Floats] = field(default_factory=dict)  # and the covariances, if they are wanted

    def variances(self, covariance: Floats) -> dict[str, Floats]:
        return {name: variance_of(row, covariance) + self.kicked[name] for name, row in self.jacobian.items()}

    def scatter(self, tracks: Ints | slice, rows: dict[str, Derivatives], variance: Floats, cot_theta: Floats) -> None:
        """Add a kink of the `variance` in space, at a place whose derivatives are `rows`."""
        kicks = {PHI: variance * (1 + cot_theta * cot_theta), THETA: variance}
        for sums, other in ((self.kicked, None), (self.kicked_with_d0, "d0")):
            for name, total in sums.items():
                row, second = rows[name], rows[other or name]
                total[tracks] += sum(row[axis] * second[axis] * kick for axis, kick in kicks.items() if axis in row)


def perigee_columns(start: TrackState, first: Measurements, detector: Detector, beam: Beam) -> dict[str, Floats]:
    perigee = _follow(start, first, detector, beam)
    return _columns(perigee.values, perigee.variances(start.covariance))


def constrained_columns(
    start: TrackState, first: Measurements, detector: Detector, beam: Beam, reference: Floats
) -> tuple[Floats, Floats, Floats, dict[str, Floats]]:
    """With the beam as a measurement of d0 = 0: κ, its σ, what is added to χ², and the perigee's columns.

    The scattering on the way there is then part of the fit, and is taken at its `reference` κ like all the rest.
    """
    moved = np.zeros(start.covariance.shape[1:])
    for _ in range(_CONSTRAINT_ROUNDS):
        perigee = _follow(start.moved(moved), first, detector, beam, reference)
        values: Columns = {name: perigee.values[name] - _applied(row, moved) for name, row in perigee.jacobian.items()}
        with_d0 = _applied(perigee.jacobian["d0"], start.covariance)
        total = _applied(perigee.jacobian["d0"], with_d0) + perigee.kicked["d0"] + beam.sigma_mm**2
        pull = values["d0"] / total
        moved = -with_d0 * pull
    variances, chi2 = perigee.variances(start.covariance), values["d0"] * pull
    for name, row in perigee.jacobian.items():
        shared = _applied(row, with_d0) + perigee.kicked_with_d0[name]
        values[name], variances[name] = values[name] - shared * pull, variances[name] - shared * shared / total
    variances["d0"] = beam.sigma_mm**2 * (1 - beam.sigma_mm**2 / total)
    values["phi"] = np.angle(np.exp(1j * values["phi"]))
    sigma_kappa = np.sqrt(start.covariance[KAPPA, KAPPA] - with_d0[KAPPA] ** 2 / total)
    return start.kappa + moved[KAPPA], sigma_kappa, chi2, _columns(values, variances)


def _applied(row: Derivatives, deviations: Floats) -> Floats:
    return np.asarray(sum(derivative * deviations[axis] for axis, derivative in row.items()))


def _columns(values: dict[str, Floats], variances: dict[str, Floats]) -> dict[str, Floats]:
    return values | {f"sigma_{name}": np.sqrt(variances[name]) for name in PERIGEE}


def _follow(
    start: TrackState, first: Measurements, detector: Detector, beam: Beam, reference: Floats | None = None
) -> Perigee:
    helix, cot_theta = start.helix(detector), start.cot_theta
    step, d0 = Step.to_perigee(start.position - beam.position, start.heading, helix.bending)
    heading = start.heading * (step.cosine + 1j * step.sine)
    z0 = start.z + step.arc * cot_theta
    values: Columns = {"phi": np.angle(heading), "theta": np.pi / 2 - np.arctan(cot_theta), "d0": d0, "z0": z0}
    rows = _jacobian(step, d0, cot_theta)
    perigee = Perigee(values, rows, {name: np.zeros(len(d0)) for name in PERIGEE})
    if beam.constrain:
        perigee.kicked_with_d0.update({name: np.zeros(len(d0)) for name in PERIGEE})
    x_over_x0 = detector.per_scatterer("x_over_x0")[first.scatterer]
    scattered = start if reference is None else replace(start, kappa=reference)
    perigee.scatter(slice(None), rows, scattered.scattering(detector, x_over_x0, first.normal), cot_theta)

    shifts = _inner_layers(perigee, start, scattered.kappa, helix, step, first.scatterer, detector)
    if detector.field_map is not None:
        ratio = detector.field_ratio(np.abs(start.position), start.z)
        for name, shift in _field_shifts(start, helix, step, d0, detector).items():
            shifts[name] = shifts.get(name, 0) * ratio + shift
        rows = {name: row | {KAPPA: row[KAPPA] * ratio} if KAPPA in row else row for name, row in rows.items()}
    if shifts:
        values = values | {name: values[name] + shift for name, shift in shifts.items()}
        values["phi"] = np.angle(np.exp(1j * values["phi"]))
    return replace(perigee, values=values, jacobian=rows)


def _inner_layers(
    perigee: Perigee, start: TrackState, reference: Floats, helix: Helix, step: Step, first: Ints, detector: Detector
) -> dict[str, Floats]:
    """Add the scattering of the layers before the first hit's. Returns what their losses add to the parameters."""
    shifts: dict[str, Floats] = {}
    kappa, inside = start.kappa.copy(), scatterers_between(detector)[-1]
    z_low, z_high = np.fmin(start.z, perigee.values["z0"]), np.fmax(start.z, perigee.values["z0"])
    _, z = detector.scatterer_surfaces.ends()
    near = (z.max(axis=0) > np.fmin.reduce(z_low, initial=np.inf)) & (
        z.min(axis=0) < np.fmax.reduce(z_high, initial=-np.inf)
    )
    for index in np.flatnonzero(near & inside[np.bincount(first, minlength=len(near)) > 0].any(axis=0))[::-1]:
        layer = detector.scatterers[index]
        tracks = np.flatnonzero((z_low < z[:, index].max()) & (z_high > z[:, index].min()) & inside[:, index][first])
        if not len(tracks):
            continue
        own = helix[tracks]
        arc = own.arc_to(layer.surface)
        there = own.advanced(arc)
        crosses = (arc > step.arc[tracks]) & (arc < 0) & there.lies_within(layer.surface)
        if not crosses.all():
            tracks, arc, there = tracks[crosses], arc[crosses], there[crosses]
        rows = _jacobian(
            Step.along(step.arc[tracks] - arc, there.bending), perigee.values["d0"][tracks], there.cot_theta
        )
        incidence = there.incidence(layer.surface)
        if layer.energy_loss_gev:
            regained = traversed(detector, np.asarray(layer.energy_loss_gev), incidence)
            change = np.nan_to_num(kappa[tracks] * (slowing(detector, kappa[tracks], -regained)[0] - 1))
            kappa[tracks] += change
            for name in ("phi", "d0", "z0"):
                shifts.setdefault(name, np.zeros(len(kappa)))[tracks] += rows[name][KAPPA] * change
        here = reference[tracks] + (kappa[tracks] - start.kappa[tracks])
        strength = scattering_strength(detector, np.asarray(layer.x_over_x0), incidence, here)
        perigee.scatter(tracks, rows, strength * here * here, there.cot_theta)
    return shifts


def _field_shifts(start: TrackState, helix: Helix, step: Step, d0: Floats, detector: Detector) -> dict[str, Floats]:
    """What it adds to the parameters that the field changes, in a few steps, from the first hit's on the way in."""
    shifts: dict[str, Floats] = {name: np.zeros(len(d0)) for name in ("phi", "d0", "z0")}
    outer = detector.field_ratio(np.abs(start.position), start.z)
    for remaining in range(_FIELD_STEPS, 0, -1):
        middle = helix.advanced(step.arc * (1 - (remaining - 0.5) / _FIELD_STEPS))
        inner = detector.field_ratio(np.abs(middle.position), middle.z)
        rows = _jacobian(Step.along(step.arc * remaining / _FIELD_STEPS, step.bending), d0, start.cot_theta)
        for name, shift in shifts.items():
            shift += rows[name][KAPPA] * start.kappa * (inner - outer)
        outer = inner
    return shifts


def _jacobian(step: Step, d0: Floats, cot_theta: Floats) -> dict[str, Derivatives]:
    """The derivatives of the perigee parameters by a state that is `step` away from there."""
    rows = transport_jacobian(step, cot_theta)
    # A turned track has its perigee elsewhere along the path.
    shrink, climb = 1 / (1 + step.bending * d0), cot_theta * d0
    phi: Derivatives = {axis: derivative * shrink for axis, derivative in rows[PHI].items()}
    z0 = rows[Z] | {axis: rows[Z][axis] - climb * derivative for axis, derivative in phi.items()}
    return {"phi": phi, "theta": rows[THETA], "d0": rows[LEFT], "z0": z0}
