"""Better points to linearise a fit around than hits whose errors are large against their distances.

Between two strips 2 mm apart, ϑ is noise. So hits are moved within their sensors, towards a rough helix. Each keeps
where it was measured as an offset, and the fit adds that back.
"""

from dataclasses import replace

import numpy as np

from tripletfit.model.base.arrays import Bools, Floats
from tripletfit.model.base.constants import SLIDE_ROUNDS_ON_DISCS, SLIDE_STRAY
from tripletfit.model.config.beam import Beam
from tripletfit.model.config.detector import Detector
from tripletfit.model.event_data.measurements import Measurements
from tripletfit.model.geometry.vector import Vector

# Two hits are close if their errors turn the chord between them by more than this.
CLOSE_ANGLE = 0.02
# Or if the square of that angle, which a linear fit leaves out, shows in a stiff track's ϑ: chord² < this·σ·span.
CLOSE_AREA = 12
STRIP_SIGMAS = 5
LEAST_VARIANCE = 1e-12
# Above this share of the tracks, it is quicker to work on all than to pick those that need it.
_WORTH_PICKING = 0.6


def slide(hits: Measurements, detector: Detector, beam: Beam) -> Measurements:
    """Strips move along themselves to a line in s–z. The later of two close hits moves into the earlier one's way."""
    strip, measured = hits.is_strip, Vector(hits.x, hits.y, hits.z)
    chosen = strip.any(axis=0)
    if not chosen.all():
        chord2 = _chords2(measured)
        worst = 2 * (hits.fine.sigma.max() ** 2 + hits.coarse.sigma.max() ** 2)
        area = CLOSE_AREA * hits.fine.sigma.max() * 2 * detector.envelope_radius_mm
        if (chord2 < max(worst / CLOSE_ANGLE**2, area)).any():
            chosen |= _are_close(chord2, hits.fine.sigma, hits.coarse.sigma).any(axis=0)
    chosen &= hits.inside.all(axis=0)
    if not chosen.any():
        return hits
    rounds = 1 if detector.is_barrel or not strip.any() else SLIDE_ROUNDS_ON_DISCS
    if chosen.mean() > _WORTH_PICKING:
        fine, coarse = _offsets(hits, strip, rounds, beam)
    else:
        fine, coarse = np.zeros((2, *hits.x.shape))
        fine[:, chosen], coarse[:, chosen] = _offsets(hits[:, chosen], strip[:, chosen], rounds, beam)
    unmoved = ~(chosen & np.isfinite(fine.sum(axis=0) + coarse.sum(axis=0)))
    fine[:, unmoved] = coarse[:, unmoved] = 0
    point = _moved(_moved(measured, hits.coarse, coarse), hits.fine, fine)
    fine_axis, coarse_axis = replace(hits.fine, offset=fine), replace(hits.coarse, offset=coarse)
    return replace(hits, x=point.x, y=point.y, z=point.z, fine=fine_axis, coarse=coarse_axis)


def _offsets(hits: Measurements, strip: Bools, rounds: int, beam: Beam) -> tuple[Floats, Floats]:
    """Measured less moved, along the fine and the coarse axes."""
    point = measured = Vector(hits.x, hits.y, hits.z)
    coarse, offset = hits.coarse, np.zeros(hits.x.shape)
    near = 2 * hits.fine.sigma.max(axis=0) / CLOSE_ANGLE
    if coarse.parts() != "z":
        near += STRIP_SIGMAS * (coarse.sigma * (1 - np.abs(coarse.z))).max(axis=0)
    for _ in range(rounds):
        arc, heading_x, heading_y = _rough_circle(point, near, beam)
        rise = coarse.z
        if coarse.parts() != "z":
            rise = rise - (point.z[-1] - point.z[0]) / arc[-1] * (coarse.x * heading_x + coarse.y * heading_y)
        variance = (rise * coarse.sigma) ** 2
        weight = 1 / (variance + (SLIDE_STRAY * arc) ** 2 + LEAST_VARIANCE)
        residual, cot_theta = _off_the_line(arc, point.z + offset * rise, weight)
        share = variance * weight * strip
        offset = share * residual / rise
        point = _moved(measured, coarse, offset)

    fine, close = np.zeros(hits.x.shape), _are_close(_chords2(point), hits.fine.sigma, (1 - share) * coarse.sigma)
    miss = Vector(*np.zeros((3, hits.tracks)))  # of the hit before, which moves the aim for this one
    for before in np.flatnonzero(close.any(axis=1)):
        hit = before + 1
        way_x, way_y = heading_x[before] + heading_x[hit], heading_y[before] + heading_y[hit]
        way, normal = Vector(way_x, way_y, cot_theta * np.sqrt(way_x * way_x + way_y * way_y)), hits.normal[hit]
        gap = Vector(*(values[hit] - values[before] for values in (point.x, point.y, point.z)))
        if before and close[before - 1].any():
            gap = Vector(gap.x + miss.x, gap.y + miss.y, gap.z + miss.z)
        miss = _moved(gap, way, gap.dot(normal) / way.dot(normal))
        miss = Vector(*(np.where(close[before], part, 0) for part in (miss.x, miss.y, miss.z)))
        fine[hit] = miss.dot(hits.fine[hit])
        offset[hit] += miss.dot(coarse[hit])
    return fine, offset


