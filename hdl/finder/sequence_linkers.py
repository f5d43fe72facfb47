"""The chain of linkers that joins the triplets of one sequence. Twin: `model.finding.linking`."""

from typing import Any

from amaranth import Cat, Module
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from tripletfit.hdl.finder.addresses import Shapes
from tripletfit.hdl.finder.parts import Counters, connect_counted, forward, framed
from tripletfit.hdl.lib.fifos import Buffer, Queue
from tripletfit.hdl.linker import Linker
from tripletfit.hdl.linker.parts import index_bits
from tripletfit.model.arith.words import Format
from tripletfit.model.finding.plan import LayerSequence


class SequenceLinkers(wiring.Component):
    """`i[k]` takes the triplets of the sequence's triple k, each with the place of its `record`. `o` has whole tracks.

    The triplets of the first triple wait in a queue, and each further triple has a linker.
    """

    def __init__(self, sequence: LayerSequence, shapes: Shapes, capacity: int, counters: Counters) -> None:
        self._sequence, self._shapes, self._capacity, self._counters = sequence, shapes, capacity, counters
        triplet = framed(slots=shapes.slots(3), record=index_bits(capacity))
        triples = len(sequence.triples)
        super().__init__({"i": In(triplet).array(triples), "o": Out(framed(chain=self._chain(triples)))})

    def _chain(self, triplets: int) -> data.StructLayout:
        """A track so far: its hits, and the place of each triplet's record."""
        records = data.ArrayLayout(index_bits(self._capacity), triplets)
        return data.StructLayout({"slots": self._shapes.slots(triplets + 2), "records": records})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.first = first = Queue({"chain": Format(self._chain(1).size), "end": Format(1)}, self._capacity + 1)
        tracks = framed(chain=self._chain(1)).create(path=("first_triplets",))
        forward(m, self.i[0], first.i)
        forward(m, first.o, tracks)
        for triple in range(1, len(self.i)):
            tracks = self._join(m, triple, tracks)
        forward(m, tracks, self.o)
        return m

    def _join(self, m: Module, triple: int, tracks: Any) -> Any:
        """The tracks with the last hit of that triple."""
        slot, layer = self._shapes.slot, self._sequence.layers[triple + 2]
        value = data.StructLayout({"slot": slot, "record": index_bits(self._capacity)})
        linker = Linker(2 * slot, value, self._chain(triple), self._capacity, count_bits=0)
        longer = framed(chain=self._chain(triple + 1))
        m.submodules[f"linker_{layer}"], m.submodules[f"links_{layer}"] = linker, (kept := Buffer(longer))
        chain, match, joined = tracks.payload.chain, linker.o.payload, longer.create(path=(f"joined_{layer}",))
        forward(m, self.i[triple], linker.store)
        forward(m, tracks, linker.search, Cat(chain.slots[triple], chain.slots[triple + 1], chain, tracks.payload.end))
        fields = (match.context.slots, match.value.slot, match.context.records, match.value.record, match.end)
        forward(m, linker.o, joined, Cat(fields))
        connect_counted(m, joined, kept.i, self._counters["links", self._sequence.label(layer)])
        return kept.o
