"""The steps of a placement, in order."""

from collections.abc import Mapping

import numpy as np

from tripletfit.flows.synthesis.placement.annealing import anneal
from tripletfit.flows.synthesis.placement.circuit import Cell, Circuit
from tripletfit.flows.synthesis.placement.device import SLOTS
from tripletfit.flows.synthesis.placement.paths import Paths
from tripletfit.flows.synthesis.placement.slots import ROW, legalise
from tripletfit.flows.synthesis.placement.spreading import spread


def place(cells: Mapping[str, Cell], seed: int) -> dict[str, str]:
    """nextpnr's name for the place of each LUT, flip-flop, RAM and multiplier of a packed netlist."""
    circuit, rng = Circuit(cells), np.random.default_rng(seed)
    groups, wires, paths = circuit.groups, circuit.wires, Paths(circuit)
    start = anneal(groups, wires, paths, *legalise(groups, spread(groups, wires, paths, rng)), rng).tolist()
    places = [(slot % ROW // SLOTS, slot // ROW, slot % SLOTS) for slot in start]
    return {name: circuit.bel(name, *places[group]) for name, (group, _) in circuit.place_of.items()}
