"""Placing and routing a netlist in an ECP5-85F of speed grade 8."""

import json
import re
from collections import defaultdict
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from tripletfit.flows.synthesis.timing import Endpoint, Step, Timing
from tripletfit.flows.synthesis.tools import find_nextpnr
from tripletfit.flows.synthesis.yosys import Netlist
from tripletfit.hdl.wasm_launcher import out_of_memory
from tripletfit.model.base.errors import InputError, ToolError
from tripletfit.model.base.progress import log
from tripletfit.model.io.cache import cached_folder, content_key
from tripletfit.sim.simulators.programs import run_program

_DEVICE = ("--85k", "--speed", "8", "--package", "CABGA756", "--lpf-allow-unconstrained")
# The slowest paths run through multipliers, whose registers the placer must keep close to them.
_TIMING = ("--freq", "150", "--placer-heap-timingweight", "25", "--timing-allow-fail", "--detailed-timing-report")
# In a crowded device the static placer's wires are a third shorter. It takes some 600 steps, or else it never ends.
_CROWDED_LUTS, _MAX_STATIC_STEPS = 50_000, 2_000


class _UnsettledError(Exception):
    pass


@dataclass(frozen=True)
class Routed:
    """`lut` and `ff` are counted as placed. The clock holds with a register on each port of the block."""

    lut: int
    ff: int
    fmax_mhz: float
    critical_path: list[Step]
    slowest: list[Endpoint]
    log: str


def place_and_route(netlist: Netlist, seed: int = 1) -> Routed:
    nextpnr = find_nextpnr()
    placer = "static" if netlist.counts.lut > _CROWDED_LUTS else "heap"
    own = netlist.load()["modules"][netlist.top]
    spread = with_operand_registers(own)
    module = with_port_registers(spread)
    text = json.dumps({"modules": {netlist.top: module}})

    def options(placer: str) -> list[str]:
        return [*_DEVICE, "--placer", placer, *_TIMING, "--seed", str(seed)]

    def build(folder: Path) -> None:
        log.info("%s: placing and routing (minutes for 10,000 LUTs, then cached)", netlist.top)
        with TemporaryDirectory() as scratch:
            # The WebAssembly build has a /tmp of its own, so it gets relative paths only.
            work = Path(scratch)
            (work / "netlist.json").write_text(text)
            try:
                output = _run(netlist.top, options(placer), work)
            except _UnsettledError:
                log.info("%s: the static placer does not settle; trying the other", netlist.top)
                output = _run(netlist.top, options("heap"), work)
            (folder / "nextpnr.log").write_text(output, encoding="utf-8")
            (folder / "report.json").write_bytes((work / "report.json").read_bytes())

    folder = cached_folder("nextpnr", content_key(nextpnr.version, *options(placer), text), build, code="imported")
    report = json.loads((folder / "report.json").read_bytes())
    timing = Timing(report, module)
    return Routed(
        report["utilization"]["TRELLIS_COMB"]["used"],
        netlist.counts.ff + len(spread["cells"]) - len(own["cells"]),
        round(min(clock["achieved"] for clock in report["fmax"].values()), 2),
        timing.critical_path(),
        timing.slowest_endpoints(),
        (folder / "nextpnr.log").read_text(encoding="utf-8"),
    )


def _run(top: str, options: list[str], work: Path) -> str:
    progress = work / "nextpnr.log"
    progress.write_text("")

    def watch() -> None:
        if f"iter={_MAX_STATIC_STEPS} ".encode() in progress.read_bytes():
            raise _UnsettledError

    files = ["--json", "netlist.json", "--report", "report.json", "--log", progress.name]
    command = [*find_nextpnr().command, *options, *files]
    try:
        return run_program(*command, cwd=work, name="nextpnr", activity="placing and routing", watch=watch)
    except ToolError as error:
        if full := re.search(r"ERROR: (Unable to (?:place|find legal placement).*)", str(error)):
            raise InputError(f"{top} does not fit the ECP5-85F: {full[1]}") from None
        raise ToolError(out_of_memory("nextpnr", str(error)) or str(error)) from None


def with_operand_registers(module: dict[str, Any]) -> dict[str, Any]:
    """The netlist with a copy of each flip-flop that feeds a multiplier and something else too.

    Multipliers lie in rows far apart, and leave no time for a wire between those. Vendors' tools make such copies
    themselves, but Yosys merges any that the Verilog has.
    """
    cells = dict(module["cells"])
    readers: dict[int, set[str]] = defaultdict(set)
    for name, cell in cells.items():
        for port, bits in cell["connections"].items():
            for bit in bits if cell["port_directions"][port] == "input" else ():
                readers[bit].add(name)
    registers = {cell["connections"]["Q"][0]: cell for cell in cells.values() if cell["type"] == "TRELLIS_FF"}
    wires = (bit for net in module["netnames"].values() for bit in net["bits"])
    fresh = count(1 + max(bit for bit in (*wires, *readers) if isinstance(bit, int)))
    for name in [name for name, cell in cells.items() if cell["type"] == "MULT18X18D"]:
        copies = {}
        for bit in dict.fromkeys(bit for bits in cells[name]["connections"].values() for bit in bits):
            if bit in registers and len(readers[bit]) > 1:
                readers[bit].remove(name)
                copies[bit] = next(fresh)
                pins = registers[bit]["connections"] | {"Q": [copies[bit]]}
                cells[f"{name}_operand[{bit}]"] = registers[bit] | {"connections": pins}
        pins = {port: [copies.get(bit, bit) for bit in bits] for port, bits in cells[name]["connections"].items()}
        cells[name] = cells[name] | {"connections": pins}
    return module | {"cells": cells}


def with_port_registers(module: dict[str, Any]) -> dict[str, Any]:
    """The netlist with the clock as its one pin, and a flip-flop on every other bit of its ports.

    A block has more port bits than the package has pins. As this comes after synthesis, nothing is optimised away,
    and the block's own counts stay apart. An input's flip-flop feeds itself.
    """
    ports, cells = dict(module["ports"]), dict(module["cells"])
    clock = ports.pop("clk")
    for name, port in ports.items():
        for index, bit in enumerate(port["bits"]):
            if isinstance(bit, int):  # and not a constant
                wires = {"CLK": clock["bits"], "DI": [bit], "Q": [bit] * (port["direction"] == "input")}
                cells[f"{name}[{index}]"] = {
                    "type": "TRELLIS_FF",
                    "parameters": {"CEMUX": "1 ", "CLKMUX": "CLK", "GSR": "DISABLED", "LSRMUX": "LSR"},
                    "port_directions": {"CLK": "input", "DI": "input", "Q": "output"},
                    "connections": wires,
                }
    return module | {"ports": {"clk": clock}, "cells": cells}
