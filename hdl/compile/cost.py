"""What a pipeline costs on its target, estimated from its graph in a fraction of the time that synthesis takes."""

from dataclasses import dataclass
from itertools import pairwise

from tripletfit.hdl.compile.pipeline import Pipeline
from tripletfit.hdl.compile.schedule import is_block_ram, is_sign_test
from tripletfit.hdl.compile.target import Target
from tripletfit.hdl.lib.delay_line import ram_cycles
from tripletfit.model.arith.graph import Graph, Node
from tripletfit.model.arith.value import Op


@dataclass(frozen=True)
class Cost:
    """`lut` counts logic and carry cells alike, as nextpnr's TRELLIS_COMB does."""

    lut: int = 0
    ff: int = 0
    dsp: int = 0
    bram: int = 0

    def __add__(self, other: "Cost") -> "Cost":
        return Cost(self.lut + other.lut, self.ff + other.ff, self.dsp + other.dsp, self.bram + other.bram)


def pipeline_cost(pipeline: Pipeline) -> Cost:
    graph, target, cost = pipeline.graph, pipeline.target, Cost()
    timed = zip(graph.nodes, _live_bits(graph), pipeline.schedule.stages, pipeline.stages_read(), strict=True)
    for node, bits, stage, reads in timed:
        if node.op is not Op.CONSTANT:
            taps = sorted(tap for tap in {stage, stage + 1, *reads} if tap <= max(reads, default=0))
            cost += _node_cost(node, graph, bits, target)
            cost += sum((delay_cost(bits, end - start, target) for start, end in pairwise(taps)), Cost())
    return cost


def delay_cost(bits: int, cycles: int, target: Target) -> Cost:
    """Flip-flops, and LUT RAM if the delay is long."""
    if not (in_ram := ram_cycles(bits, cycles, target)):
        return Cost(ff=bits * cycles)
    ram = target.lut_ram
    stored, counter = bits * -(-in_ram // (ram.words + 1)), (ram.words - 1).bit_length()
    return Cost(ram.luts * -(-stored // ram.bits) + counter, bits * (cycles - in_ram) + stored + counter)


def memory_cost(words: int, bits: int, target: Target) -> Cost:
    """A block RAM, and the register that follows it."""
    return Cost(ff=bits, bram=target.block_rams(words, bits))


def _live_bits(graph: Graph) -> list[int]:
    """How many of each node's lowest bits some output depends on. Synthesis drops those that a wrap cuts off."""
    live = [0] * len(graph.nodes)
    for index in graph.outputs.values():
        live[index] = graph.nodes[index].format.bits
    for index, node in reversed(list(enumerate(graph.nodes))):
        for operand in node.operands:
            bits = graph.nodes[operand].format.bits
            live[operand] = max(live[operand], min(bits, live[index]) if node.op is Op.WRAP else bits)
    return live


def _node_cost(node: Node, graph: Graph, bits: int, target: Target) -> Cost:
    operands = [graph.nodes[index] for index in node.operands]
    widths = [operand.format.bits for operand in operands]
    match node.op:
        case Op.ADD | Op.SUBTRACT:
            return Cost(lut=bits + target.chain_ends)
        case Op.ADD_OR_SUBTRACT:
            return Cost(lut=bits + target.chain_ends + (0 if operands[2].op is Op.CONSTANT else widths[2]))
        case Op.LESS:
            return Cost(lut=0 if is_sign_test(node, graph) else max(widths))
        case Op.CLAMP:
            return Cost(lut=bits + widths[0])
        case Op.SELECT | Op.AND | Op.OR:
            return Cost(lut=bits)
        case Op.BIT_LENGTH:
            return Cost(lut=2 * widths[0])
        case Op.SHIFT_RIGHT:
            return Cost(lut=bits * widths[1] + widths[0])
        case Op.MULTIPLY:
            return Cost(dsp=1)
        case Op.TABLE if is_block_ram(node, target):
            return Cost(bram=target.block_rams(len(node.words), bits))
        case Op.TABLE:
            return Cost(lut=bits * max(1, len(node.words) // 24), ff=bits)
    return Cost()
