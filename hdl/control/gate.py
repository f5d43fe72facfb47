"""Stopping a block's input between two events, and letting in only tables of its own shape."""

from collections.abc import Sequence
from typing import Any

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from tripletfit.hdl.control.register_map import DATA_BITS
from tripletfit.hdl.lib.ports import stream_of
from tripletfit.model.arith.words import Layout, width_of

_INSIDE_BITS = 16  # no block holds as many frames


def header_of(layout: Layout, shape: int) -> int:
    """The first word of a load: the hash of the tables' shape, as far as it fits below `last`."""
    return shape & (1 << _header_bits(layout)) - 1


def _header_bits(layout: Layout) -> int:
    return min(DATA_BITS, width_of(layout) - 1)


class EventGate(wiring.Component):
    """Passes `i` on as `o`. On `request` it stops before the next event, and is `idle` once all frames have `left`.

    A frame ends with a word in which the `ending` fields are 1. An event's sectors come in rising order, so it is
    over after the last sector, or else, in a block that gets only some, once a frame of no higher sector waits.
    """

    def __init__(self, layout: Layout, ending: Sequence[str], sectors: int) -> None:
        self._ending, self._sectors, words = ending, sectors, stream_of(layout)
        super().__init__({"i": In(words), "o": Out(words), "left": In(1), "request": In(1), "idle": Out(1)})

    def elaborate(self, platform: object) -> Module:
        m, word = Module(), self.i.payload
        closed, in_frame, between = Signal(), Signal(), Signal(init=1)
        taken, is_end = self.i.valid & self.i.ready, Cat(word[name] for name in self._ending).all()
        m.d.comb += [
            self.o.payload.eq(word),
            self.o.valid.eq(self.i.valid & ~closed),
            self.i.ready.eq(self.o.ready & ~closed),
        ]
        stays_in_frame = Mux(taken, ~is_end, in_frame)
        m.d.sync += [in_frame.eq(stays_in_frame), closed.eq(self.request & ~stays_in_frame)]
        if self._sectors > 1:
            self._follow_sectors(m, taken, closed, in_frame, between)

        entered, left, inside = Signal(), Signal(), Signal(_INSIDE_BITS)
        m.d.sync += [entered.eq(taken & is_end), left.eq(self.left)]
        with m.If(entered != left):
            m.d.sync += inside.eq(inside + Mux(left, -1, 1))
        m.d.sync += self.idle.eq(self.request & closed & between & ~entered & (inside == 0))
        return m

    def _follow_sectors(self, m: Module, taken: Any, closed: Signal, in_frame: Signal, between: Signal) -> None:
        sector = self.i.payload.sector
        previous = Signal.like(sector, reset_less=True)
        with m.If(taken):
            m.d.sync += [previous.eq(sector), between.eq(sector >= self._sectors - 1)]
        with m.If(closed & ~between & self.i.valid):
            with m.If(sector > previous):
                m.d.sync += [closed.eq(0), in_frame.eq(1)]
            with m.Else():
                m.d.sync += between.eq(1)


class TableGuard(wiring.Component):
    """Takes loads on `i` while it is `allowed` to. A load passes on as `o` if its header is right, less that word.

    `busy` holds from a load's first offer to its end, and `refused` from a wrong header to the next right one.
    """

    def __init__(self, layout: Layout, shape: int) -> None:
        self._bits, self._header, words = _header_bits(layout), header_of(layout, shape), stream_of(layout)
        super().__init__({"i": In(words), "o": Out(words), "allowed": In(1), "busy": Out(1), "refused": Out(1)})

    def elaborate(self, platform: object) -> Module:
        m, word = Module(), self.i.payload
        loading, passing = Signal(), Signal()
        m.d.comb += [
            self.o.payload.eq(word),
            self.o.valid.eq(self.i.valid & passing),
            self.i.ready.eq(Mux(passing, self.o.ready, self.allowed)),
            self.busy.eq(self.i.valid | loading),
        ]
        with m.If(self.i.valid & self.i.ready):
            fits = word.as_value()[: self._bits] == self._header
            m.d.sync += [loading.eq(~word.last), passing.eq(Mux(loading, passing, fits) & ~word.last)]
            with m.If(~loading):
                m.d.sync += self.refused.eq(~fits)
        return m
