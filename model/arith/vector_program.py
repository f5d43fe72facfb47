"""A graph as instructions of the vector machine."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from tripletfit.model.arith.graph import Graph, Node
from tripletfit.model.arith.taken import Column
from tripletfit.model.arith.value import Op
from tripletfit.model.arith.vector_machine import PITCH, Code, Step, run
from tripletfit.model.base.arrays import Ints
from tripletfit.model.native.kernel import Int64s


class _Instruction(NamedTuple):
    """Its result is known by its place in the program, and so are its `operands`."""

    code: Code
    bits: int
    operands: tuple[int, ...]
    k: int
    top: int
    low: int


class VectorProgram:
    """From the columns of a graph's inputs to those of the `wanted` nodes, in 32 bits where those are proven enough."""

    def __init__(self, graph: Graph, wanted: Sequence[int], dtype: DTypeLike = np.int64) -> None:
        self._graph, self._results, self._dtype = graph, len(wanted), dtype
        self._code: list[_Instruction] = []
        self._converted: dict[int, int] = {}
        self._words: list[int] = []
        self._values: dict[int, int] = {}
        stores: dict[int, list[int]] = {}
        for column, index in enumerate(wanted, len(graph.inputs)):
            stores.setdefault(index, []).append(column)
        for index, node in enumerate(graph.nodes):
            if node.op not in (Op.INPUT, Op.CONSTANT):
                self._values[index] = self._compute(node)
            for column in stores.get(index, ()):
                bits = self._code[self._values[index]].bits if index in self._values else 64
                self._emit(Code.STORE, bits, self._read(index, bits), k=column)
        self._tables = np.array(self._words, np.int64)
        self._program, self._register_count = _with_registers(self._code)

    def __call__(self, inputs: Sequence[Column]) -> list[Ints]:
        outputs: list[Ints] = [np.empty(len(inputs[0]), self._dtype) for _ in range(self._results)]
        if (failed := run(self._program, self._tables, [*inputs, *outputs], self._register_count)) is not None:
            raise self._graph.misfit(list(self._graph.inputs)[failed])
        return outputs

    def _emit(self, code: Code, bits: int, *operands: int, k: int = 0, top: int = 0, low: int = 0) -> int:
        self._code.append(_Instruction(code, bits, operands, k, top, low))
        return len(self._code) - 1

    def _read(self, index: int, bits: int, shift: int = 0) -> int:
        """A node's value in this width, shifted left. Constants and inputs appear only where they are needed."""
        node = self._graph.nodes[index]
        if node.op is Op.CONSTANT:
            return self._emit(Code.FILL, bits, k=node.lo << shift)
        if index not in self._values:
            column, own = list(self._graph.inputs.values()).index(index), 32 if node.format.bits < 32 else 64
            self._values[index] = self._emit(Code.LOAD, own, k=column, top=node.hi, low=node.lo)
        value = self._values[index]
        if self._code[value].bits != bits:
            if value not in self._converted:
                self._converted[value] = self._emit(Code.CONVERT, bits, value)
            value = self._converted[value]
        return self._emit(Code.SHIFT_LEFT_K, bits, value, k=shift) if shift else value

    def _compute(self, node: Node) -> int:
        if node.op is Op.PARAMETER:
            return self._emit(Code.FILL, 32 if node.format.bits < 32 else 64, k=node.words[0])
        aligned = list(zip(node.operands, node.align, strict=True))
        widest = max(node.format.bits, *(self._graph.nodes[index].format.bits + by for index, by in aligned))
        bits = 32 if widest < 32 else 64
        last = self._graph.nodes[node.operands[-1]]
        if last.op is Op.CONSTANT and (code := Code.__members__.get(f"{node.op.name}_K")):
            others, k = (self._read(index, bits, by) for index, by in aligned[:-1]), last.lo << node.align[-1]
            return self._emit(code, bits, *others, k=min(k, bits - 1) if code is Code.SHIFT_RIGHT_K else k)
        operands = [self._read(index, bits, by) for index, by in aligned]
        match node.op:
            case Op.RESIZE if node.shift > 0:
                return self._emit(Code.SHIFT_RIGHT_K, bits, *operands, k=min(node.shift, bits - 1))
            case Op.RESIZE:
                return self._emit(Code.SHIFT_LEFT_K, bits, *operands, k=-node.shift) if node.shift else operands[0]
            case Op.ADD_OR_SUBTRACT:
                subtract, inverted = self._before(Code.XOR_K, operands[0])
                term, places = self._before(Code.SHIFT_RIGHT_K, operands[2])
                return self._emit(Code.ADD_OR_SUBTRACT, bits, subtract, operands[1], term, k=places, top=inverted)
            case Op.WRAP:
                return self._emit(Code.WRAP, bits, *operands, k=-node.lo, top=node.hi - node.lo)
            case Op.CLAMP:
                return self._emit(Code.CLAMP, bits, *operands, k=node.lo, top=node.hi)
            case Op.SHIFT_RIGHT:
                return self._emit(Code.SHIFT_RIGHT, bits, *operands, k=bits - 1)
            case Op.TABLE:
                self._words += node.words
                return self._emit(Code.TABLE, bits, *operands, k=len(self._words) - len(node.words))
        return self._emit(Code[node.op.name], bits, *operands)

    def _before(self, code: Code, value: int) -> tuple[int, int]:
        """The operand and the constant, if `value` comes from such an instruction. Otherwise itself and 0."""
        source = self._code[value]
        return (source.operands[0], source.k) if source.code is code else (value, 0)


def _with_registers(code: list[_Instruction]) -> tuple[Int64s, int]:
    """The machine's program, and how many registers it needs. The one freed last is used next: it is in the cache."""
    last_use = {step: step for step, instruction in enumerate(code) if instruction.code is Code.STORE}
    for step in reversed(range(len(code))):
        for operand in code[step].operands if step in last_use else ():
            last_use.setdefault(operand, step)
    free: dict[int, list[int]] = {32: [], 64: []}
    counts = dict.fromkeys(free, 0)
    results: dict[int, int] = {}
    rows = []
    for step in sorted(last_use):  # without those whose result nothing reads
        operation, bits, operands, k, top, low = code[step]
        if not free[bits]:
            free[bits].append(counts[bits])
            counts[bits] += 1
        results[step] = free[bits][-1] if operation is Code.STORE else free[bits].pop()
        # Only now are the operands freed: the machine is slow on a result that overwrites one.
        for operand in dict.fromkeys(operands):
            if last_use[operand] == step:
                free[code[operand].bits].append(results[operand])
        a, b, c, *_ = *(results[operand] * PITCH[code[operand].bits] for operand in operands), 0, 0, 0
        rows.append(Step(operation, bits, results[step] * PITCH[bits], a, b, c, k, top, low))
    return np.array(rows, np.int64), max(counts.values())
