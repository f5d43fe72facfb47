"""Mean energy loss. Energies and momenta are in mm of bending radius.

A triplet's kinks show its mean curvature. So it is fitted as if it lost nothing, and then given back the energy that
it had lost on average. That takes no iteration, and is exact to first order in the loss along the triplet.
"""

from dataclasses import dataclass
from functools import reduce
from itertools import accumulate
from operator import add

from tripletfit.model.arith.logarithm import Log
from tripletfit.model.arith.value import Fixed, constant
from tripletfit.model.config import Config
from tripletfit.model.fixed.geometry import Geometry, Segment
from tripletfit.model.fixed.material import Material, Scatterer
from tripletfit.model.fixed.parameters import in_built_field

# Between a triplet's two segments. At this share of κ, the second order comes to 1 % of κ.
_MAX_CURVATURE_STEP = 0.2


@dataclass(frozen=True)
class Losses:
    """Along a triplet, whatever its curvature. Sums run from the first hit on, its layer included."""

    at_start: Log  # that which the direction at the first hit feels
    to_middle: Log  # without the middle hit's layer
    to_between: tuple[Log, ...]  # to the material inside each segment, if there is any
    mean: Log  # that at which the track has its mean curvature
    whole: Log
    step: Log  # from the first segment to the second
    # The first segment is straighter than the mean and the second more bent. Times κ·rate, these tilt them in ϑ.
    first_tilt: Log
    kink_tilt: Log


@dataclass(frozen=True)
class Restored:
    """A curvature before a loss of energy, from that behind it. For a negative loss, the other way round."""

    surplus: Log  # the given curvature less the other
    ratio: Log  # the given curvature over the other
    gain: Log  # the derivative of the given curvature by the other


@dataclass(frozen=True)
class Slowing:
    """What a loss of energy does to a particle of the curvature `kappa`."""

    kappa: Log
    inverse_p: Log
    energy: Log  # over the momentum: 1/β
    mass: float

    @staticmethod
    def at(kappa: Log, config: Config) -> "Slowing":
        mass, inverse_p = config.as_built.detector.mass_mm, abs(in_built_field(kappa, config))
        energy = (1 + inverse_p.squared() * mass**2).root() if mass else Log(constant(0), kappa.precision)
        return Slowing(kappa, inverse_p, energy, mass)

    @property
    def rate(self) -> Log:
        """Of ln κ, by the energy lost."""
        return (self.inverse_p * self.energy).named("bending_rate")

    def restored(self, loss: Log) -> Restored:
        lost = loss * self.inverse_p  # as a share of the momentum
        if not self.mass:
            ratio = abs(1 + lost)
            return Restored(self.kappa * lost / ratio, ratio, ratio.squared())
        growth = lost * (lost + 2 * self.energy)  # of p²
        ratio = (1 + growth).root()
        gain = ratio * ratio.squared() / abs(1 + lost / self.energy)
        return Restored(self.kappa * growth / (ratio * (ratio + 1)), ratio, gain)

    def scattering_growth(self, loss: Log) -> Log:
        """Of σMS², to first order in a further loss of either sign."""
        rate = self.rate * (2 - 1 / self.energy.squared()) if self.mass else self.rate
        return (1 + loss * rate).squared()

    def stops(self, loss: Log) -> Fixed:
        size = self.inverse_p
        inverse_kinetic = size * (self.energy + size * self.mass if self.mass else 1)  # (E + m)/p²
        return (loss * inverse_kinetic).exceeds(1).named("stopped")

    def too_steep(self, losses: Losses) -> Fixed:
        return (losses.step * self.rate).exceeds(_MAX_CURVATURE_STEP)

    def tilt(self, lever: Log, like: Fixed) -> Fixed:
        """One of the tilts of `Losses`, as an angle. It is under half a radian."""
        return (lever * self.kappa * self.rate).linear(like.frac, like.frac - 1)[0]


def losses_before(material: Material) -> tuple[dict[Scatterer, Log], Log]:
    """What is lost before each scatterer but the first, and in all."""
    scatterers = [material.start, *material.first, material.middle, *material.second]
    *running, whole = accumulate(each.loss for each in scatterers)
    return dict(zip(scatterers[1:], running, strict=True)), whole


def triplet_losses(material: Material, geometry: Geometry, config: Config) -> Losses:
    precision, first, second = config.formats.width("weight"), geometry.first, geometry.second

    # A loss at f counts (1 − f)² for the angle at its segment's start, and 1 − f² for that at its end.
    at_start = in_first = material.start.loss
    step = material.middle.loss
    for each in material.first:
        at_start += each.loss * each.ahead.squared()
        in_first += each.loss * each.ahead * (1 + each.behind)
        step += each.loss * each.behind.squared()
    for each in material.second:
        step += each.loss * each.ahead.squared()

    slope = Log.of(-geometry.slope_phi, precision)
    first_share, second_share = (_bend_by_kappa(segment, precision) / slope for segment in (first, second))
    first_tilt = -_theta_by_kappa(first, precision) * second_share * step
    second_tilt = _theta_by_kappa(second, precision) * first_share * step
    before, whole = losses_before(material)
    mean = (in_first + second_share * step).named("mean_loss")
    to_between = tuple(
        reduce(add, (each.x_over_x0 * before[each] for each in segment))
        / reduce(add, (each.x_over_x0 for each in segment))
        for segment in (material.first, material.second)
        if segment
    )
    return Losses(
        at_start, before[material.middle], to_between, mean, whole, step, first_tilt, second_tilt - first_tilt
    )


def _bend_by_kappa(segment: Segment, precision: int) -> Log:
    """n·L/2."""
    length = segment.length + (segment.bend_excess * segment.length).floor(segment.length.frac)
    return Log.of(length.scaled(-1), precision)


def _theta_by_kappa(segment: Segment, precision: int) -> Log:
    """g·L/2."""
    return Log.of(segment.polar_gain, precision) * Log.of(segment.length, precision) / 2
