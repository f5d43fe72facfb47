"""From the sums of both planes to the parameters at the beam line, and their errors."""

import math
from typing import NamedTuple

from tripletfit.model.reference.compiled.angles import turned
from tripletfit.model.reference.compiled.helix import Helix, Step, arc_to, incidence_after, step_along, to_perigee
from tripletfit.model.reference.compiled.running_sum import PlaneSums
from tripletfit.model.reference.compiled.track import Hit, Layers, Vec, dot, scattering_scale, strength


class Deviations(NamedTuple):
    """Of a track at its first hit, or the derivatives by them."""

    left: float
    phi: float
    z: float
    theta: float
    kappa: float


class Errors(NamedTuple):
    """The covariance of the start, by its sources. The gains are those of the first segment's directions by κ."""

    phi: PlaneSums
    theta: PlaneSums
    kappa_variance: float
    by_line_z: Deviations
    by_line_theta: Deviations
    phi_gain: float
    theta_gain: float


class Perigee(NamedTuple):
    phi: float
    theta: float
    d0: float
    z0: float


def variance_of(row: Deviations, errors: Errors) -> float:
    phi, theta, a, b = errors.phi, errors.theta, errors.by_line_z, errors.by_line_theta
    kappa = row.kappa + row.phi * errors.phi_gain + row.theta * errors.theta_gain
    z = row.z + row.left * a.left + row.phi * a.phi + kappa * a.kappa
    polar = row.theta + row.left * b.left + row.phi * b.phi + kappa * b.kappa
    kappa -= (
        row.left * phi.offset.slope + row.phi * phi.angle.slope + z * theta.offset.slope + polar * theta.angle.slope
    )
    transverse = phi.offset_variance * row.left**2 + phi.angle_variance * (row.phi + phi.share * row.left) ** 2
    longitudinal = theta.offset_variance * z * z + theta.angle_variance * (polar + theta.share * z) ** 2
    return kappa * kappa * errors.kappa_variance + transverse + longitudinal


def follow(
    start: Helix, kappa: float, errors: Errors, first: Hit, layers: Layers, beam: Vec
) -> tuple[Perigee, Perigee]:
    """The parameters, and their variances."""
    (step, d0), bending, cot_theta = to_perigee(start, beam), start.bending, start.cot_theta
    x, y = turned(start.heading_x, start.heading_y, bending * step.ahead, 1 - bending * step.aside)
    z, z0 = start.point.z, start.point.z + step.arc * cot_theta
    phi, by_d0, by_z0 = _jacobian(step, bending, d0, cot_theta)
    polar = variance_of(Deviations(0.0, 0.0, 0.0, 1.0, 0.0), errors)
    variances = Perigee(variance_of(phi, errors), polar, variance_of(by_d0, errors), variance_of(by_z0, errors))

    incidence = dot(Vec(start.heading_x, start.heading_y, cot_theta), first.normal) / math.sqrt(1 + cot_theta**2)
    scale, own = scattering_scale(layers.material, kappa), layers.scatterers[first.scatterer].x_over_x0
    variances = _kicked(
        variances, (phi, by_d0, by_z0), cot_theta, scale * strength(layers.material, own, incidence, kappa)
    )
    inside = layers.number * layers.number + first.scatterer
    for number in range(layers.starts[inside], layers.starts[inside + 1]):
        layer = layers.scatterers[layers.between[number]]
        if min(z, z0) < layer.z_high and max(z, z0) > layer.z_low:
            arc = arc_to(start, layer, 1.0)
            incidence = incidence_after(start, arc, layer) if step.arc < arc < 0 else math.nan
            if not math.isnan(incidence):
                rows = _jacobian(step_along(step.arc - arc, bending), bending, d0, cot_theta)
                kick = scale * strength(layers.material, layer.x_over_x0, incidence, kappa)
                variances = _kicked(variances, rows, cot_theta, kick)
    return Perigee(math.atan2(y, x), math.pi / 2 - math.atan(cot_theta), d0, z0), variances


def _kicked(
    variances: Perigee, rows: tuple[Deviations, Deviations, Deviations], cot_theta: float, kick: float
) -> Perigee:
    (phi, d0, z0), across = rows, kick * (1 + cot_theta * cot_theta)
    return Perigee(
        variances.phi + phi.phi**2 * across + phi.theta**2 * kick,
        variances.theta + kick,
        variances.d0 + d0.phi**2 * across + d0.theta**2 * kick,
        variances.z0 + z0.phi**2 * across + z0.theta**2 * kick,
    )


def _jacobian(step: Step, bending: float, d0: float, cot_theta: float) -> tuple[Deviations, Deviations, Deviations]:
    """The rows of φ, d0 and z0."""
    sine, cosine, inverse_sin2 = bending * step.ahead, 1 - bending * step.aside, 1 + cot_theta * cot_theta
    by_theta, by_kappa, left = -bending * cot_theta, math.sqrt(inverse_sin2), (step.ahead**2 + step.aside**2) / 2
    z = -cot_theta * ((step.arc - step.ahead) / bending if cosine < 1 - 1e-6 else left * sine / 3)
    shrink, climb = 1 / (1 + bending * d0), cot_theta * d0
    ahead = step.ahead * shrink
    phi = Deviations(-bending * sine * shrink, cosine * shrink, 0.0, ahead * by_theta, ahead * by_kappa)
    z0 = Deviations(
        -cot_theta * sine - climb * phi.left,
        -cot_theta * step.aside - climb * phi.phi,
        1.0,
        z * by_theta - step.arc * inverse_sin2 - climb * phi.theta,
        z * by_kappa - climb * phi.kappa,
    )
    return phi, Deviations(cosine, step.ahead, 0.0, left * by_theta, left * by_kappa), z0
