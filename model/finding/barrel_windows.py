"""The window tables of an exhaustive plan, and the one description of how their words become windows.

The barrel's symmetry keeps them small: no address holds φ itself, and z and Δφ are mirrored to positive values.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tripletfit.model.arith.graph import build_graph
from tripletfit.model.arith.integer_backend import Evaluator
from tripletfit.model.arith.value import Fixed, constant, port, table
from tripletfit.model.arith.words import Layout, width_of
from tripletfit.model.base.arrays import Columns, Ints
from tripletfit.model.finding.plan import Plan
from tripletfit.model.finding.points import PHI_BITS, POINT_LAYOUT, PointColumns, hit_columns
from tripletfit.model.finding.windows import (
    GAIN_FRACTION_BITS,
    Axis,
    Signals,
    Windows,
    load_word,
    mirrored,
    window_signals,
)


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
    z_ends = mirrored(hit.z < 0, hit.z, word["z_low"], word["z_high"])
    return window_signals(hit.phi - word["phi_reach"], word["phi_reach"].scaled(1).floor(0), *z_ends)


def _third_window(word: Signals, far: HitSignals, near: HitSignals) -> Signals:
    """Where the layer next to `near` can hold a third hit for a pair."""
    rise = (near.z - far.z).named("rise")
    phi_start, _ = mirrored(_turn(far, near) < 0, near.phi, word["phi_low"], word["phi_high"])
    low, high = ((abs(rise) * word[gain]).scaled(-GAIN_FRACTION_BITS).floor(0) for gain in ("gain_low", "gain_high"))
    z_low, _ = mirrored(rise < 0, near.z - word["z_margin"], low, high)
    _, z_high = mirrored(rise < 0, near.z + word["z_margin"], low, high)
    return window_signals(phi_start, word["phi_high"] - word["phi_low"], z_low, z_high)


def _pair_key(hit: HitSignals) -> Fixed:
    return abs(hit.z)


def _third_key(far: HitSignals, near: HitSignals) -> Fixed:
    return abs(_turn(far, near))


# No lambdas: a finder is pickled for its workers.
PAIR = WindowRule(("hit",), _pair_key, _pair_window)
THIRD = WindowRule(("far", "near"), _third_key, _third_window)


def _turn(far: HitSignals, near: HitSignals) -> Fixed:
    return (near.phi - far.phi).wrap(PHI_BITS, signed=True).named("turn")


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

    def windows(self, *hits: PointColumns) -> Windows:
        named = map(hit_columns, self.rule.hits, hits)
        return Windows(**self.evaluator({name: column for hit in named for name, column in hit.items()}))

    @cached_property
    def evaluator(self) -> Evaluator:
        hits = [hit_ports(name) for name in self.rule.hits]
        radii = [port(f"{name}_r", POINT_LAYOUT["r"]) for name in self.rule.hits]
        address = _address(self.axes, [self.rule.key(*hits), *radii])
        window = self.rule.window({name: table(address, each.tolist(), 0) for name, each in self.words.items()}, *hits)
        ports = [*radii, *(field for hit in hits for field in hit)]
        return Evaluator(build_graph(ports, {field.name: window[field.name] for field in fields(Windows)}), np.int32)


def _address(axes: Sequence[Axis], values: Sequence[Fixed]) -> Fixed:
    address = constant(0)
    for axis, value in zip(axes, values, strict=True):
        address = address.scaled(axis.bits).floor(0) + axis.bin_signal(value)
    return address


def _each_from_its_table(tables: Sequence[Table], number: Ints | int, *hits: PointColumns) -> Windows:
    if not np.ndim(number):
        return tables[int(number)].windows(*hits)
    ends = np.empty((len(fields(Windows)), np.size(number)), np.int32)
    for each in np.flatnonzero(np.bincount(number)).tolist():
        own = np.flatnonzero(number == each)
        chosen = ({name: column[own] for name, column in hit.items()} for hit in hits)
        ends[:, own] = list(vars(tables[each].windows(*chosen)).values())
    return Windows(*ends)


class BarrelTables(dict[str, Table]):
    """The `WindowTables` of an exhaustive plan, by its names and in its order."""

    def __init__(self, plan: Plan, tables: Mapping[str, Table]) -> None:
        super().__init__(tables)
        self._pairs, self._thirds = ([tables[each.table] for each in kind] for kind in (plan.seeds, plan.extensions))
        for each in tables.values():
            each.evaluator  # noqa: B018 - built here, so that finding can be timed and processes share it

    def pairs(self, seed: Ints | int, hits: PointColumns) -> Windows:
        return _each_from_its_table(self._pairs, seed, hits)

    def thirds(self, extension: Ints | int, far: PointColumns, near: PointColumns) -> Windows:
        return _each_from_its_table(self._thirds, extension, far, near)

    @property
    def load_layout(self) -> Layout:
        return load_word(max(width_of(t.layout) for t in self.values()), max(t.depth for t in self.values()), len(self))
