"""The `track-fit` block against its model."""

import re
from dataclasses import replace

import numpy as np
import pytest

from tripletfit.api import load_config
from tripletfit.hdl.track_fit.block import TrackFit
from tripletfit.model.arith.words import pack, to_integers
from tripletfit.model.fixed.track.fit import TrackModel, triplet_stream
from tripletfit.sim.benches.bench import BenchOptions
from tripletfit.sim.benches.track_cases import Batch, simulated_hits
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


def test_tracks_of_three_hits_come_out_one_each_clock(bench):
    block, tracks = TrackFit(MU3E), 60
    words = Batch.of(simulated_hits(MU3E, tracks, np.random.default_rng(0))[:3], MU3E).words
    passed = {"tag": np.arange(tracks), "last": np.zeros(tracks, int)}
    sent = to_integers(pack(block.input_layout, triplet_stream(words) | passed))
    expected = to_integers(pack(block.output_layout, TrackModel(MU3E, "global").fit_hits(words) | passed))
    assert tracks > block.core.period
    phase = Phase("a track each clock", {"i": sent}, {"o": expected}, max_cycles=tracks + block.latency)
    report = run_job(bench.design, replace(bench, phases=[phase]).job(1), "icarus")
    assert report.passed, report


def test_three_engines_write_one_file(cli, tmp_path):
    cli("simulate", "-c", "mu3e", "--set", "source.hit_efficiency=0.9", "--tracks", 150, "-o", tmp_path)
    files = set()
    for engine in ("fixed", "icarus", "verilator"):
        arguments = "-c", "mu3e", "--method", "merged", "--engine", engine, "-o", tmp_path / engine, "--json"
        assert cli("fit", tmp_path / "hits.csv", *arguments).summary["ok"] > 130
        files.add((tmp_path / engine).read_bytes())
    assert len(files) == 1
