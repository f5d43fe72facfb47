"""The rows of each plane: the start's offset, the start's angle, and then the kinks. Row k ends at hit k."""

from typing import NamedTuple

from tripletfit.model.reference.compiled.geometry import Segment, Triplet, heading, segment_of
from tripletfit.model.reference.compiled.track import Hit, Place, Vec, dot, moved, scaled


class Row(NamedTuple):
    """Its gradients by the positions of the hits k − 2, k − 1 and k."""

    inner: Vec
    middle: Vec
    outer: Vec


def _by_azimuth(segment: Segment, end: float) -> Vec:
    bend = end * segment.half_bend * segment.bend_gain
    x, y, along = segment.along_x / segment.chord, segment.along_y / segment.chord, bend * segment.sin_theta**2
    return Vec(along * x - y, along * y + x, bend * segment.cos_theta / segment.length)


def _by_polar_angle(segment: Segment) -> Vec:
    bend, sine, cosine = segment.half_bend * segment.polar_gain, segment.sin_theta, segment.cos_theta
    along = (bend * sine + cosine) * sine / segment.chord
    return Vec(along * segment.along_x, along * segment.along_y, (bend * cosine - sine) / segment.length)


def _kink_row(before: Vec, after: Vec) -> Row:
    return Row(before, scaled(moved(before, after, 1.0), -1.0), after)


def fill_rows(triplets: list[Triplet], count: int, phi: list[Row], theta: list[Row]) -> None:
    start, none = triplets[0].first, Vec(0.0, 0.0, 0.0)
    (x, y), falling = heading(start, -1.0), -start.cos_theta / start.sin_theta
    aim, polar_aim = _by_azimuth(start, -1.0), _by_polar_angle(start)
    phi[0], theta[0] = Row(none, none, Vec(-y, x, 0.0)), Row(none, none, Vec(falling * x, falling * y, 1.0))
    phi[1] = Row(none, moved(scaled(aim, -1.0), Vec(x, y, 0.0), -2 * start.half_bend / start.arc), aim)
    theta[1] = Row(none, scaled(polar_aim, -1.0), polar_aim)
    for k in range(2, count):
        first, second = triplets[k - 2].first, triplets[k - 2].second
        phi[k] = _kink_row(_by_azimuth(first, 1.0), _by_azimuth(second, -1.0))
        theta[k] = _kink_row(_by_polar_angle(first), _by_polar_angle(second))


def displace(rows: list[Row], count: int, steps: list[Vec], changes: list[float]) -> None:
    """What a step of each hit does to each row."""
    inner = middle = Vec(0.0, 0.0, 0.0)
    for k in range(count):
        changes[k] = dot(rows[k].inner, inner) + dot(rows[k].middle, middle) + dot(rows[k].outer, steps[k])
        inner, middle = middle, steps[k]


def offset_steps(hits: list[Hit], places: list[Place], count: int, fine: list[Vec], coarse: list[Vec]) -> None:
    for k in range(count):
        fine[k], coarse[k] = scaled(hits[k].fine, places[k].fine), scaled(hits[k].coarse, places[k].coarse)


def line_steps(
    hits: list[Hit], triplets: list[Triplet], count: int, rise: float, by_z: list[Vec], by_theta: list[Vec]
) -> None:
    """Those that follow from an error of the strips' line. `rise` is from the first point to the last."""
    whole = arc = 0.0
    for k in range(count - 1):
        whole += segment_of(triplets, count, k).arc
    cot_theta = rise / whole
    for k in range(count):
        segment, coarse = segment_of(triplets, count, min(k, count - 2)), hits[k].coarse
        x, y = heading(segment, 1.0 if k == count - 1 else -1.0)
        by_z[k] = scaled(coarse, 1 / (coarse.z - cot_theta * (coarse.x * x + coarse.y * y)))
        by_theta[k] = scaled(by_z[k], -arc * (1 + cot_theta * cot_theta))
        arc += segment.arc
