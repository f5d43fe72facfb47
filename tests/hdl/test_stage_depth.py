import pytest

from tripletfit.flows.verification import run_bench
from tripletfit.hdl.blocks import make_block
from tripletfit.model.config import load_config
from tripletfit.sim.benches.bench import BenchOptions
from tripletfit.sim.benches.triplet_fit import make_bench


def config(depth):
    return load_config("mu3e", {"hardware.stage_depth": depth})


@pytest.mark.parametrize("block", ["triplet-fit", "track-fit", "finder"])
def test_deeper_stages_shorten_every_block_with_arithmetic(block):
    usual, deep = (make_block(block, config(depth)) for depth in (4, 12))
    assert deep.latency < 0.6 * usual.latency
    assert deep.streams == usual.streams


@pytest.mark.parametrize("depth", [1, 9])
def test_no_output_bit_changes(depth, monkeypatch):
    monkeypatch.setattr("tripletfit.sim.benches.triplet_fit._TRIPLETS", 60)
    bench = make_bench(BenchOptions(config(depth)))
    monkeypatch.setattr("tripletfit.sim.benches.triplet_fit.design_of", lambda *_: None)
    usual = make_bench(BenchOptions(config(4)))
    assert bench.latency != usual.latency
    assert (bench.phases[0].inputs, bench.phases[0].expected) == (usual.phases[0].inputs, usual.phases[0].expected)
    del bench.phases[2:]
    verdict = run_bench("triplet-fit", bench, "icarus")
    assert (verdict.problems, verdict.latency) == ((), bench.latency)
