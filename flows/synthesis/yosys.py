"""Verilog to a netlist of a device's cells, and their counts."""

import gzip
import json
from collections import Counter
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from tripletfit.flows.synthesis.tools import find_yosys
from tripletfit.hdl.compile.logic import Cost
from tripletfit.model.base.names import ECP5, XILINX
from tripletfit.model.base.progress import log
from tripletfit.model.io.cache import cached_folder, content_key
from tripletfit.sim.simulators.programs import run_program

_XILINX = "synth_xilinx -top {top} -family xcup -flatten -noiopad -noclkbuf"
# The last step of each script would name cells after whatever is near: that is slow, and misleads in a timing report.
_SCRIPTS = {
    # Its own mapping to LUTs counts 0.3 ns for a wire, and so builds logic that is deeper than it can afford.
    ECP5: "synth_ecp5 -top {top} -run :map_luts; abc9 -W 900; clean; synth_ecp5 -top {top} -run map_cells:check",
    # Yosys 0.69 believes in a LUT RAM of 65,536 words, and fails on any deep single-port memory that it puts there.
    XILINX: f'{_XILINX} -run :map_memory; setattr -set ram_style "block" t:$mem_v2 r:SIZE>512 %i r:WR_PORTS>0 %i; '
    f"{_XILINX} -run map_memory:check",
}
_FINISH = "hierarchy -check -purge_lib; blackbox =A:whitebox; delete t:$scopeinfo; opt_clean; write_json netlist.json"
# How many LUTs a cell takes. An ECP5's RAM has four that store and two that write.
_LUTS = {
    **{"CCU2C": 2, "TRELLIS_DPR16X4": 6, "INV": 1, "SRL16E": 1, "SRLC32E": 1},
    **{f"LUT{inputs}": 1 for inputs in range(1, 7)},
    **{"RAM32M": 4, "RAM64M": 4, "RAM32M16": 8, "RAM64M8": 8, "RAM32X16DR8": 8, "RAM64X8SW": 8},
    **{f"RAM{depth}X1S": -(-depth // 64) for depth in (32, 64, 128, 256, 512)},
    **{f"RAM{depth}X1D": 2 * -(-depth // 64) for depth in (32, 64, 128, 256)},
}
_FLIP_FLOPS = dict.fromkeys(("TRELLIS_FF", "FDRE", "FDSE", "FDCE", "FDPE"), 1)
_MULTIPLIERS = {"MULT18X18D": 1, "DSP48E2": 1}
_BLOCK_RAMS = {"DP16KD": 1, "RAMB18E2": 1, "RAMB36E2": 2, "URAM288": 16}


@dataclass(frozen=True)
class CellCounts:
    """`lut` includes carry and RAM LUTs, `bram` counts 18 kbit, and `cells` has the netlist's cells by type."""

    lut: int
    ff: int
    dsp: int
    bram: int
    cells: dict[str, int]


@dataclass(frozen=True)
class Netlist:
    top: str
    counts: CellCounts
    folder: Path

    @property
    def log(self) -> str:
        return gzip.decompress((self.folder / "yosys.log.gz").read_bytes()).decode(errors="replace")

    def load(self) -> dict[str, Any]:
        """In Yosys's JSON format."""
        return dict(json.loads(gzip.decompress((self.folder / "netlist.json.gz").read_bytes())))


def synthesise(verilog: str, top: str, target: str = ECP5) -> Netlist:
    yosys = find_yosys()
    script = f"read_verilog block.v; {_SCRIPTS[target].format(top=top)}; {_FINISH}"

    def build(folder: Path) -> None:
        log.info("%s: synthesising for %s with Yosys %s (then cached)", top, target, yosys.version)
        with TemporaryDirectory() as scratch:
            work = Path(scratch)
            (work / "block.v").write_text(verilog, encoding="utf-8")
            arguments = ["-q", "-l", "yosys.log", "-p", script]
            run_program(yosys.program, *arguments, cwd=work, env=yosys.environment, activity="synthesising")
            for name in ("yosys.log", "netlist.json"):
                (folder / f"{name}.gz").write_bytes(gzip.compress((work / name).read_bytes(), 1))
            module = json.loads((work / "netlist.json").read_bytes())["modules"][top]
        (folder / "counts.json").write_text(json.dumps(asdict(count_cells(module))))

    folder = cached_folder("yosys", content_key(yosys.version, script, verilog), build, code="imported")
    return Netlist(top, CellCounts(**json.loads((folder / "counts.json").read_text())), folder)


def count_cells(module: Mapping[str, Any]) -> CellCounts:
    types = Counter(cell["type"] for cell in module["cells"].values())
    return CellCounts(**asdict(sum(cell_costs(module).values(), Cost())), cells=dict(sorted(types.items())))


def cell_costs(module: Mapping[str, Any]) -> dict[str, Cost]:
    carries = {name: cell["connections"] for name, cell in module["cells"].items() if cell["type"] == "CCU2C"}
    passed_on = {bit for wires in carries.values() for bit in wires.get("COUT", [])}
    costs = {
        name: Cost(*(weights.get(cell["type"], 0) for weights in (_LUTS, _FLIP_FLOPS, _MULTIPLIERS, _BLOCK_RAMS)))
        for name, cell in module["cells"].items()
    }
    # Packing for an ECP5 adds a cell of two LUTs to either end of a carry chain.
    return costs | {
        name: costs[name] + Cost(lut=4) for name, pins in carries.items() if pins["CIN"][0] not in passed_on
    }
