"""What `tripletfit synth` does: a block's exported Verilog through Yosys and nextpnr."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

from tripletfit.flows.export.folder import make_export
from tripletfit.flows.recommendation import warn_of_other_blocks
from tripletfit.flows.synthesis.breakdown import breakdown
from tripletfit.flows.synthesis.capacity import bank_overflows, memory_overflows, overflows
from tripletfit.flows.synthesis.netlist_check import check_netlist
from tripletfit.flows.synthesis.nextpnr import place_and_route
from tripletfit.flows.synthesis.tools import find_nextpnr, find_yosys
from tripletfit.flows.synthesis.yosys import synthesise
from tripletfit.hdl.blocks import Block, make_block
from tripletfit.hdl.compile.pipeline import pipelines_in
from tripletfit.hdl.design import design_of
from tripletfit.hdl.export.axi import axi_verilog, top_name
from tripletfit.luts.folder import check_writable, config_values, write_folder
from tripletfit.model.base.errors import InputError, suggestion
from tripletfit.model.base.names import DEFAULT_PREFIX, ECP5, TARGETS
from tripletfit.model.config import Config, with_settings


def synthesise_block(
    config: Config,
    block: str,
    folder: str | Path | None = None,
    *,
    method: str | None = None,
    target: str | None = None,
    route: bool = True,
    check: bool = False,
    seed: int = 1,
) -> dict[str, Any]:
    """A block's cells and, for an ECP5 unless `route` is off, its clock. `folder` gets this summary and the logs.

    `target` replaces `hardware.target`. With `check`, the netlist runs the export's vectors.
    A block that is to be routed and does not fit is refused.
    """
    target = target or config.hardware.target
    if target not in TARGETS:
        raise InputError(f"unknown target {target!r}; {suggestion(target, TARGETS)}")
    config = with_settings(config, {"hardware.target": target})
    if check and target != ECP5:
        raise InputError(f"only the netlist for {ECP5} can be checked")
    if folder is not None:
        check_writable(Path(folder), "synth")
    top, made = top_name(block, DEFAULT_PREFIX), make_block(block, config, method)
    warn_of_other_blocks(config, [block], method)
    route &= target == ECP5
    if route:
        _refuse(block, bank_overflows(made))
    if check:
        export = make_export(config, block, method=method)
        verilog = export.files[f"{top}.v"]
    else:
        verilog = block_verilog(made)

    if route:
        _refuse(block, memory_overflows(verilog))
    netlist = synthesise(verilog, top, target)
    summary: dict[str, Any] = {"block": block, "method": made.method, "target": target}
    summary |= {**asdict(netlist.counts), "latency": made.latency}
    summary |= {"fmax_mhz": None, "overflows": overflows(netlist.counts) if target == ECP5 else []}
    summary["tools"] = {"yosys": find_yosys().version}
    summary |= breakdown(netlist.load()["modules"][top], pipelines_in(make_block(block, config, method).component))
    files = {"yosys.log": netlist.log}
    if route:
        _refuse(block, summary["overflows"])
        routed = asdict(place_and_route(netlist, seed))
        files["nextpnr.log"] = routed.pop("log")
        summary |= routed | {"seed": seed, "tools": summary["tools"] | {"nextpnr": find_nextpnr().version}}
    if check:
        passed, verdict = check_netlist(netlist.load()["modules"][top], top, export.files)
        summary["netlist_check"] = {"passed": passed, "verdict": verdict}
    if folder is not None:
        files["report.json"] = json.dumps(summary, indent=2) + "\n"
        depends_on = config_values(config, *config.model_dump()) | {"block": block, "method": made.method}
        write_folder(Path(folder), "synth", config, depends_on, files=files)
    return summary


def block_verilog(block: Block) -> str:
    return axi_verilog(block, design_of(block.component, block.identifier), top_name(block.name, DEFAULT_PREFIX))


def _refuse(block: str, shortages: list[str]) -> None:
    if shortages:
        raise InputError(
            f"{block} does not fit the ECP5-85F: it needs {' and '.join(shortages)}. "
            "Lower the capacities in [hardware] or the widths in [formats], or count its cells with --no-route"
        )
