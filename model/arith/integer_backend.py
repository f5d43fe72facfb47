"""The golden model: a graph evaluated on integer arrays."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tripletfit.model.arith import vector_machine
from tripletfit.model.arith.graph import Graph, Node
from tripletfit.model.arith.value import Op
from tripletfit.model.base.arrays import Columns, Ints


class Evaluator:
    """Call it with a column of integers for each input, and get one for each output."""

    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self._outputs = _Program(graph, graph.outputs.values())
        vector_machine.compiled()

    def __call__(self, inputs: Mapping[str, Ints]) -> Columns:
        return dict(zip(self.graph.outputs, self._outputs(self._checked(inputs)), strict=True))

    def trace(self, inputs: Mapping[str, Ints]) -> Columns:
        """The value of every node, by name."""
        names = [node.name for node in self.graph.nodes]
        return dict(zip(names, self._all_nodes(self._checked(inputs)), strict=True))

    @cached_property
    def _all_nodes(self) -> "_Program":
        return _Program(self.graph, range(len(self.graph.nodes)))

    def _checked(self, inputs: Mapping[str, Ints]) -> list[Ints]:
        columns: list[Ints] = []
        for name, index in self.graph.inputs.items():
            node, values = self.graph.nodes[index], np.asarray(inputs[name])
            # The proof of every range starts from these, and keeps the machine inside its tables.
            if values.size and not node.lo <= values.min() <= values.max() <= node.hi:
                raise ValueError(f"{name} does not fit its port: {node.format}")
            if values.ndim != 1 or (columns and len(values) != len(columns[0])):
                raise ValueError(f"{name} is not a column as long as the others")
            columns.append(np.ascontiguousarray(values, np.int64))
        return columns


class _Instruction(NamedTuple):
    """Its result is known by its place in the program, and so are its `operands`."""

    name: str
    bits: int
    operands: tuple[int, ...]
    constant: int


class _Program:
    """A graph as instructions of the vector machine. They work in 32 bits where those are proven to be enough."""

    def __init__(self, graph: Graph, wanted: Iterable[int]) -> None:
        self._graph = graph
        self._code: list[_Instruction] = []
        self._converted: dict[int, int] = {}
        self._words: list[int] = []
        self._values: dict[int, int] = {}
        stores: dict[int, list[int]] = {}
        for column, index in enumerate(wanted, len(graph.inputs)):
            stores.setdefault(index, []).append(column)
        self._results = sum(map(len, stores.values()))
        for index, node in enumerate(graph.nodes):
            if node.op not in (Op.INPUT, Op.CONSTANT):
                self._values[index] = self._compute(node)
            for column in stores.get(index, ()):
                self._emit("store", 64, self._read(index, 64), constant=column)
        self._tables = np.array(self._words, np.int64)
        self._table, self._register_bytes = _with_registers(self._code)

    def __call__(self, inputs: list[Ints]) -> list[Ints]:
        results: list[Ints] = [np.empty(len(inputs[0]), np.int64) for _ in range(self._results)]
        if results and len(inputs[0]):
            vector_machine.run(self._table, self._tables, [*inputs, *results], self._register_bytes)
        return results

    def _emit(self, name: str, bits: int, *operands: int, constant: int = 0) -> int:
        self._code.append(_Instruction(name, bits, operands, constant))
        return len(self._code) - 1

    def _read(self, index: int, bits: int, shift: int = 0) -> int:
        """A node's value in this width, shifted left. Constants and inputs appear only where they are needed."""
        node = self._graph.nodes[index]
        if node.op is Op.CONSTANT:
            return self._emit("fill", bits, constant=node.lo << shift)
        if index not in self._values:
            self._values[index] = self._emit("load", 64, constant=list(self._graph.inputs.values()).index(index))
        value = self._values[index]
        if self._code[value].bits != bits:
            if value not in self._converted:
                self._converted[value] = self._emit("widen" if bits == 64 else "narrow", bits, value)
            value = self._converted[value]
        return self._emit("shl_k", bits, value, constant=shift) if shift else value

    def _compute(self, node: Node) -> int:
        aligned = list(zip(node.operands, node.align, strict=True))
        widest = max(node.format.bits, *(self._graph.nodes[index].format.bits + by for index, by in aligned))
        bits = 32 if widest < 32 else 64
        last = self._graph.nodes[node.operands[-1]]
        if last.op is Op.CONSTANT and (name := f"{node.op.value}_k", bits) in vector_machine.OPCODES:
            others = (self._read(index, bits, by) for index, by in aligned[:-1])
            return self._emit(name, bits, *others, constant=last.lo << node.align[-1])
        operands = [self._read(index, bits, by) for index, by in aligned]

        def first(*steps: tuple[str, int]) -> int:
            value = operands[0]
            for name, constant in steps:
                value = self._emit(name, bits, value, constant=constant)
            return value

        match node.op:
            case Op.RESIZE if node.shift > 0:
                return first(("ashr_k", min(node.shift, bits - 1)))
            case Op.RESIZE:
                return first(("shl_k", -node.shift)) if node.shift else first()
            case Op.WRAP if node.lo < 0:
                return first(("shl_k", bits - node.format.bits), ("ashr_k", bits - node.format.bits))
            case Op.WRAP:
                return first(("and_k", node.hi))
            case Op.CLAMP:
                return first(("smax_k", node.lo), ("smin_k", node.hi))
            case Op.BIT_LENGTH:
                return first(("bit_length", bits))
            case Op.TABLE:
                self._words += node.words
                return first(("table", len(self._words) - len(node.words)))
        return self._emit(node.op.value, bits, *operands, constant=bits - 1)  # the most that a shift can take


def _with_registers(code: list[_Instruction]) -> tuple[Ints, int]:
    """The machine's table, and the bytes of its registers. The register freed last is used next: it is in the cache."""
    last_use = {operand: step for step, instruction in enumerate(code) for operand in instruction.operands}
    free: dict[int, list[int]] = {32: [], 64: []}
    rows: list[tuple[int, ...]] = []
    size = 0
    for step, (name, bits, operands, constant) in enumerate(code):
        for operand in dict.fromkeys(operands):
            if last_use[operand] == step:
                free[code[operand].bits].append(rows[operand][1])
        if not free[bits]:
            free[bits].append(size)
            size += (
                vector_machine.ROWS * bits // 8 + 64
            )  # a load waits for any store whose address is alike modulo 4,096
        result = free[bits].pop() if step in last_use else free[bits][-1]
        registers = [rows[operand][1] for operand in operands]
        rows.append((vector_machine.OPCODES[name, bits], result, *registers, *[0] * (3 - len(operands)), constant))
    return np.array(rows, np.int64), size
