"""The General Broken Lines fit: least squares for two offsets at every hit and the curvature, with both planes coupled.

Material between the hits gets offsets too. The fit takes only its starting point from the triplets. Its normal
equations are a band with one border, for κ.
"""

from dataclasses import dataclass, replace

import numpy as np

from tripletfit.model.base.arrays import Bools, Floats, Ints
from tripletfit.model.config.beam import Beam
from tripletfit.model.config.detector import Detector
from tripletfit.model.event_data.measurements import Measurements
from tripletfit.model.geometry.helix import KAPPA, LEFT, PHI, THETA, Z, transformed
from tripletfit.model.geometry.vector import Vector
from tripletfit.model.reference.band_matrix import BandFactor
from tripletfit.model.reference.broken_line import BrokenLine, broken_line
from tripletfit.model.reference.crossings import Crossings
from tripletfit.model.reference.geometry import triplet_geometry
from tripletfit.model.reference.kink_errors import kink_errors, with_second_order
from tripletfit.model.reference.material import scattering_strength
from tripletfit.model.reference.nodes import Nodes, solve_on_nodes
from tripletfit.model.reference.profile import curvature_profile
from tripletfit.model.reference.segment import off_the_pole, segments_between
from tripletfit.model.reference.sliding import slide
from tripletfit.model.reference.state import TrackState
from tripletfit.model.reference.track_fit import TrackFit

# A kink depends on the offsets of three hits.
_BAND = 6
# Weights must be finite. No hit is better than a picometre, and no kink stiffer than this share of what its hits allow.
_LEAST_HIT_VARIANCE = 1e-18
_LEAST_KINK_SHARE = 1e-9
_STRIP_VARIANCE_SHARE = 100  # there, a strip counts with at most so many times its fine variance
# So must derivatives: at the pole just past a half turn, the two ends of a helix do not fix its bend.
_MAX_BEND_GAIN = 1000


@dataclass(frozen=True)
class GblFit(TrackFit):
    """Arrays of shape (2, hits, tracks): along the fine and the coarse axis, or for the kinks in φ and in ϑ."""

    offsets: Floats  # fitted less measured, at the measured depth
    residual_variance: Floats
    kinks: Floats  # of the inner hits only


def solve_gbl(hits: Measurements, detector: Detector, beam: Beam) -> GblFit:
    hits = slide(hits, detector, beam)
    geometry = triplet_geometry(hits, detector)
    errors = kink_errors(hits, geometry, detector, beam)
    kappa, large = errors.kappa, geometry.large

    def solve(nodes: Nodes) -> GblFit:
        return _solve(nodes, kappa[nodes.tracks], large[nodes.tracks], geometry.status[:, nodes.tracks], detector)

    fit = solve_on_nodes(solve, hits, geometry, detector)
    return replace(fit, sigma_kappa=with_second_order(fit.sigma_kappa, kappa, geometry, errors))


def _solve(nodes: Nodes, kappa: Floats, large: Bools, status: Ints, detector: Detector) -> GblFit:
    hits = nodes.points
    half_bend = off_the_pole(hits, nodes.half_bend, _MAX_BEND_GAIN) if large.any() else nodes.half_bend
    line = broken_line(hits, kappa, half_bend, large | detector.varies_curvature)
    slowed_scattering: Floats | float = 1.0
    local_kappa = kappa
    if detector.varies_curvature:
        profile = curvature_profile(hits, segments_between(hits, half_bend), Crossings.none(), detector)
        line, slowed_scattering, local_kappa = line.bent_by(profile), profile.scattering[0, :-1], profile.kappa[0, :-1]

    hit_covariance = _hit_covariance(hits, line)
    hit_weights = _inverse(hit_covariance) * nodes.measured
    kinks = _linear_kinks(line, kappa)
    measured = np.stack([hits.fine.offset, hits.coarse.offset])
    typical = _STRIP_VARIANCE_SHARE * (hit_covariance[0, 0] * nodes.measured).max(axis=0)
    largest = [np.minimum((hit_covariance[axis, axis] * nodes.measured).max(axis=0), typical) for axis in (0, 1)]
    from_hits = np.stack([kinks[axis, 2 + axis] ** 2 * largest[axis] for axis in (0, 1)])
    scattering = _scattering(hits, line, kappa, local_kappa, detector) * slowed_scattering
    weights = 1 / (scattering + _LEAST_KINK_SHARE * from_hits)
    band, borders, corner = _normal_equations(kinks, weights, hit_weights)
    borders[:, 1] -= np.einsum("abhn,bhn->han", hit_weights, measured).reshape(len(borders), -1)

    factor = BandFactor(band)
    solved = factor.solve(borders)
    corner -= np.einsum("in,icn->cn", borders[:, 0], solved)
    step, by_kappa = -corner[1] / corner[0], -solved[:, 0]
    solution = by_kappa * step - solved[:, 1]
    inverse = factor.inverse_band()

    offsets = solution.reshape(hits.hits_per_track, 2, -1).swapaxes(0, 1) - measured
    fitted_kinks = kinks[:, 7] + kinks[:, 6] * step
    for index in range(_BAND):
        fitted_kinks += kinks[:, index] * solution[index : len(solution) - _BAND + 1 + index : 2]
    chi2 = np.einsum("pjn,pjn->n", weights, fitted_kinks**2) + np.einsum(
        "ahn,abhn,bhn->n", offsets, hit_weights, offsets
    )
    fitted_variance = (inverse[:, 0] + by_kappa**2 / corner[0]).reshape(hits.hits_per_track, 2, -1).swapaxes(0, 1)

    # The first segment's five parameters and their covariance.
    sensitivity = np.concatenate([by_kappa[:4], np.ones((1, hits.tracks))])
    covariance = sensitivity[:, None] * sensitivity / corner[0]
    index_range = np.arange(4)
    covariance[:4, :4] += inverse[
        np.minimum.outer(index_range, index_range), np.abs(index_range[:, None] - index_range)
    ]
    start = _start(hits, line, np.concatenate([solution[:4], [kappa + step - line.kappa[0]]]), covariance)
    residual_variance = np.maximum(hit_covariance[[0, 1], [0, 1]] - fitted_variance, 0)
    per_hit = nodes.at_hits(offsets), nodes.at_hits(residual_variance), nodes.at_hits(fitted_kinks, slice(1, -1))
    return GblFit(start, 1 / np.sqrt(corner[0]), chi2, status, kappa, *per_hit)


