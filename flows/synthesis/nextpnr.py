"""Packing, placing and routing a netlist in an ECP5-85F of speed grade 8."""

import json
import re
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from tripletfit.flows.synthesis.placement.placer import place
from tripletfit.flows.synthesis.placement.slots import CrowdedError
from tripletfit.flows.synthesis.registers import with_operand_registers, with_port_registers
from tripletfit.flows.synthesis.timing import Endpoint, Step, Timing
from tripletfit.flows.synthesis.tools import find_nextpnr
from tripletfit.flows.synthesis.yosys import Netlist
from tripletfit.hdl.wasm_launcher import out_of_memory
from tripletfit.model.base.errors import InputError, ToolError
from tripletfit.model.base.progress import log
from tripletfit.model.io.cache import cached_folder, content_key
from tripletfit.sim.simulators.programs import run_program

_DEVICE = ("--85k", "--speed", "8", "--package", "CABGA756", "--lpf-allow-unconstrained")
_ROUTER = ("--freq", "150", "--timing-allow-fail")
_MULTIPLIER_CONTROL = re.compile(r"(CLK|CE|RST)\d")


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
    own = netlist.load()["modules"][netlist.top]
    spread = with_operand_registers(own)
    module = with_port_registers(spread)
    text = json.dumps({"modules": {netlist.top: _without_notes(module)}})
    options = [*_DEVICE, *_ROUTER, "--seed", str(seed)]

    def build(folder: Path) -> None:
        log.info("%s: placing and routing (two minutes for 10,000 LUTs, then cached)", netlist.top)
        with TemporaryDirectory() as scratch:
            # The WebAssembly build has a /tmp of its own, so it gets relative paths only.
            work = Path(scratch)
            (work / "netlist.json").write_text(text)
            output = _run(work, *options, "--json", "netlist.json", "--pack-only", "--write", "packed.json")
            try:
                (work / "placed.json").write_text(_placed((work / "packed.json").read_bytes(), seed))
            except CrowdedError as error:
                raise InputError(f"{netlist.top} does not fit the ECP5-85F: {error}") from None
            report = ("--report", "report.json", "--detailed-timing-report")
            output += _run(work, *options, "--json", "placed.json", "--no-pack", *report)
            (folder / "nextpnr.log").write_text(output, encoding="utf-8")
            (folder / "report.json").write_bytes((work / "report.json").read_bytes())

    folder = cached_folder("nextpnr", content_key(find_nextpnr().version, *options, text), build, code="imported")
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


def _without_notes(module: dict[str, Any]) -> dict[str, Any]:
    """Yosys's notes of where each cell came from are most of the file, and nextpnr is slow to read and write them."""
    parts = {part: module[part] for part in ("cells", "netnames")}
    return module | {part: {name: each | {"attributes": {}} for name, each in parts[part].items()} for part in parts}


def _placed(packed: bytes, seed: int) -> str:
    """The design with each cell bound to its place. nextpnr refuses a place that breaks a rule of the device."""
    design = json.loads(packed)
    (module,) = design["modules"].values()
    nowhere = 1 + max(bit for net in module["netnames"].values() for bit in net["bits"] if isinstance(bit, int))
    for name, bel in place(module["cells"], seed).items():
        cell = module["cells"][name]
        cell["attributes"] = {"BEL": bel}
        # nextpnr forgets the open pins of a design that it reads back, and then fails for want of these.
        unused = [pin for pin, bits in cell["connections"].items() if not bits and _MULTIPLIER_CONTROL.fullmatch(pin)]
        cell["connections"] |= {pin: [nowhere] for pin in unused}
    return json.dumps(design)


def _run(work: Path, *arguments: str) -> str:
    try:
        return run_program(*find_nextpnr().command, *arguments, cwd=work, name="nextpnr", activity="routing")
    except ToolError as error:
        raise ToolError(out_of_memory("nextpnr", str(error)) or str(error)) from None
