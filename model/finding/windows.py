"""The window tables as data, and the one description of how their words become windows.

The barrel's symmetry keeps them small: no address holds φ itself, and z and Δφ are mirrored to positive values.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from tripletfit.model.arith.graph import build_graph
from tripletfit.model.arith.integer_backend import Evaluator
from tripletfit.model.arith.value import Fixed, add_or_subtract, constant, port, select, table
from tripletfit.model.arith.words import Format, Layout
from tripletfit.model.base.arrays import Bools, Columns, Ints
from tripletfit.model.finding.points import LENGTH_BITS, PHI_BITS, PHI_MASK, POINT_LAYOUT, Points

GAIN_FRACTION_BITS = 10
WINDOW_END = Format(LENGTH_BITS + 1, True)
"""One bit wider than a hit's z, so that saturating it changes no comparison."""

Signals = Mapping[str, Fixed]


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

    def bin_signal(self, value: Fixed) -> Fixed:
        return (value.scaled(-self.shift).floor(0) - self.first).clamp(0, len(self) - 1)

    def edges(self) -> Ints:
        return (self.first + np.arange(len(self) + 1)) << self.shift


class HitSignals(NamedTuple):
    phi: Fixed
    z: Fixed


class WindowRule(NamedTuple):
    """Both take the hits that the window is for, the nearest last.

    `key` is the value on the table's first axis. Each hit's radial bin follows it in the address.
    """

    hits: tuple[str, ...]
    key: Callable[..., Fixed]
    window: Callable[..., Signals]


def _pair_window(word: Signals, hit: HitSignals) -> Signals:
    """Where the next layer can hold a partner for a hit."""
    z_ends = _mirrored(hit.z < 0, hit.z, word["z_low"], word["z_high"])
    return _window(hit.phi - word["phi_reach"], word["phi_reach"].scaled(1).floor(0), *z_ends)


def _third_window(word: Signals, far: HitSignals, near: HitSignals) -> Signals:
    """Where the layer next to `near` can hold a third hit for a pair."""
    rise = (near.z - far.z).named("rise")
    phi_start, _ = _mirrored(_turn(far, near) < 0, near.phi, word["phi_low"], word["phi_high"])
    low, high = ((abs(rise) * word[gain]).scaled(-GAIN_FRACTION_BITS).floor(0) for gain in ("gain_low", "gain_high"))
    z_low, _ = _mirrored(rise < 0, near.z - word["z_margin"], low, high)
    _, z_high = _mirrored(rise < 0, near.z + word["z_margin"], low, high)
    return _window(phi_start, word["phi_high"] - word["phi_low"], z_low, z_high)


PAIR = WindowRule(("hit",), lambda hit: abs(hit.z), _pair_window)
THIRD = WindowRule(("far", "near"), lambda far, near: abs(_turn(far, near)), _third_window)


def _turn(far: HitSignals, near: HitSignals) -> Fixed:
    return (near.phi - far.phi).wrap(PHI_BITS, signed=True).named("turn")


def _mirrored(flip: Fixed, origin: Fixed, low: Fixed, high: Fixed) -> tuple[Fixed, Fixed]:
    low, high = select(flip, high, low), select(flip, low, high)
    return add_or_subtract(flip, origin, low), add_or_subtract(flip, origin, high)


def _window(phi_start: Fixed, phi_width: Fixed, z_low: Fixed, z_high: Fixed) -> Signals:
    return {
        "phi_start": phi_start.wrap(PHI_BITS, signed=False),
        "phi_width": phi_width,
        "z_low": z_low.clamp(WINDOW_END.lo, WINDOW_END.hi),
        "z_high": z_high.clamp(WINDOW_END.lo, WINDOW_END.hi),
        "empty": (phi_width < 0) | (z_high < z_low),
    }


def hit_ports(name: str) -> HitSignals:
    return HitSignals(*(port(f"{name}_{field}", POINT_LAYOUT[field]) for field in HitSignals._fields))


@dataclass(frozen=True, eq=False)
class Table:
    """`axes` run from the highest bits of the address to the lowest; `words` has an array for each field."""

    rule: WindowRule
    axes: tuple[Axis, ...]
    layout: Layout
    words: Columns

    @property
    def depth(self) -> int:
        return 1 << sum(axis.bits for axis in self.axes)

    def windows(self, *hits: Points) -> Windows:
        named = zip(self.rule.hits, hits, strict=True)
        ends = self.evaluator({f"{name}_{key}": values for name, hit in named for key, values in vars(hit).items()})
        return Windows(*(values.astype(np.int32) for values in ends.values()))

    @cached_property
    def evaluator(self) -> Evaluator:
        hits = [hit_ports(name) for name in self.rule.hits]
        radii = [port(f"{name}_r", POINT_LAYOUT["r"]) for name in self.rule.hits]
        address = _address(self.axes, [self.rule.key(*hits), *radii])
        window = self.rule.window({name: table(address, each.tolist(), 0) for name, each in self.words.items()}, *hits)
        ports = [*radii, *(field for hit in hits for field in hit)]
        return Evaluator(build_graph(ports, {field.name: window[field.name] for field in fields(Windows)}))


def _address(axes: Sequence[Axis], values: Sequence[Fixed]) -> Fixed:
    address = constant(0)
    for axis, value in zip(axes, values, strict=True):
        address = address.scaled(axis.bits).floor(0) + axis.bin_signal(value)
    return address


WindowTables = Mapping[str, Table]
"""By the names that the plan gives them, and in its order."""
