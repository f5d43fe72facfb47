"""An interpreter of integer instructions, each of which works on a block of rows that stays in the processor's cache.

It is the same for every graph, so numba compiles it once, for this processor's vector unit, and a new graph costs no
compilation. numpy would spend most of its time moving each intermediate to memory and back.
"""

from collections.abc import Sequence
from contextlib import suppress
from enum import IntEnum, auto
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm
import numba
import numpy as np
from numba import types
from numpy.typing import NDArray

from tripletfit.model.base.arrays import Ints
from tripletfit.model.base.errors import InputError
from tripletfit.model.base.progress import log
from tripletfit.model.io.cache import cached_folder, content_key

ROWS = 512
# Each register starts a cache line, and has a spare one: a load waits for any store that is alike modulo 4,096.
_LINE = 64
_NARROW_PITCH, _WIDE_PITCH = ROWS + _LINE // 4, ROWS + _LINE // 8

ENABLED = not numba.config.DISABLE_JIT

Registers = NDArray[Any]
"""Of int32 or int64, with a row for each register."""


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


def run(program: Ints, tables: Ints, columns: Sequence[Ints], register_count: int) -> None:
    """Each row of `program` is a code, its width, the registers r, a, b and c, and the constants k and top.

    Arrays must be contiguous int64, the columns equally long, and every table address in range: nothing is checked.
    """
    addresses = np.array([column.ctypes.data for column in columns], np.uintp)
    memory = [np.empty(register_count * size + _LINE, np.uint8) for size in (4 * _NARROW_PITCH, 8 * _WIDE_PITCH)]
    arrays = program, tables, addresses, *(part[-part.ctypes.data % _LINE :] for part in memory)
    kernel = compiled().ctypes
    pointers = (array.ctypes.data_as(kind) for array, kind in zip(arrays, kernel.argtypes, strict=False))
    kernel(*pointers, len(program), len(columns[0]), register_count)


def _interpret(
    code_at: Any, tables: Any, columns: Any, narrow_at: Any, wide_at: Any, steps: int, rows: int, register_count: int
) -> None:
    """It takes pointers, which lets it read and write any number of columns where they lie."""
    program = numba.carray(code_at, (steps, 8))
    narrow = numba.carray(narrow_at, (register_count, _NARROW_PITCH))
    wide = numba.carray(wide_at, (register_count, _WIDE_PITCH))
    for first in range(0, rows, ROWS):
        count = min(ROWS, rows - first)
        for step in range(steps):
            code, bits, k, top = program[step, 0], program[step, 1], program[step, 6], program[step, 7]
            r, a, b, c = program[step, 2], program[step, 3], program[step, 4], program[step, 5]
            if bits == 32:
                _execute(code, narrow, wide, r, a, b, c, np.int32(k), np.int32(top), tables)
            elif code == Code.LOAD:
                column = columns[k]
                for i in range(count):
                    wide[r, i] = column[first + i]
                for i in range(count, ROWS):  # computed too, so they must stay inside the tables
                    wide[r, i] = column[first]
            elif code == Code.STORE:
                column = columns[k]
                for i in range(count):
                    column[first + i] = wide[a, i]
            else:
                _execute(code, wide, narrow, r, a, b, c, k, top, tables)


