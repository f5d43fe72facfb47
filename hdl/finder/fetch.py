"""From the slots of candidates to the hit words that the triplet fit takes."""

from bisect import bisect_left

from amaranth import Array, Cat, Module
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from tripletfit.hdl.finder.addresses import Shapes
from tripletfit.hdl.finder.parts import events_passed, framed, taken
from tripletfit.hdl.finder.store import LayerStore
from tripletfit.hdl.lib.delay_line import Stages
from tripletfit.hdl.lib.ports import stream_of
from tripletfit.model.arith.words import Layout


class Fetch(wiring.Component):
    """Merges the candidates of all triples, one a clock, and gives them their hit words for the triplet fit.

    `triples` has the layers of each `i`. `o` has the fit's inputs, then `triple`, `slots` and `end`.
    `release` tells that an event's bank is free.
    """

    def __init__(self, stores: list[LayerStore], triples: list[list[int]], shapes: Shapes, words: Layout) -> None:
        self._ports, self._banks = [store.coordinates.read_port() for store in stores], stores[0].banks
        self._shapes, self._triples = shapes, triples
        candidates = In(framed(slots=shapes.slots(3))).array(len(triples))
        super().__init__({"i": candidates, "o": Out(stream_of(words)), "release": Out(1)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        stages = Stages(m, self.o.ready)
        merged = framed(triple=range(len(self.i)), slots=self._shapes.slots(3)).create(path=("merged",))
        all_ended = Cat(source.valid & source.payload.end for source in self.i).all()
        m.d.comb += [merged.valid.eq(all_ended), merged.payload.end.eq(all_ended), merged.ready.eq(stages.enable)]
        for triple, source in enumerate(self.i):
            with m.If(source.valid & ~source.payload.end):
                m.d.comb += [
                    merged.valid.eq(1),
                    merged.payload.triple.eq(triple),
                    merged.payload.slots.eq(source.payload.slots),
                ]
            chosen = ~source.payload.end & (merged.payload.triple == triple)
            m.d.comb += source.ready.eq(stages.enable & (all_ended | chosen))

        bank = stages.delay(events_passed(m, taken(merged) & all_ended, self._banks, "bank"), "asked_bank")
        asked = stages.delay(merged.payload, "asked")
        words = []
        for layer, port in enumerate(self._ports):
            slots = (asked.slots[min(bisect_left(layers, layer), 2)] for layers in self._triples)
            words.append(stages.read(port, Cat(Array(slots)[asked.triple], bank)))
        answered, out = stages.delay(asked, "answered"), self.o.payload
        for place in range(3):
            layers = [triple[place] for triple in self._triples]
            word = words[0].shape()(Array(words[layer].as_value() for layer in layers)[answered.triple])
            m.d.comb += [
                out[f"layer{place}"].eq(Array(layers)[answered.triple]),
                *(out[f"{axis}{place}"].eq(word[axis]) for axis in "xyz"),
            ]
        m.d.comb += [
            out.triple.eq(answered.triple),
            out.slots.eq(answered.slots),
            out.end.eq(answered.end),
            self.o.valid.eq(stages.delay(merged.valid, "valid", 2, reset=True)),
            self.release.eq(taken(self.o) & out.end),
        ]
        return m
