"""What the finder's steps are joined with. On its inner streams, an empty word with `end` closes an event."""

from collections.abc import Mapping
from typing import Any

from amaranth import Array, Const, Module, Signal, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from tripletfit.hdl.lib.fifos import Buffer
from tripletfit.model.finding.plan import Label


def framed_word(**fields: Any) -> data.StructLayout:
    return data.StructLayout({**fields, "end": 1})


def framed(**fields: Any) -> stream.Signature:
    return stream.Signature(framed_word(**fields))


def taken(port: Any) -> Value:
    return port.valid & port.ready


def forward(m: Module, source: Any, sink: Any, payload: Any = None) -> None:
    """Join streams whose words have the same bits under other names, or are made into `payload`."""
    payload = source.payload.as_value() if payload is None else payload
    assert len(payload) == len(sink.payload.as_value())
    m.d.comb += [sink.payload.eq(payload), sink.valid.eq(source.valid), source.ready.eq(sink.ready)]


def launch(m: Module, source: Any, sink: Any) -> None:
    """Start the words of a stream down a pipeline that is `pushed`, while there is room at its end."""
    m.d.comb += [
        sink.payload.eq(source.payload.as_value()),
        sink.valid.eq(source.valid & sink.room),
        source.ready.eq(sink.room),
    ]


def events_passed(m: Module, ends: Value, banks: int, name: str) -> Signal:
    """How many `ends` have passed on a stream, modulo `banks`: the bank that holds its present event."""
    bank = Signal(range(banks), name=name)
    with m.If(ends):
        m.d.sync += bank.eq(bank + 1)
    return bank


class Conveyor:
    """Pipeline registers that all move on together: whenever `advance` holds, or without it in every clock."""

    def __init__(self, m: Module, advance: Value | None = None) -> None:
        self._m, self.advance = m, Const(1) if advance is None else advance

    def step(self, value: Any, name: str, *, reset: bool = False) -> Any:
        """`value` one stage later. Only valid bits need `reset`."""
        register = Signal(value.shape(), name=name, reset_less=not reset)
        with self._m.If(self.advance):
            self._m.d.sync += register.eq(value)
        return register

    def steps(self, value: Any, stages: int, name: str) -> list[Any]:
        """`value` at each of the next stages."""
        values = [value]
        for stage in range(1, stages + 1):
            values.append(self.step(values[-1], f"{name}_{stage}"))
        return values[1:]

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


Counters = Mapping[tuple[str, Label], Counter]


def counted(m: Module, arrives: Value, end: Value, *counters: Counter, which: Value | int = 0) -> Value:
    """Count a word that `arrives`. Returns whether it is kept: an item only if its counter, at `which`, has room."""
    for number, counter in enumerate(counters):
        m.d.comb += [counter.item.eq(arrives & ~end & (which == number)), counter.end.eq(arrives & end)]
    return end | Array(counter.room for counter in counters)[which]


def connect_counted(m: Module, source: Any, sink: Any, counter: Counter) -> None:
    """Join two streams, and drop the items for which `counter` has no room."""
    m.d.comb += [
        sink.payload.eq(Value.cast(source.payload)),
        sink.valid.eq(source.valid & counted(m, taken(source), source.payload.end, counter)),
        source.ready.eq(sink.ready),
    ]


def push_counted(m: Module, source: Any, sink: Any, *counters: Counter, which: Value | int = 0) -> None:
    """The same for streams that are `pushed`."""
    m.d.comb += [
        sink.payload.eq(Value.cast(source.payload)),
        sink.valid.eq(source.valid & counted(m, source.valid, source.payload.end, *counters, which=which)),
        source.room.eq(sink.room),
    ]
