"""How scattering and hit errors blur a triplet's kinks, in logarithms."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from operator import add

import numpy as np

from tripletfit.model.arrays import Floats
from tripletfit.model.config import Config
from tripletfit.model.constants import HIGHLAND_GEV, HIGHLAND_LOG_SLOPE
from tripletfit.model.fixed.bounds import MIN_INCIDENCE
from tripletfit.model.fixed.cordic import TURNS, to_polar
from tripletfit.model.fixed.geometry import Geometry
from tripletfit.model.fixed.hit_word import HitPorts
from tripletfit.model.fixed.logarithm import Log
from tripletfit.model.fixed.value import Fixed, constant, select

Coefficients = tuple[Log, Log, Log]
"""How far one standard deviation of hit 0, 1 and 2 moves a kink, with its sign."""

_Source = tuple[str, Log | float, list[Log], str]
_MAX_ADDRESS_BITS = 12


@dataclass(frozen=True)
class KinkErrors:
    """Each plane lists its independent sources of hit error, σr last if any layer has one."""

    scattering: Log  # b², with σMS² = b²·κ²
    fast_scattering: Log  # the same at the speed of light
    sin_theta: Log  # of ϑm, the mean of the two segments
    hits_phi: tuple[Coefficients, ...]  # tk
    hits_theta: tuple[Coefficients, ...]  # zk
    aim_phi: tuple[Log, ...]  # for each source, how far one σ of the middle hit turns the first chord
    aim_theta: tuple[Log, ...]
    hit_azimuths_turns: tuple[Fixed, ...]  # ψk
    grazing: Fixed


def hit_variance(sources: Sequence[Coefficients]) -> Log:
    # The middle coefficient is itself a sum, and comes last.
    return reduce(add, ((c0.squared() + c2.squared()) + c1.squared() for c0, c1, c2 in sources))


def per_layer(config: Config, key: str, hit: HitPorts) -> Log:
    """A key of `[[detector.layers]]` for the hit's layer."""
    values = config.detector.per_layer(key).tolist()
    return Log.from_table(hit.layer, values, config.formats.width("weight")).named(f"{key}_{hit.layer.name}")


def kink_errors(hits: Sequence[HitPorts], geometry: Geometry, circle_kappa: Log, config: Config) -> KinkErrors:
    precision, angle_bits = config.formats.width("weight"), config.formats.width("hit_azimuth")
    first, second = geometry.first, geometry.second
    psi = tuple(_azimuth(hit, config, index) for index, hit in enumerate(hits))

    def sine(direction: Fixed, hit: int) -> Log:
        tilt = direction.floor(psi[hit].frac) - psi[hit]
        return Log.sine(tilt, min(angle_bits - 1, _MAX_ADDRESS_BITS), precision)

    def cosine(direction: Fixed, hit: int) -> Log:
        return sine(direction + 0.25, hit)

    def coefficients(key: str, scale: Log | float, levers: list[Log], name: str) -> Coefficients:
        """`levers` turn a chord for each mm that its end moves: the first chord's two ends, then the second's."""
        terms = (levers[0], -(levers[1] + levers[2]), levers[3])
        c0, c1, c2 = (
            (per_layer(config, key, hit) * term * scale).named(f"{name}{index}")
            for index, (hit, term) in enumerate(zip(hits, terms, strict=True))
        )
        return c0, c1, c2

    # The four chord ends, as in `levers`.
    ends = ((first, 0), (first, 1), (second, 1), (second, 2))
    chords = [Log.of(segment.chord, precision).named("chord") for segment, _ in ends]
    arcs = [Log.of(segment.arc, precision).named("arc") for segment, _ in ends]
    cosines = [cosine(segment.azimuth_turns, hit).named(f"cos_tilt{hit}") for segment, hit in ends]
    mean_theta = (first.theta + second.theta).scaled(-1)
    sin_theta = _sine_of_polar_angle(mean_theta, precision).named("sin_theta")

    across = [cos / chord for cos, chord in zip(cosines, chords, strict=True)]
    phi: list[_Source] = [("sigma_t_mm", 1, across, "hit_phi")]
    theta: list[_Source] = [("sigma_z_mm", -sin_theta.squared(), [1 / arc for arc in arcs], "hit_theta")]
    if config.detector.per_layer("sigma_r_mm").any():
        cos_theta = Log.tabulated(lambda at: np.abs(np.cos(at)), mean_theta.clamp(0, math.pi), precision + 2, precision)
        sin_cos = sin_theta * Log(cos_theta.exponent, precision, mean_theta > math.pi / 2)
        across = [sine(s.azimuth_turns, hit) / chord for (s, hit), chord in zip(ends, chords, strict=True)]
        along = [cos / arc for cos, arc in zip(cosines, arcs, strict=True)]
        phi.append(("sigma_r_mm", -1, across, "radial_phi"))
        theta.append(("sigma_r_mm", sin_cos, along, "radial_theta"))
    hits_phi, hits_theta = (tuple(coefficients(*source) for source in plane) for plane in (phi, theta))
    aim_phi, aim_theta = (
        tuple(per_layer(config, key, hits[1]) * levers[1] * scale for key, scale, levers, _ in plane)
        for plane in (phi, theta)
    )

    # The track reaches the middle hit turned by the half bend from its chord.
    facing = abs(cosine(first.azimuth_turns + first.half_bend_turns, 1)).named("facing")
    grazing = facing.exponent < math.log2(MIN_INCIDENCE) if config.detector.path_length else constant(0)
    fast = scattering_strength(config, hits[1], facing * sin_theta)
    strength = slowed(config, fast, circle_kappa).named("scattering")
    return KinkErrors(
        strength, fast, sin_theta, hits_phi, hits_theta, aim_phi, aim_theta, psi, grazing.named("grazing")
    )


