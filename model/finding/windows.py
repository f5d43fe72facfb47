"""The window tables as data, and the integer arithmetic that turns their words into windows.

The barrel's symmetry keeps them small: no address holds φ itself, and z and Δφ are mirrored to positive values.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from tripletfit.model.base.arrays import Bools, Columns, Ints
from tripletfit.model.finding.points import PHI_MASK, Points, signed_turn

GAIN_FRACTION_BITS = 10


@dataclass(frozen=True)
class Windows:
    """φ from `phi_start` to `phi_width` steps further on, and z between its ends. A negative extent is empty."""

    phi_start: Ints
    phi_width: Ints
    z_low: Ints
    z_high: Ints

    def __getitem__(self, index: Any) -> "Windows":
        return Windows(self.phi_start[index], self.phi_width[index], self.z_low[index], self.z_high[index])

    def hold(self, phi: Ints, z: Ints) -> Bools:
        return ((phi - self.phi_start) & PHI_MASK <= self.phi_width) & (z >= self.z_low) & (z <= self.z_high)


@dataclass(frozen=True)
class Axis:
    """Part of an address: 2^`bits` bins of 2^`shift` steps from the bin `first` on, clamped at both ends."""

    shift: int
    bits: int
    first: int = 0

    def __len__(self) -> int:
        return 1 << self.bits

    def bin(self, values: Ints) -> Ints:
        return np.clip((values >> self.shift) - self.first, 0, len(self) - 1)

    def edges(self) -> Ints:
        return (self.first + np.arange(len(self) + 1)) << self.shift


@dataclass(frozen=True)
class Table:
    """`axes` run from the highest bits of the address to the lowest; `words` has an array for each field."""

    axes: tuple[Axis, ...]
    words: Columns

    def read(self, *values: Ints) -> Columns:
        address = np.zeros(len(values[0]), np.intp)
        for axis, value in zip(self.axes, values, strict=True):
            if axis.bits:
                address = (address << axis.bits) | axis.bin(value)
        return {name: column[address] for name, column in self.words.items()}


WindowTables = Mapping[str, Table]
"""By the names that the schedule gives them."""


def pair_windows(table: Table, hits: Points) -> Windows:
    """Where the next layer can hold a partner for each hit."""
    word = table.read(np.abs(hits.z), hits.r)
    z_low, z_high = _mirrored(hits.z < 0, word["z_low"], word["z_high"])
    return Windows((hits.phi - word["phi_reach"]) & PHI_MASK, 2 * word["phi_reach"], hits.z + z_low, hits.z + z_high)


def third_windows(table: Table, far: Points, near: Points) -> Windows:
    """Where the layer next to `near` can hold a third hit for each pair."""
    turn, rise = signed_turn(near.phi - far.phi), near.z - far.z
    word = table.read(np.abs(turn), far.r, near.r)
    phi_low, phi_high = _mirrored(turn < 0, word["phi_low"], word["phi_high"])
    climb = np.abs(rise).astype(np.int64)
    z_low, z_high = _mirrored(
        rise < 0,
        (climb * word["gain_low"] >> GAIN_FRACTION_BITS) - word["z_margin"],
        (climb * word["gain_high"] >> GAIN_FRACTION_BITS) + word["z_margin"],
    )
    z_low, z_high = ((near.z + offset).astype(np.int32) for offset in (z_low, z_high))
    return Windows((near.phi + phi_low) & PHI_MASK, phi_high - phi_low, z_low, z_high)


def _mirrored(flip: Bools, low: Ints, high: Ints) -> tuple[Ints, Ints]:
    return np.where(flip, -high, low), np.where(flip, -low, high)
