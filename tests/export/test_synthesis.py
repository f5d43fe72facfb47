import json
from dataclasses import asdict
from itertools import product

import numpy as np
import pytest

from support.exports import SMALL, as_options
from tripletfit.flows.export.testbench import bench_verilog, vector_files
from tripletfit.flows.synthesis import nextpnr, registers, tools
from tripletfit.flows.synthesis.breakdown import breakdown
from tripletfit.flows.synthesis.netlist_check import check_netlist
from tripletfit.flows.synthesis.placement.circuit import Circuit
from tripletfit.flows.synthesis.placement.device import SLOTS, logic_tiles
from tripletfit.flows.synthesis.placement.slots import CrowdedError, legalise
from tripletfit.flows.synthesis.timing import Endpoint, Step, Timing
from tripletfit.flows.synthesis.yosys import synthesise
from tripletfit.hdl.blocks import Block
from tripletfit.hdl.compile.pipeline import Pipeline, pipelines_in
from tripletfit.hdl.design import design_of
from tripletfit.hdl.export.axi import axi_verilog, ports_of
from tripletfit.hdl.fit_cost import fit_cost
from tripletfit.hdl.lib.streams import StreamedPipeline
from tripletfit.luts.memory import Field
from tripletfit.model.arith.graph import build_graph
from tripletfit.model.arith.integer_backend import Evaluator
from tripletfit.model.arith.value import port, table
from tripletfit.model.arith.words import Format, pack, to_integers, width_of
from tripletfit.model.base.errors import ToolError
from tripletfit.model.config import load_config
from tripletfit.sim.simulators.programs import run_program
from tripletfit.sim.simulators.stream_job import Job, Phase

LINKER = ("synth", "linker", "-c", "mu3e", *as_options(SMALL))


def test_the_triplet_fit_stays_within_its_budget(cli, tmp_path):
    summary = cli("synth", "triplet-fit", "-c", "lhc5", "--no-route", "-o", tmp_path, "--json").summary
    assert 10_000 < summary["lut"] <= 12_000
    assert 10_000 < summary["ff"] <= 12_000
    assert 30 < summary["dsp"] <= 40
    assert 20 < summary["bram"] <= 25
    assert summary["latency"] <= 75  # 0.5 µs at 150 MHz
    assert summary["fmax_mhz"] is None
    assert json.loads((tmp_path / "report.json").read_text()) == summary
    estimate, latency = fit_cost(load_config("lhc5"), "triplet")
    assert asdict(estimate) == pytest.approx({key: summary[key] for key in asdict(estimate)}, rel=0.1)
    assert latency == summary["latency"]


def test_the_netlist_of_a_linker_in_block_ram_gives_its_vectors(cli, tmp_path):
    summary = cli("synth", "linker", "-c", "lhc5", "--no-route", "--check", "-o", tmp_path, "--json").summary
    assert summary["bram"] > 0
    assert summary["netlist_check"]["passed"]


def test_ultrascale_gets_counts_and_no_clock(cli, tmp_path):
    summary = cli(*LINKER, "--target", "xilinx-usp", "-o", tmp_path, "--json").summary
    assert summary["ff"] >= summary["cells"]["FDRE"] > 50
    assert summary["lut"] > summary["cells"]["RAM32M16"] * 8
    assert summary["fmax_mhz"] is None
    cli(*LINKER, "--target", "xilinx-usp", "--check", "-o", tmp_path).assert_refused("ecp5-85f")


def test_ultrascale_takes_a_deep_single_port_memory(cli, tmp_path):
    assert cli("synth", "linker", "-c", "lhc5", "--target", "xilinx-usp", "-o", tmp_path, "--json").summary["bram"] > 8


def test_a_block_that_does_not_fit_is_told_what_overflows(cli, tmp_path):
    large = ("synth", "linker", "-c", "trackml", "--set", "hardware.triplets=32768", "-o", tmp_path / "out")
    cli(*large).assert_refused("does not fit", "block RAMs of 208")
    assert not (tmp_path / "out").exists()
    assert len(cli(*large, "--no-route", "--json").summary["overflows"]) == 1


@pytest.mark.parametrize(
    ("block", "setting", "lack"),
    [
        ("linker", "hardware.triplets=131072", "block RAMs"),
        ("pattern-bank", "hardware.patterns=1000", "over 120,000 flip-flops"),
    ],
)
def test_a_block_that_is_far_too_large_is_refused_without_yosys(cli, tmp_path, monkeypatch, block, setting, lack):
    monkeypatch.setattr("tripletfit.flows.synthesis.flow.synthesise", None)
    cli("synth", block, "-c", "trackml", "--set", setting, "-o", tmp_path).assert_refused("does not fit", lack)


