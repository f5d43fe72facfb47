"""What a pipeline costs on its target, estimated from its graph in a fraction of the time that synthesis takes."""

from collections.abc import Iterator
from itertools import pairwise

from tripletfit.hdl.compile.logic import Cost, logic_cost
from tripletfit.hdl.compile.pipeline import Pipeline
from tripletfit.hdl.compile.shapes import shapes_of
from tripletfit.hdl.compile.target import Target
from tripletfit.hdl.lib.delay_line import ram_cycles


def pipeline_cost(pipeline: Pipeline) -> Cost:
    cost, shapes = sum((logic + delays for logic, delays in node_costs(pipeline)), Cost()), shapes_of(pipeline.graph)
    for unit, shared in pipeline.units.items():
        for name, word in unit.graph.input_layout.items():
            widths = sorted(shapes[use.operands[name]].bits for use in unit.uses if name in use.operands)
            choices = sum(-(-2 * bits // 3) if len(widths) > 2 else bits for bits in widths[1:])
            cost += Cost(lut=choices, ff=word.bits)
        cost += pipeline_cost(shared)
    return cost


def node_costs(pipeline: Pipeline) -> Iterator[tuple[Cost, Cost]]:
    """Of each node's logic, unless it shares another's, and of the delays that keep it for its readers."""
    graph, target = pipeline.graph, pipeline.target
    timed = zip(shapes_of(graph), pipeline.schedule.stages, pipeline.schedule.reads, strict=True)
    for index, (shape, stage, reads) in enumerate(timed):
        registers = {-((stage - read) // pipeline.interval) for read in reads}
        taps = sorted(tap for tap in {0, 1, *registers} if tap <= max(registers, default=0))
        delays = (delay_cost(shape.bits, end - start, target) for start, end in pairwise(taps))
        shared = index in pipeline.folding.inside or index in pipeline.second_readers
        yield Cost() if shared else logic_cost(graph, index, target), sum(delays, Cost())


def delay_cost(bits: int, cycles: int, target: Target, interval: int = 1) -> Cost:
    """Flip-flops, and LUT RAM if the delay is long. A flip-flop holds a word until the next comes."""
    cycles = -(-cycles // interval)
    if not (in_ram := ram_cycles(bits, cycles, target)):
        return Cost(lut=bits) if target.shift_registers and cycles > 1 else Cost(ff=bits * cycles)
    ram = target.lut_ram
    stored, counter = bits * -(-in_ram // (ram.words + 1)), (ram.words - 1).bit_length()
    return Cost(ram.luts * -(-stored // ram.bits) + counter, bits * (cycles - in_ram) + stored + counter)


def memory_cost(words: int, bits: int, target: Target) -> Cost:
    """A block RAM, and the register that follows it."""
    return Cost(ff=bits, bram=target.block_rams(words, bits))
