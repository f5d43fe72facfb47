import re
from dataclasses import replace
from pathlib import Path

import pytest

from tripletfit.api import load_config
from tripletfit.hdl.design import design_of, verilog_of
from tripletfit.hdl.triplet_fit import TripletFit
from tripletfit.model.fixed.triplet import triplet_graph
from tripletfit.sim.benches.bench import Bench

SIM = ("sim", "triplet-fit", "-c", "mu3e")


@pytest.fixture(scope="module")
def design():
    return design_of(TripletFit(load_config("mu3e")), "triplet_fit")


@pytest.fixture
def sabotage(design, monkeypatch):
    """Make the bench run on Verilog with one substitution."""

    def apply(pattern, replacement):
        text, count = re.subn(pattern, replacement, design.verilog, count=1)
        assert count == 1
        assert text != design.verilog
        monkeypatch.setattr("tripletfit.sim.benches.triplet_fit.design_of", lambda *_: replace(design, verilog=text))
        monkeypatch.setattr("tripletfit.sim.benches.triplet_fit._TRIPLETS", 100)

    return apply


def test_the_block_equals_the_model_in_both_simulators(cli, caplog):
    summary = cli(*SIM, "--json").summary
    assert caplog.messages == ["triplet-fit: building, and running its bench in icarus and verilator"]
    assert [(bench["simulator"], bench["mismatches"]) for bench in summary["benches"]] == [
        ("icarus", 0),
        ("verilator", 0),
    ]
    for bench in summary["benches"]:
        assert bench["words"] > 1000
        assert 0 < bench["error_sigma"] < 0.05


@pytest.mark.parametrize(
    ("pattern", "replacement", "signal"),
    [
        pytest.param(
            r"(assign span_chord_clockwise0_sub = \S+) - ", r"\1 + ", "span_chord_clockwise0_sub ", id="operator"
        ),
        pytest.param(
            r"( +first_sin2_theta_table_rom\[\d+\] = .*\n)+",
            lambda words: re.sub(r"'h\w+", "'h123", words[0]),
            "first_sin2_theta",
            id="table",
        ),
        pytest.param(r"((first_chord)_d3 <= \2)_d2", r"\1_d1", "first_arc ", id="delay"),
    ],
)
def test_a_planted_fault_fails_the_run_and_is_named(cli, sabotage, monkeypatch, pattern, replacement, signal):
    sabotage(pattern, replacement)
    job = Bench.job  # the first phase alone must catch it
    monkeypatch.setattr(Bench, "job", lambda bench, seed: job(replace(bench, phases=bench.phases[:1]), seed))
    outcome = cli(*SIM, "--simulator", "icarus")
    assert outcome.status == 1
    assert "FAIL" in outcome.out
    assert f"the first signal that differs is {signal}" in outcome.err
    assert re.search(r"input: layer0=\d x0=-?\d+", outcome.err)


@pytest.mark.parametrize(
    ("pattern", "replacement"),
    [
        pytest.param(r"\.o__ready\(o__ready\)", ".o__ready(1'h1)", id="no back-pressure"),
        pytest.param(r"(wire rst;)", r"\1 initial #100 force rst = 0;", id="no reset"),
    ],
)
def test_a_fault_in_the_flow_control_fails_the_run(cli, sabotage, pattern, replacement):
    sabotage(pattern, replacement)
    outcome = cli(*SIM, "--simulator", "icarus")
    assert outcome.status == 1
    assert "triplet-fit fails in icarus" in outcome.err
    log = Path(re.search(r"the simulator's log is (.*)", outcome.err)[1]).read_text()
    assert "Running command" in log
    assert "FAIL=1" in log


def test_the_users_hits_and_waves(cli, sabotage, design, tmp_path, monkeypatch):
    sabotage(r"\Z", "\n")
    monkeypatch.chdir(tmp_path)
    cli("simulate", "-c", "mu3e", "--tracks", 40, "-o", "my events")
    own, plain = (
        cli(*SIM, "--simulator", "icarus", "--json", *more).summary
        for more in (["--hits", "my events/hits.csv", "--waves"], [])
    )
    assert own["benches"][0]["words"] - plain["benches"][0]["words"] == 80
    assert (tmp_path / "build/waves/triplet-fit-icarus.fst").stat().st_size > 100_000


def test_the_same_configuration_gives_the_same_verilog(design):
    triplet_graph.cache_clear()
    assert verilog_of(TripletFit(load_config("mu3e")), "triplet_fit") == design.verilog
