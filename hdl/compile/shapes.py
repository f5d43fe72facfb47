"""What each node of a graph comes to in hardware: which of its bits exist, and whether it is logic or only wires."""

from dataclasses import dataclass
from enum import Enum, auto
from functools import lru_cache

from tripletfit.model.arith.graph import Graph, Node
from tripletfit.model.arith.value import Op


class Wires(Enum):
    """Cases of an operator that need no logic of their own."""

    JOIN = auto()  # a sum of operands whose bits do not overlap
    INVERT = auto()  # a difference from minus one step
    SIGN = auto()  # a comparison with zero


@dataclass(frozen=True)
class Shape:
    """Below `zeros` a node's bits are 0, below `fixed` they are constant, and from `live` on no output needs them."""

    zeros: int
    fixed: int
    live: int
    wires: Wires | None

    @property
    def bits(self) -> int:
        return max(self.live - self.fixed, 0)


@lru_cache(maxsize=128)
def shapes_of(graph: Graph) -> tuple[Shape, ...]:
    shapes: list[Shape] = []
    for node, live in zip(graph.nodes, _live_bits(graph), strict=True):
        operands = [graph.nodes[index] for index in node.operands]
        zeros = [shapes[index].zeros + by for index, by in zip(node.operands, node.align, strict=True)]
        fixed = [shapes[index].fixed + by for index, by in zip(node.operands, node.align, strict=True)]
        wires = _wires(node, operands, zeros)
        if node.op is Op.CONSTANT:
            low = (node.lo & -node.lo).bit_length() - 1 if node.lo else _ALL, _ALL
        elif node.op in (Op.RESIZE, Op.WRAP):
            low = max(zeros[0] - node.shift, 0), max(fixed[0] - node.shift, 0)
        elif node.op in (Op.ADD, Op.SUBTRACT):
            low = min(zeros), min(fixed)
        elif node.op is Op.SELECT:
            low = min(zeros[1:]), min(zeros[1:])
        else:
            low = 0, 0
        shapes.append(Shape(*low, min(live, varying_bits(node)), wires))
    return tuple(shapes)


_ALL = 1 << 10


def varying_bits(node: Node) -> int:
    """How many of the lowest bits can change. The proven range fixes those above."""
    return node.format.bits if node.lo < 0 <= node.hi else (node.lo ^ node.hi).bit_length()


def chain_bits(graph: Graph, index: int) -> int:
    """The length of a sum's carry chain. It starts where both operands have bits."""
    node, shapes = graph.nodes[index], shapes_of(graph)
    zeros = [shapes[operand].zeros + by for operand, by in zip(node.operands, node.align, strict=True)]
    return max(shapes[index].live - {Op.ADD: max(zeros), Op.SUBTRACT: zeros[1]}.get(node.op, 0), 1)


def deciding_bits(value: Node, bound: int) -> int:
    """How many bits of a value tell whether it is below a constant."""
    if not value.lo < bound <= value.hi:
        return 0
    return value.format.bits - (bound & -bound).bit_length() + 1 if bound else 1


def compared_bits(graph: Graph, node: Node) -> list[int] | None:
    """The deciding bits of each comparison with a constant that a node makes, or None if it compares two signals."""
    value, *other = (graph.nodes[index] for index in node.operands)
    if node.op is Op.CLAMP:
        return [deciding_bits(value, node.lo), deciding_bits(value, node.hi + 1)]
    if other[0].op is not Op.CONSTANT:
        return None
    return [deciding_bits(value, -(-other[0].lo << node.align[1] >> node.align[0]))]


def _wires(node: Node, operands: list[Node], zeros: list[int]) -> Wires | None:
    match node.op, operands:
        case Op.ADD, _:
            for low, by, room in zip(operands, node.align, reversed(zeros), strict=True):
                if low.lo >= 0 and low.hi << by < 1 << room:
                    return Wires.JOIN
        case Op.SUBTRACT, [a, _] if a.lo == a.hi == -1 and node.align == (0, 0):
            return Wires.INVERT
        case Op.LESS, [_, b] if b.lo == b.hi == 0:
            return Wires.SIGN
    return None


def _live_bits(graph: Graph) -> list[int]:
    """How many of each node's lowest bits some output depends on. Synthesis drops those that a wrap cuts off."""
    live = [0] * len(graph.nodes)
    for index in graph.outputs.values():
        live[index] = graph.nodes[index].format.bits
    for index, node in reversed(list(enumerate(graph.nodes))):
        for place, (operand, by) in enumerate(zip(node.operands, node.align, strict=True)):
            bits = graph.nodes[operand].format.bits
            carries_upwards = node.op in (Op.WRAP, Op.RESIZE, Op.ADD, Op.SUBTRACT) or (node.op is Op.SELECT and place)
            needed = max(live[index] + node.shift - by, 1) if carries_upwards else bits
            live[operand] = max(live[operand], min(bits, needed))
    return live
