"""Results that arrive in any order, and leave in the order of their tracks."""

from amaranth import Module, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from tripletfit.hdl.lib.ports import stream_of, struct_of
from tripletfit.hdl.lib.ram import ram
from tripletfit.model.arith.words import Layout


class OrderedResults(wiring.Component):
    """`write` stores `word` for the track `index`. Each `release` lets the next track out, `LATENCY` clocks later.

    A track must be written no later than it is released. `depth` is a power of two.
    """

    LATENCY = 3

    def __init__(self, layout: Layout, depth: int) -> None:
        self._depth = depth
        ports = {"write": In(1), "index": In(range(depth)), "word": In(struct_of(layout)), "release": In(1)}
        super().__init__(ports | {"o": Out(stream_of(layout))})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.memory = memory = ram(self.word.shape().size, self._depth)
        writer, reader = memory.write_port(), memory.read_port()
        m.d.comb += [writer.addr.eq(self.index), writer.data.eq(self.word), writer.en.eq(self.write)]

        released, taken = (Signal(len(self.index) + 1, name=name) for name in ("released", "taken"))
        fetched, head = Signal(), Signal(self.word.shape(), reset_less=True)
        advance = self.o.ready | ~self.o.valid
        m.d.sync += released.eq(released + self.release)
        m.d.comb += [reader.addr.eq(taken), reader.en.eq(advance), self.o.payload.eq(head)]
        with m.If(advance):
            m.d.sync += [fetched.eq(released != taken), head.eq(reader.data), self.o.valid.eq(fetched)]
            with m.If(released != taken):
                m.d.sync += taken.eq(taken + 1)
        return m
