"""A FIFO in LUT RAM for the joints between steps, where handshakes would otherwise chain into long paths."""

from amaranth import Module, Mux, Signal, Value
from amaranth.lib import stream, wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out


class Buffer(wiring.Component):
    """Clock for clock an Amaranth `SyncFIFO`, but `i.ready` and `o.valid` are flip-flops, and not a decoded level.

    The handshakes, which come late, pass a single LUT on their way to those.
    """

    def __init__(self, signature: stream.Signature, depth: int = 4) -> None:
        self._depth = depth
        super().__init__({"i": In(signature), "o": Out(signature)})

    def elaborate(self, platform: object) -> Module:
        m, depth = Module(), self._depth
        m.submodules.words = words = Memory(shape=len(Value.cast(self.i.payload)), depth=depth, init=[])
        write, read = words.write_port(), words.read_port(domain="comb")
        tail, head = Signal(range(depth)), Signal(range(depth))
        has_room, has_word = Signal(init=1), Signal()
        enters, leaves = self.i.valid & has_room, self.o.ready & has_word
        after_tail, after_head = (Mux(place == depth - 1, 0, (place + 1)[: len(place)]) for place in (tail, head))
        m.d.comb += [
            self.i.ready.eq(has_room),
            self.o.valid.eq(has_word),
            write.addr.eq(tail),
            write.data.eq(self.i.payload),
            write.en.eq(has_room),  # the free place takes anything, so that `i.valid` need not reach every RAM
            read.addr.eq(head),
            self.o.payload.eq(read.data),
        ]
        with m.If(enters):
            m.d.sync += tail.eq(after_tail)
        with m.If(leaves):
            m.d.sync += head.eq(after_head)
        m.d.sync += [
            has_room.eq(leaves | (has_room & ~(self.i.valid & (after_tail == head)))),
            has_word.eq(enters | (has_word & ~(self.o.ready & (after_head == tail)))),
        ]
        return m
