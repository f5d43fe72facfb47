"""What the finder's steps are joined with. On its inner streams, an empty word with `end` closes an event."""

from typing import Any

from amaranth import Module, Signal, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.fifo import SyncFIFO
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out


def framed(**fields: Any) -> stream.Signature:
    return stream.Signature(data.StructLayout({**fields, "end": 1}))


def ram(shape: Any, depth: int) -> Memory:
    return Memory(shape=shape, depth=depth, init=[])


def taken(port: Any) -> Value:
    return port.valid & port.ready


def events_passed(m: Module, port: Any, banks: int, name: str) -> Signal:
    """How many ends have passed on a stream, modulo `banks`: the bank that holds its present event."""
    bank = Signal(range(banks), name=name)
    with m.If(taken(port) & port.payload.end):
        m.d.sync += bank.eq(bank + 1)
    return bank


class Buffer(wiring.Component):
    """A short FIFO with one clock of latency. `i.ready` comes from registers."""

    def __init__(self, signature: stream.Signature, depth: int = 4) -> None:
        self._depth = depth
        super().__init__({"i": In(signature), "o": Out(signature)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.fifo = fifo = SyncFIFO(width=len(Value.cast(self.i.payload)), depth=self._depth)
        m.d.comb += [fifo.w_data.eq(self.i.payload), fifo.w_en.eq(self.i.valid), self.i.ready.eq(fifo.w_rdy)]
        m.d.comb += [self.o.payload.eq(fifo.r_data), self.o.valid.eq(fifo.r_rdy), fifo.r_en.eq(self.o.ready)]
        return m


class Conveyor:
    """Pipeline registers that all move on together, whenever `advance` holds."""

    def __init__(self, m: Module, advance: Value) -> None:
        self._m, self.advance = m, advance

    def step(self, value: Any, name: str, *, reset: bool = False) -> Any:
        """`value` one stage later. Only valid bits need `reset`."""
        register = Signal(value.shape(), name=name, reset_less=not reset)
        with self._m.If(self.advance):
            self._m.d.sync += register.eq(value)
        return register

    def valid(self, value: Value, stages: int, name: str = "valid") -> Value:
        for stage in range(1, stages + 1):
            value = self.step(value, f"{name}_{stage}", reset=True)
        return value

    def read(self, port: Any, address: Value) -> Any:
        """A memory's word, one stage later."""
        self._m.d.comb += [port.addr.eq(address), port.en.eq(self.advance)]
        return port.data


class Counter(wiring.Component):
    """Counts the items that a step offers in each event, saturating, and tells whether the next one finds room.

    `count` is that item's place. `end` closes the event, and queues its total for the trailer, which reads `o`.
    """

    def __init__(self, bits: int, capacity: int | None, events: int) -> None:
        self._capacity, self._events = capacity, events
        self._totals = stream.Signature(data.StructLayout({"count": bits, "overflow": 1}))
        super().__init__(
            {"item": In(1), "end": In(1), "count": Out(bits), "room": Out(1, init=1), "o": Out(self._totals)}
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        # The block admits no more events than this holds, so it is never full.
        m.submodules.totals = totals = Buffer(self._totals, self._events)
        wiring.connect(m, totals.o, wiring.flipped(self.o))
        overflow = Signal()
        m.d.comb += [
            totals.i.valid.eq(self.end),
            totals.i.payload.count.eq(self.count),
            totals.i.payload.overflow.eq(overflow),
        ]
        with m.If(self.end):
            m.d.sync += [self.count.eq(0), self.room.eq(1), overflow.eq(0)]
        with m.Elif(self.item):
            m.d.sync += overflow.eq(~self.room)
            with m.If(~self.count.all()):
                m.d.sync += self.count.eq(self.count + 1)
            if self._capacity is not None:
                with m.If(self.count == self._capacity - 1):
                    m.d.sync += self.room.eq(0)
        return m


def connect_counted(m: Module, source: Any, sink: Any, counter: Counter) -> None:
    """Join two streams, and drop the items for which `counter` has no room."""
    end = source.payload.end
    m.d.comb += [
        sink.payload.eq(Value.cast(source.payload)),
        sink.valid.eq(source.valid & (end | counter.room)),
        source.ready.eq(sink.ready),
        counter.item.eq(taken(source) & ~end),
        counter.end.eq(taken(source) & end),
    ]
