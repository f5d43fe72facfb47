"""The material between two hits."""

import math
from typing import NamedTuple

from tripletfit.model.reference.compiled.angles import sinc, sine_and_cosine
from tripletfit.model.reference.compiled.geometry import Segment, heading
from tripletfit.model.reference.compiled.helix import Helix, arc_to, incidence_after
from tripletfit.model.reference.compiled.track import Layers, Vec, strength


class Between(NamedTuple):
    at_start: float
    at_end: float
    shared: float


def may_cross(layers: Layers, first: int, second: int) -> bool:
    pair = first * layers.number + second
    return first == second or layers.starts[pair] < layers.starts[pair + 1]


def scattering_between(
    layers: Layers, path: Segment, start: Vec, end: Vec, first: int, second: int, kappa: float
) -> tuple[Between, Between]:
    """In both planes, on the way from a point in the scatterer `first` to one in `second`."""
    (x, y), (last_x, last_y) = heading(path, -1.0), heading(path, 1.0)
    helix = Helix(start, x, y, 2 * path.half_bend / path.arc, path.cos_theta / path.sin_theta)
    leaves_outwards, arrives_outwards = x * start.x + y * start.y >= 0, last_x * end.x + last_y * end.y >= 0
    turns_back, pair = leaves_outwards != arrives_outwards, first * layers.number + second
    phi = theta = Between(0.0, 0.0, 0.0)
    for number in range(2 * layers.number if turns_back else layers.starts[pair + 1] - layers.starts[pair]):
        index = number >> 1 if turns_back else layers.between[layers.starts[pair] + number]
        layer, outwards = layers.scatterers[index], number & 1 == 1 if turns_back else leaves_outwards
        is_disc = layer.normal_r == 0
        if turns_back and (
            (is_disc and not outwards)
            or (index == first and outwards == (leaves_outwards | is_disc))
            or (index == second and outwards == (arrives_outwards | is_disc))
        ):
            continue
        arc = arc_to(helix, layer, 1.0 if outwards else -1.0)
        if arc < 0 and not is_disc:
            arc += 2 * math.pi / abs(helix.bending)
        incidence = incidence_after(helix, arc, layer) if 0 < arc < path.arc else math.nan
        if not math.isnan(incidence):
            variance = strength(layers.material, layer.x_over_x0, incidence, kappa)
            phi, theta = _with_kink(phi, theta, path, arc / path.arc, variance)
    return phi, theta


def _with_kink(
    phi: Between, theta: Between, path: Segment, fraction: float, variance: float
) -> tuple[Between, Between]:
    sine, cosine = sine_and_cosine(path.half_bend * fraction)
    share = path.arc * (1 - fraction) * sinc(path.half_bend * (1 - fraction)) / path.chord
    ahead, left, cot_theta = share * cosine, share * sine, path.cos_theta / path.sin_theta
    turn, bend, polar = _by_shift(path, -left, ahead, 0.0)
    across = variance / path.sin_theta**2
    phi, theta = _added(phi, turn - bend, 1 - turn - bend, across), _added(theta, polar, -polar, across)
    turn, bend, polar = _by_shift(path, ahead * cot_theta, left * cot_theta, (fraction - 1) * path.sin_theta)
    return _added(phi, turn - bend, -turn - bend, variance), _added(theta, polar, 1 - polar, variance)


def _by_shift(path: Segment, stretch: float, turn: float, rise: float) -> tuple[float, float, float]:
    """What a shift, in chords, and a `rise`, in lengths, do to the chord's azimuth, the half bend and ϑ."""
    excess = path.half_bend * (path.sin_theta**2 * stretch + path.cos_theta * rise)
    return turn, path.bend_gain * excess, path.sin_theta * (path.cos_theta * stretch - rise) + path.polar_gain * excess


def _added(sums: Between, start: float, end: float, variance: float) -> Between:
    return Between(
        sums.at_start + variance * start * start,
        sums.at_end + variance * end * end,
        sums.shared + variance * start * end,
    )
