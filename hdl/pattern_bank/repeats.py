"""Dropping the candidates that another road has given already. Model: `model.finding.roads`."""

from functools import reduce
from operator import xor

from amaranth import Cat, Const, Module, Signal
from amaranth.lib import data, wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out

from tripletfit.hdl.finder.parts import framed
from tripletfit.hdl.lib.delay_line import Stages
from tripletfit.model.finding.roads import filter_shifts


class RepeatFilter(wiring.Component):
    """Remembers the last candidate at each of 2^`bits` places. One that it has forgotten is only fitted again."""

    def __init__(self, slots: data.ArrayLayout, bits: int) -> None:
        self._slots, self._bits = slots, bits
        super().__init__({"i": In(framed(slots=slots)), "o": Out(framed(slots=slots))})

    def elaborate(self, platform: object) -> Module:
        m, bits = Module(), self._bits
        stages = Stages(m, self.o.ready)
        turned = (
            Cat(slot, Const(0, bits))[:bits].rotate_left(shift)
            for slot, shift in zip(self.i.payload.slots, filter_shifts(bits), strict=True)
        )
        place, word = stages.delay(reduce(xor, turned), "place"), stages.delay(self.i.payload, "word")
        arrived = stages.delay(self.i.valid, "arrived", reset=True)

        # A read gives what was there before the write of the same clock.
        m.submodules.recent = recent = Memory(shape=self._slots.size, depth=1 << bits, init=[])
        port, used = recent.write_port(), Signal(1 << bits)
        m.d.comb += [port.en.eq(stages.enable & arrived), port.addr.eq(place), port.data.eq(word.slots)]
        before = stages.delay(stages.read(recent.read_port(), place), "before")
        known = stages.delay(used.bit_select(place, 1) & ~word.end, "known", 2, reset=True)
        with m.If(port.en):
            m.d.sync += used.eq(used | Const(1) << place)
            with m.If(word.end):
                m.d.sync += used.eq(0)

        judged = stages.delay(word, "judged", 2)
        m.d.comb += [
            self.i.ready.eq(stages.enable),
            self.o.payload.eq(judged),
            self.o.valid.eq(
                stages.delay(arrived, "valid", 2, reset=True) & ~(known & (before == judged.slots.as_value()))
            ),
        ]
        return m