@numba.njit(inline="always")  # type: ignore[untyped-decorator]
def _execute(
    code: int, x: Registers, other: Registers, r: int, a: int, b: int, c: int, k: Any, top: Any, tables: Any
) -> None:
    """Each branch is a loop of its own, which the compiler turns into vector instructions if r is no operand.

    numba's operators widen to 64 bits, which is slow where the compiler cannot undo it. numpy's functions do not.
    """
    if code == Code.CONVERT:
        for i in range(ROWS):
            x[r, i] = other[a, i]
    elif code == Code.FILL:
        for i in range(ROWS):
            x[r, i] = k
    elif code == Code.ADD:
        for i in range(ROWS):
            x[r, i] = x[a, i] + x[b, i]
    elif code == Code.ADD_K:
        for i in range(ROWS):
            x[r, i] = x[a, i] + k
    elif code == Code.SUBTRACT:
        for i in range(ROWS):
            x[r, i] = x[a, i] - x[b, i]
    elif code == Code.ADD_OR_SUBTRACT:  # a step of a CORDIC in one: top inverts the condition, and k shifts the term
        for i in range(ROWS):
            term = np.right_shift(x[c, i], k)
            x[r, i] = x[b, i] + (term if x[a, i] == top else np.negative(term))
    elif code == Code.ADD_OR_SUBTRACT_K:
        for i in range(ROWS):
            x[r, i] = x[b, i] + (np.negative(k) if x[a, i] else k)
    elif code == Code.MULTIPLY:
        for i in range(ROWS):
            x[r, i] = x[a, i] * x[b, i]
    elif code == Code.SHIFT_LEFT_K:
        for i in range(ROWS):
            x[r, i] = np.left_shift(x[a, i], k)
    elif code == Code.SHIFT_RIGHT:
        for i in range(ROWS):
            x[r, i] = np.right_shift(x[a, i], min(x[b, i], k))
    elif code == Code.SHIFT_RIGHT_K:
        for i in range(ROWS):
            x[r, i] = np.right_shift(x[a, i], k)
    elif code == Code.WRAP:  # top masks the bits that stay, and k their sign bit, if any
        for i in range(ROWS):
            x[r, i] = np.bitwise_xor(np.bitwise_and(x[a, i], top), k) - k
    elif code == Code.CLAMP:
        for i in range(ROWS):
            x[r, i] = min(max(x[a, i], k), top)
    elif code == Code.LESS:
        for i in range(ROWS):
            x[r, i] = x[a, i] < x[b, i]
    elif code == Code.LESS_K:
        for i in range(ROWS):
            x[r, i] = x[a, i] < k
    elif code == Code.SELECT:
        for i in range(ROWS):
            if_true, if_false = x[b, i], x[c, i]
            x[r, i] = if_true if x[a, i] else if_false
    elif code == Code.AND:
        for i in range(ROWS):
            x[r, i] = x[a, i] & x[b, i]
    elif code == Code.OR:
        for i in range(ROWS):
            x[r, i] = x[a, i] | x[b, i]
    elif code == Code.XOR:
        for i in range(ROWS):
            x[r, i] = x[a, i] ^ x[b, i]
    elif code == Code.XOR_K:
        for i in range(ROWS):
            x[r, i] = x[a, i] ^ k
    elif code == Code.BIT_LENGTH:
        for i in range(ROWS):  # from the exponent of a float
            x[r, i] = max((np.float64(x[a, i]).view(np.int64) >> 52) - 1022, 0)
    elif code == Code.TABLE:
        for i in range(ROWS):
            x[r, i] = tables[k + x[a, i]]


@cache
def compiled() -> Any:
    """`_interpret` as machine code. It is kept in tripletfit's cache, which checks it, and not in the installation."""
    features = ""
    with suppress(RuntimeError):
        features = llvm.get_host_cpu_features().flatten()
    # numba files its code under these too, and must find it there: adding to the folder would count as damage.
    key = content_key(__file__, numba.__version__, llvm.get_host_cpu_name(), features)

    def build(folder: Path) -> None:
        log.info("compiling the bit-accurate model's kernel, once for this processor")
        _compile(folder)

    try:
        return _compile(cached_folder("kernel", key, build, code="imported"))
    except InputError as error:
        log.warning("the bit-accurate model's kernel is compiled for this run alone: %s", error)
        return _compile(None)


def _compile(folder: Path | None) -> Any:
    words = types.CPointer(types.int64)
    signature = types.void(words, words, types.CPointer(words), types.CPointer(types.int32), words, *[types.int64] * 3)
    usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    try:
        return numba.cfunc(signature, cache=folder is not None)(_interpret)
    finally:
        numba.config.CACHE_DIR = usual
