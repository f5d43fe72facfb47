"""Segments and triplets."""

import math
from typing import NamedTuple

from tripletfit.model.reference.compiled.angles import SMALL, arcsine_ratio, turned
from tripletfit.model.reference.compiled.track import Place, Vec, moved
from tripletfit.model.reference.geometry import LARGE_HALF_BEND


class Segment(NamedTuple):
    along_x: float
    along_y: float
    chord: float
    half_bend: float
    sin_bend: float
    cos_bend: float
    arc: float
    length: float
    sin_theta: float
    cos_theta: float
    bend_gain: float
    polar_gain: float


class Triplet(NamedTuple):
    first: Segment
    second: Segment
    kink_phi: float
    slope_phi: float
    kink_theta: float
    slope_theta: float
    sin_theta: float
    cos_theta: float


def helix_segment(way: Vec, chord: float, sin_bend: float, cos_bend: float) -> Segment:
    """Of less than a half turn."""
    stretch = arcsine_ratio(sin_bend)
    half_bend, arc = sin_bend * stretch, chord * stretch
    if abs(sin_bend) > SMALL:
        rate = (1 - stretch * cos_bend) / half_bend
    else:
        s = half_bend * half_bend
        rate = half_bend * (1 / 3 + s * (1 / 45 + s * (2 / 945 + s * (1 / 4725 + s * (2 / 93555)))))
    length = math.sqrt(arc * arc + way.z * way.z)
    sin_theta, cos_theta = arc / length, way.z / length
    gain = 1 / (1 - half_bend * rate * sin_theta * sin_theta)
    x, y, polar_gain = way.x / chord, way.y / chord, gain * rate * sin_theta * cos_theta
    return Segment(x, y, chord, half_bend, sin_bend, cos_bend, arc, length, sin_theta, cos_theta, gain, polar_gain)


def heading(segment: Segment, end: float) -> tuple[float, float]:
    """`end` is −1 as it leaves, and 1 as it arrives."""
    return turned(segment.along_x, segment.along_y, end * segment.sin_bend, segment.cos_bend)


def segment_of(triplets: list[Triplet], count: int, number: int) -> Segment:
    """Of a track of `count` hits."""
    return triplets[number].first if number < count - 2 else triplets[number - 1].second


def linearise(places: list[Place], count: int, triplets: list[Triplet], shortest_chord: float) -> bool:
    """Returns whether all triplets are ordinary ones."""
    way = moved(places[1].point, places[0].point, -1.0)
    chord = math.sqrt(way.x * way.x + way.y * way.y)
    for number in range(count - 2):
        way1, chord1, way = way, chord, moved(places[number + 2].point, places[number + 1].point, -1.0)
        chord, span_x, span_y = math.sqrt(way.x * way.x + way.y * way.y), way1.x + way.x, way1.y + way.y
        cross, span = way1.x * way.y - way1.y * way.x, math.sqrt(span_x * span_x + span_y * span_y)
        scale1, scale2 = 1 / (span * chord), 1 / (span * chord1)
        cos1, cos2 = (span_x * way.x + span_y * way.y) * scale1, (span_x * way1.x + span_y * way1.y) * scale2
        if not (min(min(chord1, chord), span) >= shortest_chord and min(cos1, cos2) > math.cos(LARGE_HALF_BEND)):
            return False
        first, second = (
            helix_segment(way1, chord1, cross * scale1, cos1),
            helix_segment(way, chord, cross * scale2, cos2),
        )
        triplets[number] = _linearised(first, second)
    return True


def _linearised(first: Segment, second: Segment) -> Triplet:
    sum_s, sum_z = first.sin_theta + second.sin_theta, first.cos_theta + second.cos_theta
    scale = 1 / math.sqrt(sum_s * sum_s + sum_z * sum_z)
    sine = (second.sin_theta * first.cos_theta - second.cos_theta * first.sin_theta) * scale
    return Triplet(
        first,
        second,
        first.half_bend * first.bend_gain + second.half_bend * second.bend_gain,
        -(first.bend_gain * first.length + second.bend_gain * second.length) / 2,
        2 * sine * arcsine_ratio(sine) + first.polar_gain * first.half_bend - second.polar_gain * second.half_bend,
        (second.polar_gain * second.length - first.polar_gain * first.length) / 2,
        sum_s * scale,
        sum_z * scale,
    )