def scattering_strength(config: Config, hit: HitPorts, incidence: Log) -> Log:
    """Highland's b² at the speed of light in the hit's layer, crossed at `incidence`, the cosine of the angle to its normal."""
    detector = config.detector
    material = per_layer(config, "x_over_x0", hit)
    if detector.path_length:
        material = material / incidence
    strength = material * (HIGHLAND_GEV / detector.gev_per_mm) ** 2
    if detector.highland_log:
        octaves = material.exponent.clamp(-24, 7.9) + 24

        def correction(at: Floats) -> Floats:
            return np.asarray((1 + HIGHLAND_LOG_SLOPE * math.log(2) * (at - 24)) ** 2)

        strength = strength * Log.tabulated(correction, octaves, material.precision + 1, material.precision)
    return strength


def slowed(config: Config, strength: Log, kappa: Log) -> Log:
    """Divided by the squared velocity."""
    mass_mm = config.detector.mass_gev / config.detector.gev_per_mm
    return strength * (1 + kappa.squared() * mass_mm**2).named("slowness") if mass_mm else strength


def _azimuth(hit: HitPorts, config: Config, index: int) -> Fixed:
    """ψ in turns, from no more bits of x and y than the first layer needs for it."""
    bits = config.formats.width("hit_azimuth")
    frac = min(hit.x.frac, bits - 1 - math.floor(math.log2(config.detector.layers[0].radius_mm)))
    polar = to_polar(hit.x.floor(frac), hit.y.floor(frac), bits, TURNS, f"hit{index}", guard_bits=1)
    return polar.angle(bits).named(f"hit_azimuth_turns{index}")


def _sine_of_polar_angle(theta: Fixed, precision: int) -> Log:
    """As ϑ·(sin ϑ/ϑ) from the nearer pole, which keeps its relative precision however steep the track."""
    theta = theta.floor(min(theta.frac, precision + 8))
    from_pole = select(theta > math.pi / 2, math.pi - theta, theta).clamp(0, math.pi / 2)
    return Log.of(from_pole, precision) * Log.tabulated(
        lambda at: np.sinc(at / math.pi), from_pole, precision, precision
    )
