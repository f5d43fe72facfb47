"""The delay and the cells of one node on a target."""

from collections.abc import Set
from dataclasses import dataclass

from tripletfit.hdl.compile.shapes import chain_bits, compared_bits, shapes_of
from tripletfit.hdl.compile.target import Target
from tripletfit.model.arith.graph import Graph, Node
from tripletfit.model.arith.value import Op

_MAX_COMBINATIONAL_WORDS = 64


@dataclass(frozen=True)
class Cost:
    """`lut` counts logic and carry cells alike, as nextpnr's TRELLIS_COMB does."""

    lut: int = 0
    ff: int = 0
    dsp: int = 0
    bram: int = 0

    def __add__(self, other: "Cost") -> "Cost":
        return Cost(self.lut + other.lut, self.ff + other.ff, self.dsp + other.dsp, self.bram + other.bram)


def own_cycles(node: Node) -> int:
    """A long table is read through a register of its own. All else is combinational."""
    return int(node.op is Op.TABLE and len(node.words) > _MAX_COMBINATIONAL_WORDS)


def is_block_ram(node: Node, target: Target) -> bool:
    return node.op is Op.TABLE and target.is_block_ram(len(node.words), node.format.bits)


def second_readers(graph: Graph, target: Target, without: Set[int]) -> dict[int, int]:
    """The tables that take the other port of an equal one's block RAM, each with that one."""
    pairs, single = dict[int, int](), dict[tuple[int, ...], int]()
    for index, node in enumerate(graph.nodes):
        size = len(node.words), node.format.bits
        if index in without or not is_block_ram(node, target):
            continue
        if node.words in single:
            pairs[index] = single.pop(node.words)
        elif target.block_rams(*size, readers=2) == target.block_rams(*size):
            single[node.words] = index
    return pairs


def delay_of(graph: Graph, index: int, target: Target) -> int:
    """Up to the node's value, or to its own register."""
    node = graph.nodes[index]
    widths = [graph.nodes[operand].format.bits for operand in node.operands]

    def levels(inputs: int) -> int:
        """Of a tree of LUTs."""
        return 1 + (inputs > target.lut_inputs) + (inputs > target.lut_inputs**2)

    if shapes_of(graph)[index].wires:
        return 0
    match node.op:
        case Op.SELECT | Op.AND | Op.OR | Op.XOR:
            return 1
        case Op.ADD | Op.SUBTRACT:
            return 2 + (chain_bits(graph, index) > target.short_chain_bits)
        case Op.ADD_OR_SUBTRACT:
            return 3
        case Op.LESS:
            compared = compared_bits(graph, node)
            return levels(*compared) if compared else 3
        case Op.CLAMP:
            bits = max(compared_bits(graph, node) or ())
            return 1 + levels(bits) * (bits >= target.lut_inputs)
        case Op.BIT_LENGTH:
            return min(1 + levels(widths[0]), 3)
        case Op.MULTIPLY:
            return target.multiplier_delay
        case Op.TABLE if is_block_ram(node, target):
            return target.ram_delays[0]
        case Op.TABLE:
            return 1 + min(max(widths[0] - target.lut_inputs + 1, 0) // 2, 3)
    return 0


def logic_cost(graph: Graph, index: int, target: Target) -> Cost:
    node, shapes = graph.nodes[index], shapes_of(graph)
    bits, widths = shapes[index].bits, [shapes[operand].bits for operand in node.operands]
    tested = target.lut_inputs - 2  # the bits that a LUT compares with a constant, its share of the tree included
    if shapes[index].wires:
        return Cost()
    match node.op:
        case Op.ADD | Op.SUBTRACT:
            return Cost(lut=chain_bits(graph, index) + target.chain_ends)
        case Op.ADD_OR_SUBTRACT:
            return Cost(lut=bits + target.chain_ends + widths[2])
        case Op.LESS:
            compared = compared_bits(graph, node)
            return Cost(lut=-(-compared[0] // tested) if compared else max(widths) + target.chain_ends)
        case Op.CLAMP:
            return Cost(lut=bits + sum(compared_bits(graph, node) or ()) // tested)
        case Op.SELECT | Op.AND | Op.OR | Op.XOR:  # a wider LUT takes some of the next one too
            return Cost(lut=-(-3 * bits // (target.lut_inputs - 1)))
        case Op.BIT_LENGTH:
            return Cost(lut=3 * widths[0] // tested)
        case Op.MULTIPLY:
            return Cost(dsp=1)
        case Op.TABLE if is_block_ram(node, target):
            return Cost(bram=target.block_rams(len(node.words), bits))
        case Op.TABLE:
            return Cost(lut=bits * max(1, 4 * len(node.words) // (5 << target.lut_inputs)), ff=bits * own_cycles(node))
    return Cost()
