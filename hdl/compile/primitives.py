"""Each combinational primitive of a graph as an Amaranth expression. Assigning it to the node's shape completes it."""

from collections.abc import Sequence

from amaranth import Cat, Const, Mux, Value

from tripletfit.model.arith.graph import Node
from tripletfit.model.arith.value import Op


def expression(node: Node, operands: Sequence[Value]) -> Value:
    match node.op, [_shifted_left(value, by) for value, by in zip(operands, node.align, strict=True)]:
        case Op.ADD, [a, b]:
            return a + b
        case Op.SUBTRACT, [a, b]:
            return a - b
        case Op.ADD_OR_SUBTRACT, [subtract, a, b]:
            return _add_or_subtract(subtract, a, b)
        case Op.MULTIPLY, [a, b]:
            return a * b
        case Op.RESIZE, [a]:
            return a.shift_right(node.shift)
        case Op.WRAP, [a]:
            return a
        case Op.CLAMP, [a]:
            return Mux(_below(a, node.lo), node.lo, Mux(_below(a, node.hi + 1), a, node.hi))
        case Op.LESS, [a, b]:
            return _below(a, b.value) if isinstance(b, Const) else a < b
        case Op.SELECT, [condition, a, b]:
            return Mux(condition, a, b)
        case Op.AND, [a, b]:
            return a & b
        case Op.OR, [a, b]:
            return a | b
        case Op.XOR, [a, b]:
            return a ^ b
        case Op.BIT_LENGTH, [a]:
            return _bit_length(a, 0)
        case Op.SHIFT_RIGHT, [a, places]:
            return a >> places
    raise ValueError(f"{node.name}: {node.op} is not combinational")


def _shifted_left(value: Value, places: int) -> Value:
    if not places:
        return value
    return Const(value.value << places) if isinstance(value, Const) else value.shift_left(places)


def _add_or_subtract(subtract: Value, a: Value, b: Value) -> Value:
    """a + ~b + 1 or a + b. An extra lowest bit feeds the carry in, which keeps it to one adder."""
    if isinstance(b, Const):
        return a + Mux(subtract, -b.value, b.value)
    a, b = (value if value.shape().signed else Cat(value, Const(0, 1)).as_signed() for value in (a, b))
    return (Cat(subtract, a).as_signed() + Cat(subtract, Mux(subtract, ~b, b)).as_signed()).shift_right(1)


def _below(value: Value, bound: int) -> Value:
    """value < bound, without a carry chain where the top bits decide."""
    signed = value.shape().signed
    magnitude = value[:-1] if signed else value
    negative = value[-1] if signed else Const(0, 1)
    if bound <= (-(1 << len(magnitude)) if signed else 0):
        return Const(0, 1)
    if bound >= 1 << len(magnitude):
        return Const(1, 1)
    if bound == 0:
        return negative
    if abs(bound).bit_count() == 1:
        top = magnitude[abs(bound).bit_length() - 1 :]
        return negative | ~top.any() if bound > 0 else negative & ~top.all()
    return value < bound


def _bit_length(bits: Value, below: int) -> Value:
    """A tree over the halves. `below` counts the bits under these."""
    if len(bits) == 1:
        return Const(below + 1) if below else bits
    half = 1 << (len(bits) - 1).bit_length() - 1
    return Mux(bits[half:].any(), _bit_length(bits[half:], below + half), _bit_length(bits[:half], below))
