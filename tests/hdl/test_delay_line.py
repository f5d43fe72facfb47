import numpy as np
from amaranth.sim import Simulator

from tripletfit.hdl.compile.pipeline import Pipeline
from tripletfit.hdl.lib.delay_line import ram_cycles
from tripletfit.model.arith.graph import build_graph
from tripletfit.model.arith.value import port
from tripletfit.model.arith.words import Format


def test_every_delay_is_exact():
    """A chain of adders sets the latency, and each of its values must wait for the end of it."""
    value = word = port("word", Format(4))
    outputs = {}
    for step in range(1, 110):
        value = outputs[f"plus{step}"] = (value + 1).wrap(4, signed=False)
    pipeline = Pipeline(build_graph([word], outputs))
    words, seen = np.random.default_rng(1).integers(16, size=pipeline.latency + 40).tolist(), []

    async def bench(ctx):
        for one in words:
            ctx.set(pipeline.i.word, one)
            seen.append(ctx.get(pipeline.o))
            await ctx.tick()

    simulator = Simulator(pipeline)
    simulator.add_clock(1e-8)
    simulator.add_testbench(bench)
    simulator.run()
    assert pipeline.latency == 109
    for step in range(1, 110):
        assert [row[f"plus{step}"] for row in seen[109:]] == [(one + step) % 16 for one in words[:40]], step


def test_only_long_and_wide_delays_go_into_ram():
    assert (ram_cycles(20, 7), ram_cycles(3, 50), ram_cycles(4, 8), ram_cycles(20, 35)) == (0, 0, 8, 34)
