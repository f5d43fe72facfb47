"""FIFOs whose flags are flip-flops, and not a decoded level: handshakes come late, and pass one LUT on the way in."""

from typing import Any

from amaranth import Module, Mux, Signal, Value
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from tripletfit.hdl.lib.ports import credit_stream, stream_of
from tripletfit.hdl.lib.ram import ram
from tripletfit.model.arith.words import Layout


def _ring(m: Module, source: Any, pop: Value, depth: int, domain: str) -> tuple[Any, Value]:
    """Store the stream `source`. Returns a read port on the oldest word, and whether there is one."""
    m.submodules.words = words = ram(len(Value.cast(source.payload)), depth)
    write, read = words.write_port(), words.read_port(domain=domain)
    tail, head = Signal(range(depth)), Signal(range(depth))
    after_tail, after_head = (Signal(range(depth), init=1 % depth, name=name) for name in ("after_tail", "after_head"))
    not_full, has_word = Signal(init=1), Signal()
    enters, leaves = source.valid & not_full, pop & has_word
    m.d.comb += [
        source.ready.eq(not_full),
        write.addr.eq(tail),
        write.data.eq(source.payload),
        write.en.eq(not_full),  # the free place takes anything, so that `valid` need not reach every RAM
        read.addr.eq(head),
    ]
    for moves, place, after in ((enters, tail, after_tail), (leaves, head, after_head)):
        wrapped = after + 1 if depth.bit_count() == 1 else Mux(after == depth - 1, 0, after + 1)
        with m.If(moves):
            m.d.sync += [place.eq(after), after.eq(wrapped)]
    m.d.sync += [
        not_full.eq(leaves | (not_full & ~(source.valid & (after_tail == head)))),
        has_word.eq(enters | (has_word & ~(pop & (after_head == tail)))),
    ]
    return read, has_word


class Buffer(wiring.Component):
    """A short FIFO in LUT RAM, for joints where handshakes would otherwise chain. An empty one takes one clock."""

    def __init__(self, signature: stream.Signature, depth: int = 4) -> None:
        self._depth = depth
        super().__init__({"i": In(signature), "o": Out(signature)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        read, has_word = _ring(m, self.i, self.o.ready, self._depth, "comb")
        m.d.comb += [self.o.valid.eq(has_word), self.o.payload.eq(read.data)]
        return m


class Queue(wiring.Component):
    """A FIFO of `depth` words in RAM, with one more in an output register. An empty one takes `LATENCY` clocks."""

    LATENCY = 3

    def __init__(self, layout: Layout, depth: int) -> None:
        self._depth = depth
        super().__init__({"i": In(stream_of(layout)), "o": Out(stream_of(layout))})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        fetches, fetched, advance = Signal(), Signal(), self.o.ready | ~self.o.valid
        read, has_word = _ring(m, self.i, fetches, self._depth - 1, "sync")  # the read port holds a word too
        # Block RAM is slow to give its word, so nothing but a register may follow it.
        word = Signal(len(read.data), reset_less=True)
        m.d.comb += [fetches.eq(advance | ~fetched), read.en.eq(fetches), self.o.payload.eq(word)]
        with m.If(fetches):
            m.d.sync += fetched.eq(has_word)
        with m.If(advance):
            m.d.sync += [word.eq(read.data), self.o.valid.eq(fetched)]
        return m


class CreditFifo(wiring.Component):
    """A `Buffer` behind a pipeline that cannot stall, and whose words start up to `latency` clocks before they arrive.

    It spares the pipeline a clock enable, which would have to reach all its registers within the clock.
    """

    DEPTH = 16

    def __init__(self, shape: Any, latency: int, depth: int | None = None) -> None:
        self._depth = depth or self.DEPTH
        # `credit` is a register and the level follows a word by a clock, which hides two more words.
        self._most = self._depth - latency - 2
        super().__init__({"i": In(credit_stream(shape)), "o": Out(stream.Signature(shape))})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.buffer = buffer = Buffer(self.o.signature, self._depth)
        wiring.connect(m, buffer.o, wiring.flipped(self.o))
        level, left, credit = Signal(range(self._depth + 2)), Signal(), Signal(init=1)
        m.d.comb += [buffer.i.payload.eq(self.i.payload), buffer.i.valid.eq(self.i.valid), self.i.credit.eq(credit)]
        m.d.sync += [left.eq(self.o.valid & self.o.ready), credit.eq(level <= self._most)]
        with m.If(self.i.valid != left):
            m.d.sync += level.eq(Mux(left, level - 1, level + 1))
        return m
