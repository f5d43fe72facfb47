"""A single helix through all hits: Karimäki's circle, then a straight line in s–z. Scattering has no weight in it."""

import numpy as np

from tripletfit.model.base.arrays import Floats, Ints
from tripletfit.model.config.detector import Detector
from tripletfit.model.event_data.track_hits import TrackHits
from tripletfit.model.geometry.helix import (
    KAPPA,
    LEFT,
    PHI,
    THETA,
    Points,
    Step,
    Z,
    dense,
    product,
    transformed,
    transport_jacobian,
)
from tripletfit.model.reference.geometry import triplet_geometry
from tripletfit.model.reference.material import scattering_strength
from tripletfit.model.reference.nodes import Nodes, solve_on_nodes
from tripletfit.model.reference.state import TrackState
from tripletfit.model.reference.track_fit import TrackFit

# Hits with no error get equal weights, instead of endless ones.
_LEAST_HIT_VARIANCE = 1e-12


def solve_helix(hits: TrackHits, detector: Detector) -> TrackFit:
    """The errors are those that the parameters really have, with all scattering. χ² knows only the hit errors."""
    geometry = triplet_geometry(hits, detector)
    return solve_on_nodes(
        lambda nodes: _solve(nodes, geometry.status[:, nodes.tracks], detector), hits, geometry, detector
    )


def _solve(nodes: Nodes, status: Ints, detector: Detector) -> TrackFit:
    hits, measured = nodes.points, nodes.measured.astype(float)
    position = hits.x + 1j * hits.y
    relative = position - position[0]
    # The weights need the angle of incidence, and so a first circle.
    bending, heading, left = _circle(relative, measured)
    tilt = (heading + 1j * bending * (relative - 1j * left * heading)) * position.conj() / np.abs(position)
    tilt /= np.abs(tilt)
    weight_t = 1 / ((hits.sigma_t * tilt.real) ** 2 + (hits.sigma_r * tilt.imag) ** 2 + _LEAST_HIT_VARIANCE)
    bending, heading, left = _circle(relative, weight_t * measured)

    local = relative * heading.conj() - 1j * left
    sine, cosine = bending * local.real, 1 - bending * local.imag
    miss_t = (2 * local.imag - bending * np.abs(local) ** 2) / (1 + np.hypot(sine, cosine))
    turn = np.arctan2(sine, cosine)
    # Each hit lies ahead of the one before, by up to a full turn.
    turn[1:] += 2 * np.pi * np.sign(bending) * np.cumsum(np.diff(turn, axis=0) * bending < 0, axis=0)
    arc = np.divide(turn, bending, out=local.real.copy(), where=bending != 0)
    # The line is fitted to where the circle crosses each hit's cylinder, not to where it comes closest to the hit.
    share = (hits.sigma_t**2 - hits.sigma_r**2) * tilt.real * tilt.imag * weight_t
    arc -= share * miss_t
    along = (hits.sigma_t * tilt.imag) ** 2 + (hits.sigma_r * tilt.real) ** 2 - share * share / weight_t
    rough_slope = (hits.z[-1] - hits.z[0]) / (arc[-1] - arc[0])
    weight_z = 1 / (hits.sigma_z**2 + rough_slope**2 * along + _LEAST_HIT_VARIANCE)
    weight_t, weight_z = weight_t * measured, weight_z * measured
    z, cot_theta = _line(arc, hits.z, weight_z)
    chi2 = (weight_t * miss_t**2 + weight_z * (hits.z - z - cot_theta * arc) ** 2).sum(axis=0)

    kappa = bending / np.sqrt(1 + cot_theta * cot_theta)
    incidence = tilt.real / np.sqrt(1 + cot_theta * cot_theta)
    material = detector.per_scatterer("x_over_x0")[nodes.shell]
    scattering = scattering_strength(detector, material, incidence, kappa) * kappa * kappa
    covariance = _covariance(Step.along(arc, bending), cot_theta, share, np.stack([weight_t, weight_z]), scattering)
    start = TrackState(position[0] + 1j * heading * left, z, heading, cot_theta, kappa, covariance)
    return TrackFit(start, np.sqrt(covariance[KAPPA, KAPPA]), chi2, status)


def _mean(values: Floats, weight: Floats) -> Floats:
    return np.asarray((weight * values).sum(axis=0) / weight.sum(axis=0))


