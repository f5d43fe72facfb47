"""The memory that most blocks use."""

from collections.abc import Iterable
from typing import Any

from amaranth.lib.memory import Memory


def ram(shape: Any, depth: int, init: Iterable[Any] = ()) -> Memory:
    """A word that is read in the clock of its write must not be used.

    Block RAM leaves that word undefined. To define it, synthesis would add two registers and a multiplexer a bit.
    Yosys reads the first attribute, and Quartus the second.
    """
    return Memory(shape=shape, depth=depth, init=init, attrs={"no_rw_check": 1, "ramstyle": "no_rw_check"})
