"""The geometry of a triplet in fixed point: its two kinks as linear functions of the curvature κ.

The symbols are those of "The triplet fit" in docs/method.md.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from tripletfit.model.arith.cordic import RADIANS, TURNS, Polar, to_polar, wrap_turns
from tripletfit.model.arith.functions import (
    MAX_ADDRESS_BITS,
    Function,
    any_of,
    approximate,
    frac_for,
    saturate,
    tabulate,
)
from tripletfit.model.arith.graph import MAX_NODE_BITS
from tripletfit.model.arith.value import MULTIPLIER_BITS, Fixed, constant, scope, select
from tripletfit.model.base.arrays import Bools, Floats
from tripletfit.model.config import Config
from tripletfit.model.fixed.bounds import physical_bounds
from tripletfit.model.fixed.close_hits import has_pixel_discs, split_chord, without_noise
from tripletfit.model.fixed.hit_word import HitPorts, hit_azimuth
from tripletfit.model.fixed.parameters import beam_position

# A chord of fewer steps than this has no direction to speak of.
_MIN_CHORD_STEPS = 4
# The error of the rough φ02, and the step of a.
_BEND_ERROR_STEPS = 3
# A chord is vague if its square is less than this times σt and the detector's radius. The square of its error in
# angle, which the linear kinks leave out, then shows in a stiff track.
_VAGUE_AREA = 12
# A chord of fewer σt than this turns its triplet's circle by more than a first segment bends.
_WILD_SIGMAS = 16
# Four σ of two hits that lie 20 σ apart in z.
_BEYOND_POLE = 0.3
# Tracks whose d0 is a smaller share of the first layer's radius come as good as from the beam.
_FROM_BEAM_SHARE = 0.05
# Beside a stack, every segment takes its half bend from its ends' azimuths, which then need so many bits more.
_STACK_AZIMUTH_BITS = 3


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


@dataclass(frozen=True)
class _Chord:
    azimuth_turns: Fixed
    length: Fixed  # d
    along: Fixed  # its part along the track: all of it, unless the hits are close
    drop: Fixed  # −Δz
    has_no_direction: Fixed
    overlong: Fixed
    seen_from_beam_turns: Fixed  # its half bend on the circle through the beam
    starts_at_beam: Fixed


def triplet_geometry(hits: Sequence[HitPorts], config: Config) -> Geometry:
    """The half bends are only the point around which the kinks are linearised, and are right to half the bits.

    An error δa in them leaves δa²/6 in the kinks, because every other quantity is worked out for the same point.
    """
    width, mantissa = config.formats.width, config.formats.mantissa_bits
    fine, coarse = width("chord_azimuth"), width("span_azimuth")
    with scope("first"):
        chord01 = _chord(hits[0], hits[1], config)
    with scope("second"):
        chord12 = _chord(hits[1], hits[2], config)
    with scope("span"):
        spare_bits = max(min(fine, config.formats.bits) - coarse, 0) // 2
        rough_phi02 = _polar(hits[0], hits[2], coarse, -spare_bits, config, length_bits=0).angle(coarse).named("turns")

    # Inscribed angles: a segment's half bend is the angle under which the third hit sees it.
    with scope("first"):
        first = _segment(
            chord01, chord12, wrap_turns(chord12.azimuth_turns.floor(rough_phi02.frac) - rough_phi02), config
        )
    with scope("second"):
        second = _segment(
            chord12, chord01, wrap_turns(rough_phi02 - chord01.azimuth_turns.floor(rough_phi02.frac)), config
        )

    # n and g need few digits, as long as both terms of a kink share them.
    a1, a2 = (segment.half_bend.truncated(mantissa + 1) for segment in (first, second))
    l1, l2, g1, g2 = first.length, second.length, first.polar_gain, second.polar_gain
    n1, n2, phi_frac, theta_frac = 1 + first.bend_excess, 1 + second.bend_excess, fine - 1, first.theta.frac

    # a₁n₁ + a₂n₂, with the exact φ12 − φ01 for a₁ + a₂
    reach = 2.0 ** math.ceil(math.log2(2 * first.half_bend_turns.magnitude))
    bend = wrap_turns(second.azimuth_turns - first.azimuth_turns)
    bend = bend.clamp(-reach, reach - bend.format.step)
    bend = _in_radians(bend, phi_frac, config).named("bend")
    kink_phi = bend + ((first.bend_excess * a1).floor(phi_frac) + (second.bend_excess * a2).floor(phi_frac))
    minus_slope_phi = ((n1 * l1).floor(l1.frac + 1) + (n2 * l2).floor(l2.frac + 1)).scaled(-1)
    kink_theta = (second.theta - first.theta) + ((g1 * a1).floor(theta_frac) - (g2 * a2).floor(theta_frac))
    slope1, slope2 = ((g * length).scaled(-1).truncated(width("slope_theta") + 1) for g, length in ((g1, l1), (g2, l2)))

    turns_back = _meet(hits[0], hits[2], _shortest_mm(hits[0], config))
    no_layer = (hit.in_no_layer(config) for hit in hits)
    return Geometry(
        first=first,
        second=second,
        kink_phi=kink_phi.floor(phi_frac).narrowed(width("kink_phi")).named("kink_phi"),
        slope_phi=(-minus_slope_phi.narrowed(width("slope_phi")).named("minus_slope_phi")).named("slope_phi"),
        kink_theta=kink_theta.narrowed(width("kink_theta")).named("kink_theta"),
        slope_theta=(slope2 - slope1).truncated(width("slope_theta")).named("slope_theta"),
        theta_at_zero=(first.theta - (g1 * a1).floor(theta_frac)).named("theta_at_zero"),
        theta_slope=slope1.truncated(width("slope_theta")).named("theta_slope"),
        outside=any_of(*no_layer, first.overlong, second.overlong).named("outside"),
        degenerate=any_of(chord01.has_no_direction, chord12.has_no_direction, turns_back).named("degenerate"),
        overbent=(first.overbent | second.overbent).named("overbent"),
    )


def theta_port_frac(config: Config, correction_frac: int = 0) -> int:
    """Of a port. It gets no more bits than a segment's ϑ, without `inner_bits`, or a correction to that can fill."""
    width = config.formats.model_copy(update={"inner_bits": 0}).width
    return min(width("theta") - 2, max(width("polar_angle") - 2 + width("polar_angle_guard"), correction_frac))


