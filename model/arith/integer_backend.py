"""The bit-accurate model: a graph evaluated on integer arrays.

`evaluate_node` is the definition. Long runs go to the vector machine, which gives the same integers faster.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import ClassVar

import numpy as np

from tripletfit.model.arith.graph import Graph, Node
from tripletfit.model.arith.value import Op
from tripletfit.model.base.arrays import Columns, Ints
from tripletfit.model.base.clock import compiling

_Program = Callable[[Sequence[Ints]], list[Ints]]

# In numpy's rows: what each call costs besides its own, and what it costs to translate a graph for the machine.
_CALL_ROWS, _TRANSLATION_ROWS = 3000, 12_000
# In nodes times rows: about a quarter of a second of numpy. Less is not worth the second that numba takes to load.
_LOADING_WORK = 100_000_000


def evaluate_node(node: Node, operands: Sequence[Ints]) -> Ints:
    """One primitive, on int64. Every range is proven, so nothing overflows, and only `WRAP` drops high bits."""
    match node.op, [values << by if by else values for values, by in zip(operands, node.align, strict=True)]:
        case Op.ADD, [a, b]:
            return a + b
        case Op.SUBTRACT, [a, b]:
            return a - b
        case Op.ADD_OR_SUBTRACT, [subtract, a, b]:
            return a + (1 - 2 * subtract) * b
        case Op.MULTIPLY, [a, b]:
            return a * b
        case Op.RESIZE, [a]:
            return a >> node.shift if node.shift >= 0 else a << -node.shift
        case Op.WRAP, [a]:
            return node.lo + ((a - node.lo) & (node.hi - node.lo))
        case Op.CLAMP, [a]:
            return np.minimum(np.maximum(a, node.lo), node.hi)
        case Op.LESS, [a, b]:
            return (a < b).astype(np.int64)
        case Op.SELECT, [condition, if_true, if_false]:
            return np.where(condition, if_true, if_false)
        case Op.AND, [a, b]:
            return a & b
        case Op.OR, [a, b]:
            return a | b
        case Op.XOR, [a, b]:
            return a ^ b
        case Op.BIT_LENGTH, [a]:
            return np.frexp(a)[1].astype(np.int64)  # a float holds every node exactly
        case Op.SHIFT_RIGHT, [a, places]:
            return a >> places
        case Op.PARAMETER, []:
            return np.array(node.words[0], np.int64)
        case Op.TABLE, [address]:
            return node.word_array[address]
    raise ValueError(f"{node.name} is no operation")


def evaluate(graph: Graph, inputs: Sequence[Ints], wanted: Sequence[int]) -> list[Ints]:
    """The columns of the `wanted` nodes, from those of the graph's inputs."""
    values = dict(zip(graph.inputs.values(), inputs, strict=True))
    last_use = {operand: index for index, node in enumerate(graph.nodes) for operand in node.operands}
    last_use |= dict.fromkeys(wanted, len(graph.nodes))
    for index, node in enumerate(graph.nodes):
        if node.op is Op.CONSTANT:
            values[index] = np.array(node.lo, np.int64)
        elif node.op is not Op.INPUT:
            values[index] = evaluate_node(node, [values[operand] for operand in node.operands])
        for operand in node.operands:
            if last_use[operand] == index:
                values.pop(operand, None)
    return [np.full(len(inputs[0]), values[index]) for index in wanted]


def _in_numpy(graph: Graph, wanted: Sequence[int]) -> _Program:
    return partial(evaluate, graph, wanted=wanted)


class Evaluator:
    """Call it with a column of integers for each input, and get one for each output."""

    _work: ClassVar[int] = 0  # of all evaluators in this process, where the machine would have saved time

    def __init__(self, graph: Graph) -> None:
        self.graph, self._rows = graph, 0
        self._programs: dict[tuple[int, ...], _Program] = {}

    def __call__(self, inputs: Mapping[str, Ints]) -> Columns:
        return self._columns(inputs, self.graph.outputs)

    def trace(self, inputs: Mapping[str, Ints]) -> Columns:
        """The value of every node, by name."""
        return self._columns(inputs, {node.name: index for index, node in enumerate(self.graph.nodes)})

    def _columns(self, inputs: Mapping[str, Ints], nodes: Mapping[str, int]) -> Columns:
        columns, wanted = self._checked(inputs), tuple(nodes.values())
        fast = self._machine_pays(len(columns[0]) + _CALL_ROWS)
        results = self._program(wanted)(columns) if fast else evaluate(self.graph, columns, wanted)
        return dict(zip(nodes, results, strict=True))

    def _machine_pays(self, rows: int) -> bool:
        self._rows += rows
        if self._rows < _TRANSLATION_ROWS:
            return False
        Evaluator._work += rows * len(self.graph.nodes)
        return Evaluator._work >= _LOADING_WORK

    def _program(self, wanted: tuple[int, ...]) -> _Program:
        if wanted not in self._programs:
            with compiling():
                from tripletfit.model.arith.vector_machine import ENABLED
                from tripletfit.model.arith.vector_program import VectorProgram

                self._programs[wanted] = (VectorProgram if ENABLED else _in_numpy)(self.graph, wanted)
        return self._programs[wanted]

    def _checked(self, inputs: Mapping[str, Ints]) -> list[Ints]:
        columns: list[Ints] = []
        for name, index in self.graph.inputs.items():
            node, values = self.graph.nodes[index], np.asarray(inputs[name])
            # The proof of every range starts from these, and keeps the machine inside its tables.
            if values.size and not node.lo <= values.min() <= values.max() <= node.hi:
                raise ValueError(f"{name} does not fit its port: {node.format}")
            if values.ndim != 1 or (columns and len(values) != len(columns[0])):
                raise ValueError(f"{name} is not a column as long as the others")
            columns.append(values.astype(np.int64, copy=False))
        return columns
