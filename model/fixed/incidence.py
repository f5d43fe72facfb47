"""The angles at which a triplet meets the layers of its hits."""

import math
from collections.abc import Sequence

import numpy as np

from tripletfit.model.arith.functions import MAX_ADDRESS_BITS
from tripletfit.model.arith.logarithm import Log
from tripletfit.model.arith.value import Fixed, select
from tripletfit.model.config import Config
from tripletfit.model.fixed.geometry import Geometry
from tripletfit.model.fixed.hit_word import HitPorts, hit_azimuth

_MAX_ADDRESS_BITS = 12
_STEEP_OCTAVES = 6


class Normals:
    """The hits' azimuths ψk. A graph holds them once, however often they are asked for."""

    def __init__(self, hits: Sequence[HitPorts], config: Config) -> None:
        self._azimuths = [
            hit_azimuth(hit.x, hit.y, f"hit{index}", config).named(f"hit_azimuth_turns{index}")
            for index, hit in enumerate(hits)
        ]
        self._address_bits = min(config.formats.width("hit_azimuth"), _MAX_ADDRESS_BITS)
        self._precision = config.formats.width("weight")

    def sine(self, direction: Fixed, hit: int) -> Log:
        """Of a direction in turns less the hit's azimuth."""
        azimuth = self._azimuths[hit]
        return Log.sine(direction.floor(azimuth.frac) - azimuth, self._address_bits, self._precision)

    def cosine(self, direction: Fixed, hit: int) -> Log:
        return self.sine(direction + 0.25, hit)


def mean_theta(geometry: Geometry, precision: int) -> Fixed:
    """ϑm, with the bits that the sine of a steep one needs."""
    first, second = (
        segment.theta.floor(min(segment.theta.frac, precision + _STEEP_OCTAVES))
        for segment in (geometry.first, geometry.second)
    )
    return (first.centred() + second.centred()).scaled(-1)


def polar_sine(theta: Fixed, precision: int, least: float = 0) -> Log:
    """One table will do if tracks keep the angle `least` from the poles.

    Otherwise it is ϑ·(sin ϑ/ϑ) from the nearer pole, which keeps its relative precision however steep the track.
    """
    address_bits = min(precision + 3, MAX_ADDRESS_BITS)
    if least >= 2.0 ** (precision - address_bits):
        return Log.tabulated(
            lambda at: np.maximum(np.abs(np.sin(at)), 2.0**-address_bits), theta, address_bits, precision
        )
    from_pole = select(theta > math.pi / 2, math.pi - theta, theta).clamp(0, 2 - theta.format.step)
    return Log.of(from_pole, precision) * Log.tabulated(
        lambda at: np.sinc(at / math.pi), from_pole, precision, precision
    )
