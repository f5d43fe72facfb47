"""The geometry of a triplet in fixed point: its two kinks as linear functions of the curvature κ.

The symbols are those of "The triplet fit" in docs/method.md.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tripletfit.model.arith.cordic import RADIANS, TURNS, Polar, to_polar, wrap_turns
from tripletfit.model.arith.functions import any_of, frac_for, interpolate, saturate, tabulate, times_constant
from tripletfit.model.arith.value import Fixed, scope
from tripletfit.model.base.arrays import Floats
from tripletfit.model.config import Config
from tripletfit.model.fixed.bounds import physical_bounds
from tripletfit.model.fixed.hit_word import HitPorts

# A chord of fewer steps than this has no direction to speak of.
_MIN_CHORD_STEPS = 4
_SPAN_LENGTH_BITS = 4


@dataclass(frozen=True)
class Segment:
    """The helix between two hits, on the circle through all three. Lengths are in mm."""

    azimuth_turns: Fixed  # of the chord: φ01
    half_bend_turns: Fixed
    half_bend: Fixed  # a
    chord: Fixed  # d
    arc: Fixed  # s, transverse
    length: Fixed  # L, in space
    theta: Fixed  # ϑ
    bend_excess: Fixed  # n − 1
    polar_gain: Fixed  # g
    overbent: Fixed
    overlong: Fixed


@dataclass(frozen=True)
class Geometry:
    """The kinks at the middle hit are `kink_phi + slope_phi·κ` and `kink_theta + slope_theta·κ`."""

    first: Segment
    second: Segment
    kink_phi: Fixed  # Φ̃
    slope_phi: Fixed  # ρΦ, which is negative. `-slope_phi` costs nothing
    kink_theta: Fixed  # Θ̃
    slope_theta: Fixed  # ρΘ
    theta_at_zero: Fixed  # the first segment's ϑ is theta_at_zero + theta_slope·κ
    theta_slope: Fixed
    outside: Fixed
    degenerate: Fixed
    overbent: Fixed


def triplet_geometry(hits: Sequence[HitPorts], config: Config) -> Geometry:
    width = config.formats.width
    azimuth_frac, span_frac = width("chord_azimuth"), width("span_azimuth")
    with scope("first"):
        chord01 = _chord(hits[0], hits[1], azimuth_frac, width("chord_scale"), config)
    with scope("second"):
        chord12 = _chord(hits[1], hits[2], azimuth_frac, width("chord_scale"), config)
    with scope("span"):  # φ02 only shares the bend out between the segments, so it needs fewer bits
        chord02 = _chord(hits[0], hits[2], span_frac, _SPAN_LENGTH_BITS, config)
        phi02 = chord02.angle(span_frac).named("turns")
    phi01, phi12 = chord01.angle(azimuth_frac), chord12.angle(azimuth_frac)

    # Inscribed angles: a segment's half bend is the angle under which the third hit sees it.
    with scope("first"):
        first = _segment(chord01, wrap_turns(phi12 - phi02), hits[0].z - hits[1].z, config)
    with scope("second"):
        second = _segment(chord12, wrap_turns(phi02 - phi01), hits[1].z - hits[2].z, config)

    # The small terms take a shorter half bend. n and g need few digits, as long as both terms of a kink share them.
    a1, a2 = (segment.half_bend.narrowed(config.formats.mantissa_bits + 1) for segment in (first, second))
    l1, l2, g1, g2 = first.length, second.length, first.polar_gain, second.polar_gain
    excess1, excess2, fine = first.bend_excess, second.bend_excess, first.theta.frac

    kink_phi = (first.half_bend + second.half_bend) + (excess1 * a1 + excess2 * a2)  # a₁n₁ + a₂n₂
    minus_slope_phi = ((l1 + l2) + (excess1 * l1 + excess2 * l2)).scaled(-1)  # (n₁L₁ + n₂L₂)/2
    kink_theta = (second.theta - first.theta) + (g1 * a1 - g2 * a2).floor(fine)
    slope_theta = (g2 * l2 - g1 * l1).scaled(-1)

    shortest = max(config.detector.shortest_chord_mm, _MIN_CHORD_STEPS * hits[0].x.format.step)
    span = chord02.length(hits[0].x.frac, gain_bits=_SPAN_LENGTH_BITS)
    no_layer = (hit.layer > len(config.detector.layers) - 1 for hit in hits)
    return Geometry(
        first=first,
        second=second,
        kink_phi=kink_phi.round(first.half_bend.frac + 1).narrowed(width("kink_phi")).named("kink_phi"),
        slope_phi=(-minus_slope_phi.narrowed(width("slope_phi")).named("minus_slope_phi")).named("slope_phi"),
        kink_theta=kink_theta.narrowed(width("kink_theta")).named("kink_theta"),
        slope_theta=slope_theta.narrowed(width("slope_theta")).named("slope_theta"),
        theta_at_zero=(first.theta - (g1 * a1).floor(fine)).named("theta_at_zero"),
        theta_slope=(g1 * l1).scaled(-1).narrowed(width("slope_theta")).named("theta_slope"),
        outside=any_of(*no_layer, first.overlong, second.overlong).named("outside"),
        degenerate=any_of(*(d < shortest for d in (first.chord, second.chord, span))).named("degenerate"),
        overbent=(first.overbent | second.overbent).named("overbent"),
    )


def _chord(start: HitPorts, end: HitPorts, frac: int, length_bits: int, config: Config) -> Polar:
    width = config.formats.width
    coarser = max(min(width("chord_azimuth"), config.formats.bits) - frac, 0)
    return to_polar(
        end.x - start.x,
        end.y - start.y,
        frac,
        TURNS,
        "chord",
        guard_bits=width("chord_guard") - coarser,
        angle_guard_bits=width("angle_guard"),
        length_bits=length_bits,
        length_guard=width("length_guard"),
    )


def _segment(chord: Polar, half_bend_turns: Fixed, drop: Fixed, config: Config) -> Segment:
    """`drop` is −Δz."""
    bounds, width, mantissa = physical_bounds(config), config.formats.width, config.formats.mantissa_bits

    bend, overbent = saturate(half_bend_turns, -bounds.half_bend * TURNS, bounds.half_bend * TURNS)
    bend = bend.round(width("chord_azimuth") + 1).narrowed(width("half_bend")).named("half_bend_turns")
    a = times_constant(bend, math.tau, min(mantissa + 1, width("slope_phi")), bend.frac - 2).named("half_bend")

    chord_frac = frac_for(bounds.chord, width("chord_length"))
    d = chord.length(chord_frac, width("chord_scale"))
    overlong = d > bounds.chord + 4 * d.format.step
    d = d.clamp(0, bounds.chord).named("chord")

    # s = d·a/sin a
    stretch_frac = frac_for(float(arc_surplus(np.array(bend.magnitude))), width("arc_stretch")) - 1
    stretch = interpolate(arc_surplus, abs(bend), (width("arc_stretch") + 1) // 2, stretch_frac, "stretch")
    s = d + (d.narrowed(mantissa) * stretch.named("stretch")).floor(chord_frac + 1)
    s = s.narrowed(width("arc_length")).clamp(0, math.inf).named("arc")

    # L = √(s² + Δz²) and ϑ = atan2(s, Δz)
    theta_frac = width("polar_angle") - 2
    polar = to_polar(
        s,
        drop,
        theta_frac,
        RADIANS,
        "polar",
        guard_bits=width("polar_guard"),
        angle_guard_bits=width("polar_angle_guard"),
        length_bits=width("segment_length"),
        length_guard=width("length_guard"),
        start=math.pi / 2,
    )
    longest = math.hypot(s.most, drop.magnitude)
    length = polar.length(frac_for(longest, width("segment_length")), width("segment_length") + 1).clamp(0, longest)
    bend_excess, polar_gain = _gains(bend, a, polar, config)
    return Segment(
        azimuth_turns=chord.angle(width("chord_azimuth")).named("azimuth_turns"),
        half_bend_turns=bend,
        half_bend=a,
        chord=d,
        arc=s,
        length=length.named("length"),
        theta=polar.angle(theta_frac).named("theta"),
        bend_excess=bend_excess,
        polar_gain=polar_gain,
        overbent=overbent,
        overlong=overlong,
    )


def _gains(bend_turns: Fixed, a: Fixed, polar: Polar, config: Config) -> tuple[Fixed, Fixed]:
    """n − 1 and g, from the first few bits of ϑ."""
    bend_bits, polar_bits = config.formats.width("bend_gain"), config.formats.width("polar_gain")
    address_bits = min(max(bend_bits, polar_bits) - 2, 12)
    theta = polar.angle(address_bits - 1).clamp(0, math.pi)
    sin2 = tabulate(lambda at: np.sin(at) ** 2, theta, address_bits, bend_bits).named("sin2_theta")
    sin_cos = tabulate(lambda at: np.sin(2 * at) / 2, theta, address_bits, polar_bits).named("sin_cos_theta")

    # u = 1/a − cot a is odd, so the table holds u/a.
    u_over_a = tabulate(_rate_over_bend, abs(bend_turns), address_bits, polar_bits + 1).named("rate_over_bend")
    u = (a.narrowed(config.formats.mantissa_bits + 1) * u_over_a).narrowed(polar_bits + 2)
    focus_frac = frac_for(float(_focus(np.array(bend_turns.magnitude))), bend_bits)
    a_u = tabulate(_focus, abs(bend_turns), address_bits, focus_frac).named("focus")

    # n = 1/(1 − a·u·sin²ϑ). Past the bound a coarse table could step over its pole.
    focused = (a_u * sin2).clamp(0, 0.8)
    excess_frac = frac_for(focused.most / (1 - focused.most), bend_bits)
    excess = tabulate(lambda w: w / (1 - np.minimum(w, 0.8)), focused, address_bits, excess_frac).named("bend_excess")

    # g = n·u·sinϑ·cosϑ
    n = (1 + excess).narrowed(polar_bits + 1)
    return excess, (n * (u * sin_cos).narrowed(polar_bits + 2)).narrowed(polar_bits).named("polar_gain")


def arc_surplus(turns: Floats) -> Floats:
    """a/sin a − 1: how much longer the arc is than the chord."""
    return np.asarray(1 / np.sinc(2 * turns) - 1)


def _focus(turns: Floats) -> Floats:
    """a·u = 1 − a·cot a."""
    return np.asarray(1 - np.cos(math.tau * turns) / np.sinc(2 * turns))


def _rate_over_bend(turns: Floats) -> Floats:
    away_from_zero = np.maximum(turns, 1e-4)
    return np.asarray(_focus(away_from_zero) / (math.tau * away_from_zero) ** 2)
