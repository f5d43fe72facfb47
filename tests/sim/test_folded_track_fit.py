"""`hardware.track_interval` changes when the track fit's words come, and nothing in them."""

import pytest

from tripletfit.api import InputError, load_config
from tripletfit.hdl.track_fit.block import TrackFit
from tripletfit.sim.benches.bench import BenchOptions
from tripletfit.sim.benches.track_fit import make_bench
from tripletfit.sim.simulators.cocotb_run import run_job


def small(interval):
    return load_config("mu3e", {"hardware.track_interval": interval, "hardware.max_hits": 5})


@pytest.fixture(scope="module")
def bench():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("tripletfit.sim.benches.track_fit._TRACKS", 20)
        return make_bench(BenchOptions(small(3)))


@pytest.mark.parametrize("simulator", ["icarus", "verilator"])
def test_the_folded_block_gives_the_words_of_the_unfolded_one_under_stalls_and_resets(bench, simulator):
    report = run_job(bench.design, bench.job(1), simulator)
    assert report.passed, report
    assert report.compared > 80


def test_both_have_one_source_and_the_same_ports():
    folded, unfolded = TrackFit(small(3)), TrackFit(small(1))
    assert (folded.input_layout, folded.output_layout) == (unfolded.input_layout, unfolded.output_layout)
    for name, graph in unfolded.core.program.graphs.items():
        assert folded.core.program.graphs[name].nodes == graph.nodes
    assert (folded.interval_for(5), unfolded.interval_for(5)) == (9, 3)


@pytest.mark.parametrize("interval", [0, 65])
def test_an_interval_that_cannot_be_met_names_those_that_can(interval):
    with pytest.raises(InputError, match=rf"track_interval.*every 1 to 64 clocks, not every {interval}"):
        small(interval)
