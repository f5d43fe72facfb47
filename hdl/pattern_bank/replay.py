"""Keeping an event's superstrips, and playing them once for each sector, turned into sector 0."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from tripletfit.hdl.finder.addresses import bin_of
from tripletfit.hdl.finder.parts import taken
from tripletfit.hdl.lib.delay_line import Stages
from tripletfit.hdl.lib.fifos import Buffer
from tripletfit.hdl.lib.ports import stream_of
from tripletfit.hdl.lib.ram import ram
from tripletfit.hdl.pattern_bank.cells import probe_layout
from tripletfit.model.arith.words import Layout
from tripletfit.model.finding.patterns import Superstrips

_BANKS = 2


def _gray(number: Value) -> Value:
    return number ^ (number >> 1)


class Replay(wiring.Component):
    """`o` has a probe a clock, with a hit of each layer. `closes` marks a sector's last, and it has at least one.

    After an event's sectors comes one more probe, with no hit and with `end`. `dropped` tells that the hit on `i` finds
    no space, or no layer. The next event is stored while this one is played.
    """

    LATENCY = 3

    def __init__(self, strips: Superstrips, hits: int, words: Layout) -> None:
        self._strips, self._hits = strips, hits
        probes = {"probe": probe_layout(strips), "sector": range(strips.sectors), "closes": 1, "end": 1}
        super().__init__(
            {"i": In(stream_of(words)), "dropped": Out(1), "o": Out(stream.Signature(data.StructLayout(probes)))}
        )

    def elaborate(self, platform: object) -> Module:
        m, strips = Module(), self._strips
        counts = data.ArrayLayout(range(self._hits + 1), len(strips.layers))
        m.submodules.events = events = Buffer(stream.Signature(counts), _BANKS)
        place_bits = (self._hits - 1).bit_length()
        memories = [ram(bits, _BANKS << place_bits) for bits in strips.address_bits]
        self._store(m, memories, events.i, place_bits)

        stages, out = Stages(m, self.o.ready), self.o.payload
        place, sector, bank = Signal(range(self._hits + 1)), Signal(range(strips.sectors + 1)), Signal()
        end = sector[-1] if strips.sectors > 1 else sector
        closes = end | Cat(count <= place + 1 for count in events.o.payload).all()
        m.d.comb += events.o.ready.eq(stages.enable & end)
        with m.If(events.o.valid & stages.enable):
            m.d.sync += [
                place.eq(Mux(closes, 0, place + 1)),
                sector.eq(Mux(end, 0, sector + closes)),
                bank.eq(bank ^ end),
            ]

        turn = stages.delay(sector, "turn")
        for layer, (memory, cells) in enumerate(zip(memories, strips.layers, strict=True)):
            m.submodules[f"strips_{layer}"] = memory
            strip = stages.delay(stages.read(memory.read_port(), Cat(place[:place_bits], bank)), f"strip_{layer}")
            steps = stages.delay(turn.shift_left(strips.stride(layer).bit_length() - 1), f"steps_{layer}")
            turned = (strip[: cells.phi.bits] - steps)[: cells.phi.bits]
            address = Cat(_gray(turned), _gray(strip[cells.phi.bits :]))
            m.d.comb += out.probe[f"address{layer}"].eq(stages.delay(address, f"address_{layer}"))
        present = Cat(~end & (place < count) for count in events.o.payload)
        m.d.comb += [
            out.probe.present.eq(stages.delay(present, "present", self.LATENCY)),
            out.probe.first.eq(stages.delay(place == 0, "first", self.LATENCY)),
            out.sector.eq(stages.delay(sector[:-1], "sector", self.LATENCY)),
            out.closes.eq(stages.delay(closes, "closes", self.LATENCY)),
            out.end.eq(stages.delay(end, "end", self.LATENCY)),
            self.o.valid.eq(stages.delay(events.o.valid, "valid", self.LATENCY, reset=True)),
        ]
        return m

    def _store(self, m: Module, memories: list[Any], events: Any, place_bits: int) -> None:
        word, counts, bank = self.i.payload, Signal.like(events.payload), Signal(name="write_bank")
        m.d.comb += [
            self.i.ready.eq(events.ready),
            events.valid.eq(self.i.valid & word.last),
            events.payload.eq(counts),
        ]
        m.d.comb += self.dropped.eq(~word.last)
        for layer, (memory, cells) in enumerate(zip(memories, self._strips.layers, strict=True)):
            port, has_space = memory.write_port(), ~word.last & (word.layer == layer) & (counts[layer] != self._hits)
            m.d.comb += [
                port.en.eq(taken(self.i) & has_space),
                port.addr.eq(Cat(counts[layer][:place_bits], bank)),
                port.data.eq(Cat(word.phi[cells.phi.shift :], bin_of(cells.z, word.z))),
            ]
            with m.If(has_space):
                m.d.comb += self.dropped.eq(0)
            with m.If(port.en):
                m.d.sync += counts[layer].eq(counts[layer] + 1)
        with m.If(taken(events)):
            m.d.sync += [counts.eq(0), bank.eq(~bank)]
