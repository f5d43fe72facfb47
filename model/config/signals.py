"""The physical signals whose widths `[formats.signals]` can override. Users store these names: add, never rename."""

from typing import Literal, NamedTuple


class Signal(NamedTuple):
    """By default a signal is `extra_bits` wider than the `[formats]` key that it `follows`."""

    follows: Literal["bits", "mantissa_bits", "weight_bits"]
    extra_bits: int
    limits: tuple[int, int]


_WORD = (8, 32)
_MANTISSA = (6, 28)
_WEIGHT = (4, 16)

SIGNALS = {
    "hit_xy": Signal("bits", 0, (8, 28)),
    "hit_z": Signal("bits", 0, (8, 28)),
}
