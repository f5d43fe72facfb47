"""Mean energy loss. Energies and momenta are in mm of bending radius.

A triplet's kinks show its mean curvature. So it is fitted as if it lost nothing, and then given back the energy that
it had lost on average. That takes no iteration, and is exact to first order in the loss along the triplet.
"""

from dataclasses import dataclass, replace
from itertools import accumulate

from tripletfit.model.arith.logarithm import Log
from tripletfit.model.arith.value import Fixed, constant
from tripletfit.model.config import Config
from tripletfit.model.fixed.geometry import Geometry, Segment
from tripletfit.model.fixed.material import Crossing, Material

# Between a triplet's two segments. At this share of κ, the second order comes to 1 % of κ.
_MAX_CURVATURE_STEP = 0.2


@dataclass(frozen=True)
class Restored:
    """A curvature before a loss of energy, from that behind it."""

    surplus: Log  # the curvature behind less that before
    ratio: Log  # the curvature behind over that before
    gain: Log  # the derivative of the curvature behind by that before


@dataclass(frozen=True)
class Losses:
    """Sums run from the first hit on, its layer included."""

    geometry: Geometry  # with the kinks as functions of the mean curvature
    mean: Log  # the loss at which the track has that curvature
    to_middle: Log  # without the middle hit's layer
    start_stretch: Log  # by which share the first segment turns the start more than it would without a loss
    softening: dict[Crossing, Log]  # a layer's σMS², over what it would be at the mean curvature
    restored: Restored
    stopped: Fixed
    too_steep: Fixed


def restore(kappa: Log, loss: Log, config: Config) -> Restored:
    lost = loss * abs(kappa)  # as a share of the momentum
    if not config.detector.mass_gev:
        ratio = 1 + lost
        return Restored(kappa * lost / ratio, ratio, ratio.squared())
    energy = _inverse_velocity(kappa, config)  # likewise
    growth = lost * (lost + 2 * energy)  # of p²
    ratio = (1 + growth).root()
    return Restored(kappa * growth / (ratio * (ratio + 1)), ratio, ratio * ratio.squared() / (1 + lost / energy))


def triplet_losses(material: Material, geometry: Geometry, config: Config) -> Losses:
    precision, first, second = config.formats.width("weight"), geometry.first, geometry.second
    crossings = [material.start, *material.first, material.middle, *material.second]
    loss = {each: each.loss / each.incidence if config.detector.path_length else each.loss for each in crossings}
    *running, whole = accumulate(loss.values())
    before = dict(zip(crossings[1:], running, strict=True))

    # A loss at f counts (1 − f)² for the angle at its segment's start, and 1 − f² for that at its end.
    at_start = in_first = loss[material.start]
    step = loss[material.middle]  # from the first segment to the second
    for each in material.first:
        at_start += loss[each] * each.ahead.squared()
        in_first += loss[each] * each.ahead * (1 + each.behind)
        step += loss[each] * each.behind.squared()
    for each in material.second:
        step += loss[each] * each.ahead.squared()
    lever = Log.of(-geometry.slope_phi, precision)
    first_share, second_share = (_lever(segment, precision) / lever for segment in (first, second))
    mean = (in_first + second_share * step).named("mean_loss")

    kappa = Log.of(geometry.kink_phi, precision) / lever
    energy = _inverse_velocity(kappa, config)
    rate = (abs(kappa) * energy).named("bending_rate")  # of ln κ, by the energy lost
    # The first segment is straighter than the mean and the second more bent, which tilts both in ϑ.
    first_tilt = _tilt(first, -second_share * step * rate, geometry.kink_theta, precision)
    second_tilt = _tilt(second, first_share * step * rate, geometry.kink_theta, precision)
    kink_theta, theta_at_zero = geometry.kink_theta + (second_tilt - first_tilt), geometry.theta_at_zero + first_tilt

    mass = config.detector.mass_mm
    softer = rate * (2 - 1 / energy.squared()) if mass else rate  # the rate of ln σMS
    inverse_kinetic = abs(kappa) * (energy + abs(kappa) * mass if mass else 1)  # (E + m)/p²
    return Losses(
        geometry=replace(geometry, kink_theta=kink_theta, theta_at_zero=theta_at_zero),
        mean=mean,
        to_middle=before[material.middle],
        start_stretch=at_start * rate,
        softening={each: (1 + (so_far - mean) * softer).squared() for each, so_far in before.items()},
        restored=restore(kappa, mean, config),
        stopped=(whole * inverse_kinetic).exceeds(1).named("stopped"),
        too_steep=(step * rate).exceeds(_MAX_CURVATURE_STEP),
    )


def _inverse_velocity(kappa: Log, config: Config) -> Log:
    mass = config.detector.mass_mm
    return (1 + kappa.squared() * mass**2).root() if mass else Log(constant(0), kappa.precision)


def _lever(segment: Segment, precision: int) -> Log:
    """n·L/2."""
    length = segment.length + (segment.bend_excess * segment.length).floor(segment.length.frac)
    return Log.of(length.scaled(-1), precision)


def _tilt(segment: Segment, excess: Log, like: Fixed, precision: int) -> Fixed:
    """By how much ϑ changes if the segment's curvature grows by the share `excess`. It is under half a radian."""
    tilt = Log.of(segment.polar_gain, precision) * Log.of(segment.half_bend, precision) * excess
    return tilt.linear(like.frac, like.frac - 1)[0]
