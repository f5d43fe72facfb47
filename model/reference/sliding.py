"""Better points to linearise a fit around than hits whose errors are large against their distances.

Between two strips 2 mm apart, ϑ is noise. So hits are moved within their sensors, towards a rough helix. Each keeps
where it was measured as an offset, and the fit adds that back.
"""

from dataclasses import replace

import numpy as np

from tripletfit.model.base.arrays import Bools, Floats
from tripletfit.model.config.detector import Detector
from tripletfit.model.event_data.measurements import Axis, Measurements
from tripletfit.model.geometry.vector import Points, Vector

# Scattering takes a track about this far from the rough helix, for each mm of its transverse path.
_STRAY = 1e-3
# On a disc the slide changes the circle, which changes the slide.
_ROUNDS_ON_DISCS = 3
# Two hits are close if their errors turn the chord between them by more than this.
_CLOSE_ANGLE = 0.02
_LEAST_VARIANCE = 1e-12


def slide(hits: Measurements, detector: Detector) -> Measurements:
    """Strips move along themselves to a line in s–z. The later of two close hits moves into the earlier one's way."""
    strip, measured = hits.is_strip, Vector(hits.x, hits.y, hits.z)
    chosen = strip.any(axis=0)
    if not chosen.all():
        chosen |= _are_close(measured, hits, 1.0).any(axis=0)
    chosen &= hits.inside.all(axis=0)
    if not chosen.any():
        return hits
    tracks = slice(None) if chosen.all() else np.flatnonzero(chosen)
    fine, coarse = np.zeros((2, *hits.x.shape))
    rounds = 1 if detector.is_barrel else _ROUNDS_ON_DISCS
    fine[:, tracks], coarse[:, tracks] = _offsets(hits[:, tracks], strip[:, tracks], rounds)
    failed = ~np.isfinite((fine + coarse).sum(axis=0))
    fine[:, failed] = coarse[:, failed] = 0
    moved = replace(hits, fine=replace(hits.fine, offset=fine), coarse=replace(hits.coarse, offset=coarse))
    point = _moved(_moved(measured, hits.coarse, coarse), hits.fine, fine)
    return replace(moved, x=point.x, y=point.y, z=point.z)


def _offsets(hits: Measurements, strip: Bools, rounds: int) -> tuple[Floats, Floats]:
    """Measured less moved, along the fine and the coarse axes."""
    point = measured = Vector(hits.x, hits.y, hits.z)
    offset = np.zeros(hits.x.shape)
    for _ in range(rounds):
        arc, heading = _rough_circle(point, hits.coarse.sigma.max(axis=0))
        cot_theta = (point.z[-1] - point.z[0]) / arc[-1]
        rise = hits.coarse.z - cot_theta * (hits.coarse.x * heading.real + hits.coarse.y * heading.imag)
        variance = (rise * hits.coarse.sigma) ** 2
        weight = 1 / (variance + (_STRAY * arc) ** 2 + _LEAST_VARIANCE)
        residual, cot_theta = _off_the_line(arc, point.z + offset * rise, weight)
        share = variance * weight * strip
        offset = share * residual / rise
        point = _moved(measured, hits.coarse, offset)

    fine = np.zeros(hits.x.shape)
    close = _are_close(point, hits, 1 - share)
    for before in np.flatnonzero(close.any(axis=1)):
        hit = before + 1
        way = heading[before] + heading[hit]
        direction = Vector(way.real, way.imag, cot_theta * np.abs(way))
        gap = Vector(*(values[hit] - values[before] for values in (point.x, point.y, point.z)))
        path = gap.dot(hits.normal[hit]) / direction.dot(hits.normal[hit])
        for axis, offsets in ((hits.fine[hit], fine), (hits.coarse[hit], offset)):
            miss = np.where(close[before], gap.dot(axis) - path * direction.dot(axis), 0)
            offsets[hit] += miss
            for coordinate, part in ((point.x, axis.x), (point.y, axis.y), (point.z, axis.z)):
                coordinate[hit] -= miss * part
    return fine, offset


def _moved(point: Vector, axis: Axis, offset: Floats) -> Vector:
    return Vector(point.x - offset * axis.x, point.y - offset * axis.y, point.z - offset * axis.z)


def _are_close(point: Vector, hits: Measurements, coarse_share: Floats | float) -> Bools:
    chord2 = np.diff(point.x, axis=0) ** 2 + np.diff(point.y, axis=0) ** 2
    variance = hits.fine.sigma**2 + (coarse_share * hits.coarse.sigma) ** 2
    return np.asarray(variance[1:] + variance[:-1] > _CLOSE_ANGLE**2 * chord2)


def _rough_circle(point: Vector, blur: Floats) -> tuple[Floats, Points]:
    """The arc from the first point to each, and the heading there, on the circle through both ends and the middle."""
    dx, dy = point.x - point.x[0], point.y - point.y[0]
    chord = np.sqrt(dx[-1] ** 2 + dy[-1] ** 2)
    along_x, along_y, half = dx[-1] / chord, dy[-1] / chord, chord / 2
    ahead, left = dx * along_x + dy * along_y - half, dy * along_x - dx * along_y  # from the middle of that chord
    middle = 1 + np.abs(ahead[1:-1]).argmin(axis=0), np.arange(len(chord))
    to_first, to_last = ((ahead[middle] + end) ** 2 + left[middle] ** 2 for end in (half, -half))
    bending = -2 * left[middle] / np.sqrt(to_first * to_last)
    # A point beyond the ends shows a track of more than a half turn, unless it is a strip that is out of place.
    recurls = (to_first + to_last > chord**2) & (np.minimum(to_first, to_last) > (10 * blur) ** 2)
    cos_half_turn = np.sqrt(np.maximum(1 - (bending * half) ** 2, 0)) * np.where(recurls, -1, 1)
    bending = np.where(bending == 0, 1e-30, bending)
    sine, cosine = bending * ahead, cos_half_turn - bending * left
    arc, scale = np.arctan2(sine, cosine) / bending, 1 / np.sqrt(sine * sine + cosine * cosine)
    heading = np.empty(arc.shape, complex)
    heading.real, heading.imag = (
        (cosine * along_x - sine * along_y) * scale,
        (cosine * along_y + sine * along_x) * scale,
    )
    return arc - arc[0], heading


def _off_the_line(arc: Floats, z: Floats, weight: Floats) -> tuple[Floats, Floats]:
    """The residuals of a weighted straight line, and its slope."""
    total = weight.sum(axis=0)
    arc, z = (values - np.einsum("hn,hn->n", weight, values) / total for values in (arc, z))
    weighted = weight * arc
    slope = np.einsum("hn,hn->n", weighted, z) / np.einsum("hn,hn->n", weighted, arc)
    return z - slope * arc, slope
