"""Steps along a helix."""

import math
from typing import NamedTuple

from tripletfit.model.reference.compiled.angles import angle_of, arcsine_ratio, sine_and_cosine, turned
from tripletfit.model.reference.compiled.track import Scatterer, Vec


class Step(NamedTuple):
    arc: float
    ahead: float
    aside: float


class Helix(NamedTuple):
    point: Vec
    heading_x: float
    heading_y: float
    bending: float
    cot_theta: float


def step_along(arc: float, bending: float) -> Step:
    half_turn = bending * arc / 2
    sine, cosine = sine_and_cosine(half_turn)
    chord = arc * sine / half_turn if half_turn else arc
    return Step(arc, chord * cosine, chord * sine)


def to_perigee(helix: Helix, axis: Vec) -> tuple[Step, float]:
    """And d0 there."""
    behind, left = turned(helix.point.x - axis.x, helix.point.y - axis.y, -helix.heading_y, helix.heading_x)
    sine, cosine = helix.bending * behind, 1 + helix.bending * left
    centre = math.sqrt(sine * sine + cosine * cosine)
    d0 = (2 * left + helix.bending * (behind * behind + left * left)) / (1 + centre)
    arc = -angle_of(sine, cosine) / helix.bending if helix.bending else -behind
    return Step(arc, -behind / centre, d0 * cosine / centre - left), d0


def arc_to(helix: Helix, layer: Scatterer, way: float) -> float:
    if not layer.normal_r:
        return (layer.normal_z * layer.position - helix.point.z) / helix.cot_theta
    step, d0 = to_perigee(helix, Vec(0.0, 0.0, 0.0))
    chord = math.sqrt((layer.position**2 - d0 * d0) / (1 + helix.bending * d0))
    return step.arc + way * chord * arcsine_ratio(chord * helix.bending / 2)


def incidence_after(helix: Helix, arc: float, layer: Scatterer) -> float:
    """NaN if the point is not between the layer's ends."""
    step, bending, cot_theta = step_along(arc, helix.bending), helix.bending, helix.cot_theta
    dx, dy = turned(step.ahead, step.aside, helix.heading_y, helix.heading_x)
    x, y = helix.point.x + dx, helix.point.y + dy
    radius = math.sqrt(x * x + y * y)
    if not layer.low <= layer.along_r * radius + layer.along_z * (helix.point.z + arc * cot_theta) <= layer.high:
        return math.nan
    heading_x, heading_y = turned(helix.heading_x, helix.heading_y, bending * step.ahead, 1 - bending * step.aside)
    outwards = (heading_x * x + heading_y * y) / radius
    return (layer.normal_r * outwards + layer.normal_z * cot_theta) / math.sqrt(1 + cot_theta * cot_theta)
