"""How a triplet meets the surfaces of its hits, and what their errors come to across the track."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from operator import add

import numpy as np

from tripletfit.model.arith.bundles import select_all
from tripletfit.model.arith.logarithm import Log
from tripletfit.model.arith.value import Fixed, scope, select
from tripletfit.model.base.arrays import Floats
from tripletfit.model.config import Config
from tripletfit.model.fixed.geometry import Geometry
from tripletfit.model.fixed.hit_word import HitPorts, layer_log, layer_word
from tripletfit.model.fixed.incidence import Normals, mean_theta, polar_sine
from tripletfit.model.fixed.planes import Planes

# No hit is exact, so that no variance is zero.
_LEAST_SIGMA_MM = 2.0**-20
# The beam line says nothing of z.
_BEAM_SIGMA_Z_MM = 2.0**24
# A segment is short if the other is 2 to this times as long.
_SHORT_OCTAVES = 2


@dataclass(frozen=True)
class Direction:
    """Of the track at one point. The tilt τ is its azimuth less that of the point."""

    sin_theta: Log
    cos_theta: Log
    sin_tilt: Log
    cos_tilt: Log

    def incidence(self, on_disc: Fixed) -> Log:
        """The cosine of the angle to the surface's normal."""
        return abs(select_all(on_disc, self.cos_theta, self.cos_tilt * self.sin_theta))

    def across(self, on_disc: Fixed) -> Log:
        """How much of a step along the surface, in z or on a disc in r, lies across the track, towards smaller ϑ."""
        return select_all(on_disc, -self.cos_tilt * self.cos_theta, self.sin_theta)


def directions(hits: Sequence[HitPorts], geometry: Geometry, config: Config) -> tuple[Direction, ...]:
    """At each of the three hits, with the triplet's mean ϑ."""
    precision, normals = config.formats.width("weight"), Normals(hits, config)
    first, second, theta = geometry.first, geometry.second, mean_theta(geometry, precision)
    leaving, middle = first.azimuth_turns - first.half_bend_turns, first.azimuth_turns + first.half_bend_turns
    arriving = second.azimuth_turns + second.half_bend_turns
    if config.detector.has_discs:  # where a steep track's close hits give no direction to speak of, the others do
        short_first, short_second = (
            a.length < b.length.scaled(-_SHORT_OCTAVES) for a, b in ((first, second), (second, first))
        )
        theta = select(short_first, second.theta, select(short_second, first.theta, theta)).floor(theta.frac)
        middle = select(short_first, second.azimuth_turns - second.half_bend_turns, middle)
        leaving, arriving = select(short_first, middle, leaving), select(short_second, middle, arriving)
    steepest = 2 * math.atan(math.exp(-config.as_built.tracks.eta_max))
    sin_theta = polar_sine(theta, precision, steepest).named("sin_theta")
    cos_theta = Log(polar_sine(abs(theta - math.pi / 2), precision).exponent, precision, theta > math.pi / 2)
    return tuple(
        Direction(sin_theta, cos_theta.named("cos_theta"), normals.sine(heading, hit), normals.cosine(heading, hit))
        for hit, heading in enumerate((leaving, middle, arriving))
    )


def on_disc(hit: HitPorts, config: Config) -> Fixed:
    return layer_word(config.detector.surfaces.is_disc, hit)


def hit_errors(hits: Sequence[HitPorts], at: Sequence[Direction], config: Config) -> Planes[tuple[Log, ...]]:
    """Each hit's σ across the track, in mm, in the two planes."""
    detector = config.detector
    sigma_t, sigma_z, sigma_r = (detector.per_layer(key) for key in ("sigma_t_mm", "sigma_z_mm", "sigma_r_mm"))
    # Along a disc's strips a hit has been slid onto the track, so that error stays out of the transverse plane.
    sigma_r_phi = np.where(detector.surfaces.is_disc & detector.has_strips, 0, sigma_r)

    def sigma(hit: HitPorts, at_beam: float, *parts: tuple[Floats, Log]) -> Log:
        used = [(values, share) for values, share in parts if values.any()] or [parts[0]]
        terms = [layer_log(np.maximum(values, _LEAST_SIGMA_MM), hit, config) * abs(share) for values, share in used]
        own = reduce(add, (term.squared() for term in terms)).root() if len(terms) > 1 else terms[0]
        return select_all(hit.is_beam, own.constant(max(at_beam, _LEAST_SIGMA_MM)), own)

    phi, theta = [], []
    for index, (hit, track) in enumerate(zip(hits, at, strict=True)):
        with scope(f"hit{index}"):
            transverse = (sigma_t, track.cos_tilt), (sigma_r_phi, track.sin_tilt)
            longitudinal = (sigma_z, track.sin_theta), (sigma_r, track.cos_tilt * track.cos_theta)
            phi.append(sigma(hit, config.beam.sigma_mm, *transverse).named("sigma_phi"))
            theta.append(sigma(hit, _BEAM_SIGMA_Z_MM, *longitudinal).named("sigma_theta"))
    return Planes(tuple(phi), tuple(theta))


def kink_variance(sigmas: Sequence[Log], lengths: tuple[Log, Log]) -> Log:
    """Σ tk² or Σ zk²: what the errors of its three hits add to a kink."""
    (sigma0, sigma1, sigma2), (inner, outer) = sigmas, lengths
    # The middle term is itself a sum, and comes last.
    return ((sigma0 / inner).squared() + (sigma2 / outer).squared()) + (sigma1 * (1 / inner + 1 / outer)).squared()
