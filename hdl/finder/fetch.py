"""Reading hits by their slots."""

from collections.abc import Collection, Sequence
from typing import Any

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from tripletfit.hdl.finder.parts import pick
from tripletfit.hdl.finder.shapes import Shapes
from tripletfit.hdl.lib.delay_line import Stages
from tripletfit.hdl.lib.ram import ram


class Fetch(wiring.Component):
    """A copy of one `field` of the words on `bus`, with a memory for each layer: hits of a track are read at once.

    `places` has the layers that each of the hits can lie in. Of several `asks`, the first goes first.
    `LATENCY` clocks later, `o` has the field of each hit, and `hits` what was asked.
    """

    LATENCY = 3

    def __init__(
        self, shapes: Shapes, bus: Any, field: str, places: Sequence[Collection[int]], bank: int, clients: int = 1
    ) -> None:
        self._bus, self._field, self._places, self._bank = bus, field, places, bank
        hits = data.ArrayLayout(shapes.hit, len(places))
        asks = In(stream.Signature(data.StructLayout({"hits": hits, "bank": bank}))).array(clients)
        super().__init__({"asks": asks, "o": Out(data.ArrayLayout(bus[field].shape(), len(places))), "hits": Out(hits)})

    def elaborate(self, platform: object) -> Module:
        m, bus, word = Module(), self._bus, Value.cast(self._bus[self._field])
        stages, chosen = Stages(m), Signal.like(self.asks[0].payload)
        m.d.comb += chosen.eq(self.asks[-1].payload)
        for number, ask in reversed(list(enumerate(self.asks))):
            m.d.comb += ask.ready.eq(~Cat(other.valid for other in self.asks[:number]).any())
            with m.If(ask.valid):
                m.d.comb += chosen.eq(ask.payload)
        asked, words = stages.line(chosen, "asked"), {}
        for layer in sorted(set().union(*self._places)):
            m.submodules[f"layer_{layer}"] = memory = ram(len(word), 1 << len(bus.slot) + self._bank)
            port = memory.write_port()
            m.d.comb += [
                port.en.eq(bus.adds & (bus.layer == layer)),
                port.addr.eq(Cat(bus.slot, bus.event)),
                port.data.eq(word),
            ]
            *others, last = (hit for hit, layers in zip(asked[1].hits, self._places, strict=True) if layer in layers)
            slot = last.slot
            for hit in reversed(others):
                slot = Mux(hit.layer == layer, hit.slot, slot)
            words[layer] = stages.read(memory.read_port(), Cat(slot, asked[1].bank))
        for place, layers in enumerate(self._places):
            answer = pick({layer: words[layer] for layer in sorted(layers)}, asked[2].hits[place].layer)
            m.d.comb += self.o[place].eq(stages.delay(answer, f"answer_{place}"))
        m.d.comb += self.hits.eq(asked[3].hits)
        return m
