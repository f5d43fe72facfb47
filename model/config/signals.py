"""The physical signals whose widths `[formats.signals]` can override. Users store these names: add, never rename."""

from typing import Literal, NamedTuple


class Signal(NamedTuple):
    """By default a signal is `extra_bits` wider than the `[formats]` key that it `follows`."""

    follows: Literal["bits", "mantissa_bits", "weight_bits"]
    extra_bits: int
    limits: tuple[int, int]


_WORD = (8, 32)
_MANTISSA = (6, 26)
_GAIN = (6, 17)

SIGNALS = {
    "hit_xy": Signal("bits", 0, (8, 28)),
    "hit_z": Signal("bits", 0, (8, 28)),
    "chord_azimuth": Signal("bits", 0, _WORD),
    "chord_length": Signal("bits", 1, _WORD),
    "half_bend": Signal("bits", 0, _WORD),
    "arc_stretch": Signal("mantissa_bits", 0, _MANTISSA),
    "arc_length": Signal("bits", 1, _WORD),
    "polar_angle": Signal("bits", 0, _WORD),
    "segment_length": Signal("mantissa_bits", 0, _MANTISSA),
    "bend_gain": Signal("weight_bits", 4, _GAIN),
    "polar_gain": Signal("weight_bits", 4, _GAIN),
    "kink_phi": Signal("bits", 2, _WORD),
    "slope_phi": Signal("mantissa_bits", 2, _MANTISSA),
    "kink_theta": Signal("bits", 3, _WORD),
    "slope_theta": Signal("mantissa_bits", 1, _MANTISSA),
    "circle_kappa": Signal("bits", 0, _WORD),
    "residual": Signal("bits", 3, _WORD),
    "hit_azimuth": Signal("weight_bits", 3, _GAIN),
    "weight": Signal("weight_bits", 0, (4, 11)),
    "kappa": Signal("bits", 0, _WORD),
    "sigma_kappa": Signal("bits", 0, _WORD),
    "chi2": Signal("weight_bits", 12, (12, 28)),
    "theta": Signal("bits", 0, _WORD),
    "running_sum": Signal("weight_bits", 10, (12, 24)),
    "perigee": Signal("bits", 0, (8, 28)),
}
