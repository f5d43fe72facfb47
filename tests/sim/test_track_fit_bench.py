"""The `track-fit` block against its model."""

import re
from dataclasses import replace

import numpy as np
import pytest

from tripletfit.api import load_config
from tripletfit.hdl.design import design_of
from tripletfit.hdl.track_fit.core import TrackFitCore
from tripletfit.model.arith.program_model import ProgramModel
from tripletfit.model.arith.words import Format, pack, to_integers
from tripletfit.model.base.arrays import join_columns
from tripletfit.model.fixed.track.fit import TOO_LONG, record_graph, track_program
from tripletfit.sim.benches.bench import Bench, BenchOptions
from tripletfit.sim.benches.track_fit import make_bench
from tripletfit.sim.simulators.cocotb_run import run_job
from tripletfit.sim.simulators.stream_job import Phase

MU3E = load_config("mu3e")


@pytest.fixture(scope="module")
def bench():
    return make_bench(BenchOptions(MU3E))


def test_the_block_equals_the_model(bench):
    report = run_job(bench.design, bench.job(1), "icarus")
    assert report.passed, report
    assert report.compared > 300
    assert 0 < bench.error_sigma < 0.05


def test_a_planted_fault_is_caught_and_its_step_is_named(bench, monkeypatch):
    text, count = re.subn(r"(assign moment_slope = path\w*) \* ", r"\1 + ", bench.design.verilog, count=1)
    assert count == 1
    monkeypatch.setattr("tripletfit.sim.benches.track_fit.design_of", lambda *_: replace(bench.design, verilog=text))
    monkeypatch.setattr("tripletfit.sim.benches.track_fit._TRACKS", 20)
    faulty = make_bench(BenchOptions(MU3E))
    report = run_job(faulty.design, replace(faulty, phases=faulty.phases[:1]).job(1), "icarus")
    assert "in the step moment, the first signal that differs is moment" in faulty.explain(report.first_mismatch)


def test_the_core_takes_any_records_and_drops_surplus_triplets():
    config = load_config("mu3e")
    core, program = TrackFitCore(config, "global", {"tag": Format(9)}, 9, hits=4), track_program(config, "global")
    model, graph = ProgramModel(replace(program, steps=program.steps[1:])), record_graph(config, "global")
    rng, inputs, expected = np.random.default_rng(0), [], []
    for tag, triplets in enumerate([1] * 30 + rng.integers(1, 4, 90).tolist()):
        fields = ((name, graph.nodes[index]) for name, index in graph.outputs.items())
        records = {name: rng.integers(node.lo, node.hi, triplets, endpoint=True) for name, node in fields}
        inputs.append(records | {"end": np.arange(triplets) == triplets - 1, "tag": np.full(triplets, tag)})
        kept = {
            name: values[:2, None] for name, values in (records | {TOO_LONG: np.full(triplets, triplets // 3)}).items()
        }
        expected.append({name: values[0] for name, values in model(kept).items()} | {"tag": [tag]})
    words = to_integers(pack(core.input_layout, join_columns(inputs)))
    results = to_integers(pack(core.output_layout, join_columns(expected)))
    phases = [
        Phase("a track each clock", {"i": words[:30]}, {"o": results[:30]}, max_cycles=30 + core.latency),
        Phase("until it is full", {"i": words[30:]}, {"o": results[30:]}, hold_cycles=core.capacity + 20, stall=0.5),
    ]
    assert len(words) - 30 > core.capacity
    design = design_of(core, "core")
    report = run_job(design, Bench(design, phases, str, core.latency).job(1), "icarus")
    assert report.passed, report


def test_three_engines_write_one_file(cli, tmp_path):
    cli("simulate", "-c", "mu3e", "--set", "source.hit_efficiency=0.9", "--tracks", 150, "-o", tmp_path)
    files = set()
    for engine in ("fixed", "icarus", "verilator"):
        arguments = "-c", "mu3e", "--method", "merged", "--engine", engine, "-o", tmp_path / engine, "--json"
        assert cli("fit", tmp_path / "hits.csv", *arguments).summary["ok"] > 130
        files.add((tmp_path / engine).read_bytes())
    assert len(files) == 1