def test_a_bad_folder_is_refused_before_the_work(cli, tmp_path, monkeypatch):
    monkeypatch.setattr("tripletfit.flows.synthesis.flow.make_block", None)
    (tmp_path / "file").touch()
    cli(*LINKER, "-o", tmp_path / "file").assert_refused("is a file")


@pytest.fixture(scope="module")
def arithmetic():
    """The netlist and the bench of a small pipeline with every kind of cell that the triplet fit has."""
    rng = np.random.default_rng(1)
    a, b = port("a", Format(10)), port("b", Format(12, True))
    value = (table(a, rng.integers(-4000, 4000, 1024).tolist(), 0).named("entry") * b).named("product")
    for _ in range(10):
        value = abs(value - 70_000)
    graph = build_graph([a, b], {"value": value, "b": b})
    stage = StreamedPipeline(Pipeline(graph), {"tag": Format(30)})
    layouts = {"i": stage.input_layout, "o": stage.output_layout}
    block = Block("sample", stage, {name: (Field("word", width_of(one)),) for name, one in layouts.items()}, 0, "")
    columns = {name: rng.integers(word.lo, word.hi, 200) for name, word in stage.input_layout.items()}
    columns |= Evaluator(graph)(columns)
    sent, expected = ({name: to_integers(pack(layout, columns))} for name, layout in layouts.items())
    job = Job([Phase("all", sent, expected, idle=0.2, stall=0.4)], ["i"], ["o"], 100, 30)
    files = {"sample_tb.v": bench_verilog("sample", ports_of(block), job), **vector_files(ports_of(block), job)}
    return synthesise(axi_verilog(block, design_of(stage, "sample"), "sample"), "sample"), files, stage


def test_a_netlist_of_arithmetic_gives_the_model_s_words(arithmetic):
    netlist, files, _ = arithmetic
    assert {"DP16KD", "MULT18X18D", "CCU2C", "TRELLIS_DPR16X4"} <= netlist.counts.cells.keys()
    assert check_netlist(netlist.load()["modules"]["sample"], "sample", files) == (True, "200 words match")


def test_every_cell_is_counted_for_its_signal_and_its_operator(arithmetic):
    netlist, _, stage = arithmetic
    tables = breakdown(netlist.load()["modules"]["sample"], pipelines_in(stage))
    for rows, key in product(tables.values(), ("lut", "ff", "dsp", "bram")):
        assert sum(row[key] for row in rows) == getattr(netlist.counts, key)
    signals, operators = ({row[key]: row for row in tables[f"by_{key}"]} for key in ("signal", "operator"))
    assert (signals["pipeline.entry"]["bram"], operators["table"]["bram"]) == (1, 1)
    assert (signals["pipeline.product"]["dsp"], operators["mul"]["dsp"]) == (1, 1)
    assert tables["by_signal"][0]["signal"] == "pipeline.value"
    assert operators["sub"]["lut"] == pytest.approx(10 * 30, rel=0.2)  # ten carry chains
    assert operators["delay"]["lut"] >= signals["pipeline.b"]["lut"] >= 12 * 6 / 4  # b waits in LUT RAM


def test_a_miswired_netlist_fails(arithmetic):
    netlist, files, _ = arithmetic
    module = netlist.load()["modules"]["sample"]
    wires = next(cell["connections"] for cell in module["cells"].values() if cell["type"] == "MULT18X18D")
    wires["A0"], wires["A1"] = wires["A1"], wires["A0"]
    passed, verdict = check_netlist(module, "sample", files)
    assert not passed
    assert "but the block gave" in verdict


def test_every_port_bit_gets_a_register_and_only_the_clock_a_pin(arithmetic):
    module = arithmetic[0].load()["modules"]["sample"]
    wrapped = registers.with_port_registers(module)
    bits = [bit for name, one in module["ports"].items() if name != "clk" for bit in one["bits"] if bit != "0"]
    assert list(wrapped["ports"]) == ["clk"]
    assert [cell["connections"]["DI"][0] for cell in list(wrapped["cells"].values())[len(module["cells"]) :]] == bits


def test_a_multiplier_gets_registers_of_its_own_and_the_same_words(arithmetic):
    netlist, files, _ = arithmetic
    module = netlist.load()["modules"]["sample"]
    spread = registers.with_operand_registers(module)
    copies = {cell["connections"]["Q"][0] for name, cell in spread["cells"].items() if name not in module["cells"]}
    assert len(copies) >= 12  # those of b, which also goes on to the output
    for cell in spread["cells"].values():
        read = {bit for port, bits in cell["connections"].items() if port != "Q" for bit in bits}
        assert copies <= read if cell["type"] == "MULT18X18D" else copies.isdisjoint(read)
    assert check_netlist(spread, "sample", files) == (True, "200 words match")


