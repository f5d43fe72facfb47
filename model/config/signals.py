"""The physical signals whose widths `[formats.signals]` can override. Users store these names: add, never rename."""

from typing import Literal, NamedTuple


class Signal(NamedTuple):
    """By default a signal is `extra_bits` wider than the `[formats]` key that it `follows`, within its `limits`."""

    follows: Literal["bits", "mantissa_bits", "weight_bits"] | None
    extra_bits: int
    limits: tuple[int, int]
    nodes: str  # a pattern for the names of the graph's nodes that carry it
    whole_tracks: bool = False  # only the track fit has it
    halved: bool = False  # it follows half of its key, because only the square of its error counts


_WORD = (8, 32)
_MANTISSA = (6, 26)
_GUARD = (0, 6)
_GAIN = (6, 17)

SIGNALS = {
    "hit_xy": Signal("bits", 0, (8, 28), r"[xy]\d"),
    "hit_z": Signal("bits", 0, (8, 28), r"z\d"),
    "chord_azimuth": Signal("bits", 0, _WORD, "(first|second)_azimuth_turns"),
    "span_azimuth": Signal("bits", 1, _WORD, "span_turns", halved=True),
    "chord_guard": Signal(None, 1, _GUARD, "(first|second)_chord_x1"),
    "polar_guard": Signal(None, 1, _GUARD, "(first|second)_polar_x1"),
    "angle_guard": Signal(None, 1, _GUARD, "(first|second)_azimuth_turns"),
    "polar_angle_guard": Signal(None, 3, _GUARD, "(first|second)_theta"),
    "chord_scale": Signal("bits", 0, _MANTISSA, "(first|second)_chord"),
    "chord_length": Signal("bits", 0, _WORD, "(first|second)_chord"),
    "half_bend": Signal("bits", 0, _WORD, "(first|second)_half_bend_turns"),
    "arc_stretch": Signal("mantissa_bits", 0, _MANTISSA, "(first|second)_stretch"),
    "arc_length": Signal("bits", 0, _WORD, "(first|second)_arc"),
    "polar_angle": Signal("bits", 0, _WORD, "(first|second)_theta"),
    "segment_length": Signal("mantissa_bits", 0, _MANTISSA, "(first|second)_length"),
    "bend_gain": Signal("weight_bits", 3, _GAIN, "(first|second)_bend_excess"),
    "polar_gain": Signal("weight_bits", 3, _GAIN, "(first|second)_polar_gain"),
    "kink_phi": Signal("bits", 2, _WORD, "kink_phi"),
    "slope_phi": Signal("mantissa_bits", 2, _MANTISSA, "minus_slope_phi"),
    "kink_theta": Signal("bits", 3, _WORD, "kink_theta"),
    "slope_theta": Signal("mantissa_bits", 1, _MANTISSA, "slope_theta"),
    "reciprocal": Signal("mantissa_bits", 0, (6, 24), "circle_kappa_inverse_values"),
    "circle_kappa": Signal("bits", 0, _WORD, "circle_kappa"),
    "residual": Signal("bits", 3, _WORD, "residual"),
    "hit_azimuth": Signal("weight_bits", 2, _GAIN, r"hit_azimuth_turns\d"),
    "weight": Signal("weight_bits", 0, (4, 11), "log_variance_(phi|theta)"),
    "kappa": Signal("bits", 0, _WORD, "kappa"),
    "sigma_kappa": Signal("bits", 0, _WORD, "sigma_kappa"),
    "chi2": Signal("weight_bits", 12, (12, 28), "chi2"),
    "theta": Signal("bits", 0, _WORD, "theta"),
    "track_sum": Signal("weight_bits", 10, (12, 24), "(phi|theta)_log_miss", whole_tracks=True),
    "track_perigee": Signal("bits", 0, (8, 28), "d0", whole_tracks=True),
}

RETIRED_SIGNALS = {"length_guard": "a CORDIC now grows for as many stages as its length needs"}
"""Stored configurations may name these, to no effect."""
PORT_SIGNALS = ("hit_xy", "hit_z", "kappa", "sigma_kappa", "chi2", "theta", "track_perigee")
"""These set the formats of the blocks' ports. All others are inner ones."""
