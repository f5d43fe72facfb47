"""Flow control beside a computation that cannot be stalled."""

from typing import Any

from amaranth import Module, Mux, Shape, Signal, Value
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from tripletfit.hdl.lib.delay_line import Stages
from tripletfit.hdl.lib.fifos import Buffer, Queue
from tripletfit.model.arith.words import Format

_FEW_WORDS = 32


def fifo(shape: Any, depth: int) -> Any:
    """For at least `depth` words, behind a register unless they are few. Its payloads are to be assigned whole."""
    bits = Shape.cast(shape).width
    if depth <= _FEW_WORDS:
        return Buffer(stream.Signature(bits), depth)
    return Queue({"word": Format(bits)}, depth + 1)


def has_seat(m: Module, seats: int, enters: Value, leaves: Value, name: str) -> Signal:
    """Whether fewer than `seats` have entered and not left."""
    used, free = Signal(range(seats + 1), name=f"{name}_used"), Signal(init=1, name=f"{name}_free")
    with m.If(enters != leaves):
        m.d.sync += [used.eq(Mux(leaves, used - 1, used + 1)), free.eq(leaves | (used != seats - 1))]
    return free


class Escort(wiring.Component):
    """Each word of `i` waits for the `result` that comes `latency` clocks after it, and leaves with it as `answer`."""

    def __init__(self, word: Any, result: Any, latency: int) -> None:
        self._latency, self._depth = latency, 1 << (latency + Queue.LATENCY).bit_length()
        words = stream.Signature(word)
        super().__init__({"i": In(words), "result": In(result), "o": Out(words), "answer": Out(result)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.waiting = waiting = fifo(self.i.payload.shape(), self._depth)
        m.submodules.results = results = fifo(self.result.shape(), self._depth)
        enters, leaves = self.i.valid & self.i.ready, self.o.valid & self.o.ready
        arrives = Stages(m).delay(enters, "in_flight", self._latency, reset=True)
        m.d.comb += [
            waiting.i.payload.eq(self.i.payload.as_value()),
            waiting.i.valid.eq(enters),
            self.i.ready.eq(has_seat(m, self._depth, enters, leaves, "seats")),
            results.i.payload.eq(Value.cast(self.result)),
            results.i.valid.eq(arrives),
            self.o.payload.eq(Value.cast(waiting.o.payload)),
            self.answer.eq(Value.cast(results.o.payload)),
            self.o.valid.eq(results.o.valid),
            results.o.ready.eq(self.o.ready),
            waiting.o.ready.eq(leaves),
        ]
        return m
