"""nextpnr's packed netlist as groups of cells that must stay together, and the wires between the groups."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from tripletfit.flows.synthesis.placement.device import FLIP_FLOP, LUT, MULTIPLIER, RAM, SITES, SLOTS
from tripletfit.model.base.arrays import Floats, Ints

Cell = Mapping[str, Any]

_KINDS = {"TRELLIS_COMB": LUT, "TRELLIS_FF": FLIP_FLOP, "DP16KD": RAM, "MULT18X18D": MULTIPLIER}
_WRITER = "TRELLIS_RAMW"
_WRITER_SLOT = 4
_CONSTANTS = ("$PACKER_GND", "$PACKER_VCC")


class Groups(NamedTuple):
    """Group g has the cells from `first[g]` to `first[g + 1]`, and starts at a slot that is a multiple of `align[g]`.

    A cell lies `offset` slots along the row from there. `enable` and `reset` number a flip-flop's controls.
    `selects` marks a cell that needs its slot's one direct input, and `carry` a LUT of an adder.
    """

    first: Ints
    align: Ints
    group: Ints
    kind: Ints
    offset: Ints
    enable: Ints
    reset: Ints
    selects: Ints
    carry: Ints


class Wires(NamedTuple):
    """From the group that drives a net to each tile that reads it. The ends lie `shift` columns further apart than the
    groups' starts. A net's branches share much of their way, so each counts only by `share`.
    """

    source: Ints
    sink: Ints
    shift: Ints
    share: Floats


class Circuit:
    def __init__(self, cells: Mapping[str, Cell]) -> None:
        self.cells = {name: cell for name, cell in cells.items() if cell["type"] in (*_KINDS, _WRITER)}
        self.driver = {
            bit: (name, port)
            for name, cell in self.cells.items()
            for port, bit in pins(cell, "output")
            if not name.startswith(_CONSTANTS)
        }
        self._within = self._ties()
        members: dict[str, list[tuple[int, str]]] = {}
        for name in self.cells:
            root, offset = self._root(name)
            members.setdefault(root, []).append((offset, name))
        self.place_of = {name: (g, offset) for g, group in enumerate(members.values()) for offset, name in group}
        self.groups = self._groups([sorted(group) for group in members.values()])
        self.wire_of: dict[tuple[int, int, int], int] = {}
        """By the net, and by the group and column that read it."""
        self.wires = self._wires()

    def bel(self, name: str, x: int, y: int, slot: int) -> str:
        """nextpnr's name for a cell's place, given that of its group."""
        kind = _KINDS.get(self.cells[name]["type"])
        columns, slot = divmod(slot + self.place_of[name][1], SLOTS)
        if kind in SITES:
            return f"X{x}/Y{y}/{SITES[kind][x, y]}"
        part = "RAMW" if kind is None else f"{'K' if kind == LUT else 'FF'}{slot % 2}"
        return f"X{x + columns}/Y{y}/SLICE{'ABCD'[slot // 2]}.{part}"

    def _ties(self) -> dict[str, tuple[str, int]]:
        """For each cell on a wire that cannot be routed, the cell that it follows and by how many slots."""
        ties: dict[str, tuple[str, int]] = {}
        for name, cell in self.cells.items():
            sources = {port: self.driver[bit] for port, bit in pins(cell, "input") if bit in self.driver}
            if "FCI" in sources:
                ties[name] = sources["FCI"][0], 1
            if "F1" in sources:
                ties[sources["F1"][0]] = name, 1
            if "FXA" in sources:
                # A multiplexer lies one slot after the root of its second input, and its first starts two slots
                # further on, or four if those inputs are multiplexers of this kind too.
                wide = bool(self.cells[sources["FXA"][0]]["connections"].get("FXA"))
                ties[self._mux_start(sources["FXA"][0])] = self._mux_start(sources["FXB"][0]), 4 if wide else 2
            if "WD" in sources:
                writer, port = sources["WD"]
                stem, slot = writer.removesuffix("SLICE"), int(port[-1])
                if slot:
                    ties[name] = writer, slot - _WRITER_SLOT
                else:
                    ties[writer] = name, _WRITER_SLOT
                    ties |= {f"{stem}BLOCK{k}": (writer, k) for k in range(2)}
            if cell["type"] == "TRELLIS_FF" and (paired := cell["connections"].get("DI")):
                ties[name] = self.driver[paired[0]][0] if paired[0] in self.driver else self._constant(paired[0]), 0
        return ties

    def _constant(self, bit: int) -> str:
        return next(name for name in _CONSTANTS if name in self.cells and self.cells[name]["connections"]["F"] == [bit])

    def _mux_start(self, name: str) -> str:
        second = self.cells[name]["connections"].get("FXB")
        return self._mux_start(self.driver[second[0]][0]) if second else name

    def _root(self, name: str) -> tuple[str, int]:
        offset = 0
        while name in self._within:
            name, step = self._within[name]
            offset += step
        return name, offset

    def _groups(self, members: list[list[tuple[int, str]]]) -> Groups:
        rows, align = [], []
        for g, group in enumerate(members):
            for offset, name in group:
                cell = self.cells[name]
                if cell["type"] in _KINDS:
                    wired = {port: bits[0] for port, bits in cell["connections"].items() if bits}
                    mode = cell["parameters"]
                    enable = 2 * wired.get("CE", 0) + (mode.get("CEMUX") == "INV")
                    reset = (
                        4 * wired.get("LSR", 0) + 2 * (mode.get("SRMODE") == "ASYNC") + (mode.get("LSRMUX") == "INV")
                    )
                    carry = mode.get("MODE") == "CCU2"
                    rows.append((g, _KINDS[cell["type"]], offset, enable, reset, "M" in wired, carry))
            length = group[-1][0] + 1
            align.append(SLOTS if length > 4 or _is_carry(self.cells[group[0][1]]) else length)
        columns = np.array(rows, dtype=np.int64).T.copy()
        return Groups(np.searchsorted(columns[0], np.arange(len(members) + 1)), np.array(align), *columns)

    def _wires(self) -> Wires:
        ends: list[tuple[int, int, int]] = []
        for name, cell in self.cells.items():
            sink, offset = self.place_of[name]
            for _, bit in pins(cell, "input"):
                key = bit, sink, offset // SLOTS
                if bit in self.driver and key not in self.wire_of:
                    source, start = self.place_of[self.driver[bit][0]]
                    if source != sink:
                        self.wire_of[key] = len(ends)
                        ends.append((source, sink, offset // SLOTS - start // SLOTS))
        branches = Counter(bit for bit, _, _ in self.wire_of)
        share = np.array([branches[bit] for bit, _, _ in self.wire_of]) ** -0.5
        sources, sinks, shifts = np.array(ends, dtype=np.int64).reshape(-1, 3).T.copy()
        return Wires(sources, sinks, shifts, share)


def pins(cell: Cell, direction: str) -> Iterator[tuple[str, int]]:
    for port, bits in cell["connections"].items():
        if bits and cell["port_directions"][port] == direction:
            yield port, bits[0]


def _is_carry(cell: Cell) -> bool:
    return bool(cell["parameters"].get("MODE") == "CCU2")
