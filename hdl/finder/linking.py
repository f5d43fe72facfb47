"""From fitted triplets to the records of whole tracks. Twin: `model.finding.linking`."""

from typing import Any

from amaranth import Array, Cat, Module, Mux, Signal
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from tripletfit.hdl.finder.addresses import Shapes
from tripletfit.hdl.finder.parts import Counters, counted, events_passed, framed, taken
from tripletfit.hdl.finder.sequence_linkers import SequenceLinkers
from tripletfit.hdl.lib.delay_line import Stages
from tripletfit.hdl.lib.fifos import Buffer
from tripletfit.hdl.lib.ports import set_fields
from tripletfit.hdl.lib.ram import ram
from tripletfit.hdl.linker.parts import index_bits
from tripletfit.model.config import Config
from tripletfit.model.finding.planning import plan_of

_BANKS = 2


class Linking(wiring.Component):
    """Keeps the `record` of each triplet that is `good`, and joins the triplets that share two hits.

    `o` has a word for each triplet of each track, from the inside out, and `last` marks a track's last. All of them
    have the track's `hits`. An event's tracks come sequence by sequence.
    """

    def __init__(self, config: Config, record: data.Layout, shapes: Shapes, counters: Counters) -> None:
        self._record, self._shapes, self._counters = record, shapes, counters
        self._sequences, self._triples = plan_of(config).sequences, list(plan_of(config).triples)
        self._capacity, self._index_bits = config.hardware.triplets, index_bits(config.hardware.triplets)
        self._triplet = {"triple": range(len(self._triples)), "slots": shapes.slots(3)}
        super().__init__(
            {
                "i": In(framed(record=record, good=1, **self._triplet)),
                "o": Out(framed(record=record, last=1, hits=shapes.track_hits)),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.records = records = ram(self._record, len(self._triples) * _BANKS << self._index_bits)
        linkers = [
            SequenceLinkers(sequence, self._shapes, self._capacity, self._counters) for sequence in self._sequences
        ]
        for number, chain in enumerate(linkers):
            m.submodules[f"sequence_{number}"] = chain
        tracks = self._merged(m, linkers)

        # The banks whose records are complete and not yet read.
        waiting, has_bank = Signal(range(_BANKS + 1)), Signal(init=1)
        filled = taken(self.i) & self.i.payload.end
        freed = Stages(m).delay(taken(tracks) & tracks.payload.end, "freed", reset=True)
        with m.If(filled != freed):
            m.d.sync += [waiting.eq(Mux(freed, waiting - 1, waiting + 1)), has_bank.eq(freed | (waiting != _BANKS - 1))]
        self._deal(m, self._kept(m, records.write_port(), has_bank), linkers)
        self._send_records(m, tracks, records.read_port())
        return m

    def _kept(self, m: Module, port: Any, has_bank: Signal) -> Any:
        """Store the records. Returns the triplets that pass and find space, each with the place of its record."""
        m.submodules.kept = kept = Buffer(framed(**self._triplet, record=self._index_bits))
        word, counters = self.i.payload, [self._counters["triplets", triple] for triple in self._triples]
        has_space = Array(counter.has_space for counter in counters)[word.triple]
        place = Array(counter.count[: self._index_bits] for counter in counters)[word.triple]
        passes = word.end | word.good
        is_kept = passes & counted(m, taken(self.i) & passes, word.end, *counters, which=word.triple)
        m.d.comb += [
            self.i.ready.eq(kept.i.ready & has_bank),
            kept.i.valid.eq(self.i.valid & has_bank & is_kept),
            set_fields(kept.i.payload, triple=word.triple, slots=word.slots, record=place, end=word.end),
            # The free place takes any record, so that `good` need not reach every RAM.
            port.en.eq(has_space & has_bank),
            port.addr.eq(Cat(place, events_passed(m, taken(self.i) & word.end, _BANKS, "write_bank"), word.triple)),
            port.data.eq(word.record),
        ]
        return kept.o

    def _deal(self, m: Module, triplets: Any, linkers: list[SequenceLinkers]) -> None:
        """Each triplet goes to all sequences that have its triple, and an end to every linker."""
        word = triplets.payload
        m.d.comb += triplets.ready.eq(Cat(sink.ready for chain in linkers for sink in chain.i).all())
        for sequence, chain in zip(self._sequences, linkers, strict=True):
            for triple, sink in zip(sequence.triples, chain.i, strict=True):
                m.d.comb += [
                    sink.payload.eq(Cat(word.slots, word.record, word.end)),
                    sink.valid.eq(taken(triplets) & (word.end | (word.triple == self._triples.index(triple)))),
                ]

    def _merged(self, m: Module, linkers: list[SequenceLinkers]) -> Any:
        """The tracks, sequence by sequence, with a slot for every layer and the addresses of their records."""
        address = data.StructLayout({"index": self._index_bits, "triple": range(len(self._triples))})
        signature = framed(hits=self._shapes.track_hits, records=data.ArrayLayout(address, len(linkers[0].i)))
        tracks, turn = signature.create(path=("tracks",)), Signal(range(len(linkers)))
        for number, (sequence, chain) in enumerate(zip(self._sequences, linkers, strict=True)):
            word, out, is_last = chain.o.payload, tracks.payload, number == len(linkers) - 1
            with m.If(turn == number):
                m.d.comb += [
                    tracks.valid.eq(chain.o.valid & (is_last | ~word.end)),
                    chain.o.ready.eq(tracks.ready),
                    out.end.eq(word.end),
                    out.hits.route.eq(number),
                    *(out.hits.slots[layer].eq(word.chain.slots[at]) for at, layer in enumerate(sequence.layers)),
                ]
                for at, triple in enumerate(sequence.triples):
                    m.d.comb += out.records[at].eq(
                        word.chain.records[at] | self._triples.index(triple) << self._index_bits
                    )
                with m.If(taken(chain.o) & word.end):
                    m.d.sync += turn.eq(0 if is_last else number + 1)
        if len(linkers) == 1:
            return tracks
        m.submodules.merged = merged = Buffer(signature)
        wiring.connect(m, tracks, merged.i)
        return merged.o

    def _send_records(self, m: Module, tracks: Any, port: Any) -> None:
        track, out = tracks.payload, self.o.payload
        stages, at = Stages(m, self.o.ready | ~self.o.valid), Signal(range(len(track.records)))
        last = at == Mux(track.hits.route.any(), len(track.records) - 2, len(track.records) - 1)
        with m.If(tracks.valid & stages.enable):
            m.d.sync += at.eq(Mux(last, 0, at + 1))
        record, bank = track.records[at], events_passed(m, taken(tracks) & track.end, _BANKS, "read_bank")
        m.d.comb += [
            tracks.ready.eq(stages.enable & last),
            out.record.eq(stages.read(port, Cat(record.index, bank, record.triple))),
            out.last.eq(stages.delay(last, "last")),
            out.hits.eq(stages.delay(track.hits, "hits")),
            out.end.eq(stages.delay(track.end, "end")),
            self.o.valid.eq(stages.delay(tracks.valid, "valid", reset=True)),
        ]
