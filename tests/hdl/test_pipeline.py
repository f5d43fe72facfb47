import numpy as np
import pytest
from amaranth.sim import Simulator

from support.primitives import OPERAND_PAIRS, primitive_graph
from support.triplets import ALL_EFFECTS
from tripletfit.hdl.compile.logic import is_block_ram
from tripletfit.hdl.compile.pipeline import Pipeline
from tripletfit.hdl.compile.schedule import schedule
from tripletfit.hdl.compile.shapes import chain_bits, shapes_of
from tripletfit.hdl.compile.target import ECP5
from tripletfit.hdl.triplet_fit import TripletFit
from tripletfit.model.arith.value import Op
from tripletfit.model.config import load_config
from tripletfit.model.fixed.triplet import triplet_graph

CHAINS = {Op.ADD, Op.SUBTRACT, Op.ADD_OR_SUBTRACT}


@pytest.mark.parametrize("depth", [4, 12])
@pytest.mark.parametrize("formats", OPERAND_PAIRS, ids=str)
def test_every_primitive_on_every_input(formats, depth):
    graph, inputs, expected = primitive_graph(*formats)
    pipeline, rows, seen = Pipeline(graph, depth), len(inputs["a"]), []

    async def bench(ctx):
        for row in range(rows + pipeline.latency):
            ctx.set(pipeline.i, {name: int(values[row % rows]) for name, values in inputs.items()})
            seen.append(ctx.get(pipeline.o))
            await ctx.tick()

    simulator = Simulator(pipeline)
    simulator.add_clock(1e-8)
    simulator.add_testbench(bench)
    simulator.run()
    for name, word in graph.output_layout.items():
        got = np.array([outputs[name] for outputs in seen[pipeline.latency :]])
        np.testing.assert_array_equal(word.decode(got), expected[name], err_msg=name)


def test_a_stage_has_one_multiplier_or_long_carry_chain_or_else_two_short_ones():
    pipeline = Pipeline(triplet_graph(load_config("lhc5", ALL_EFFECTS)))
    graph, stages, in_series = pipeline.graph, pipeline.schedule.stages, []
    for index, (node, shape) in enumerate(zip(graph.nodes, shapes_of(graph), strict=True)):
        assert all(stages[operand] <= stages[index] for operand in node.operands)
        before = max((in_series[operand] for operand in node.operands if stages[operand] == stages[index]), default=0)
        chain = node.op in CHAINS and not shape.wires
        whole = is_block_ram(node, ECP5) or node.op is Op.MULTIPLY or (chain and chain_bits(graph, index) > 16)
        in_series.append(before + (1 if whole else chain / 2))
    assert max(in_series) == 1


def test_deeper_stages_shorten_the_pipeline():
    graph = triplet_graph(load_config("mu3e"))
    assert schedule(graph, 8).latency < 0.7 * schedule(graph, 4).latency


@pytest.mark.parametrize("preset", ["mu3e", "lhc5", "trackml"])
@pytest.mark.parametrize(("changes", "clocks"), [({}, 75), (ALL_EFFECTS, 87)])
def test_latency_stays_within_its_budget(preset, changes, clocks):
    assert TripletFit(load_config(preset, changes)).latency <= clocks
