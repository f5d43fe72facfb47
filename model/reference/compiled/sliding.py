"""The points to linearise around."""

import math
from typing import NamedTuple

from tripletfit.model.base.constants import SLIDE_STRAY
from tripletfit.model.config.layer import STRIP_RATIO, STRIP_SIGMA_MM
from tripletfit.model.reference.compiled.angles import angle_of
from tripletfit.model.reference.compiled.track import Hit, Place, Vec, dot, moved
from tripletfit.model.reference.sliding import CLOSE_ANGLE, CLOSE_AREA, LEAST_VARIANCE, STRIP_SIGMAS


class OnCircle(NamedTuple):
    arc: float
    heading_x: float
    heading_y: float


class Sliding(NamedTuple):
    """Room for each hit. `blur` is its coarse error after the slide."""

    circle: list[OnCircle]
    rise: list[float]
    weight: list[float]
    blur: list[float]
    close: list[int]  # to the hit before


def is_strip(hit: Hit) -> bool:
    return hit.sigma_coarse >= max(STRIP_SIGMA_MM, STRIP_RATIO * hit.sigma_fine)


def slide(hits: list[Hit], places: list[Place], count: int, work: Sliding, rounds: int, beam: Vec) -> None:
    """`places` start as the measured points, and `work.blur` as the coarse errors."""
    fine = coarse = cot_theta = 0.0
    for k in range(count):
        fine, coarse = max(fine, hits[k].sigma_fine), max(coarse, hits[k].sigma_coarse * (1 - abs(hits[k].coarse.z)))
    for _ in range(rounds):
        _rough_circle(places, count, work.circle, 2 * fine / CLOSE_ANGLE + STRIP_SIGMAS * coarse, beam)
        cot_theta = _to_the_line(hits, places, count, work)
    if not mark_close(hits, places, count, work):
        return
    before, miss = places[0].point, Vec(0.0, 0.0, 0.0)
    for k in range(1, count):
        hit, place = hits[k], places[k]
        if work.close[k]:
            a, b = work.circle[k - 1], work.circle[k]
            way_x, way_y = a.heading_x + b.heading_x, a.heading_y + b.heading_y
            way = Vec(way_x, way_y, cot_theta * math.sqrt(way_x * way_x + way_y * way_y))
            gap = moved(moved(place.point, before, -1.0), miss, 1.0)
            miss = moved(gap, way, -dot(gap, hit.normal) / dot(way, hit.normal))
            fine, coarse = dot(miss, hit.fine), place.coarse + dot(miss, hit.coarse)
            places[k] = Place(moved(moved(hit.measured, hit.coarse, -coarse), hit.fine, -fine), fine, coarse)
        else:
            miss = Vec(0.0, 0.0, 0.0)
        before = place.point


def mark_close(hits: list[Hit], places: list[Place], count: int, work: Sliding) -> int:
    """Returns how many hits are close to the one before."""
    span, marked = 0.0, 0
    for k in range(1, count):
        span += math.sqrt(_chord2(places[k - 1].point, places[k].point))
    for k in range(1, count):
        chord2, a, b = _chord2(places[k - 1].point, places[k].point), hits[k - 1].sigma_fine, hits[k].sigma_fine
        variance = a * a + b * b + work.blur[k - 1] ** 2 + work.blur[k] ** 2
        work.close[k] = (variance > CLOSE_ANGLE**2 * chord2) | (chord2 < CLOSE_AREA * max(a, b) * span)
        marked += work.close[k]
    return marked


def _chord2(a: Vec, b: Vec) -> float:
    return (b.x - a.x) ** 2 + (b.y - a.y) ** 2


def _to_the_line(hits: list[Hit], places: list[Place], count: int, work: Sliding) -> float:
    """Slide the strips, and return the line's slope."""
    rough = (places[count - 1].point.z - places[0].point.z) / work.circle[count - 1].arc
    total = mean_arc = mean_z = spread = slope = 0.0
    for k in range(count):
        coarse, on = hits[k].coarse, work.circle[k]
        work.rise[k] = rise = coarse.z - rough * (coarse.x * on.heading_x + coarse.y * on.heading_y)
        work.weight[k] = weight = 1 / (
            (rise * hits[k].sigma_coarse) ** 2 + (SLIDE_STRAY * on.arc) ** 2 + LEAST_VARIANCE
        )
        total += weight
        mean_arc += weight * on.arc
        mean_z += weight * (places[k].point.z + places[k].coarse * rise)
    mean_arc, mean_z = mean_arc / total, mean_z / total
    for k in range(count):
        arc = work.circle[k].arc - mean_arc
        spread += work.weight[k] * arc * arc
        slope += work.weight[k] * arc * (places[k].point.z + places[k].coarse * work.rise[k] - mean_z)
    slope /= spread
    for k in range(count):
        hit, rise = hits[k], work.rise[k]
        if is_strip(hit):
            residual = places[k].point.z + places[k].coarse * rise - mean_z - slope * (work.circle[k].arc - mean_arc)
            per_rise = rise * hit.sigma_coarse**2 * work.weight[k]
            places[k] = Place(moved(hit.measured, hit.coarse, -per_rise * residual), 0.0, per_rise * residual)
            work.blur[k] = (1 - per_rise * rise) * hit.sigma_coarse
    return slope


def _rough_circle(places: list[Place], count: int, circle: list[OnCircle], near: float, beam: Vec) -> None:
    first, last = places[0].point, places[count - 1].point
    chord = math.sqrt(_chord2(first, last))
    along = Vec((last.x - first.x) / chord, (last.y - first.y) / chord, 0.0)
    to_left, centre = Vec(-along.y, along.x, 0.0), moved(first, along, chord / 2)
    third, nearest = beam, math.inf
    for k in range(1, count - 1):
        ahead = abs(dot(moved(places[k].point, centre, -1.0), along))
        if ahead < nearest:
            third, nearest = places[k].point, ahead
    sign, recurls = -1.0, _chord2(first, third) + _chord2(last, third) > chord * chord
    if not min(_chord2(first, third), _chord2(last, third)) > near * near:
        third, sign, recurls = beam, 1.0, False
    left = dot(moved(third, centre, -1.0), to_left)
    bending = sign * 2 * left / math.sqrt(_chord2(first, third) * _chord2(last, third)) if left else 1e-30
    cos_half_turn = math.sqrt(max(1 - (bending * chord / 2) ** 2, 0.0)) * (-1.0 if recurls else 1.0)
    radius, start = 1 / bending, 0.0
    for k in range(count):
        way = moved(places[k].point, centre, -1.0)
        sine, cosine = bending * dot(way, along), cos_half_turn - bending * dot(way, to_left)
        arc = angle_of(sine, cosine) * radius
        start = start if k else arc
        circle[k] = OnCircle(arc - start, cosine * along.x - sine * along.y, cosine * along.y + sine * along.x)
