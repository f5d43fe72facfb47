"""One round of sliding strips along themselves, towards a rough helix: see docs/real-detectors.md.

It takes three passes over the track: for the chord from its first point to its last, for the circle over that chord,
and for the line of z against the way along the circle.
"""

import math
from dataclasses import dataclass

import numpy as np

from tripletfit.model.arith.bundles import select_all
from tripletfit.model.arith.cordic import RADIANS, TURNS, rotated, to_polar
from tripletfit.model.arith.functions import frac_for, limited
from tripletfit.model.arith.graph import MAX_NODE_BITS
from tripletfit.model.arith.logarithm import Log
from tripletfit.model.arith.program import Recorder
from tripletfit.model.arith.value import Fixed, constant, select
from tripletfit.model.arith.words import Format
from tripletfit.model.base.constants import SLIDE_STRAY
from tripletfit.model.config import Config
from tripletfit.model.config.hardware import MAX_TRACK_HITS
from tripletfit.model.fixed.direction import on_disc
from tripletfit.model.fixed.hit_word import HitPorts, layer_word, squared_radius
from tripletfit.model.fixed.parameters import beam_position
from tripletfit.model.fixed.preparation.points import PRECISION, Point, first_point

# No hit counts as better than this, which bounds the weights.
_LEAST_ERROR_MM = 0.02
# Two hits in a row that are closer than this along the track slide together.
_CLOSE_MM = 10
# The tangent of the half turn from the first point to the last. A straighter track is taken as bent so much.
_LEAST_TANGENT, _MOST_TANGENT, _TANGENT_FRAC = 2.0**-5, 3.9, 15
_LENGTH_FRAC, _ANGLE_FRAC, _SUM_BITS, _OPERAND_BITS = 7, 21, 42, 18
# A hit slides by no more than so many of the largest σ, and lies within so many of the rough line.
# A soft forward track strays by far more than σ behind a thick layer.
_FAR_SIGMAS, _FARTHEST_SIGMAS = 24, 64


@dataclass(frozen=True)
class Slid:
    point: Point
    slide: Fixed  # from there along the strip to where the hit was measured


@dataclass(frozen=True)
class _Chord:
    middle: Point
    azimuth_turns: Fixed
    half_length: Fixed  # h
    half_rise: Fixed
    beam_cross: Fixed  # of the vectors from the beam to its ends
    beam_dot: Fixed


@dataclass(frozen=True)
class _Helix:
    """Through both ends of the chord."""

    tangent: Fixed  # T
    z_by_turn: Fixed
    cot_theta: Log
    bending: Log


@dataclass(frozen=True)
class _Measured:
    """A hit against the helix."""

    path: Log  # s
    height: Fixed  # of its present point, in z
    measured_height: Fixed  # of the point where it was measured, along the track back to the present one's s
    rise: Log  # of that height for each mm along the strip
    stray_share: Log  # what scattering has of its variance


def slides_on_discs(config: Config) -> bool:
    return bool((config.detector.per_layer("is_strip") * config.detector.surfaces.is_disc).any())


