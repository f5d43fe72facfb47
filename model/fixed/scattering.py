"""Highland's scattering in a triplet's material, in logarithms."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from operator import add

import numpy as np

from tripletfit.model.arith.logarithm import Log
from tripletfit.model.base.arrays import Floats
from tripletfit.model.base.constants import HIGHLAND_GEV, HIGHLAND_LOG_SLOPE
from tripletfit.model.config import Config
from tripletfit.model.fixed.material import InnerScatterer, Material, Scatterer
from tripletfit.model.fixed.parameters import in_built_field


@dataclass(frozen=True)
class Between:
    """What the layers between two hits add to the kinks at these. One at f shows as 1 − f and as f of its kink."""

    at_start: Log
    at_end: Log
    shared: Log  # the covariance of the two

    def __add__(self, other: "Between") -> "Between":
        return Between(self.at_start + other.at_start, self.at_end + other.at_end, self.shared + other.shared)

    def __mul__(self, factor: Log) -> "Between":
        return Between(self.at_start * factor, self.at_end * factor, self.shared * factor)


@dataclass(frozen=True)
class Scattering:
    """Variances of kinks. Before they are multiplied by `scattering_factor`, they are b² at the speed of light."""

    at_middle: Log  # of the middle hit's layer
    inner: Between | None
    outer: Between | None

    def __mul__(self, factor: Log) -> "Scattering":
        return self.grown(factor, factor, factor)

    def grown(self, middle: Log, *between: Log) -> "Scattering":
        """With a factor for each part that there is."""
        if self.inner and self.outer:
            return Scattering(self.at_middle * middle, self.inner * between[0], self.outer * between[1])
        return Scattering(self.at_middle * middle, None, None)

    @property
    def total(self) -> Log:
        """Of the kink at the middle hit."""
        return (
            self.at_middle + (self.inner.at_end + self.outer.at_start) if self.inner and self.outer else self.at_middle
        )


def triplet_scattering(
    material: Material, config: Config, growth: Callable[[Scatterer], Log | float] = lambda _: 1
) -> Scattering:
    """`growth` is what the energy lost before a scatterer does to its variance."""

    def strength(scatterer: Scatterer) -> Log:
        own = scatterer.x_over_x0 * (HIGHLAND_GEV / config.as_built.detector.gev_per_mm) ** 2 * growth(scatterer)
        return own * _highland_log(scatterer.x_over_x0) if config.detector.highland_log else own

    def between(scatterers: Sequence[InnerScatterer]) -> Between | None:
        parts = [
            Between(each.ahead.squared(), each.behind.squared(), each.ahead * each.behind) * strength(each)
            for each in scatterers
        ]
        return reduce(add, parts) if parts else None

    return Scattering(strength(material.middle), between(material.first), between(material.second))


def scattering_factor(kappa: Log, thickness: Log, config: Config) -> Log:
    """What turns b² into σMS² at a curvature: κ²/β², and the share of β in Highland's logarithm."""
    detector, kappa = config.as_built.detector, in_built_field(kappa, config)
    if not detector.mass_mm:
        return kappa.squared()
    inverse_beta2 = (1 + kappa.squared() * detector.mass_mm**2).named("inverse_beta2")
    factor = kappa.squared() * inverse_beta2
    if detector.highland_log:
        factor *= _highland_log(thickness * inverse_beta2) / _highland_log(thickness)
    return factor


def _highland_log(thickness: Log) -> Log:
    """(1 + 0.038·ln X)²."""

    def squared(at: Floats) -> Floats:
        return np.asarray((1 + HIGHLAND_LOG_SLOPE * math.log(2) * (at - 24)) ** 2)

    octaves = thickness.exponent.clamp(-24, 7.9) + 24
    return Log.tabulated(squared, octaves, thickness.precision + 1, thickness.precision)
