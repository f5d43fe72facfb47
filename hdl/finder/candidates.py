"""From stored hits to triplets of hit words. Twin: `model.finding.candidates`."""

from collections.abc import Mapping
from typing import Any

from amaranth import Array, Cat, Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from tripletfit.hdl.finder.addresses import Shapes
from tripletfit.hdl.finder.parts import Buffer, Conveyor, Counter, connect_counted, events_passed, framed, taken
from tripletfit.hdl.finder.search import WindowSearch
from tripletfit.hdl.finder.store import LayerStore
from tripletfit.hdl.finder.windows import PairWindows, ThirdWindows
from tripletfit.hdl.ports import stream_of
from tripletfit.luts.memory import Memory
from tripletfit.luts.window_tables import table_axes
from tripletfit.model.config import Config
from tripletfit.model.finding.schedule import Seed
from tripletfit.model.fixed.words import Layout

Counters = Mapping[tuple[str, int], Counter]


class SeedSearch(wiring.Component):
    """Pairs for every hit of the seed's inner layer, and their third hits. `sorted` is that of the hit store.

    `o[k]` has the `slots` of the candidates of the seed's growth k, from the inside out.
    """

    def __init__(
        self, config: Config, seed: Seed, stores: list[LayerStore], tables: Mapping[str, Memory], counters: Counters
    ) -> None:
        shapes, axes, lanes = Shapes.of(config), table_axes(config), config.hardware.lanes
        self._seed, self._shapes, self._counters, self._store = seed, shapes, counters, stores[seed.inner]
        self._hits = self._store.hits.read_port()
        self.windows: dict[str, Any] = {seed.table: PairWindows(tables[seed.table], axes[seed.table], shapes)}
        self._searches = {seed.table: WindowSearch(stores[seed.outer], shapes.hit, lanes)}
        for growth in seed.growths:
            self.windows[growth.table] = ThirdWindows(tables[growth.table], axes[growth.table], shapes, growth.outwards)
            self._searches[growth.table] = WindowSearch(stores[growth.third], shapes.pair, lanes)
        self._candidates = framed(slots=shapes.slots(3))
        super().__init__(
            {"sorted": In(range(2 * self._store.banks)), "o": Out(self._candidates).array(len(seed.growths))}
        )

    def elaborate(self, platform: object) -> Module:
        m, seed = Module(), self._seed
        for name, windows in self.windows.items():
            m.submodules[f"{name}_windows"], m.submodules[f"{name}_search"] = windows, self._searches[name]
            wiring.connect(m, windows.o, self._searches[name].i)
        self._send_hits(m, self.windows[seed.table].i)

        found, pairs = self._searches[seed.table].o, framed(context=self._shapes.pair).create(path=("pairs",))
        m.d.comb += [
            pairs.payload.eq(Cat(found.payload.context, found.payload.hit, found.payload.end)),
            pairs.valid.eq(found.valid),
            found.ready.eq(pairs.ready),
        ]
        connect_counted(m, pairs, self.windows[seed.growths[0].table].i, self._counters["pairs", seed.inner])

        for number, growth in enumerate(seed.growths):
            m.submodules[f"candidates_{growth.triple}"] = candidates = Buffer(self._candidates, 16)
            connect_counted(m, candidates.o, self.o[number], self._counters["candidates", growth.triple])
            found = self._searches[growth.table].o
            word = found.payload
            pair = Cat(word.context.inner.slot, word.context.outer.slot)
            slots = Cat(pair, word.hit.slot) if growth.outwards else Cat(word.hit.slot, pair)
            m.d.comb += [candidates.i.payload.eq(Cat(slots, word.end)), candidates.i.valid.eq(taken(found))]
            m.d.comb += found.ready.eq(candidates.i.ready)
            if growth != seed.growths[-1]:
                onward = self.windows[seed.growths[number + 1].table].i
                m.d.comb += [
                    onward.payload.eq(Cat(word.context, word.end)),
                    onward.valid.eq(taken(found) & (word.first | word.end)),
                    found.ready.eq(candidates.i.ready & onward.ready),
                ]
        return m

    def _send_hits(self, m: Module, sink: Any) -> None:
        started, place = Signal.like(self.sorted), Signal(len(self._store.sizes[0]))
        bank, belt = started[:-1], Conveyor(m, sink.ready)
        waiting, end = started != self.sorted, place == self._store.sizes[bank]
        with m.If(waiting & belt.advance):
            m.d.sync += [place.eq(Mux(end, 0, place + 1)), started.eq(started + end)]
        m.d.comb += [
            sink.payload.context.eq(belt.read(self._hits, Cat(place[: self._store.place_bits], bank))),
            sink.payload.end.eq(belt.step(end, "hits_end")),
            sink.valid.eq(belt.valid(waiting, 1, "hit_valid")),
        ]


class Fetch(wiring.Component):
    """Merges the candidates of all triples, one a clock, and gives them their hit words for the triplet fit.

    `o` has the fit's inputs, then `triple`, `slots` and `end`. `release` tells that an event's bank is free.
    """

    def __init__(self, stores: list[LayerStore], shapes: Shapes, words: Layout) -> None:
        self._ports, self._banks = [store.coordinates.read_port() for store in stores], stores[0].banks
        self._shapes = shapes
        candidates = In(framed(slots=shapes.slots(3))).array(len(stores) - 2)
        super().__init__({"i": candidates, "o": Out(stream_of(words)), "release": Out(1)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        belt = Conveyor(m, self.o.ready)
        merged = framed(triple=range(len(self.i)), slots=self._shapes.slots(3)).create(path=("merged",))
        all_ended = Cat(source.valid & source.payload.end for source in self.i).all()
        m.d.comb += [merged.valid.eq(all_ended), merged.payload.end.eq(all_ended), merged.ready.eq(belt.advance)]
        for triple, source in enumerate(self.i):
            with m.If(source.valid & ~source.payload.end):
                m.d.comb += [
                    merged.valid.eq(1),
                    merged.payload.triple.eq(triple),
                    merged.payload.slots.eq(source.payload.slots),
                ]
            chosen = ~source.payload.end & (merged.payload.triple == triple)
            m.d.comb += source.ready.eq(belt.advance & (all_ended | chosen))

        bank = belt.step(events_passed(m, merged, self._banks, "bank"), "asked_bank")
        asked = belt.step(merged.payload, "asked")
        words = []
        for layer, port in enumerate(self._ports):
            slots = (asked.slots[min(max(layer - triple, 0), 2)] for triple in range(len(self.i)))
            words.append(belt.read(port, Cat(Array(slots)[asked.triple], bank)))
        answered, out = belt.step(asked, "answered"), self.o.payload
        for place in range(3):
            word = words[0].shape()(
                Array(word.as_value() for word in words[place : place + len(self.i)])[answered.triple]
            )
            m.d.comb += [
                out[f"layer{place}"].eq(answered.triple + place),
                *(out[f"{axis}{place}"].eq(word[axis]) for axis in "xyz"),
            ]
        m.d.comb += [
            out.triple.eq(answered.triple),
            out.slots.eq(answered.slots),
            out.end.eq(answered.end),
            self.o.valid.eq(belt.valid(merged.valid, 2)),
            self.release.eq(taken(self.o) & out.end),
        ]
        return m
