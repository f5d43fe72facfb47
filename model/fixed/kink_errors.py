"""How scattering and hit errors blur a triplet's kinks, in logarithms."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from operator import add

import numpy as np

from tripletfit.model.arith.logarithm import Log
from tripletfit.model.arith.value import Fixed, constant
from tripletfit.model.base.arrays import Floats
from tripletfit.model.base.constants import HIGHLAND_GEV, HIGHLAND_LOG_SLOPE
from tripletfit.model.config import Config
from tripletfit.model.fixed.bounds import MIN_INCIDENCE
from tripletfit.model.fixed.energy_loss import Losses
from tripletfit.model.fixed.geometry import Geometry
from tripletfit.model.fixed.hit_word import HitPorts, per_layer
from tripletfit.model.fixed.incidence import Normals, mean_theta, polar_sine
from tripletfit.model.fixed.material import Crossing, Material

Coefficients = tuple[Log, Log, Log]
"""How far one standard deviation of hit 0, 1 and 2 moves a kink, with its sign."""

_Source = tuple[str, Log | float, list[Log], str]


@dataclass(frozen=True)
class KinkErrors:
    """Each plane lists its independent sources of hit error, σr last if any layer has one."""

    scattering: Log  # b², with σMS² = b²·κ²
    fast_scattering: Log  # the same times β²
    sin_theta: Log  # of ϑm, the mean of the two segments
    hits_phi: tuple[Coefficients, ...]  # tk
    hits_theta: tuple[Coefficients, ...]  # zk
    aim_phi: tuple[Log, ...]  # for each source, how far one σ of the middle hit turns the first chord
    aim_theta: tuple[Log, ...]
    shared: tuple[Log, ...]  # for each segment, Σ f·(1 − f)·b² of the layers inside it over `scattering`, if any
    grazing: Fixed


def hit_variance(sources: Sequence[Coefficients]) -> Log:
    # The middle coefficient is itself a sum, and comes last.
    return reduce(add, ((c0.squared() + c2.squared()) + c1.squared() for c0, c1, c2 in sources))


def kink_errors(
    hits: Sequence[HitPorts],
    geometry: Geometry,
    circle_kappa: Log,
    material: Material | None,
    losses: Losses | None,
    config: Config,
) -> KinkErrors:
    precision, normals = config.formats.width("weight"), Normals(hits, config)
    first, second = geometry.first, geometry.second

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
    cosines = [normals.cosine(segment.azimuth_turns, hit).named(f"cos_tilt{hit}") for segment, hit in ends]
    polar = mean_theta(geometry)
    sin_theta = polar_sine(polar, precision).named("sin_theta")

    across = [cos / chord for cos, chord in zip(cosines, chords, strict=True)]
    phi: list[_Source] = [("sigma_t_mm", 1, across, "hit_phi")]
    theta: list[_Source] = [("sigma_z_mm", -sin_theta.squared(), [1 / arc for arc in arcs], "hit_theta")]
    if config.detector.per_layer("sigma_r_mm").any():
        cos_theta = Log.tabulated(lambda at: np.abs(np.cos(at)), polar.clamp(0, math.pi), precision + 2, precision)
        sin_cos = sin_theta * Log(cos_theta.exponent, precision, polar > math.pi / 2)
        across = [normals.sine(s.azimuth_turns, hit) / chord for (s, hit), chord in zip(ends, chords, strict=True)]
        along = [cos / arc for cos, arc in zip(cosines, arcs, strict=True)]
        phi.append(("sigma_r_mm", -1, across, "radial_phi"))
        theta.append(("sigma_r_mm", sin_cos, along, "radial_theta"))
    hits_phi, hits_theta = (tuple(coefficients(*source) for source in plane) for plane in (phi, theta))
    aim_phi, aim_theta = (
        tuple(per_layer(config, key, hits[1]) * levers[1] * scale for key, scale, levers, _ in plane)
        for plane in (phi, theta)
    )

    # The track reaches the middle hit turned by the half bend from its chord.
    facing = abs(normals.cosine(first.azimuth_turns + first.half_bend_turns, 1)).named("facing")
    grazing = facing.exponent < math.log2(MIN_INCIDENCE) if config.detector.path_length else constant(0)
    if material:
        fast, shared = _all_scattering(material, losses, circle_kappa, config)
    else:
        incidence = facing * sin_theta
        fast = _scattering_strength(config, per_layer(config, "x_over_x0", hits[1]), incidence, circle_kappa)
        shared = ()
    return KinkErrors(
        scattering=slowed(config, fast, circle_kappa).named("scattering"),
        fast_scattering=fast,
        sin_theta=sin_theta,
        hits_phi=hits_phi,
        hits_theta=hits_theta,
        aim_phi=aim_phi,
        aim_theta=aim_theta,
        shared=shared,
        grazing=grazing.named("grazing"),
    )


def _all_scattering(
    material: Material, losses: Losses | None, kappa: Log, config: Config
) -> tuple[Log, tuple[Log, ...]]:
    """A layer at f in a segment gives 1 − f of its kink to the hit behind it, and f to the hit ahead."""

    def strength(crossing: Crossing) -> Log:
        own = _scattering_strength(config, crossing.x_over_x0, crossing.incidence, kappa)
        return own * losses.softening[crossing] if losses else own

    unseen = [strength(each) * each.behind.squared() for each in material.first]
    unseen += [strength(each) * each.ahead.squared() for each in material.second]
    whole = reduce(add, [*unseen, strength(material.middle)])
    segments = (material.first, material.second) if unseen else ()
    return whole, tuple(
        reduce(add, (strength(each) * each.behind * each.ahead for each in segment)) / whole for segment in segments
    )


def _scattering_strength(config: Config, x_over_x0: Log, incidence: Log, kappa: Log) -> Log:
    """Highland's b²·β². Its logarithm takes the velocity of `kappa`."""
    detector = config.detector
    material = x_over_x0 / incidence if detector.path_length else x_over_x0
    strength = material * (HIGHLAND_GEV / detector.gev_per_mm) ** 2
    if detector.highland_log:
        octaves = slowed(config, material, kappa).exponent.clamp(-24, 7.9) + 24

        def correction(at: Floats) -> Floats:
            return np.asarray((1 + HIGHLAND_LOG_SLOPE * math.log(2) * (at - 24)) ** 2)

        strength = strength * Log.tabulated(correction, octaves, material.precision + 1, material.precision)
    return strength


def slowed(config: Config, strength: Log, kappa: Log) -> Log:
    """Divided by the squared velocity."""
    mass = config.detector.mass_mm
    return strength * (1 + kappa.squared() * mass**2).named("slowness") if mass else strength