def _circle(points: Points, weight: Floats) -> tuple[Floats, Points, Floats]:
    """Karimäki's fit (NIM A 305, 187): the bending, and the heading and offset to the left where it passes 0."""
    x, y, r2 = points.real, points.imag, np.abs(points) ** 2
    means = [_mean(values, weight) for values in (x, y, r2)]
    dx, dy, dr = x - means[0], y - means[1], r2 - means[2]
    xx, xy, yy, xr, yr, rr = (
        _mean(a * b, weight) for a, b in ((dx, dx), (dx, dy), (dy, dy), (dx, dr), (dy, dr), (dr, dr))
    )
    heading = np.exp(0.5j * np.arctan2(2 * (rr * xy - xr * yr), rr * (xx - yy) - xr * xr + yr * yr))
    # The circle is: offset to the left = constant + curve·r².
    curve = (heading.real * yr - heading.imag * xr) / rr
    constant = heading.real * means[1] - heading.imag * means[0] - curve * means[2]
    root = np.sqrt(1 - 4 * constant * curve)
    # The fit leaves the sense open. Seen from a point of a circle, the chords turn away from the tangent in order.
    second, third = (point / np.abs(point) for point in points[1:3])
    turn = (third * second.conj()).imag
    sense = np.sign(np.where(np.abs(turn) > 0.1, turn * curve, (second * heading.conj()).real))
    return sense * 2 * curve / root, sense * heading, sense * 2 * constant / (1 + root)


def _line(arc: Floats, z: Floats, weight: Floats) -> tuple[Floats, Floats]:
    mean_arc, mean_z = _mean(arc, weight), _mean(z, weight)
    slope = _mean((arc - mean_arc) * (z - mean_z), weight) / _mean((arc - mean_arc) ** 2, weight)
    return mean_z - slope * mean_arc, slope


def _covariance(steps: Step, cot_theta: Floats, share: Floats, weights: Floats, scattering: Floats) -> Floats:
    """The fit is linear in small displacements of the hits. Propagate those of the hit errors and of every kink."""
    forward = dense(transport_jacobian(steps, cot_theta))
    # What the two fits see of a deviation: the offset to the left, and z where the track meets the hit's cylinder.
    seen = np.stack([forward[LEFT], forward[Z] + cot_theta * share * forward[LEFT]])
    # The circle's parameters are the offset, φ and the bending; the line's are z and ϑ, at the circle's path lengths.
    circle = np.stack([steps.cosine, steps.ahead, (steps.ahead**2 + steps.aside**2) / 2])
    line = np.stack([np.ones_like(steps.arc), steps.arc])
    seen *= weights[:, None]
    conditions = np.concatenate([circle[:, None] * seen[0], line[:, None] * seen[1]])
    from_here_on = np.cumsum(conditions[:, :, ::-1], axis=2)[:, :, ::-1]

    noise = np.zeros((5, 5, len(cot_theta)))
    noise[:3, :3] = np.einsum("ahn,bhn->abn", circle, circle * weights[0])
    noise[3:, 3:] = np.einsum("ahn,bhn->abn", line, line * weights[1])
    # A kink, carried back to the start, is a deviation that only the hits beyond it see.
    backward = dense(transport_jacobian(steps.backwards(), cot_theta))[:, [PHI, THETA], 1:-1]
    kicks = product(from_here_on[:, :, 2:], backward)
    variances = np.stack([scattering * (1 + cot_theta * cot_theta), scattering])[:, 1:-1]
    noise += np.einsum("akhn,bkhn->abn", kicks * variances, kicks)

    return transformed(noise, _solved_for_deviations(from_here_on[:, :, 0]))


def _solved_for_deviations(conditions: Floats) -> Floats:
    """The inverse, by Gauss–Jordan. Each condition fixes one axis, so no pivot needs to be searched for."""
    axes = [LEFT, PHI, KAPPA, Z, THETA]
    rows = np.concatenate([conditions, np.broadcast_to(np.eye(5)[:, :, None], conditions.shape)], axis=1)
    for row, axis in enumerate(axes):
        pivot = rows[row] / rows[row, axis]
        rows -= rows[:, axis, None] * pivot
        rows[row] = pivot
    return rows[np.argsort(axes), 5:]
