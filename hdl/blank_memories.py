"""Large memories that start as zeros, without a line of Verilog for each word.

Amaranth 0.5 spells out every bit of a memory's initial content, which takes minutes and gigabytes for a large finder.
No block relies on that content, since a reset does not restore it. Only simulators need it, to keep unknown bits out.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from amaranth.back import rtlil

_LEAST_WORDS = 64
_UNINITIALISED = re.compile(r"^  reg (?:\[\d+:0\] )?(\S+) +\[(\d+):0\];\n(?!  initial begin)", re.MULTILINE)


@contextmanager
def blank_memories_left_out() -> Iterator[None]:
    """While this holds, conversion gives such memories no content. Amaranth has no option for it."""
    emit = rtlil.ModuleEmitter.emit_memory

    def emit_unless_blank(emitter: Any, index: int, memory: Any) -> None:
        if memory.depth < _LEAST_WORDS or any(memory.init):
            emit(emitter, index, memory)

    rtlil.ModuleEmitter.emit_memory = emit_unless_blank
    try:
        yield
    finally:
        rtlil.ModuleEmitter.emit_memory = emit


def with_zeroing_loops(verilog: str) -> str:
    """Give every memory that has no content a loop that zeroes it in simulation."""

    def zeroed(match: re.Match[str]) -> str:
        name, last = match.groups()
        word = re.sub(r"\W", "_", name) + "__word"
        loop = f"for ({word} = 0; {word} <= {last}; {word} = {word} + 1) {name} [{word}] = 0;"
        # Quartus does not define SYNTHESIS.
        hidden = f"  // synthesis translate_off\n  integer {word};\n  initial {loop}\n  // synthesis translate_on\n"
        return f"{match[0]}`ifndef SYNTHESIS\n{hidden}`endif\n"

    return _UNINITIALISED.sub(zeroed, verilog)
