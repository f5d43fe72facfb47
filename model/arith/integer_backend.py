"""The bit-accurate model: a graph evaluated on integer arrays.

`evaluate_node` is the definition. Long runs go to the vector machine, which gives the same integers faster.
"""

from collections.abc import Mapping, Sequence
from typing import ClassVar

import numpy as np
from numpy.typing import DTypeLike

from tripletfit.model.arith.graph import Graph, Node
from tripletfit.model.arith.taken import Column, Taken, plain
from tripletfit.model.arith.value import Op
from tripletfit.model.arith.vector_program import VectorProgram
from tripletfit.model.base.arrays import Columns, Ints
from tripletfit.model.base.clock import compiling
from tripletfit.model.native.kernel import Kernel

# In numpy's rows: what each call costs besides its own, and what it costs to translate a graph for the machine.
_CALL_ROWS, _TRANSLATION_ROWS = 3000, 12_000
# In nodes times rows. Less is not worth loading the machine, let alone compiling it, unless other kernels run.
_LOADING_WORK = 50_000_000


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


class Evaluator:
    """Call it with a column of integers for each input, and get one of `dtype` for each output."""

    _work: ClassVar[int] = 0  # of all evaluators in this process, where the machine would have saved time

    def __init__(self, graph: Graph, dtype: DTypeLike = np.int64) -> None:
        self.graph, self._dtype, self._rows = graph, dtype, 0
        self._programs: dict[tuple[int, ...], VectorProgram] = {}

    def __call__(self, inputs: Mapping[str, Column]) -> Columns:
        return self._columns(inputs, self.graph.outputs)

    def trace(self, inputs: Mapping[str, Column]) -> Columns:
        """The value of every node, by name."""
        return self._columns(inputs, {node.name: index for index, node in enumerate(self.graph.nodes)})

    def _columns(self, inputs: Mapping[str, Column], nodes: Mapping[str, int]) -> Columns:
        columns, wanted = self._listed(inputs), tuple(nodes.values())
        if self._machine_pays(len(columns[0]) + _CALL_ROWS):
            return dict(zip(nodes, self._program(wanted)(columns), strict=True))
        results = evaluate(self.graph, list(map(self._checked, self.graph.inputs, columns)), wanted)
        return {name: values.astype(self._dtype, copy=False) for name, values in zip(nodes, results, strict=True)}

    def _machine_pays(self, rows: int) -> bool:
        self._rows += rows
        if self._rows < _TRANSLATION_ROWS:
            return False
        Evaluator._work += rows * len(self.graph.nodes)
        return Kernel.any_loaded or Evaluator._work >= _LOADING_WORK

    def _program(self, wanted: tuple[int, ...]) -> VectorProgram:
        if wanted not in self._programs:
            with compiling():
                self._programs[wanted] = VectorProgram(self.graph, wanted, self._dtype)
        return self._programs[wanted]

    def _listed(self, inputs: Mapping[str, Column]) -> list[Column]:
        columns: list[Column] = []
        for name in self.graph.inputs:
            column = given if isinstance(given := inputs[name], Taken) else np.asarray(given)
            rows = column.rows if isinstance(column, Taken) else column
            if rows.ndim != 1 or (columns and len(rows) != len(columns[0])):
                raise ValueError(f"{name} is not a column as long as the others")
            columns.append(column)
        return columns

    def _checked(self, name: str, column: Column) -> Ints:
        """The proof of every range starts from these."""
        node, values = self.graph.nodes[self.graph.inputs[name]], plain(column)
        if values.size and not node.lo <= values.min() <= values.max() <= node.hi:
            raise self.graph.misfit(name)
        return values.astype(np.int64, copy=False)