def _moved(point: Vector, axis: Vector, offset: Floats) -> Vector:
    return replace(point, **{name: getattr(point, name) - offset * getattr(axis, name) for name in axis.parts()})


def _chords2(point: Vector) -> Floats:
    return np.diff(point.x, axis=0) ** 2 + np.diff(point.y, axis=0) ** 2


def _are_close(chord2: Floats, sigma_fine: Floats, sigma_coarse: Floats) -> Bools:
    variance = sigma_fine**2 + sigma_coarse**2
    area = CLOSE_AREA * np.maximum(sigma_fine[1:], sigma_fine[:-1]) * np.sqrt(chord2).sum(axis=0)
    return np.asarray((variance[1:] + variance[:-1] > CLOSE_ANGLE**2 * chord2) | (chord2 < area))


def _rough_circle(point: Vector, near: Floats, beam: Beam) -> tuple[Floats, Floats, Floats]:
    """The arc from the first point to each, and the heading there, on the circle through both ends and the middle.

    If all points are `near` an end, as those of two stacks are, they show no circle, and the beam is the third point.
    """
    dx, dy = point.x - point.x[0], point.y - point.y[0]
    chord = np.sqrt(dx[-1] ** 2 + dy[-1] ** 2)
    along_x, along_y, half = dx[-1] / chord, dy[-1] / chord, chord / 2
    ahead, left = dx * along_x + dy * along_y - half, dy * along_x - dx * along_y  # from the middle of that chord
    middle = 1 + np.abs(ahead[1:-1]).argmin(axis=0), np.arange(len(chord))
    thirds = [(ahead[middle], left[middle])]
    beam_x, beam_y = beam.x_mm - point.x[0], beam.y_mm - point.y[0]
    thirds.append((beam_x * along_x + beam_y * along_y - half, beam_y * along_x - beam_x * along_y))
    third_ahead, third_left = np.array(thirds).swapaxes(0, 1)
    to_first, to_last = ((third_ahead + end) ** 2 + third_left**2 for end in (half, -half))
    through_middle, through_beam = 2 * third_left / np.sqrt(to_first * to_last)
    has_middle = np.minimum(to_first[0], to_last[0]) > near**2
    bending = np.where(has_middle, -through_middle, through_beam)
    recurls = has_middle & (to_first[0] + to_last[0] > chord**2)
    cos_half_turn = np.sqrt(np.maximum(1 - (bending * half) ** 2, 0)) * np.where(recurls, -1, 1)
    bending = np.where(bending == 0, 1e-30, bending)
    # Of the turn from the middle. The points lie so near the circle that these need no normalising.
    sine, cosine = bending * ahead, cos_half_turn - bending * left
    arc = np.arctan2(sine, cosine) / bending
    return arc - arc[0], cosine * along_x - sine * along_y, cosine * along_y + sine * along_x


def _off_the_line(arc: Floats, z: Floats, weight: Floats) -> tuple[Floats, Floats]:
    """The residuals of a weighted straight line, and its slope."""
    total = weight.sum(axis=0)
    arc, z = (values - np.einsum("hn,hn->n", weight, values) / total for values in (arc, z))
    weighted = weight * arc
    slope = np.einsum("hn,hn->n", weighted, z) / np.einsum("hn,hn->n", weighted, arc)
    return z - slope * arc, slope
