"""The golden model: a graph evaluated on integer arrays."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from tripletfit.model.arrays import Columns, Ints, blocks, join_columns
from tripletfit.model.fixed.graph import Graph, Node
from tripletfit.model.fixed.value import Op

# Enough rows to hide Python's overhead, and few enough for the live arrays to stay in the processor's cache.
_BLOCK_ROWS = 8192


class Evaluator:
    """Call it with a column of integers for each input, and get one for each output."""

    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self._steps = [_step(node, graph) for node in graph.nodes]
        self._last_use = {operand: index for index, node in enumerate(graph.nodes) for operand in node.operands}

    def __call__(self, inputs: Mapping[str, Ints]) -> Columns:
        return self._run(inputs, self.graph.outputs)

    def trace(self, inputs: Mapping[str, Ints]) -> Columns:
        """The value of every node, by name."""
        return self._run(inputs, {node.name: index for index, node in enumerate(self.graph.nodes)})

    def _run(self, inputs: Mapping[str, Ints], wanted: dict[str, int]) -> Columns:
        columns = {}
        for name, index in self.graph.inputs.items():
            node, values = self.graph.nodes[index], np.asarray(inputs[name])
            # The proof of every range starts from these.
            if values.size and not node.lo <= values.min() <= values.max() <= node.hi:
                raise ValueError(f"{name} does not fit its port: {node.format}")
            columns[index] = values.astype(_dtype(node.format.bits))
        expired: list[list[int]] = [[] for _ in self._steps]
        for index in self._last_use.keys() - set(wanted.values()):
            expired[self._last_use[index]].append(index)

        parts = []
        for rows in blocks(len(next(iter(columns.values()))), _BLOCK_ROWS):
            live: dict[int, Any] = {index: column[rows] for index, column in columns.items()}
            for index, step in enumerate(self._steps):
                if step is not None:
                    live[index] = step(live)
                for dead in expired[index]:
                    del live[dead]
            count = rows.stop - rows.start
            parts.append({name: np.full(count, live[index], np.int64) for name, index in wanted.items()})
        return join_columns(parts)


def _dtype(bits: int) -> type[np.signedinteger[Any]]:
    return np.int32 if bits < 32 else np.int64


def _step(node: Node, graph: Graph) -> Callable[[dict[int, Any]], Any] | None:
    """A function from the live values to the node's. It works in 32 bits where those are proven to be enough."""
    if node.op is Op.INPUT:
        return None
    widths = [graph.nodes[index].format.bits for index in node.operands]
    stored = _dtype(node.format.bits)
    working = _dtype(max([node.format.bits, *map(sum, zip(widths, node.align, strict=True))]))
    compute = _primitive(node, working)
    operands = node.operands
    if not any(node.align) and all(_dtype(bits) is stored for bits in widths):
        return lambda live: compute(*[live[index] for index in operands])

    def converting(live: dict[int, Any]) -> Any:
        values = [live[index].astype(working, copy=False) for index in operands]
        aligned = [value << by if by else value for value, by in zip(values, node.align, strict=True)]
        return compute(*aligned).astype(stored, copy=False)

    return converting


def _primitive(node: Node, dtype: type[np.signedinteger[Any]]) -> Callable[..., Any]:
    lo, hi, shift = dtype(node.lo), dtype(node.hi), node.shift
    match node.op:
        case Op.CONSTANT:
            return lambda: lo
        case Op.ADD_OR_SUBTRACT:
            return lambda subtract, a, b: a + ((b ^ -subtract) + subtract)
        case Op.RESIZE:
            return lambda a: a >> shift if shift > 0 else a << -shift if shift else a
        case Op.WRAP if node.lo < 0:
            spare = np.iinfo(dtype).bits - node.format.bits
            return lambda a: (a << spare) >> spare
        case Op.WRAP:
            return lambda a: a & hi
        case Op.CLAMP:
            return lambda a: np.minimum(np.maximum(a, lo), hi)
        case Op.LESS:
            return lambda a, b: (a < b).astype(dtype)
        case Op.SELECT:
            return lambda condition, a, b: b ^ ((a ^ b) & -condition)
        case Op.BIT_LENGTH:
            return lambda a: np.frexp(a)[1].astype(dtype, copy=False)
        case Op.TABLE:
            return np.array(node.words).astype(dtype).take
    return _UFUNCS[node.op]


_UFUNCS: dict[Op, Callable[..., Any]] = {
    Op.ADD: np.add,
    Op.SUBTRACT: np.subtract,
    Op.MULTIPLY: np.multiply,
    Op.AND: np.bitwise_and,
    Op.OR: np.bitwise_or,
    Op.XOR: np.bitwise_xor,
    Op.SHIFT_RIGHT: np.right_shift,
}
