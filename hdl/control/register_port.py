"""An AXI4-Lite subordinate for a register map. It takes one write and one read at a time."""

from collections.abc import Mapping, Sequence
from functools import reduce
from operator import or_
from typing import Any

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from tripletfit.hdl.control.register_map import CHANNELS, DATA_BITS, OKAY, RESPONSES, SLVERR, Register
from tripletfit.hdl.lib.ports import stream_of

LITE_PORTS = {name: (Out if name in RESPONSES else In)(stream_of(layout)) for name, layout in CHANNELS.items()}


class RegisterPort(wiring.Component):
    """`writes[name]` holds for one clock of `w`'s word. A read gives its register's entry in `values`.

    One that has none there is a counter, and gives `counter`, the total at `address`. A write to a register that
    takes none, a read of one that gives none, and any address outside the map get SLVERR.
    """

    def __init__(self, registers: Sequence[Register], values: Mapping[str, Any]) -> None:
        self._registers, self._values = registers, values
        self.writes = {each.name: Signal(name=f"writes_{each.name}") for each in registers if "w" in each.access}
        super().__init__(LITE_PORTS | {"address": Out(CHANNELS["ar"]["addr"].bits), "counter": In(DATA_BITS)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        self._write(m)
        self._read(m)
        return m

    def _write(self, m: Module) -> None:
        # The address is decoded a clock before it is taken; AXI holds it still until then.
        writing = Signal()
        begins = self.aw.valid & self.w.valid & ~writing & ~self.b.valid
        m.d.comb += [self.aw.ready.eq(writing), self.w.ready.eq(writing)]
        m.d.sync += [writing.eq(begins), self.b.valid.eq(writing | (self.b.valid & ~self.b.ready))]
        for each in self._registers:
            if each.name in self.writes:
                m.d.sync += self.writes[each.name].eq(begins & _addresses(self.aw.payload.addr, each))
        with m.If(writing):
            m.d.sync += self.b.payload.resp.eq(Mux(Cat(self.writes.values()).any(), OKAY, SLVERR))

    def _read(self, m: Module) -> None:
        readable = [each for each in self._registers if "r" in each.access]
        plain = [each for each in readable if each.name in self._values]
        decoding, reading, chosen, counts = Signal(), Signal(), Signal(len(plain)), Signal()
        m.d.comb += self.ar.ready.eq(~(decoding | reading | self.r.valid))
        with m.If(self.ar.ready):
            m.d.sync += self.address.eq(self.ar.payload.addr)
        m.d.sync += [
            decoding.eq(self.ar.valid & self.ar.ready),
            reading.eq(decoding),
            chosen.eq(Cat(_addresses(self.address, each) for each in plain)),
            counts.eq(Cat(_addresses(self.address, each) for each in readable if each not in plain).any()),
            self.r.valid.eq(reading | (self.r.valid & ~self.r.ready)),
        ]
        words = [*(Value.cast(self._values[each.name]).as_unsigned() for each in plain), self.counter]
        with m.If(reading):
            m.d.sync += [
                self.r.payload.data.eq(reduce(or_, map(Mux, [*chosen, counts], words, [0] * len(words)))),
                self.r.payload.resp.eq(Mux(chosen.any() | counts, OKAY, SLVERR)),
            ]


def _addresses(address: Value, register: Register) -> Value:
    """The strobes say which bytes are meant."""
    return address[2:] == register.address >> 2