def _chord(start: HitPorts, end: HitPorts, config: Config) -> _Chord:
    width, longest, (beam_x, beam_y) = config.formats.width, physical_bounds(config).chord, beam_position(config)
    polar = _polar(start, end, width("chord_azimuth"), width("chord_guard"), config)
    d = polar.length(frac_for(longest, width("chord_length")), width("chord_scale"))
    stacked = _stacked_layers(config) & _come_from_beam(config)
    start_turns, end_turns = (
        hit_azimuth(hit.x - beam_x, hit.y - beam_y, "from_beam", config, _STACK_AZIMUTH_BITS * bool(stacked.any()))
        for hit in (start, end)
    )
    azimuth = polar.angle(width("chord_azimuth")).named("azimuth_turns")
    length = d.clamp(0, ((1 << width("chord_length")) - 1) * d.format.step).named("chord")
    drop, shortest = (start.z - end.z).named("drop"), _shortest_mm(start, config)
    chord = _Chord(
        azimuth_turns=azimuth,
        length=length,
        along=without_noise(azimuth, length, start_turns, end, stacked, _vague_chord_mm(config), config),
        drop=drop,
        has_no_direction=length < shortest,
        overlong=d > longest + 4 * d.format.step,
        seen_from_beam_turns=wrap_turns(end_turns - start_turns),
        starts_at_beam=start.is_beam,
    )
    if not (_come_from_beam(config) and has_pixel_discs(config)):
        return chord
    split = split_chord(azimuth, length, chord.along, start_turns, end, config)
    no_direction = chord.has_no_direction & (~split.is_close | (drop.mirrored() < shortest))
    return replace(
        chord, azimuth_turns=split.azimuth_turns, length=split.lever, along=split.along, has_no_direction=no_direction
    )


def _shortest_mm(hit: HitPorts, config: Config) -> float:
    return max(config.detector.shortest_chord_mm, _MIN_CHORD_STEPS * hit.x.format.step)


