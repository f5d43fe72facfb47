"""A third opinion: a graph evaluated by fxpmath, which aligns, rounds, wraps and saturates by its own rules.

It works on the numbers that the words stand for and never shifts an integer, so it shares no arithmetic with the
other two back ends. It is slow: use it on a few hundred rows.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from fxpmath.objects import Fxp

from tripletfit.model.arith.graph import Graph, Node
from tripletfit.model.arith.value import Op
from tripletfit.model.arith.words import Format
from tripletfit.model.base.arrays import Columns, Ints


def trace_with_fxpmath(graph: Graph, inputs: Mapping[str, Ints]) -> Columns:
    """The integer of every node, by name. A result that its proven range does not hold raises."""
    rows = len(next(iter(inputs.values())))
    ports = {index: name for name, index in graph.inputs.items()}
    values: list[Any] = []
    for index, node in enumerate(graph.nodes):
        if node.op is Op.INPUT:
            exact = node.format.decode(np.asarray(inputs[ports[index]]))
        else:
            exact = _exact(node, [values[operand] for operand in node.operands])
        if node.op is Op.WRAP:
            value = _quantised(exact, node.format, "wrap")
        else:
            value = _quantised(exact + np.zeros(rows), node.format, "saturate")
            escaped = value.status["overflow"] or value.status["underflow"]
            if escaped or value.val.min() < node.lo or value.val.max() > node.hi:
                raise ArithmeticError(f"{node.name} leaves its proven range")
        values.append(value)
    return {node.name: np.asarray(value.val, np.int64) for node, value in zip(graph.nodes, values, strict=True)}


def _quantised(numbers: Any, word: Format, overflow: str) -> Any:
    return Fxp(numbers, signed=word.signed, n_word=word.bits, n_frac=word.frac, rounding="floor", overflow=overflow)


def _real(value: Any) -> Any:
    return np.asarray(value.astype(float), float)


def _signed(value: Any) -> Any:
    """fxpmath keeps the difference of two unsigned numbers unsigned."""
    return _quantised(_real(value), Format(value.n_word + (not value.signed), True, value.n_frac), "saturate")


def _exact(node: Node, operands: list[Any]) -> Any:
    """The node's number before it is put into its format."""
    step = node.format.step
    numbers = [_real(operand) for operand in operands]
    match node.op, [_signed(operand) for operand in operands]:
        case Op.CONSTANT, []:
            return node.lo * step
        case Op.PARAMETER, []:
            return node.words[0] * step
        case Op.ADD, [a, b]:
            return _real(a + b)
        case Op.SUBTRACT, [a, b]:
            return _real(a - b)
        case Op.ADD_OR_SUBTRACT, [_, a, b]:
            return np.where(numbers[0], _real(a - b), _real(a + b))
        case Op.MULTIPLY, [a, b]:
            return _real(a * b)
        case Op.RESIZE, [a]:
            return numbers[0] * 2.0 ** (a.n_frac - node.shift - node.frac)
        case Op.WRAP, _:
            return numbers[0]
        case Op.CLAMP, _:
            return np.clip(numbers[0], node.lo * step, node.hi * step)
        case Op.LESS, [a, b]:
            return np.asarray(a < b, float)
        case Op.SELECT, _:
            return np.where(*numbers)
        case Op.AND, _:
            return np.minimum(*numbers)
        case Op.OR, _:
            return np.maximum(*numbers)
        case Op.XOR, _:
            return np.abs(numbers[0] - numbers[1])
        case Op.BIT_LENGTH, [a]:
            return np.array([int(integer).bit_length() for integer in a.val], float)
        case Op.SHIFT_RIGHT, _:
            return numbers[0] / 2.0 ** numbers[1]
        case Op.TABLE, [address]:
            return np.array(node.words, float)[address.val] * step
    raise ValueError(f"{node.name}: {node.op} cannot take {len(operands)} operands")
