"""The geometry of a triplet in fixed point: its two kinks as linear functions of the curvature κ."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tripletfit.model.arith.cordic import RADIANS, TURNS, Polar, to_polar, wrap_turns
from tripletfit.model.arith.functions import any_of, frac_for, interpolate, saturate, tabulate, times_constant
from tripletfit.model.arith.value import Fixed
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
    """The kinks at the middle hit are `kink_phi − lever·κ` and `kink_theta + slope_theta·κ`."""

    first: Segment
    second: Segment
    kink_phi: Fixed  # Φ̃
    lever: Fixed  # −ρΦ, which is positive
    kink_theta: Fixed  # Θ̃
    slope_theta: Fixed  # ρΘ
    theta_at_zero: Fixed  # the first segment's ϑ is theta_at_zero + theta_slope·κ
    theta_slope: Fixed
    outside: Fixed
    degenerate: Fixed
    overbent: Fixed


def triplet_geometry(hits: Sequence[HitPorts], config: Config) -> Geometry:
    width = config.formats.width
    azimuth_frac = width("chord_azimuth")

    def chord(start: int, end: int, frac: int, length_bits: int) -> Polar:
        dx, dy = hits[end].x - hits[start].x, hits[end].y - hits[start].y
        return to_polar(
            dx,
            dy,
            frac,
            TURNS,
            f"chord{start}{end}",
            guard_bits=width("chord_guard") - max(min(azimuth_frac, config.formats.bits) - frac, 0),
            angle_guard_bits=width("angle_guard"),
            length_bits=length_bits,
            length_guard=width("length_guard"),
        )

    first_chord, second_chord = (chord(start, start + 1, azimuth_frac, width("chord_scale")) for start in (0, 1))
    phi01, phi12 = first_chord.angle(azimuth_frac), second_chord.angle(azimuth_frac)
    # φ02 only shares the bend out between the segments, so it needs fewer bits.
    span = chord(0, 2, span_frac := width("span_azimuth"), _SPAN_LENGTH_BITS)
    phi02 = span.angle(span_frac).named("span_turns")
    # Inscribed angles: a segment's half bend is the angle under which the third hit sees it.
    first = _segment(first_chord, wrap_turns(phi12 - phi02), hits[0].z - hits[1].z, config, 1)
    second = _segment(second_chord, wrap_turns(phi02 - phi01), hits[1].z - hits[2].z, config, 2)

    # The small terms take a shorter half bend. n and g need few digits, as long as both terms of a kink share them.
    a1, a2 = (segment.half_bend.narrowed(config.formats.mantissa_bits + 1) for segment in (first, second))
    kink_phi = (first.half_bend + second.half_bend) + (first.bend_excess * a1 + second.bend_excess * a2)
    lever = (first.length + second.length) + (first.bend_excess * first.length + second.bend_excess * second.length)
    tilt1, tilt2 = first.polar_gain * a1, second.polar_gain * a2
    slope1, slope2 = first.polar_gain * first.length, second.polar_gain * second.length
    fine = first.theta.frac
    kink_theta = (second.theta - first.theta) + (tilt1 - tilt2).floor(fine)

    shortest = max(config.detector.shortest_chord_mm, _MIN_CHORD_STEPS * hits[0].x.format.step)
    span_length = span.length(hits[0].x.frac, gain_bits=_SPAN_LENGTH_BITS)
    return Geometry(
        first=first,
        second=second,
        kink_phi=kink_phi.round(first.half_bend.frac + 1).narrowed(width("kink_phi")).named("kink_phi"),
        lever=lever.scaled(-1).narrowed(width("slope_phi")).named("lever"),
        kink_theta=kink_theta.narrowed(width("kink_theta")).named("kink_theta"),
        slope_theta=(slope2 - slope1).scaled(-1).narrowed(width("slope_theta")).named("slope_theta"),
        theta_at_zero=(first.theta - tilt1.floor(fine)).named("theta_at_zero"),
        theta_slope=slope1.scaled(-1).narrowed(width("slope_theta")).named("theta_slope"),
        outside=any_of(
            *(hit.layer > len(config.detector.layers) - 1 for hit in hits), first.overlong, second.overlong
        ).named("outside"),
        degenerate=any_of(*(d < shortest for d in (first.chord, second.chord, span_length))).named("degenerate"),
        overbent=(first.overbent | second.overbent).named("overbent"),
    )


def _segment(chord: Polar, half_bend_turns: Fixed, drop: Fixed, config: Config, index: int) -> Segment:
    """`drop` is −Δz."""
    formats, bounds = config.formats, physical_bounds(config)
    width, mantissa = formats.width, formats.mantissa_bits

    bend_limit = bounds.half_bend * TURNS
    bend, overbent = saturate(half_bend_turns, -bend_limit, bend_limit)
    bend = bend.round(width("chord_azimuth") + 1).narrowed(width("half_bend")).named(f"half_bend_turns{index}")
    half_bend = times_constant(bend, math.tau, min(mantissa + 1, width("slope_phi")), bend.frac - 2).named(
        f"half_bend{index}"
    )

    chord_frac = frac_for(bounds.chord, width("chord_length"))
    transverse = chord.length(chord_frac, width("chord_scale"))
    overlong = transverse > bounds.chord + 4 * transverse.format.step
    transverse = transverse.clamp(0, bounds.chord).named(f"chord{index}")
    stretch_frac = frac_for(float(arc_surplus(np.array(bend.magnitude))), width("arc_stretch")) - 1
    stretch = interpolate(arc_surplus, abs(bend), (width("arc_stretch") + 1) // 2, stretch_frac, f"stretch{index}")
    surplus = (transverse.narrowed(mantissa) * stretch.named(f"stretch{index}")).floor(chord_frac + 1)
    arc = (transverse + surplus).narrowed(width("arc_length")).clamp(0, math.inf).named(f"arc{index}")

    theta_frac = width("polar_angle") - 2
    polar = to_polar(
        arc,
        drop,
        theta_frac,
        RADIANS,
        f"polar{index}",
        guard_bits=width("polar_guard"),
        angle_guard_bits=width("polar_angle_guard"),
        length_bits=width("segment_length"),
        length_guard=width("length_guard"),
        start=math.pi / 2,
    )
    longest = math.hypot(arc.most, drop.magnitude)
    length = polar.length(frac_for(longest, width("segment_length")), width("segment_length") + 1).clamp(0, longest)
    bend_excess, polar_gain = _gains(bend, half_bend, polar, config, index)
    return Segment(
        azimuth_turns=chord.angle(width("chord_azimuth")).named(f"azimuth_turns{index}"),
        half_bend_turns=bend,
        half_bend=half_bend,
        chord=transverse,
        arc=arc,
        length=length.named(f"length{index}"),
        theta=polar.angle(theta_frac).named(f"polar_angle{index}"),
        bend_excess=bend_excess,
        polar_gain=polar_gain,
        overbent=overbent,
        overlong=overlong,
    )


def _gains(bend_turns: Fixed, half_bend: Fixed, polar: Polar, config: Config, index: int) -> tuple[Fixed, Fixed]:
    """n − 1 and g, from the first few bits of ϑ."""
    bend_bits, polar_bits = config.formats.width("bend_gain"), config.formats.width("polar_gain")
    address_bits = min(max(bend_bits, polar_bits) - 2, 12)
    theta = polar.angle(address_bits - 1).clamp(0, math.pi)
    sin2 = tabulate(lambda at: np.sin(at) ** 2, theta, address_bits, bend_bits).named(f"sin2_theta{index}")
    sin_cos = tabulate(lambda at: np.sin(2 * at) / 2, theta, address_bits, polar_bits).named(f"sin_cos_theta{index}")

    # u = 1/a − cot a is odd, so the table holds u/a.
    ratio = tabulate(_rate_over_bend, abs(bend_turns), address_bits, polar_bits + 1).named(f"rate_over_bend{index}")
    rate = (half_bend.narrowed(config.formats.mantissa_bits + 1) * ratio).narrowed(polar_bits + 2)
    focus_frac = frac_for(float(_focus(np.array(bend_turns.magnitude))), bend_bits)
    focus = tabulate(_focus, abs(bend_turns), address_bits, focus_frac).named(f"focus{index}")
    # Past the bound a coarse table could step over the pole of n.
    focused = (focus * sin2).clamp(0, 0.8)
    excess_frac = frac_for(focused.most / (1 - focused.most), bend_bits)
    excess = tabulate(lambda w: w / (1 - np.minimum(w, 0.8)), focused, address_bits, excess_frac)
    gain = (1 + excess.named(f"bend_excess{index}")).narrowed(polar_bits + 1)
    polar_gain = (gain * (rate * sin_cos).narrowed(polar_bits + 2)).narrowed(polar_bits)
    return excess, polar_gain.named(f"polar_gain{index}")


def arc_surplus(turns: Floats) -> Floats:
    """a/sin a − 1: how much longer the arc is than the chord."""
    return np.asarray(1 / np.sinc(2 * turns) - 1)


def _focus(turns: Floats) -> Floats:
    """a·u = 1 − a·cot a."""
    return np.asarray(1 - np.cos(math.tau * turns) / np.sinc(2 * turns))


def _rate_over_bend(turns: Floats) -> Floats:
    away_from_zero = np.maximum(turns, 1e-4)
    return np.asarray(_focus(away_from_zero) / (math.tau * away_from_zero) ** 2)
