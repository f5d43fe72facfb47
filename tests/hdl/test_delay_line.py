import numpy as np
import pytest
from amaranth import Const, Module, Signal, signed
from amaranth.lib import data
from amaranth.sim import Simulator

from tripletfit.hdl.compile.pipeline import Pipeline
from tripletfit.hdl.lib.delay_line import DelayLine, ram_cycles
from tripletfit.hdl.lib.ports import word_of
from tripletfit.model.arith.graph import build_graph
from tripletfit.model.arith.value import port
from tripletfit.model.arith.words import Format


def test_every_delay_is_exact():
    """A chain of adders, two to a stage, sets the latency, and each of its values must wait for the end of it."""
    value = word = port("word", Format(4))
    outputs = {}
    for step in range(1, 219):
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
    for step in range(1, 219):
        assert [row[f"plus{step}"] for row in seen[109:]] == [(one + step) % 16 for one in words[:40]], step


def test_only_long_and_wide_delays_go_into_ram():
    assert (ram_cycles(20, 7), ram_cycles(3, 50), ram_cycles(4, 8), ram_cycles(20, 35)) == (0, 0, 8, 34)
    assert (ram_cycles(20, 24), ram_cycles(20, 25)) == (17, 24)


@pytest.mark.parametrize("options", [{}, {"ram_from": 0}, {"ram_from": 1}, {"reset": True}, {"enable": Signal()}])
def test_each_tap_has_the_value_of_its_clock_in_whatever_order_they_are_read(options):
    m, word = Module(), Signal(data.StructLayout({"low": signed(5), "high": 3}))
    line, enable = DelayLine(m, word, "word", **options), options.get("enable", Signal())
    taps = {clocks: line[clocks] for clocks in (40, 0, 3, 21, 41)}
    rng, past = np.random.default_rng(2), []

    async def bench(ctx):
        while len(past) < 100:
            low, moves = int(rng.integers(-16, 16)), "enable" not in options or int(rng.integers(2))
            ctx.set(word.low, low)
            ctx.set(enable, moves)
            for clocks, tap in taps.items():
                assert clocks > len(past) or ctx.get(tap.low) == [*past, low][-1 - clocks]
            past.extend([low] * moves)
            await ctx.tick()

    simulator = Simulator(m)
    simulator.add_clock(1e-8)
    simulator.add_testbench(bench)
    simulator.run()


def test_a_word_takes_its_fields_by_name_and_wants_them_all():
    layout = data.StructLayout({"low": 4, "high": 4})
    assert Const.cast(word_of(layout, high=Const(0x35), low=Const(3, 4)).as_value()).value == 0x53
    for fields in ({"low": 1}, {"low": 1, "high": 1, "other": 1}):
        with pytest.raises(TypeError, match="a word of low, high was given"):
            word_of(layout, **fields)
