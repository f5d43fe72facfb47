import numpy as np
import pytest
from amaranth.sim import Simulator

from tripletfit.hdl.compile.cost import pipeline_cost
from tripletfit.hdl.compile.pipeline import Pipeline
from tripletfit.model.arith.cordic import TURNS, to_polar
from tripletfit.model.arith.graph import build_graph
from tripletfit.model.arith.integer_backend import Evaluator
from tripletfit.model.arith.logarithm import Log
from tripletfit.model.arith.value import port, table
from tripletfit.model.arith.words import Format


@pytest.fixture(scope="module")
def graph():
    """Calls that are alike, that differ in width, sign or use, and that feed each other."""
    a, b, d, e = (port(name, Format(9, True, 2)) for name in "abde")
    c = port("c", Format(11, False, 5))
    first, second = to_polar(a, b, 8, TURNS, "first"), to_polar(d, e, 8, TURNS, "second")
    x, y, z = (Log.of(value, 7) for value in (a, b, c))
    outputs = {
        "angle": first.angle(8) + second.angle(8),
        "length": first.length(2, 8),
        "sum": (((x + y) * z + x.squared()) + (z + z.root()) + Log.of(a * c, 7)).linear(0, 12)[0],
        "product": ((a * a).truncated(9) * b + c * b + (a * b) * c).truncated(20),
        "same": a,  # waits in LUT RAM at the short intervals
    }
    return build_graph([a, b, c, d, e], outputs)


@pytest.mark.parametrize(("interval", "depth"), [(2, 4), (3, 9), (4, 4), (7, 4)])
def test_a_folded_pipeline_gives_the_model_s_bits_whatever_comes_between_the_beats(graph, interval, depth):
    pipeline, rng, words = Pipeline(graph, depth, interval=interval), np.random.default_rng(interval), 40
    clocks = words * interval + pipeline.latency + 1
    inputs = {name: rng.integers(word.lo, word.hi + 1, clocks) for name, word in graph.input_layout.items()}
    seen = []

    async def bench(ctx):
        for clock in range(clocks):
            ctx.set(pipeline.beat, clock % interval == 0)
            ctx.set(pipeline.i, {name: int(values[clock]) for name, values in inputs.items()})
            seen.append(ctx.get(pipeline.o))
            await ctx.tick()

    simulator = Simulator(pipeline)
    simulator.add_clock(1e-8)
    simulator.add_testbench(bench)
    simulator.run()
    expected = Evaluator(graph)({name: values[1::interval][:words] for name, values in inputs.items()})
    for name, values in expected.items():
        assert [word[name] for word in seen[1 + pipeline.latency :: interval][:words]] == values.tolist(), name


def test_two_equal_tables_share_one_block_ram():
    words = np.random.default_rng(0).integers(0, 2**12, 1024).tolist()
    ports = [port(name, Format(10)) for name in "abc"]
    graph = build_graph(ports, {f"word_{each.name}": table(each, words, 0) for each in ports})
    assert pipeline_cost(Pipeline(graph)).bram == 2


def test_folding_shares_multipliers_tables_and_cordics(graph):
    folded = Pipeline(graph, interval=4)
    whole, part = pipeline_cost(Pipeline(graph)), pipeline_cost(folded)
    assert {unit.name.rstrip("0123456789") for unit in folded.units} >= {"polar", "sum", "multiplier"}
    assert part.dsp == -(-whole.dsp // 4)
    assert (part.bram, whole.bram) == (2, 3)
    assert part.lut < whole.lut