def _hit_covariance(hits: Measurements, line: BrokenLine) -> Floats:
    """Of shape (2, 2, hits, tracks). An error along the normal moves the crossing point along the track's slope."""
    covariance = np.zeros((2, 2, *hits.x.shape))
    if hits.normal.sigma.any():
        heading = np.concatenate([line.leaving.heading[:1], line.arriving.heading])
        direction = Vector.heading(heading, 1 / np.tan(np.concatenate([line.leaving.theta[:1], line.arriving.theta])))
        slopes = np.stack([direction.dot(hits.fine), direction.dot(hits.coarse)]) / direction.dot(hits.normal)
        moved = slopes * hits.normal.sigma
        covariance += moved[:, None] * moved
    for axis, sigma in enumerate((hits.fine.sigma, hits.coarse.sigma)):
        covariance[axis, axis] += sigma * sigma + _LEAST_HIT_VARIANCE + _LEAST_KINK_SHARE * covariance[axis, axis]
    return covariance


def _inverse(matrix: Floats) -> Floats:
    (a, b), (_, d) = matrix
    return np.asarray(np.array([[d, -b], [-b, a]]) / (a * d - b * b))


def _linear_kinks(line: BrokenLine, kappa: Floats) -> Floats:
    """Of shape (2, 8, inner hits, tracks): the derivatives of φ's and ϑ's kink by six offsets and κ, then its value."""
    before, after = line.arriving.turning[:, :, :-1], line.leaving.turning[:, :, 1:]
    kinks = np.zeros((2, 8, *before.shape[2:]))
    kinks[:, 2:7] = after
    kinks[:, :4] -= before[:, :4]
    kinks[:, 6] -= before[:, 4]
    kinks[0, 7] = np.angle(line.leaving.heading[1:] * line.arriving.heading[:-1].conj())
    kinks[1, 7] = np.diff(line.leaving.theta, axis=0)
    shortfall = kappa - line.kappa
    kinks[:, 7] += after[:, 4] * shortfall[1:] - before[:, 4] * shortfall[:-1]
    return kinks


def _scattering(hits: Measurements, line: BrokenLine, kappa: Floats, local_kappa: Floats, detector: Detector) -> Floats:
    """The variances of φ's and ϑ's kink at each inner node."""
    heading = line.arriving.heading[:-1] + line.leaving.heading[1:]
    direction = Vector.heading(
        heading / np.abs(heading), 1 / np.tan((line.leaving.theta[:-1] + line.leaving.theta[1:]) / 2)
    )
    incidence, material = direction.dot(hits.normal[1:-1]), detector.per_scatterer("x_over_x0")[hits.scatterer[1:-1]]
    variance = scattering_strength(detector, material, incidence, kappa, local_kappa) * kappa * kappa
    return np.stack([variance / (direction.x**2 + direction.y**2), variance])


def _normal_equations(kinks: Floats, weights: Floats, hit_weights: Floats) -> tuple[Floats, Floats, Floats]:
    """The band of the offsets, their products with κ's column and with the kinks, and κ's with the same two."""
    size, tracks = 2 * hit_weights.shape[2], hit_weights.shape[3]
    band, borders = np.zeros((size, _BAND, tracks)), np.zeros((size, 2, tracks))
    band[0::2, 0], band[0::2, 1], band[1::2, 0] = hit_weights[0, 0], hit_weights[0, 1], hit_weights[1, 1]
    for index in range(_BAND):
        products = np.einsum("pjn,pcjn->jcn", weights * kinks[:, index], kinks[:, index:])
        rows = slice(index, size - _BAND + 1 + index, 2)
        band[rows, : _BAND - index] += products[:, :-2]
        borders[rows] += products[:, -2:]
    return band, borders, np.einsum("pjn,pcjn->cn", weights * kinks[:, 6], kinks[:, 6:])


def _start(hits: Measurements, line: BrokenLine, parameters: Floats, covariance: Floats) -> TrackState:
    """The state at the first fitted point, from the parameters of the first segment."""
    turning, heading = line.leaving.turning[:, :, 0], line.leaving.heading[0]
    turn_phi, turn_theta = (turning * parameters).sum(axis=1)
    theta, kappa = line.leaving.theta[0] + turn_theta, line.kappa[0] + parameters[4]
    cot_theta, position, z = 1 / np.tan(theta), hits.position[0], hits.z[0]
    jacobian = np.zeros_like(covariance)
    jacobian[[PHI, THETA]], jacobian[KAPPA, 4] = turning, 1
    for parameter, axis in enumerate((hits.fine[0], hits.coarse[0])):
        jacobian[LEFT, parameter], jacobian[Z, parameter] = axis.across(heading, cot_theta)
        jacobian[PHI, parameter] -= kappa / np.sin(theta) * (axis.transverse * heading.conj()).real
        position, z = position + axis.transverse * parameters[parameter], z + axis.z * parameters[parameter]
    return TrackState(position, z, heading * np.exp(1j * turn_phi), cot_theta, kappa, transformed(covariance, jacobian))