def slid_further(hits: Recorder, hit: HitPorts, slid: Slid, config: Config, *, last_round: bool) -> Slid:
    """`hit` is as it was measured."""
    chord = _chord(hits, slid.point, config)
    x, y = (getattr(slid.point, axis) - getattr(chord.middle, axis) for axis in "xy")
    reach = 2 * config.detector.envelope_radius_mm
    ahead, left = (
        part.floor(_LENGTH_FRAC).clamp(-reach, reach)
        for part in rotated(x, y, chord.azimuth_turns, _OPERAND_BITS, "chord")
    )
    ahead, left, above = hits.step("along_chord", (ahead, left, slid.point.z - chord.middle.z))
    helix = _helix(hits, chord, ahead, left, config)
    measured, intercept, slope = _line(hits, _against(helix, chord, ahead, left, above, hit, slid, config), config)

    # A hit keeps of its distance from the line the share that scattering explains. The later of two close hits keeps
    # as much as the earlier, so that the two stay in line.
    word = _height_format(config)
    line = intercept + (slope * measured.path).linear(word.frac, word.bits - 1)[0]
    kept = (Log.of(measured.measured_height - line, PRECISION) * measured.stray_share).linear(word.frac, word.bits - 1)[
        0
    ]
    is_strip = layer_word(config.detector.per_layer("is_strip") > 0, hit)
    height = measured.height - line
    kept, height, path = hits.step("kept", (select(is_strip, kept, height), height, ahead.floor(0)))
    kept_before, path_before = hits.previous("before", (kept, path))
    close = (abs(path - path_before) < _CLOSE_MM) & ~hits.opens
    step = Log.of(height - select(close, kept_before, kept), PRECISION) / measured.rise
    slide_word = _slide_format(hit, config)
    slide, _ = limited(slid.slide + step.linear(slide_word.frac, slide_word.bits)[0], slide_word)
    slid = hits.step("slid", _moved(hit, select(is_strip, slide, constant(0)), config))
    if not (last_round and slides_on_discs(config)):
        return slid

    # So far the two lie as far apart along the track as they should, which has let their fine errors into their radii.
    x, y = (value.narrowed(MAX_NODE_BITS // 2) for value in (slid.point.x, slid.point.y))  # they are squared
    r2, z = hits.step("radius", ((x * x + y * y).floor(2), slid.point.z))
    r2_before, z_before = hits.previous("stacked", (r2, z))
    apart = Log.of(r2 - r2_before, PRECISION) / (2 * Log.of(r2, PRECISION).root())
    expected = -Log.of(z - z_before, PRECISION) * measured.rise / helix.cot_theta.squared()
    further = (apart - expected).linear(slide_word.frac, slide_word.bits)[0]
    slide, _ = limited(slid.slide + select(close & is_strip & on_disc(hit, config), further, constant(0)), slide_word)
    return hits.step("stacked_slid", _moved(hit, slide, config))


def _chord(hits: Recorder, point: Point, config: Config) -> _Chord:
    first = first_point(hits, point)
    hits.last()
    polar = to_polar(point.x - first.x, point.y - first.y, _OPERAND_BITS, TURNS, "chord")
    middle = Point(*((getattr(first, axis) + getattr(point, axis)).scaled(-1) for axis in "xyz"))
    half_length = polar.length(_LENGTH_FRAC - 1, _OPERAND_BITS).scaled(-1).clamp(0, config.detector.envelope_radius_mm)
    beam_x, beam_y = beam_position(config)
    x0, y0, x1, y1 = (
        value.narrowed(_OPERAND_BITS) for end in (first, point) for value in (end.x - beam_x, end.y - beam_y)
    )
    cross, dot = (x0 * y1 - y0 * x1).floor(4), (x0 * x1 + y0 * y1).floor(4)
    chord = hits.step(
        "chord", _Chord(middle, polar.angle(_OPERAND_BITS), half_length, (point.z - first.z).scaled(-1), cross, dot)
    )
    hits.again()
    return chord


def _helix(hits: Recorder, chord: _Chord, ahead: Fixed, left: Fixed, config: Config) -> _Helix:
    """On a circle through (±h, 0), h² − ahead² − left² = −2·h·left/T. Both sides are summed over the hits.

    Strips on discs leave x and y so vague that the beam, which lies on the circle's other arc, must count too.
    """
    h, a, side = (value.narrowed(_OPERAND_BITS) for value in (chord.half_length, ahead, left))
    inside = hits.step("inside", (h * h - a * a - side * side).floor(4))
    inside, left = (
        hits.running_sum(name, term, (MAX_TRACK_HITS + 1) * term.magnitude)
        for name, term in {"inside_sum": inside, "left_sum": left}.items()
    )
    hits.last()
    aside = (h * left).scaled(1)
    if slides_on_discs(config):
        aside, inside = aside - chord.beam_cross, inside + chord.beam_dot
    half_length = Log.of(chord.half_length, PRECISION)
    exact = -Log.of(aside.floor(4), PRECISION) / abs(Log.of(inside, PRECISION))
    bounded = Log(exact.exponent.clamp(math.log2(_LEAST_TANGENT), math.log2(_MOST_TANGENT)), PRECISION, exact.negative)
    tangent, _ = bounded.linear(_TANGENT_FRAC, _OPERAND_BITS - 1)

    half_turn = bounded * Log.tabulated(lambda at: np.arctan(at) / at, abs(tangent), 10, PRECISION)
    half_path = half_length * Log.tabulated(
        lambda at: np.arctan(at) / np.sin(np.arctan(at)), abs(tangent), 10, PRECISION
    )
    half_rise = Log.of(chord.half_rise, PRECISION)
    frac = frac_for(chord.half_rise.magnitude / _LEAST_TANGENT, _OPERAND_BITS + 2)
    z_by_turn, _ = (half_rise / half_turn).linear(frac, _OPERAND_BITS + 2)
    helix = hits.step("helix", _Helix(tangent, z_by_turn, half_rise / half_path, half_turn / half_path))
    hits.again()
    return helix


def _against(
    helix: _Helix, chord: _Chord, ahead: Fixed, left: Fixed, above: Fixed, hit: HitPorts, slid: Slid, config: Config
) -> tuple[_Measured, Log]:
    """Also the hit's weight."""
    word, frac = _height_format(config), _LENGTH_FRAC - round(math.log2(_LEAST_TANGENT))
    towards = (chord.half_length - helix.tangent * left).floor(frac).clamp(0, math.inf)
    turn = to_polar(towards, (helix.tangent * ahead).floor(frac), _ANGLE_FRAC, RADIANS, "turn", guard_bits=1)
    height, _ = limited(above - (helix.z_by_turn * turn.angle(_ANGLE_FRAC)).floor(word.frac), word)

    # On a disc the track is taken to come from the axis, for its angle to the strip.
    sin2_tilt = helix.bending.squared() * Log.of(squared_radius(hit), PRECISION) / 4
    on_a_disc = -helix.cot_theta * abs(1 - sin2_tilt).root().floored().at_least(0.25)
    rise = select_all(on_disc(hit, config), on_a_disc, on_a_disc.constant(1))
    measured_height = height
    if not slid.slide.equals(0):
        measured_height, _ = limited(
            height + (Log.of(slid.slide, PRECISION) * rise).linear(word.frac, word.bits - 1)[0], word
        )
    path = Log.of(ahead + chord.half_length, PRECISION)
    sigma = Log.from_table(hit.layer, config.detector.per_layer("sigma_along_mm").tolist(), PRECISION)
    stray = (path * SLIDE_STRAY).squared()
    variance = (stray + (sigma * rise).squared()).at_least(_LEAST_ERROR_MM**2)
    return _Measured(path, height, measured_height, rise, stray / variance), 1 / variance


def _line(hits: Recorder, weighted: tuple[_Measured, Log], config: Config) -> tuple[_Measured, Fixed, Log]:
    """The intercept and the slope of the weighted line through the measured heights."""
    measured, weight = hits.step("measured", weighted)
    path, height = measured.path, Log.of(measured.measured_height, PRECISION)
    far, least = measured.measured_height.magnitude, _LEAST_ERROR_MM
    terms = {
        "w": (weight, 1 / least**2),
        "ws": (weight * path, 1 / (least * SLIDE_STRAY)),
        "wss": (weight * path.squared(), 1 / SLIDE_STRAY**2),
        "wz": (weight * height, far / least**2),
        "wsz": (weight * path * height, far / (least * SLIDE_STRAY)),
    }
    linear = hits.step(
        "weighted",
        {name: term.linear(frac_for(most, _SUM_BITS - 5), _SUM_BITS - 5)[0] for name, (term, most) in terms.items()},
    )
    sums = [
        hits.running_sum(f"{name}_sum", term, (MAX_TRACK_HITS + 1) * term.magnitude) for name, term in linear.items()
    ]
    hits.last()
    w, ws, wss, wz, wsz = (Log.of(each, PRECISION) for each in sums)
    determinant, word = abs(w * wss - ws.squared()), _height_format(config)
    intercept, _ = ((wss * wz - ws * wsz) / determinant).linear(word.frac, word.bits - 1)
    intercept, slope = hits.step("line", (intercept, (w * wsz - ws * wz) / determinant))
    hits.again()
    return measured, intercept, slope


def _moved(hit: HitPorts, slide: Fixed, config: Config) -> Slid:
    """On a disc x and y shrink by one factor, which keeps the azimuth whatever the factor's error."""
    is_disc = on_disc(hit, config)
    share, _ = (Log.of(slide, PRECISION) / Log.of(squared_radius(hit), PRECISION).root()).linear(
        _OPERAND_BITS - 1, _OPERAND_BITS - 1
    )
    share = select(is_disc, share, constant(0))
    x, y = (limited(part - (part * share).round(part.frac), part.format)[0] for part in (hit.x, hit.y))
    z, _ = limited(hit.z - select(is_disc, constant(0), slide), hit.z.format)
    return Slid(Point(x, y, z), slide)


def _slide_format(hit: HitPorts, config: Config) -> Format:
    return _holding(_FAR_SIGMAS * config.detector.per_layer("sigma_along_mm").max() + _CLOSE_MM, hit.z.frac)


def _height_format(config: Config) -> Format:
    return _holding(_FARTHEST_SIGMAS * (config.detector.per_layer("sigma_along_mm").max() + 1), _LENGTH_FRAC)


def _holding(reach: float, frac: int) -> Format:
    return Format(math.ceil(math.log2(reach)) + frac + 1, True, frac)
