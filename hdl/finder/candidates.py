"""From stored hits to candidates for triplets. Twin: `model.finding.candidates`."""

from collections.abc import Mapping
from typing import Any

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from tripletfit.hdl.buffer import Buffer
from tripletfit.hdl.finder.addresses import Shapes
from tripletfit.hdl.finder.parts import Conveyor, Counters, connect_counted, forward, framed, taken
from tripletfit.hdl.finder.search import WindowSearch
from tripletfit.hdl.finder.store import LayerStore
from tripletfit.hdl.finder.windows import PairWindows, ThirdWindows
from tripletfit.luts.memory import Memory
from tripletfit.luts.window_tables import table_axes
from tripletfit.model.config import Config
from tripletfit.model.finding.schedule import Growth, Seed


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
        kept = pairs.signature.create(path=("kept_pairs",))
        forward(m, found, pairs, Cat(found.payload.context, found.payload.hit, found.payload.end))
        connect_counted(m, pairs, kept, self._counters["pairs", seed.pair])
        sinks = [self.windows[growth.table].i for growth in seed.growths]
        fed, onward = (sinks[:1], [*sinks[1:], None]) if seed.chained else (sinks, [None] * len(sinks))
        m.d.comb += kept.ready.eq(Cat(sink.ready for sink in fed).all())
        for sink in fed:
            m.d.comb += [sink.payload.eq(kept.payload), sink.valid.eq(taken(kept))]
        for growth, output, following in zip(seed.growths, self.o, onward, strict=True):
            self._grow(m, growth, output, following)
        return m

    def _grow(self, m: Module, growth: Growth, output: Any, onward: Any) -> None:
        """Send the candidates to `output`, and to `onward`, if there is one, each pair that has any."""
        m.submodules[f"candidates_{growth.triple}"] = candidates = Buffer(self._candidates, 16)
        wiring.connect(m, candidates.o, wiring.flipped(output))
        found, counter = self._searches[growth.table].o, self._counters["candidates", growth.triple]
        word = found.payload
        pair = Cat(word.context.inner.slot, word.context.outer.slot)
        slots = Cat(pair, word.hit.slot) if growth.outwards else Cat(word.hit.slot, pair)
        m.d.comb += [
            found.ready.eq(candidates.i.ready & (1 if onward is None else onward.ready)),
            candidates.i.payload.eq(Cat(slots, word.end)),
            candidates.i.valid.eq(taken(found)),
            counter.item.eq(taken(found) & ~word.end),
            counter.end.eq(taken(found) & word.end),
        ]
        if onward is not None:
            m.d.comb += [
                onward.payload.eq(Cat(word.context, word.end)),
                onward.valid.eq(taken(found) & (word.first | word.end)),
            ]

    def _send_hits(self, m: Module, sink: Any) -> None:
        started, place = Signal.like(self.sorted), Signal(len(self._store.sizes[0]))
        bank, belt = started[:-1], Conveyor(m, sink.ready)
        waiting, end = started != self.sorted, place == self._store.sizes[bank]
        with m.If(waiting & belt.advance):
            m.d.sync += [place.eq(Mux(end, 0, place + 1)), started.eq(started + end)]
        hit = belt.read(self._hits, Cat(place[: self._store.place_bits], bank))
        m.d.comb += [
            sink.payload.context.eq(belt.step(hit, "hit")),
            sink.payload.end.eq(belt.steps(end, 2, "hits_end")[-1]),
            sink.valid.eq(belt.valid(waiting, 2, "hit_valid")),
        ]
