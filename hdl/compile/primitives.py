"""Each combinational primitive of a graph as an Amaranth expression. Assigning it to the node's shape completes it."""

from collections.abc import Sequence

from amaranth import Cat, Const, Mux, Value

from tripletfit.hdl.compile.shapes import Wires
from tripletfit.model.arith.graph import Node
from tripletfit.model.arith.value import Op

_GATE_INPUTS = 4


def expression(node: Node, operands: Sequence[Value], wires: Wires | None) -> Value:
    match node.op, [_shifted_left(value, by) for value, by in zip(operands, node.align, strict=True)]:
        case Op.ADD, [a, b]:
            return a | b if wires else a + b
        case Op.SUBTRACT, [a, b]:
            return ~_signed(b) if wires else a - b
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
        case Op.TABLE, [address]:
            return _logic_table(node, address)
    raise ValueError(f"{node.name}: {node.op} is not combinational")


def _shifted_left(value: Value, places: int) -> Value:
    if not places:
        return value
    return Const(value.value << places) if isinstance(value, Const) else value.shift_left(places)


def _signed(value: Value) -> Value:
    return value if value.shape().signed else Cat(value, Const(0, 1)).as_signed()


def _logic_table(node: Node, address: Value) -> Value:
    """Each bit of the word is a column of the table."""
    words = [*node.words, *node.words[-1:] * ((1 << len(address)) - len(node.words))]
    columns = (sum((word >> bit & 1) << row for row, word in enumerate(words)) for bit in range(node.format.bits))
    word = Cat(Const(column, len(words)).bit_select(address, 1) for column in columns)
    return word.as_signed() if node.format.signed else word


def _add_or_subtract(subtract: Value, a: Value, b: Value) -> Value:
    """a + ~b + 1 or a + b. An extra lowest bit feeds the carry in, which keeps it to one adder."""
    if isinstance(b, Const):
        return a + Mux(subtract, -b.value, b.value)
    a, b = _signed(a), _signed(b)
    return (Cat(subtract, a).as_signed() + Cat(subtract, Mux(subtract, ~b, b)).as_signed()).shift_right(1)


def _below(value: Value, bound: int) -> Value:
    """value < bound as a tree of gates, which is a third of a carry chain."""
    if value.shape().signed:
        if bound == 0:
            return value[-1]
        value, bound = Cat(value[:-1], ~value[-1]), bound + (1 << len(value) - 1)
    if bound <= 0 or bound >= 1 << len(value):
        return Const(bound > 0, 1)
    if (zeros := (bound & -bound).bit_length() - 1) > 0:
        return _below(value[zeros:], bound >> zeros)
    if bound in (1, (1 << len(value)) - 1):
        return ~value.any() if bound == 1 else ~value.all()
    if len(value) <= _GATE_INPUTS:
        return Const((1 << bound) - 1, 1 << len(value)).bit_select(value, 1)
    half = -(-len(value) // (2 * _GATE_INPUTS)) * _GATE_INPUTS
    high, low = divmod(bound, 1 << half)
    return _below(value[half:], high) | ((value[half:] == high) & _below(value[:half], low))


def _bit_length(bits: Value, below: int) -> Value:
    """A tree over the halves. `below` counts the bits under these."""
    if len(bits) == 1:
        return Const(below + 1) if below else bits
    half = 1 << (len(bits) - 1).bit_length() - 1
    return Mux(bits[half:].any(), _bit_length(bits[half:], below + half), _bit_length(bits[:half], below))
