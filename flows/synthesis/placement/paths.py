"""How late each register's input arrives in a placement, and how much each wire has to do with the latest."""

from graphlib import TopologicalSorter
from typing import NamedTuple

import numpy as np

from tripletfit.flows.synthesis.placement.circuit import Cell, Circuit, pins
from tripletfit.flows.synthesis.placement.compiling import compiled
from tripletfit.flows.synthesis.placement.device import HEIGHT, SLOTS, wire_delays
from tripletfit.model.base.arrays import Floats, Ints

# In ns, rounded from Project Trellis's tables. Only the placer's choices rest on them: nextpnr times the result.
_CLOCK_TO_OUTPUT = {"TRELLIS_FF": 0.4, "DP16KD": 4.3}
_SETUP = {"LSR": 0.29, "WRE": 0.27}
_RAM_SETUP, _MULTIPLY = 0.2, 3.07
_LUT = {"F": 0.18, "OFX": 0.31, "FCO": 0.35}
_BESIDE_LUT = {("FCI", "F"): 0.33, ("FCI", "FCO"): 0.056, ("F1", "OFX"): 0.13}
_BESIDE_LUT |= {(port, "OFX"): 0.19 for port in ("M", "FXA", "FXB")}
_DIRECT = ("FCI", "F1", "FXA", "FXB", "DI")

_RIVALS_NS = 0.2
"""An input shares the blame for a late output if it is about so near to the latest."""
_PATIENCE = 0.95
"""What is left of a register's past lateness after a step. Forgetting slowly keeps a repaired path repaired."""
_URGENT, _HEADROOM = 100, 3.0
"""No register is more than e³ times as urgent as the 100th, or one hopeless path would take all the weight."""
_EMPHASIS = 0.3
"""The weight of all blame, against that of all wires."""


class Arcs(NamedTuple):
    """Between outputs and registers' inputs, each after all that lead to its start. `wire` is -1 within a group."""

    start: Ints
    end: Ints
    ns: Floats
    wire: Ints


