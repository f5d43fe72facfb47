"""Where a netlist's cells go: by the signal that they make, and by the operator that makes it."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict
from typing import Any

from tripletfit.flows.synthesis.yosys import cell_costs
from tripletfit.hdl.compile.logic import Cost
from tripletfit.hdl.compile.pipeline import Pipeline

DELAY, CONTROL = "delay", "control"
_CORE = "core."
# What `Pipeline` adds to a node's name.
_SUFFIX = re.compile(r"_rom\b.*|_d\d+(?P<ram>_ring.*|_place)?$")
# An instance that is called as a signal beside it is gets a suffix.
_RENAMED_INSTANCE = re.compile(r"_\d*\.(?=[a-z])")
_NUMBER = re.compile(r"(?<=[a-z])\d+$")

Rows = list[dict[str, Any]]


def breakdown(module: Mapping[str, Any], pipelines: Mapping[str, Pipeline]) -> dict[str, Rows]:
    """Two tables, the most LUTs first. Each adds up to the netlist's counts. `pipelines` are known by their paths."""
    nodes = {
        f"{_CORE}{path}.{name}": (rank, f"{path}.{signal}", operator)
        for path, pipeline in pipelines.items()
        for rank, (name, (signal, operator)) in enumerate(pipeline.signals().items())
    }

    def owner(name: str) -> tuple[int, str, str]:
        """The signal and the operator behind the name of a net or a memory. Of its names, the lowest rank is best."""
        name = _RENAMED_INSTANCE.sub(".", name)
        if node := nodes.get(name):
            return node
        if (suffix := _SUFFIX.search(name)) and (node := nodes.get(name[: suffix.start()])):
            return *node[:2], DELAY if suffix["ram"] else node[2]
        return len(nodes) + len(name), name.removeprefix(_CORE).rpartition(".")[0] or "(top)", CONTROL

    # Signals that differ only in the number of their stage or hit share a row.
    stems = Counter(_NUMBER.sub("", signal) for signal in {signal for _, signal, _ in nodes.values()})
    by_signal: dict[str, Cost] = defaultdict(Cost)
    by_operator: dict[str, Cost] = defaultdict(Cost)
    costs = cell_costs(module)
    for cell, names in _names_of_cells(module, lambda name: owner(name)[2] != CONTROL):
        _, signal, operator = min(map(owner, names))
        stem = _NUMBER.sub("", signal)
        by_signal[stem if stems[stem] > 1 else signal] += costs[cell]
        by_operator[DELAY if costs[cell].ff and operator != CONTROL else operator] += costs[cell]
    return {"by_signal": _rows("signal", by_signal), "by_operator": _rows("operator", by_operator)}


def _names_of_cells(module: Mapping[str, Any], is_node: Callable[[str], bool]) -> Iterator[tuple[str, list[str]]]:
    """Synthesis leaves logic nameless, so a cell takes the names of the nearest nets that it leads to."""
    aliases: dict[int, list[str]] = defaultdict(list)
    for name, net in module["netnames"].items():
        if "$" not in name and (is_node(name) or not re.search(r"_(t|next)\d*$|\.\d+\.\d+", name)):
            for bit in net["bits"]:
                aliases[bit].append(name)
    readers: dict[int, list[str]] = defaultdict(list)
    driven: dict[str, list[int]] = defaultdict(list)
    for name, cell in module["cells"].items():
        for port, bits in cell["connections"].items():
            if cell["port_directions"][port] == "output":
                driven[name] += bits
            else:
                for bit in bits:
                    readers[bit].append(name)
    for name in module["cells"]:
        front, seen = [name], {name}
        found = [] if "$" in name else [re.sub(r"\.\d+\.\d+.*", "", name)]
        while front and not found:
            bits = [bit for cell in front for bit in driven[cell]]
            found = [alias for bit in bits for alias in aliases.get(bit, ())]
            front = sorted({cell for bit in bits for cell in readers[bit]} - seen)
            seen.update(front)
        yield name, found or [""]


def _rows(key: str, costs: Mapping[str, Cost]) -> Rows:
    ranked = sorted(costs.items(), key=lambda item: (-item[1].lut, -item[1].ff, item[0]))
    return [{key: name, **asdict(cost)} for name, cost in ranked if cost != Cost()]
