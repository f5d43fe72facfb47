"""Dropping the candidates that another road has given already. Twin: `model.finding.roads`."""

from functools import reduce
from operator import xor

from amaranth import Cat, Const, Module, Signal
from amaranth.lib import data, wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out

from tripletfit.hdl.finder.parts import Conveyor, framed
from tripletfit.model.finding.roads import filter_shifts


class RepeatFilter(wiring.Component):
    """Remembers the last candidate at each of 2^`bits` places. One that it has forgotten is only fitted again."""

    def __init__(self, slots: data.ArrayLayout, bits: int) -> None:
        self._slots, self._bits = slots, bits
        super().__init__({"i": In(framed(slots=slots)), "o": Out(framed(slots=slots))})

    def elaborate(self, platform: object) -> Module:
        m, bits = Module(), self._bits
        belt = Conveyor(m, self.o.ready)
        turned = (
            Cat(slot, Const(0, bits))[:bits].rotate_left(shift)
            for slot, shift in zip(self.i.payload.slots, filter_shifts(bits), strict=True)
        )
        place, word = belt.step(reduce(xor, turned), "place"), belt.step(self.i.payload, "word")
        arrived = belt.valid(self.i.valid, 1, "arrived")

        # A read gives what was there before the write of the same clock.
        m.submodules.recent = recent = Memory(shape=self._slots.size, depth=1 << bits, init=[])
        port, used = recent.write_port(), Signal(1 << bits)
        m.d.comb += [port.en.eq(belt.advance & arrived), port.addr.eq(place), port.data.eq(word.slots)]
        before = belt.step(belt.read(recent.read_port(), place), "before")
        known = belt.valid(used.bit_select(place, 1) & ~word.end, 2, "known")
        with m.If(port.en):
            m.d.sync += used.eq(used | Const(1) << place)
            with m.If(word.end):
                m.d.sync += used.eq(0)

        judged = belt.step(belt.step(word, "compared"), "judged")
        m.d.comb += [
            self.i.ready.eq(belt.advance),
            self.o.payload.eq(judged),
            self.o.valid.eq(belt.valid(arrived, 2) & ~(known & (before == judged.slots.as_value()))),
        ]
        return m
