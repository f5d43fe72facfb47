"""nextpnr's timing report in the names of the design's own signals."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

_INTERMEDIATE = re.compile(r"_(t|next)\d*$|__(data|addr|en)(_\d+)?$")
_SLOWEST = 20


@dataclass(frozen=True)
class Step:
    """`signal` arrives at the next cell after `ns`, of which `logic_ns` are spent in the cells since the last step."""

    signal: str
    ns: float
    logic_ns: float


@dataclass(frozen=True)
class Endpoint:
    """The latest bit of a register, or of a memory's port, arrives after `ns`."""

    signal: str
    ns: float


class Timing:
    """Logic inside a signal's expression has no name, and is counted with the next signal that has one."""

    def __init__(self, report: Mapping[str, Any], module: Mapping[str, Any]) -> None:
        self._report, self._cells = report, module["cells"]
        self._bit_of: dict[str, int] = {}
        aliases: dict[int, list[tuple[str, int]]] = {}
        for name, net in module["netnames"].items():
            for index, bit in enumerate(net["bits"], net.get("offset", 0)):
                self._bit_of[f"{name}[{index}]" if len(net["bits"]) > 1 else name] = bit
                if "$" not in name and not re.search(r"\.\d+\.\d+", name):
                    aliases.setdefault(bit, []).append((name.removeprefix("core."), index))
        self._name_of = {bit: min(names, key=_obscurity) for bit, names in aliases.items() if isinstance(bit, int)}

    def critical_path(self) -> list[Step]:
        clocked = [path["path"] for path in self._report["critical_paths"] if "<async>" not in path.values()]
        path = max(clocked, key=lambda segments: sum(segment["delay"] for segment in segments))
        steps: list[Step] = []
        total = logic = 0.0
        source = next(segment for segment in path if segment["type"] == "clk-to-q")["from"]["cell"]
        for segment in path:
            total += segment["delay"]
            logic += segment["delay"] * (segment["type"] != "routing")
            named = self._name_of.get(self._bit_of.get(segment.get("net", ""), -1))
            if segment["type"] == "routing" and (named or not steps):
                signal = f"{named[0]}[{named[1]}]" if named else self._cell_name(source)
                steps.append(Step(signal, round(total, 2), round(logic, 2)))
                logic = 0.0
        return [*steps, Step(self._cell_name(path[-1]["to"]["cell"]), round(total, 2), round(logic, 2))]

    def slowest_endpoints(self) -> list[Endpoint]:
        latest: dict[str, float] = {}
        for net in self._report["detailed_net_timings"]:
            for endpoint in net["endpoints"]:
                name, delay = self._cell_name(endpoint["cell"]), endpoint["delay"]
                latest[name] = max(latest.get(name, 0.0), max(delay) if isinstance(delay, list) else delay)
        ranked = sorted(latest.items(), key=lambda item: (-item[1], item[0]))
        return [Endpoint(name, round(ns, 2)) for name, ns in ranked[:_SLOWEST]]

    def _cell_name(self, cell: str) -> str:
        """The signal that a flip-flop drives, or the name of a memory or a port."""
        bits = self._cells.get(cell, {}).get("connections", {}).get("Q", [])
        if copied := re.search(r"_operand\[(\d+)\]$", cell):  # a multiplier's own copy of a register
            bits = [int(copied[1])]
        if bits and bits[0] in self._name_of:
            return self._name_of[bits[0]][0]
        return re.sub(r"(\.\d+\.\d+.*|\[\d+\])$", "", cell).removeprefix("core.")


def _obscurity(alias: tuple[str, int]) -> tuple[bool, bool, int, str]:
    """Of the names of one wire, the best is that of a quantity, and not of a step on the way to one or of a port."""
    name = alias[0]
    return bool(_INTERMEDIATE.search(name)), "__" in name or "." not in name, len(name), name
