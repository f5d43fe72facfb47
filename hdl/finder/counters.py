"""The counters of the trailer, which also hold each step to its capacity. Model: `model.finding.tally`."""

from collections.abc import Sequence
from typing import Any

from amaranth import Module, Mux, Signal, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from tripletfit.hdl.finder.parts import forward, pick, taken
from tripletfit.hdl.lib.delay_line import Stages
from tripletfit.hdl.lib.fifos import Buffer


class Counter(wiring.Component):
    """Counts the items that a step offers in each event, saturating, and tells whether the next one finds space.

    `count` is that item's place. With `amount_bits`, an `item` stands for `amount` of them.
    `end` closes the event, and queues its total for the trailer, which reads `o`.
    """

    def __init__(self, bits: int, capacity: int | None, events: int, amount_bits: int = 0) -> None:
        self._capacity, self._events = capacity, events
        self._totals = stream.Signature(data.StructLayout({"count": bits, "overflow": 1}))
        inputs = {"item": In(1), "amount": In(amount_bits), "end": In(1)}
        super().__init__(inputs | {"count": Out(bits), "has_space": Out(1, init=1), "o": Out(self._totals)})

    def elaborate(self, platform: object) -> Module:
        m, capacity = Module(), self._capacity
        # The block admits no more events than this holds, so it is never full.
        m.submodules.totals = totals = Buffer(self._totals, self._events)
        wiring.connect(m, totals.o, wiring.flipped(self.o))
        total = Stages(m).delay(self.count, "total")
        m.d.comb += [
            totals.i.valid.eq(Stages(m).delay(self.end, "ended", reset=True)),
            totals.i.payload.count.eq(total),
            totals.i.payload.overflow.eq(capacity is not None and total > capacity),
        ]
        with m.If(self.end):
            m.d.sync += [self.count.eq(0), self.has_space.eq(1)]
        with m.Elif(self.item):
            if len(self.amount):
                more = self.count + self.amount
                m.d.sync += self.count.eq(Mux(more[len(self.count) :].any(), -1, more))
            else:
                with m.If(~self.count.all()):
                    m.d.sync += self.count.eq(self.count + 1)
                with m.If(bool(capacity) and self.count == (capacity or 0) - 1):
                    m.d.sync += self.has_space.eq(0)
        return m


def counted(m: Module, item: Value, end: Value, counters: Sequence[Counter], which: Any = None) -> Value:
    """Count an `item` on `counters[which]`, or an event's `end` on all. Returns whether the item finds space."""
    distinct, which = list(dict.fromkeys(counters)), Signal(0) if which is None else which
    number = pick(map(distinct.index, counters), which)
    for own, counter in enumerate(distinct):
        m.d.comb += [counter.item.eq(item & (number == own)), counter.end.eq(end)]
    return pick((counter.has_space for counter in distinct), number)


def forward_counted(
    m: Module,
    source: Any,
    sink: Any,
    counters: Sequence[Counter],
    which: Any = None,
    only: Any = 1,
    payload: Any = None,
) -> None:
    """`forward`, less the items that find no space. An event's end always passes."""
    end = source.payload.end
    has_space = counted(m, taken(source) & only & ~end, taken(source) & end, counters, which)
    forward(m, source, sink, payload, end | (only & has_space))
