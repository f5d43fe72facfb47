"""Sharing one piece of hardware among the clocks of an interval."""

from collections.abc import Sequence
from itertools import zip_longest

from amaranth import Cat, Module, Mux, Signal, Value

from tripletfit.hdl.lib.delay_line import Beat


def turn_among(m: Module, name: str, cycles: Sequence[int], beat: Beat) -> Signal:
    """A register that says, in each of the `cycles`, which of them it is."""
    turn = Signal(range(len(cycles)), name=f"{name}_turn", reset_less=True)
    for bit in range(len(turn)):
        m.d.sync += turn[bit].eq(Cat(beat[cycle - 1] for at, cycle in enumerate(cycles) if at >> bit & 1).any())
    return turn


def chosen(turn: Value, choices: Sequence[Value | None]) -> Value:
    """The choice of that number. In a turn that has none, anything."""
    for bit in turn:
        pairs = zip_longest(choices[::2], choices[1::2])
        choices = [b if a is None else a if b is None else Mux(bit, b, a) for a, b in pairs]
    return choices[0]