def _polar(
    start: HitPorts, end: HitPorts, frac: int, guard_bits: int, config: Config, length_bits: int | None = None
) -> Polar:
    dx, dy, angle_guard = end.x - start.x, end.y - start.y, config.formats.width("angle_guard")
    return to_polar(
        dx, dy, frac, TURNS, "chord", guard_bits=guard_bits, angle_guard_bits=angle_guard, length_bits=length_bits
    )


def _in_radians(turns: Fixed, frac: int, config: Config) -> Fixed:
    bits = config.formats.mantissa_bits
    return (turns.truncated(MAX_NODE_BITS - 1 - bits) * constant(math.tau, bits - 3)).floor(frac)


def _meet(start: HitPorts, end: HitPorts, distance: float) -> Fixed:
    """Whether two hits are about that close in both x and y."""
    frac = -math.ceil(math.log2(distance))
    dx, dy = ((there - here).floor(frac).mirrored() for here, there in ((start.x, end.x), (start.y, end.y)))
    return (dx < distance) & (dy < distance)


def _vague_chord_mm(config: Config) -> float:
    return math.sqrt(_VAGUE_AREA * config.detector.per_layer("sigma_t_mm").max() * config.detector.outer_radius_mm)


@lru_cache(maxsize=16)
def _stacked_layers(config: Config) -> Bools:
    """Those that face another within a vague chord."""
    surfaces, near = [layer.surface for layer in config.detector.layers], _vague_chord_mm(config)
    return np.array(
        [any(a.is_parallel_to(b) and 0 < a.gap_to(b) < near and a.faces(b) for b in surfaces) for a in surfaces]
    )


def _has_vague_chords(config: Config) -> bool:
    """Whether the beam can be a better third point for a segment's circle than the triplet's own, if that is close.

    Stacked sensors turn a circle by 0.03 rad, and a steep track's overlap by 0.3, which leaves a³/3 in the kinks.
    """
    detector = config.detector
    close = np.diff(detector.surfaces.position).min() < _vague_chord_mm(config)
    return bool(_come_from_beam(config) and (close or detector.has_strips or not detector.is_barrel))


def _come_from_beam(config: Config) -> bool:
    return config.as_built.tracks.d0_max_mm < _FROM_BEAM_SHARE * config.detector.bore_mm


def _half_bend(chord: _Chord, other: _Chord, turns: Fixed, config: Config) -> tuple[Fixed, Fixed, Fixed]:
    """|a| in turns, rounded down to a step of the tables; a in the middle of that step; and whether it is too large."""
    width = config.formats.width
    limit = physical_bounds(config).half_bend * TURNS + _BEND_ERROR_STEPS * 2.0 ** -width("span_azimuth")
    if _has_vague_chords(config):
        # A chord from the beam's own point has no such circle. It keeps the triplet's, unless a line is better.
        wild = other.length < _WILD_SIGMAS * config.detector.per_layer("sigma_t_mm").max()
        instead = select(chord.starts_at_beam, select(wild, constant(0), turns), chord.seen_from_beam_turns)
        turns = select(other.length < _vague_chord_mm(config), instead, turns)
    turns = turns.floor(min(width("span_azimuth"), frac_for(limit, width("half_bend") - 1)))
    size = turns.mirrored()
    size, overbent = saturate(size, 0, limit)
    return size, select(turns < 0, size.inverted(), size).centred().named("half_bend_turns"), overbent


