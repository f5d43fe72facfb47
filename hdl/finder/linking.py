"""From fitted triplets to the records of whole tracks, by a chain of linkers. Twin: `model.finding.linking`."""

from typing import Any

from amaranth import Array, Cat, Module, Mux, Signal
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from tripletfit.hdl.finder.addresses import Shapes
from tripletfit.hdl.finder.candidates import Counters
from tripletfit.hdl.finder.parts import Buffer, Conveyor, connect_counted, events_passed, framed, ram, taken
from tripletfit.hdl.linker import Linker
from tripletfit.hdl.linker.parts import index_bits
from tripletfit.hdl.streams import Queue
from tripletfit.model.config import Config
from tripletfit.model.fixed.words import Format

_BANKS = 2


class Linking(wiring.Component):
    """Keeps the `record` of each triplet that is `good`, and joins the triplets that share two hits.

    `o` has a word for each triplet of each track, from the inside out, and `last` marks a track's last. All of them
    have the track's `slots`. The triplets of the first triple wait in a queue, and each further triple has a linker.
    """

    def __init__(self, config: Config, record: data.Layout, shapes: Shapes, counters: Counters) -> None:
        self._record, self._shapes, self._counters = record, shapes, counters
        self._triples, self._capacity = len(config.detector.layers) - 2, config.hardware.triplets
        self._index_bits = index_bits(self._capacity)
        super().__init__(
            {
                "i": In(framed(record=record, good=1, triple=range(self._triples), slots=shapes.slots(3))),
                "o": Out(framed(record=record, last=1, slots=shapes.slots(self._triples + 2))),
            }
        )

    def _chain(self, triplets: int) -> data.StructLayout:
        """A track so far: its hits, and the place of each triplet's record."""
        return data.StructLayout(
            {"slots": self._shapes.slots(triplets + 2), "records": data.ArrayLayout(self._index_bits, triplets)}
        )

    def elaborate(self, platform: object) -> Module:
        m, word = Module(), self.i.payload
        m.submodules.records = records = ram(self._record, self._triples * _BANKS << self._index_bits)
        m.submodules.first = first = Queue({"chain": Format(self._chain(1).size), "end": Format(1)}, self._capacity + 1)
        tracks = framed(chain=self._chain(1)).create(path=("first_triplets",))
        m.d.comb += [
            tracks.payload.eq(first.o.payload.as_value()),
            tracks.valid.eq(first.o.valid),
            first.o.ready.eq(tracks.ready),
        ]

        counters = [self._counters["triplets", triple] for triple in range(self._triples)]
        places = [counter.count[: self._index_bits] for counter in counters]
        sinks = [first.i]
        m.d.comb += first.i.payload.eq(Cat(word.slots, places[0], word.end))
        for triple in range(1, self._triples):
            store, tracks = self._join(m, triple, tracks)
            m.d.comb += store.payload.eq(Cat(word.slots, places[triple], word.end))
            sinks.append(store)

        waiting = Signal(range(_BANKS + 1))  # events whose records are complete and not yet read
        m.d.comb += self.i.ready.eq(Cat(sink.ready for sink in sinks).all() & (waiting != _BANKS))
        for triple, (sink, counter) in enumerate(zip(sinks, counters, strict=True)):
            m.d.comb += [
                counter.item.eq(taken(self.i) & ~word.end & word.good & (word.triple == triple)),
                counter.end.eq(taken(self.i) & word.end),
                sink.valid.eq(counter.end | (counter.item & counter.room)),
            ]
        port = records.write_port()
        m.d.comb += [
            port.en.eq(Cat(counter.item & counter.room for counter in counters).any()),
            port.addr.eq(Cat(Array(places)[word.triple], events_passed(m, self.i, _BANKS, "write_bank"), word.triple)),
            port.data.eq(word.record),
        ]
        m.d.sync += waiting.eq(waiting + (taken(self.i) & word.end) - (taken(tracks) & tracks.payload.end))
        self._send_records(m, tracks, records.read_port())
        return m

    def _join(self, m: Module, triple: int, tracks: Any) -> tuple[Any, Any]:
        """The linker of a triple: its stream of stores, and the tracks with that triple's last hit."""
        slot = self._shapes.slot
        value = data.StructLayout({"slot": slot, "record": self._index_bits})
        m.submodules[f"linker_{triple}"] = linker = Linker(
            2 * slot, value, self._chain(triple), self._capacity, count_bits=0
        )
        longer = framed(chain=self._chain(triple + 1))
        m.submodules[f"links_{triple + 2}"] = kept = Buffer(longer)
        chain, match, joined = tracks.payload.chain, linker.o.payload, longer.create(path=(f"joined_{triple}",))
        m.d.comb += [
            linker.search.payload.eq(Cat(chain.slots[triple], chain.slots[triple + 1], chain, tracks.payload.end)),
            linker.search.valid.eq(tracks.valid),
            tracks.ready.eq(linker.search.ready),
            joined.payload.eq(
                Cat(match.context.slots, match.value.slot, match.context.records, match.value.record, match.end)
            ),
            joined.valid.eq(linker.o.valid),
            linker.o.ready.eq(joined.ready),
        ]
        connect_counted(m, joined, kept.i, self._counters["links", triple + 2])
        return linker.store, kept.o

    def _send_records(self, m: Module, tracks: Any, port: Any) -> None:
        belt, triple = Conveyor(m, self.o.ready | ~self.o.valid), Signal(range(self._triples))
        chain, last, out = tracks.payload.chain, triple == self._triples - 1, self.o.payload
        with m.If(tracks.valid & belt.advance):
            m.d.sync += triple.eq(Mux(last, 0, triple + 1))
        address = Cat(chain.records[triple], events_passed(m, tracks, _BANKS, "read_bank"), triple)
        m.d.comb += [
            tracks.ready.eq(belt.advance & last),
            out.record.eq(belt.read(port, address)),
            out.last.eq(belt.step(last, "last")),
            out.slots.eq(belt.step(chain.slots, "slots")),
            out.end.eq(belt.step(tracks.payload.end, "end")),
            self.o.valid.eq(belt.valid(tracks.valid, 1)),
        ]