class Paths:
    """`weights` gives each wire its worth in the sum that the placer lowers: its share of a net, and its blame."""

    def __init__(self, circuit: Circuit) -> None:
        self._wires, self._delays = circuit.wires, wire_delays()
        self.nodes: dict[tuple[str, str], int] = {}
        arcs = [arc for name, cell in circuit.cells.items() for arc in self._arcs(circuit, name, cell)]
        sorter: TopologicalSorter[int] = TopologicalSorter()
        for start, end, _, _ in arcs:
            sorter.add(end, start)
        rank = {node: index for index, node in enumerate(sorter.static_order())}
        arcs.sort(key=lambda arc: rank[arc[1]])
        self.arcs = Arcs(*(np.array(column) for column in zip(*arcs, strict=True)))
        self._launch = np.array([_launch(circuit.cells[name], port) for name, port in self.nodes])
        self.registers = np.array([node for (_, port), node in self.nodes.items() if not port])
        self._lateness = np.zeros(len(self.registers))
        self._blame = np.zeros(len(circuit.wires.share))
        self._total = _EMPHASIS * circuit.wires.share.sum()
        self.weights = circuit.wires.share.copy()

    def arrivals(self, x: Floats | Ints, y: Floats | Ints) -> tuple[Floats, Floats]:
        """At each node, and the delay of each arc, for groups that start in these columns and rows."""
        source, sink, shift, _ = self._wires
        rows = np.minimum(np.abs(y[sink] - y[source]) + 0.5, HEIGHT - 1).astype(np.int64)
        columns = (np.abs(x[sink] - x[source] + shift) + 0.5).astype(np.int64)
        delays = self.arcs.ns + np.append(self._delays[rows, columns], 0.0)[self.arcs.wire]
        return _arrivals(self.arcs, delays, self._launch), delays

    def reweigh(self, x: Floats | Ints, y: Floats | Ints, step: float) -> float:
        """Shift weight to the wires of the late registers, by `step` for each ns. Gives the latest arrival."""
        arrivals, delays = self.arrivals(x, y)
        late = arrivals[self.registers]
        self._lateness = _PATIENCE * self._lateness + step * late
        ceiling = np.partition(self._lateness, -min(_URGENT, len(late)))[-min(_URGENT, len(late))] + _HEADROOM
        np.minimum(self._lateness, ceiling, out=self._lateness)
        urgency = np.exp(self._lateness - ceiling)
        flow = np.zeros(len(arrivals))
        flow[self.registers] = urgency / urgency.sum()
        blame = _blame(self.arcs, delays, arrivals, flow, len(self._blame))
        self._blame += 0.15 * (blame - self._blame)
        self.weights = self._wires.share + self._total * self._blame
        return float(late.max())

    def _node(self, name: str, port: str) -> int:
        return self.nodes.setdefault((name, port), len(self.nodes))

    def _arcs(self, circuit: Circuit, name: str, cell: Cell) -> list[tuple[int, int, float, int]]:
        group, offset = circuit.place_of[name]
        arcs = []
        for port, bit in pins(cell, "input"):
            if bit in circuit.driver and not port.startswith(("WD", "WAD")):
                source, output = circuit.driver[bit]
                start = self._node(source, output if circuit.cells[source]["type"] == "TRELLIS_COMB" else "Q")
                wire = circuit.wire_of.get((bit, group, offset // SLOTS), -1)
                inside = 0.0
                if wire < 0 and port not in _DIRECT:
                    inside = self._delays[0, abs(offset // SLOTS - circuit.place_of[source][1] // SLOTS)]
                arcs += [(start, self._node(name, end), ns + inside, wire) for end, ns in _through(cell, port).items()]
        return arcs


def _through(cell: Cell, port: str) -> dict[str, float]:
    """The delays from an input to the outputs that it moves. A register's input has no name."""
    if cell["type"] == "MULT18X18D":
        return {"Q": _MULTIPLY}
    if cell["type"] != "TRELLIS_COMB" or port == "WRE":
        return {"": _RAM_SETUP if cell["type"] == "DP16KD" else _SETUP.get(port, 0.0)}
    outputs = [output for output, _ in pins(cell, "output")]
    if port in ("A", "B", "C", "D"):
        wide = bool(cell["connections"].get("FXA"))
        return {output: _LUT[output] for output in outputs if not (wide and output == "OFX")}
    return {output: _BESIDE_LUT[port, output] for output in outputs if (port, output) in _BESIDE_LUT}


def _launch(cell: Cell, port: str) -> float:
    return _CLOCK_TO_OUTPUT.get(cell["type"], 0.0) * bool(port)


@compiled
def _arrivals(arcs: Arcs, delays: Floats, launch: Floats) -> Floats:
    arrivals = launch.copy()
    for k in range(len(delays)):
        arrivals[arcs.end[k]] = max(arrivals[arcs.end[k]], arrivals[arcs.start[k]] + delays[k])
    return arrivals


@compiled
def _blame(arcs: Arcs, delays: Floats, arrivals: Floats, flow: Floats, wires: int) -> Floats:
    """The registers' `flow` of urgency runs back along the latest arcs, and each wire gets what passes through it."""
    nearness, total = np.empty(len(delays)), np.zeros(len(arrivals))
    for k in range(len(delays)):
        nearness[k] = np.exp((arrivals[arcs.start[k]] + delays[k] - arrivals[arcs.end[k]]) / _RIVALS_NS)
        total[arcs.end[k]] += nearness[k]
    blame = np.zeros(wires + 1)
    for k in range(len(delays) - 1, -1, -1):
        if nearness[k] > 0:
            part = flow[arcs.end[k]] * nearness[k] / total[arcs.end[k]]
            flow[arcs.start[k]] += part
            blame[arcs.wire[k]] += part
    return blame[:-1]