def _segment(chord: _Chord, other: _Chord, half_bend_turns: Fixed, config: Config) -> Segment:
    bounds, width, mantissa = physical_bounds(config), config.formats.width, config.formats.mantissa_bits
    size, bend, overbent = _half_bend(chord, other, half_bend_turns, config)
    a = _in_radians(bend, width("chord_azimuth") - 1, config).named("half_bend")
    d, drop = chord.along.mirrored(), chord.drop

    # s = d·a/sin a
    stretch_frac = frac_for(float(arc_surplus(np.array(bend.magnitude))), width("arc_stretch"))
    stretch = approximate(_of_bin(arc_surplus, size), size, width("arc_stretch"), stretch_frac, "stretch")
    s = d + (d.truncated(mantissa) * stretch.named("stretch")).floor(d.frac)
    s = s.round(frac_for(bounds.chord * (1 + stretch.most), width("arc_length"))).clamp(0, math.inf).named("arc")

    # L = √(s² + Δz²) and ϑ = atan2(s, Δz)
    theta_frac = width("polar_angle") - 2
    polar = to_polar(
        s,
        drop,
        theta_frac + 1,  # a steep track's ϑ is measured best
        RADIANS,
        "polar",
        guard_bits=width("polar_guard"),
        angle_guard_bits=width("polar_angle_guard"),
        length_bits=width("segment_length") - 2,
        start=math.pi / 2,
    )
    longest = math.hypot(s.most, drop.magnitude)
    length = polar.length(frac_for(longest, width("segment_length")), width("segment_length"))
    bend_excess, polar_gain = _gains(size, a, polar, config)
    theta = polar.angle(theta_frac)
    if chord.along.lo < 0:  # a chord that leads inwards lies beyond the pole
        beyond = select(drop < 0, -theta, math.tau - theta).clamp(-_BEYOND_POLE, math.pi + _BEYOND_POLE)
        theta = select(chord.along < 0, beyond, theta)
    return Segment(
        azimuth_turns=chord.azimuth_turns,
        half_bend_turns=bend,
        half_bend=a,
        chord=chord.length,
        arc=s,
        length=length.wrap(width("segment_length"), signed=False).named("length"),
        theta=theta.named("theta"),
        bend_excess=bend_excess,
        polar_gain=polar_gain,
        overbent=overbent,
        overlong=chord.overlong,
    )


def _gains(size: Fixed, a: Fixed, polar: Polar, config: Config) -> tuple[Fixed, Fixed]:
    """n − 1 and g, from the first few bits of ϑ and of |a|, which is `size`."""
    bend_bits, polar_bits = config.formats.width("bend_gain"), config.formats.width("polar_gain")
    address_bits = min(max(bend_bits, polar_bits) - 2, MAX_ADDRESS_BITS)
    theta = polar.angle(address_bits - 2).named("rough_theta")
    sin2 = tabulate(lambda at: np.sin(at) ** 2, theta, address_bits, bend_bits).named("sin2_theta")
    sin_cos = tabulate(lambda at: np.sin(2 * at) / 2, theta, address_bits, polar_bits).named("sin_cos_theta")

    # u = 1/a − cot a is odd, so the table holds u/a, which hardly changes.
    u_over_a = tabulate(_of_bin(_rate_over_bend, size), size, address_bits - 4, polar_bits - 2).named("rate_over_bend")
    short_a = a.truncated(MULTIPLIER_BITS)
    u = (short_a * u_over_a).truncated(polar_bits + 2)
    a_u = (short_a * u).truncated(bend_bits + 2)

    # n = 1/(1 − a·u·sin²ϑ). Past the bound a coarse table could step over its pole.
    focused = a_u * sin2
    excess_frac = frac_for(float(_excess(np.array(focused.most))), bend_bits)
    excess = tabulate(_excess, focused, address_bits, excess_frac).named("bend_excess")

    # g = n·u·sinϑ·cosϑ
    n = (1 + excess).truncated(polar_bits + 1)
    return excess, (n * (u * sin_cos).truncated(polar_bits + 2)).truncated(polar_bits + 2).named("polar_gain")


def _of_bin(function: Function, size: Fixed) -> Function:
    return lambda at: function(at + size.format.step / 2)


def _excess(focused: Floats) -> Floats:
    return np.asarray(1 / (1 - np.clip(focused, 0, 0.8)) - 1)


def arc_surplus(turns: Floats) -> Floats:
    """a/sin a − 1: how much longer the arc is than the chord."""
    return np.asarray(1 / np.sinc(2 * turns) - 1)


def _focus(turns: Floats) -> Floats:
    """a·u = 1 − a·cot a."""
    return np.asarray(1 - np.cos(math.tau * turns) / np.sinc(2 * turns))


def _rate_over_bend(turns: Floats) -> Floats:
    away_from_zero = np.maximum(turns, 1e-4)
    return np.asarray(_focus(away_from_zero) / (math.tau * away_from_zero) ** 2)
