"""From the triplets of an exhaustive plan to whole tracks. Model: `model.finding.linking`."""

from typing import Any

from amaranth import Cat, Module, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from tripletfit.hdl.finder.backplane import Backplane
from tripletfit.hdl.finder.counters import forward_counted
from tripletfit.hdl.finder.parts import forward, framed, taken
from tripletfit.hdl.lib.escort import fifo
from tripletfit.hdl.lib.fifos import Buffer
from tripletfit.hdl.lib.ports import set_fields
from tripletfit.hdl.linker import Linker
from tripletfit.model.finding.plan import LayerSequence


class Linking(wiring.Component):
    """Joins the triplets that are `found` and share two hits. An event's tracks leave sequence by sequence.

    In each sequence the triplets of the first triple wait in a queue, and each further triple has a linker.
    """

    def __init__(self, plane: Backplane, triplets: wiring.Signature) -> None:
        self._plane = plane
        super().__init__({"i": In(triplets), "o": Out(framed(track=plane.shapes.track))})

    def elaborate(self, platform: object) -> Module:
        m, plan, word = Module(), self._plane.plan, self.i.payload
        stores: list[tuple[Any, Any]] = []
        tracks = [self._sequence(m, number, sequence, stores) for number, sequence in enumerate(plan.sequences)]

        # Each triplet goes to all sequences that have its triple, and an end to every linker.
        numbers = {extension.triple: number for number, extension in enumerate(plan.seeded)}
        m.d.comb += self.i.ready.eq(Cat(sink.ready for _, sink in stores).all())
        for triple, sink in stores:
            slots = list(word.slots)[:: 1 if plan.seeded[numbers[triple]].outwards else -1]
            is_meant = word.end | (word.found & (word.extension == numbers[triple]))
            m.d.comb += [sink.payload.eq(Cat(slots, word.end)), sink.valid.eq(taken(self.i) & is_meant)]

        turn, out = Signal(range(len(tracks))), self.o.payload
        for number, source in enumerate(tracks):
            word, is_last = source.payload, number == len(tracks) - 1
            with m.If(turn == number):
                m.d.comb += [
                    set_fields(out.track, slots=word.slots, route=number),
                    out.end.eq(word.end),
                    self.o.valid.eq(source.valid & (is_last | ~word.end)),
                    source.ready.eq(self.o.ready | (not is_last and word.end)),
                ]
                with m.If(taken(source) & word.end):
                    m.d.sync += turn.eq(0 if is_last else number + 1)
        return m

    def _sequence(self, m: Module, number: int, sequence: LayerSequence, stores: list[tuple[Any, Any]]) -> Any:
        """Returns its tracks, and adds the streams that take its triplets to `stores`."""
        plane, shapes, capacity = self._plane, self._plane.shapes, self._plane.hardware.triplets
        tracks = framed(slots=shapes.slots(3)).create(path=(f"first_triplets_{number}",))
        m.submodules[f"first_{number}"] = first = fifo(tracks.payload.shape(), capacity + 1)
        forward(m, first.o, tracks)
        stores.append((sequence.triples[0], first.i))
        for hits, triple in enumerate(sequence.triples[1:], 3):
            label, known = sequence.label(sequence.layers[hits]), tracks.payload
            m.submodules[f"linker_{label}"] = linker = Linker(
                2 * shapes.slot, shapes.slot, known.slots.shape(), capacity, count_bits=0
            )
            m.submodules[f"links_{label}"] = longer = Buffer(framed(slots=shapes.slots(hits + 1)))
            stores.append((triple, linker.store))
            forward(m, tracks, linker.search, Cat(known.slots[hits - 2], known.slots[hits - 1], known))
            forward_counted(m, linker.o, longer.i, [plane.counters["links", label]])
            plane.time(m, f"links{label}", linker.meter)
            tracks = longer.o
        return tracks
