"""What the finder's steps are joined with. On its inner streams, an empty word with `end` closes an event."""

from collections.abc import Mapping
from typing import Any

from amaranth import Array, Module, Signal, Value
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
    """Start the words of a stream down a pipeline that cannot stall, while the FIFO at its end gives credit."""
    m.d.comb += [
        sink.payload.eq(source.payload.as_value()),
        sink.valid.eq(source.valid & sink.credit),
        source.ready.eq(sink.credit),
    ]


def events_passed(m: Module, ends: Value, banks: int, name: str) -> Signal:
    """How many `ends` have passed on a stream, modulo `banks`: the bank that holds its present event."""
    bank = Signal(range(banks), name=name)
    with m.If(ends):
        m.d.sync += bank.eq(bank + 1)
    return bank


class Counter(wiring.Component):
    """Counts the items that a step offers in each event, saturating, and tells whether the next one finds space.

    `count` is that item's place. `end` closes the event, and queues its total for the trailer, which reads `o`.
    """

    def __init__(self, bits: int, capacity: int | None, events: int) -> None:
        self._capacity, self._events = capacity, events
        self._totals = stream.Signature(data.StructLayout({"count": bits, "overflow": 1}))
        super().__init__(
            {"item": In(1), "end": In(1), "count": Out(bits), "has_space": Out(1, init=1), "o": Out(self._totals)}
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
            m.d.sync += [self.count.eq(0), self.has_space.eq(1), overflow.eq(0)]
        with m.Elif(self.item):
            m.d.sync += overflow.eq(~self.has_space)
            with m.If(~self.count.all()):
                m.d.sync += self.count.eq(self.count + 1)
            if self._capacity is not None:
                with m.If(self.count == self._capacity - 1):
                    m.d.sync += self.has_space.eq(0)
        return m


Counters = Mapping[tuple[str, Label], Counter]


def counted(m: Module, arrives: Value, end: Value, *counters: Counter, which: Value | int = 0) -> Value:
    """Count a word that `arrives`. Returns whether it is kept: an item only if its counter, at `which`, has space."""
    for number, counter in enumerate(counters):
        m.d.comb += [counter.item.eq(arrives & ~end & (which == number)), counter.end.eq(arrives & end)]
    return end | Array(counter.has_space for counter in counters)[which]


def connect_counted(m: Module, source: Any, sink: Any, counter: Counter) -> None:
    """Join two streams, and drop the items for which `counter` has no space."""
    m.d.comb += [
        sink.payload.eq(Value.cast(source.payload)),
        sink.valid.eq(source.valid & counted(m, taken(source), source.payload.end, counter)),
        source.ready.eq(sink.ready),
    ]


def push_counted(m: Module, source: Any, sink: Any, *counters: Counter, which: Value | int = 0) -> None:
    """The same for credit streams."""
    m.d.comb += [
        sink.payload.eq(Value.cast(source.payload)),
        sink.valid.eq(source.valid & counted(m, source.valid, source.payload.end, *counters, which=which)),
        source.credit.eq(sink.credit),
    ]
