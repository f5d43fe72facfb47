"""A single helix through all hits: Karimäki's circle, then a straight line in s–z. Scattering has no weight in it."""

import numpy as np

from tripletfit.model.base.arrays import Floats, Ints
from tripletfit.model.config.beam import Beam
from tripletfit.model.config.detector import Detector
from tripletfit.model.event_data.measurements import Measurements
from tripletfit.model.geometry.helix import (
    KAPPA,
    LEFT,
    PHI,
    THETA,
    Step,
    Z,
    dense,
    product,
    transformed,
    transport_jacobian,
)
from tripletfit.model.geometry.vector import Points, Vector
from tripletfit.model.reference.geometry import reference_kappa, triplet_geometry
from tripletfit.model.reference.material import scattering_strength
from tripletfit.model.reference.nodes import Nodes, solve_on_nodes
from tripletfit.model.reference.sliding import slide
from tripletfit.model.reference.state import TrackState
from tripletfit.model.reference.track_fit import TrackFit

# Hits with no error get equal weights, instead of endless ones.
_LEAST_HIT_VARIANCE = 1e-12
_ROUNDS_ON_DISCS = 3
_BACKWARD_TURN = 0.05


def solve_helix(hits: Measurements, detector: Detector, beam: Beam) -> TrackFit:
    """The errors are those that the parameters really have, with all scattering. χ² knows only the hit errors."""
    hits = slide(hits, detector, beam)
    geometry = triplet_geometry(hits, detector)
    reference = reference_kappa(hits, geometry, beam)

    def solve(nodes: Nodes) -> TrackFit:
        return _solve(nodes, reference[nodes.tracks], geometry.status[:, nodes.tracks], detector)

    return solve_on_nodes(solve, hits, geometry, detector)


def _solve(nodes: Nodes, reference: Floats, status: Ints, detector: Detector) -> TrackFit:
    hits, measured, strip = nodes.points, nodes.measured.astype(float), nodes.points.is_strip
    axes, coarse = [hits.fine, hits.coarse, *([hits.normal] if hits.normal.sigma.any() else [])], hits.coarse
    at_hits, z_at_hits = hits.position, hits.z
    for axis in (hits.fine, coarse):
        if axis.offset.any():
            at_hits, z_at_hits = at_hits + axis.transverse * axis.offset, z_at_hits + axis.z * axis.offset
    slid = coarse.offset * strip
    # The circle is fitted to where the strips meet the line. On discs, that moves them in the transverse plane.
    for _ in range(_ROUNDS_ON_DISCS if coarse.parts() != "z" and strip.any() else 1):
        position, z = at_hits - coarse.transverse * slid, z_at_hits - coarse.z * slid
        relative = position - position[0]
        # The weights need the track's direction, and so a first circle.
        _, arc, tangent = _along_circle(relative, *_circle(relative, measured))
        slope = (z[-1] - z[0]) / (arc[-1] - arc[0])
        lefts, rises = zip(*(axis.across(tangent, slope) for axis in axes), strict=True)
        lean = np.where(strip, lefts[1] / rises[1], 0)
        errors_t = [(left - lean * rise) * axis.sigma for left, rise, axis in zip(lefts, rises, axes, strict=True)]
        errors_z = [rise * axis.sigma for rise, axis in zip(rises, axes, strict=True)]
        weight_t = measured / (sum(map(np.square, errors_t)) + _LEAST_HIT_VARIANCE)
        bending, heading, left = _circle(relative, weight_t)
        miss_t, arc, tangent = _along_circle(relative, bending, heading, left)

        # The line is fitted to z less what a hit's distance from the circle tells of its error there.
        shared = sum(map(np.multiply, errors_t, errors_z)) * weight_t
        variance_z = sum((error_z - shared * error_t) ** 2 for error_t, error_z in zip(errors_t, errors_z, strict=True))
        weight_z, rise = measured / (variance_z + _LEAST_HIT_VARIANCE), coarse.across(tangent, slope)[1]
        z = z + slid * rise - shared * miss_t
        z_start, cot_theta = _line(arc, z, weight_z)
        miss_z = z - z_start - cot_theta * arc
        slid = np.where(strip, (miss_z + shared * miss_t) / rise, 0)
    chi2 = (weight_t * miss_t**2 + weight_z * miss_z**2).sum(axis=0)

    incidence = Vector.heading(tangent, cot_theta).dot(hits.normal)
    material = detector.per_scatterer("x_over_x0")[hits.scatterer]
    scattering = scattering_strength(detector, material, incidence, reference) * reference * reference
    weights = np.stack([weight_t, weight_z])
    covariance = _covariance(Step.along(arc, bending), cot_theta, lean, shared, weights, scattering)
    kappa = bending / np.sqrt(1 + cot_theta * cot_theta)
    start = TrackState(position[0] + 1j * heading * left, z_start, heading, cot_theta, kappa, covariance)
    return TrackFit(start, np.sqrt(covariance[KAPPA, KAPPA]), chi2, status, reference)


def _along_circle(points: Points, bending: Floats, heading: Points, left: Floats) -> tuple[Floats, Floats, Points]:
    """How far each point lies to the left of a circle, and the arc and the heading where that comes closest."""
    local = points * heading.conj() - 1j * left
    sine, cosine = bending * local.real, 1 - bending * local.imag
    distance = np.sqrt(sine * sine + cosine * cosine)
    turn = np.arctan2(sine, cosine)
    # Each hit lies ahead of the one before, by up to a full turn, unless the two are close.
    wraps = np.diff(turn, axis=0) * np.sign(bending) < -_BACKWARD_TURN
    if wraps.any():
        turn[1:] += 2 * np.pi * np.sign(bending) * np.cumsum(wraps, axis=0)
    miss = (2 * local.imag - bending * (local.real**2 + local.imag**2)) / (1 + distance)
    arc = np.divide(turn, bending, out=local.real.copy(), where=bending != 0)
    return miss, arc, heading * (cosine + 1j * sine) / distance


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
    second, third = (point / np.abs(point) for point in (points[len(points) // 2], points[-1]))
    turn = (third * second.conj()).imag
    sense = np.sign(np.where(np.abs(turn) > 0.1, turn * curve, (second * heading.conj()).real))
    return sense * 2 * curve / root, sense * heading, sense * 2 * constant / (1 + root)


def _line(arc: Floats, z: Floats, weight: Floats) -> tuple[Floats, Floats]:
    mean_arc, mean_z = _mean(arc, weight), _mean(z, weight)
    slope = _mean((arc - mean_arc) * (z - mean_z), weight) / _mean((arc - mean_arc) ** 2, weight)
    return mean_z - slope * mean_arc, slope


def _covariance(
    steps: Step, cot_theta: Floats, lean: Floats, shared: Floats, weights: Floats, scattering: Floats
) -> Floats:
    """The fit is linear in small displacements of the hits. Propagate those of the hit errors and of every kink."""
    forward = dense(transport_jacobian(steps, cot_theta))
    # What the two fits see of a deviation.
    seen = np.stack([left := forward[LEFT] - lean * forward[Z], forward[Z] - shared * left])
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