def test_nextpnr_accepts_our_placement_and_routes_it(arithmetic):
    """The sample has each kind of group: carry chains, LUT RAM, a block RAM and a multiplier."""
    netlist = arithmetic[0]
    routed = nextpnr.place_and_route(netlist)
    assert routed.lut == pytest.approx(netlist.counts.lut, abs=2)  # nextpnr adds one for each constant
    assert routed.fmax_mhz > 150
    assert routed.critical_path[-1].ns == pytest.approx(1000 / routed.fmax_mhz, abs=0.1)
    assert "Creating initial analytic placement for 0 cells" in routed.log


def registers_with_resets(resets):
    pins = {"port_directions": {"LSR": "input"}, "type": "TRELLIS_FF", "parameters": {}}
    return Circuit({f"ff{k}": pins | {"connections": {"LSR": [reset]}} for k, reset in enumerate(resets)}).groups


def test_a_tile_seats_the_registers_of_one_reset_and_a_full_device_is_refused():
    start, _ = legalise(registers_with_resets([2, 3] * 8), np.full((2, 16), 30.0))
    assert len(set(start)) == 16
    assert [len(set(start[k::2] // SLOTS)) for k in range(2)] == [1, 1]
    assert len(set(start // SLOTS)) == 2

    tiles = np.argwhere(logic_tiles())[:, ::-1].T
    assert tiles.shape[1] * SLOTS == 83_640
    one_more = np.hstack([tiles, tiles[:, :1]])
    with pytest.raises(CrowdedError):
        legalise(registers_with_resets(range(2, 2 + one_more.shape[1])), one_more)


def test_a_timing_report_is_told_in_signal_names():
    nets = {
        "core.fit.sum_t2": [5, 6],
        "core.fit.sum": [5, 6],
        "core.fit.x_d1": [4],
        "core.fit.sum_d1": [8],
        "$abc": [7],
    }
    cells = {"$ff1": {"connections": {"Q": [4]}}, "$ff2": {"connections": {"Q": [8]}}}
    module = {"netnames": {name: {"bits": bits} for name, bits in nets.items()}, "cells": cells}
    path = [
        {"type": "clk-to-q", "delay": 0.5, "from": {"cell": "$ff1"}},
        {"type": "routing", "delay": 1.0, "net": "core.fit.x_d1"},
        {"type": "logic", "delay": 0.25},
        {"type": "routing", "delay": 0.5, "net": "$abc"},
        {"type": "logic", "delay": 0.25},
        {"type": "routing", "delay": 0.5, "net": "core.fit.sum_t2[1]"},
        {"type": "setup", "delay": 0.0, "to": {"cell": "$ff2"}},
    ]
    ends = [{"cell": "core.fit.rom.0.1", "delay": [1.0, 2.0]}, {"cell": "$ff2", "delay": [2.5, 3.0]}]
    timing = Timing({"critical_paths": [{"path": path}], "detailed_net_timings": [{"endpoints": ends}]}, module)
    steps = [Step("fit.x_d1[0]", 1.5, 0.5), Step("fit.sum[1]", 3.0, 0.5), Step("fit.sum_d1", 3.0, 0.0)]
    assert timing.critical_path() == steps
    assert timing.slowest_endpoints() == [Endpoint("fit.sum_d1", 3.0), Endpoint("fit.rom", 2.0)]


def test_a_small_block_is_routed(cli, tmp_path):
    summary = cli(*LINKER, "-o", tmp_path, "--json").summary
    assert summary["fmax_mhz"] > 150
    assert summary["critical_path"][-1]["ns"] == pytest.approx(1000 / summary["fmax_mhz"], abs=0.1)
    assert "Routing complete" in (tmp_path / "nextpnr.log").read_text()


def test_a_tool_on_path_is_used_if_it_is_new_enough(tmp_path, monkeypatch):
    async def offline(*_, **__):
        raise OSError("no route")

    def find(banner):
        (tmp_path / "yosys").write_text(f"#!/bin/sh\necho '{banner}'\n")
        (tmp_path / "yosys").chmod(0o755)
        return tools.find_yosys.__wrapped__()

    monkeypatch.setattr("rattler.solve", offline)
    monkeypatch.setenv("TRIPLETFIT_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("PATH", str(tmp_path))
    assert find("Yosys 0.100+3 (git sha1 0)") == tools.Tool(tmp_path / "yosys", "0.100")
    with pytest.raises(ToolError, match=r"no route.*yosys 0\.69 or newer"):
        find("Yosys 0.9 (git sha1 0)")


def test_nextpnr_runs_within_the_address_space_of_a_batch_job():
    nextpnr = tools.find_nextpnr()
    assert nextpnr.version in run_program("sh", "-c", 'ulimit -v 6000000 && exec "$@"', "sh", *nextpnr.command, "-V")
