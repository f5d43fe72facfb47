"""An interpreter of integer instructions, each of which works on a block of rows that stays in the processor's cache.

It is the same for every graph, so it is compiled once, for this processor's vector unit, and a new graph costs no
compilation. numpy would spend most of its time moving each intermediate to memory and back.
"""

from collections.abc import Sequence
from enum import IntEnum, auto
from typing import Any, NamedTuple

import numpy as np

from tripletfit.model.arith.taken import Column, Taken
from tripletfit.model.native.kernel import Int32s, Int64s, Kernel, address_of, int32s, records_of

ROWS = 512
# Each register starts a cache line, and has a spare one: a load waits for any store that is alike modulo 4,096.
_LINE = 64
PITCH = {32: ROWS + _LINE // 4, 64: ROWS + _LINE // 8}
"""Between the registers of each width."""


class Code(IntEnum):
    """Those that end in `_K` take the constant k as their last operand. `LOAD` and `STORE` copy column k."""

    LOAD = auto()
    STORE = auto()
    CONVERT = auto()
    FILL = auto()
    ADD = auto()
    ADD_K = auto()
    SUBTRACT = auto()
    ADD_OR_SUBTRACT = auto()
    ADD_OR_SUBTRACT_K = auto()
    MULTIPLY = auto()
    SHIFT_LEFT_K = auto()
    SHIFT_RIGHT = auto()
    SHIFT_RIGHT_K = auto()
    WRAP = auto()
    CLAMP = auto()
    LESS = auto()
    LESS_K = auto()
    SELECT = auto()
    AND = auto()
    OR = auto()
    XOR = auto()
    XOR_K = auto()
    BIT_LENGTH = auto()
    TABLE = auto()


class Step(NamedTuple):
    """r, a, b and c tell where registers begin. For `LOAD`, the values must lie from `low` to `top`."""

    code: int
    bits: int
    r: int
    a: int
    b: int
    c: int
    k: int
    top: int
    low: int


class _Column(NamedTuple):
    narrow: Int32s
    wide: Int64s  # the same address
    bits: int
    length: int
    rows: Int32s
    is_taken: int


def run(program: Int64s, tables: Int64s, columns: Sequence[Column], register_count: int) -> int | None:
    """Each row of `program` is a `Step`. Returns the number of a column that is out of its range, if there is one.

    Columns must be equally long, those that are stored contiguous int32 or int64, and every table address in range.
    """
    described, alive = [], []
    for column in columns:
        values, rows = (column.values, int32s(column.rows)) if isinstance(column, Taken) else (column, None)
        values = np.ascontiguousarray(values, np.int32 if values.dtype == np.int32 else np.int64)
        at, rows_at = address_of(values), 0 if rows is None else address_of(rows)
        described += [at, at, 8 * values.itemsize, len(values), rows_at, rows is not None]
        alive += [values, rows]
    memory = np.empty(register_count * (4 * PITCH[32] + 8 * PITCH[64]) + _LINE, np.uint8)
    memory = memory[-address_of(memory) % _LINE :][: len(memory) - _LINE]
    narrow, wide = memory.view(np.int32), memory[register_count * 4 * PITCH[32] :].view(np.int64)
    steps, listed = records_of(Step, program), records_of(_Column, described)
    failed = _the_interpreter_of_graphs(steps, len(program), tables, listed, len(columns[0]), narrow, wide)
    return None if failed < 0 else failed


@Kernel
def _the_interpreter_of_graphs(
    program: list[Step], steps: int, tables: Int64s, columns: list[_Column], rows: int, narrow: Int32s, wide: Int64s
) -> int:
    first = 0
    while first < rows:
        count = min(ROWS, rows - first)
        for number in range(steps):
            step = program[number]
            if step.bits == 32:
                fits = _execute(step, narrow, wide, np.int32(step.k), np.int32(step.top), tables, columns, first, count)
            else:
                fits = _execute(step, wide, narrow, step.k, step.top, tables, columns, first, count)
            if not fits:
                return step.k
        first += ROWS
    return -1


def _load(step: Step, x: Any, values: Any, column: _Column, first: int, count: int) -> bool:
    """The proof of every range starts from the inputs', and keeps the machine inside its tables."""
    r, rows, low, top, margins = step.r, column.rows, step.low, step.top, 0
    if column.is_taken:
        for i in range(count):
            margins |= rows[first + i] | column.length - 1 - rows[first + i]
        if margins < 0:
            return False
        for i in range(count):
            x[r + i] = value = values[rows[first + i]]
            margins |= value - low | top - value
    else:
        for i in range(count):
            x[r + i] = value = values[first + i]
            margins |= value - low | top - value
    for i in range(count, ROWS):  # computed too
        x[r + i] = low
    return margins >= 0


def _execute(
    step: Step, x: Any, other: Any, k: Any, top: Any, tables: Int64s, columns: list[_Column], first: int, count: int
) -> bool:
    """Each branch is a loop of its own, which the compiler turns into vector instructions if r is no operand.

    numba's operators widen to 64 bits, which is slow where the compiler cannot undo it. numpy's functions do not.
    """
    code, r, a, b, c = step.code, step.r, step.a, step.b, step.c
    if code == Code.LOAD:
        column = columns[k]
        if column.bits == 32:
            return _load(step, x, column.narrow, column, first, count)
        return _load(step, x, column.wide, column, first, count)
    if code == Code.STORE:
        column = columns[k]
        if column.bits == 32:
            for i in range(count):
                column.narrow[first + i] = x[a + i]
        else:
            for i in range(count):
                column.wide[first + i] = x[a + i]
    elif code == Code.CONVERT:
        for i in range(ROWS):
            x[r + i] = other[a + i]
    elif code == Code.FILL:
        for i in range(ROWS):
            x[r + i] = k
    elif code == Code.ADD:
        for i in range(ROWS):
            x[r + i] = x[a + i] + x[b + i]
    elif code == Code.ADD_K:
        for i in range(ROWS):
            x[r + i] = x[a + i] + k
    elif code == Code.SUBTRACT:
        for i in range(ROWS):
            x[r + i] = x[a + i] - x[b + i]
    elif code == Code.ADD_OR_SUBTRACT:  # a step of a CORDIC in one: top inverts the condition, and k shifts the term
        for i in range(ROWS):
            term = np.right_shift(x[c + i], k)
            x[r + i] = x[b + i] + (term if x[a + i] == top else np.negative(term))
    elif code == Code.ADD_OR_SUBTRACT_K:
        for i in range(ROWS):
            x[r + i] = x[b + i] + (np.negative(k) if x[a + i] else k)
    elif code == Code.MULTIPLY:
        for i in range(ROWS):
            x[r + i] = x[a + i] * x[b + i]
    elif code == Code.SHIFT_LEFT_K:
        for i in range(ROWS):
            x[r + i] = np.left_shift(x[a + i], k)
    elif code == Code.SHIFT_RIGHT:
        for i in range(ROWS):
            x[r + i] = np.right_shift(x[a + i], min(x[b + i], k))
    elif code == Code.SHIFT_RIGHT_K:
        for i in range(ROWS):
            x[r + i] = np.right_shift(x[a + i], k)
    elif code == Code.WRAP:  # top masks the bits that stay, and k their sign bit, if any
        for i in range(ROWS):
            x[r + i] = np.bitwise_xor(np.bitwise_and(x[a + i], top), k) - k
    elif code == Code.CLAMP:
        for i in range(ROWS):
            x[r + i] = min(max(x[a + i], k), top)
    elif code == Code.LESS:
        for i in range(ROWS):
            x[r + i] = x[a + i] < x[b + i]
    elif code == Code.LESS_K:
        for i in range(ROWS):
            x[r + i] = x[a + i] < k
    elif code == Code.SELECT:
        for i in range(ROWS):
            change = np.bitwise_and(np.bitwise_xor(x[b + i], x[c + i]), np.negative(x[a + i]))  # a is 0 or 1
            x[r + i] = np.bitwise_xor(x[c + i], change)
    elif code == Code.AND:
        for i in range(ROWS):
            x[r + i] = x[a + i] & x[b + i]
    elif code == Code.OR:
        for i in range(ROWS):
            x[r + i] = x[a + i] | x[b + i]
    elif code == Code.XOR:
        for i in range(ROWS):
            x[r + i] = x[a + i] ^ x[b + i]
    elif code == Code.XOR_K:
        for i in range(ROWS):
            x[r + i] = x[a + i] ^ k
    elif code == Code.BIT_LENGTH:
        for i in range(ROWS):  # from the exponent of a float
            x[r + i] = max((np.float64(x[a + i]).view(np.int64) >> 52) - 1022, 0)
    elif code == Code.TABLE:
        for i in range(ROWS):
            x[r + i] = tables[k + x[a + i]]
    return True
