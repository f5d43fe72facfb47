"""Windows, the axes that address their tables, and what both kinds of table share."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from tripletfit.model.arith.value import Fixed, add_or_subtract, select
from tripletfit.model.arith.words import Format, Layout
from tripletfit.model.base.arrays import Bools, Ints
from tripletfit.model.finding.points import LENGTH_BITS, PHI_BITS, PHI_MASK, PointColumns

GAIN_FRACTION_BITS = 10
WINDOW_END = Format(LENGTH_BITS + 1, True)
"""One bit wider than a hit's z, so that saturating it changes no comparison."""

Signals = Mapping[str, Fixed]


@dataclass(frozen=True)
class Windows:
    """φ from `phi_start` to `phi_width` steps further on, and z or a disc's r between two ends.

    A negative extent is empty.
    """

    phi_start: Ints
    phi_width: Ints
    low: Ints
    high: Ints

    def __getitem__(self, index: Any) -> "Windows":
        return Windows(self.phi_start[index], self.phi_width[index], self.low[index], self.high[index])

    def where(self, wanted: Bools) -> "Windows":
        """With the others empty."""
        return Windows(self.phi_start, np.where(wanted, self.phi_width, -1), self.low, self.high)

    def hold(self, phi: Ints, along: Ints) -> Bools:
        return ((phi - self.phi_start) & PHI_MASK <= self.phi_width) & (along >= self.low) & (along <= self.high)


class WindowTables(Protocol):
    """Seeds and extensions go by their numbers in the plan."""

    def pairs(self, seed: Ints | int, hits: PointColumns) -> Windows:
        """Where the seed's outer layer can hold a partner for each hit.

        Unless the plan is exhaustive, the numbers after the last seed's give each layer's windows for a twin.
        """

    def thirds(self, extension: Ints | int, far: PointColumns, near: PointColumns) -> Windows:
        """Where the third layer can hold a hit for each pair."""

    @property
    def load_layout(self) -> Layout: ...


def load_word(width: int, depth: int, memories: int) -> Layout:
    """The word that writes one entry into the finder block. `table` is its memory's place in the manifest."""
    address, number = (Format.holding(0, count - 1) for count in (depth, memories))
    return {"word": Format(width), "address": address, "table": number, "last": Format(1)}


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

    def bin_signal(self, value: Fixed) -> Fixed:
        return (value.scaled(-self.shift).floor(0) - self.first).clamp(0, len(self) - 1)

    def edges(self) -> Ints:
        return (self.first + np.arange(len(self) + 1)) << self.shift


def mirrored(flip: Fixed, origin: Fixed, low: Fixed, high: Fixed) -> tuple[Fixed, Fixed]:
    low, high = select(flip, high, low), select(flip, low, high)
    return add_or_subtract(flip, origin, low), add_or_subtract(flip, origin, high)


def window_signals(phi_start: Fixed, phi_width: Fixed, low: Fixed, high: Fixed) -> Signals:
    return {
        "phi_start": phi_start.wrap(PHI_BITS, signed=False),
        "phi_width": phi_width,
        "low": low.clamp(WINDOW_END.lo, WINDOW_END.hi),
        "high": high.clamp(WINDOW_END.lo, WINDOW_END.hi),
        "empty": (phi_width < 0) | (high < low),
    }
