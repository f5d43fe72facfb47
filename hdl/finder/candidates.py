"""From stored hits to candidates for triplets. Twin: `model.finding.candidates`."""

from collections.abc import Mapping
from typing import Any

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from tripletfit.hdl.finder.addresses import Shapes
from tripletfit.hdl.finder.parts import Conveyor, Counters, counted, framed
from tripletfit.hdl.finder.search import WindowSearch
from tripletfit.hdl.finder.store import LayerStore
from tripletfit.hdl.finder.windows import PairWindows, ThirdWindows
from tripletfit.hdl.lib.fifos import Catch
from tripletfit.luts.memory import Memory
from tripletfit.luts.window_tables import table_axes
from tripletfit.model.config import Config
from tripletfit.model.finding.schedule import Growth, Seed

_HIT_STAGES = 2


class SeedSearch(wiring.Component):
    """Pairs for every hit of the seed's inner layer, and their third hits. `sorted` is that of the hit store.

    `o[k]` has the `slots` of the candidates of the seed's growth k, from the inside out.
    """

    def __init__(
        self, config: Config, seed: Seed, stores: list[LayerStore], tables: Mapping[str, Memory], counters: Counters
    ) -> None:
        shapes, axes, lanes = Shapes.of(config), table_axes(config), config.hardware.lanes
        self._seed, self._counters, self._store = seed, counters, stores[seed.inner]
        self._hits = self._store.hits.read_port()
        pair_lead, third_lead = _HIT_STAGES + PairWindows.LATENCY, WindowSearch.LATENCY + ThirdWindows.LATENCY
        self.windows: dict[str, Any] = {seed.table: PairWindows(tables[seed.table], axes[seed.table], shapes)}
        self._searches = {seed.table: WindowSearch(stores[seed.outer], shapes.hit, lanes, pair_lead)}
        for growth in seed.growths:
            self.windows[growth.table] = ThirdWindows(tables[growth.table], axes[growth.table], shapes, growth.outwards)
            self._searches[growth.table] = WindowSearch(stores[growth.third], shapes.pair, lanes, third_lead)
        candidates = Out(framed(slots=shapes.slots(3))).array(len(seed.growths))
        super().__init__({"sorted": In(range(2 * self._store.banks)), "o": candidates})

    def elaborate(self, platform: object) -> Module:
        m, seed = Module(), self._seed
        for name, windows in self.windows.items():
            m.submodules[f"{name}_windows"], m.submodules[f"{name}_search"] = windows, self._searches[name]
            wiring.connect(m, windows.o, self._searches[name].i)
        self._send_hits(m, self.windows[seed.table].i)

        found = self._searches[seed.table].o
        pair = found.payload
        kept = found.valid & counted(m, found.valid, pair.end, self._counters["pairs", seed.pair])
        sinks = [self.windows[growth.table].i for growth in seed.growths]
        fed, onward = (sinks[:1], [*sinks[1:], None]) if seed.chained else (sinks, [None] * len(sinks))
        m.d.comb += found.room.eq(Cat(sink.room for sink in fed).all())
        for sink in fed:
            m.d.comb += [sink.payload.eq(Cat(pair.context, pair.hit, pair.end)), sink.valid.eq(kept)]
        for growth, output, following in zip(seed.growths, self.o, onward, strict=True):
            self._grow(m, growth, output, following)
        return m

    def _grow(self, m: Module, growth: Growth, output: Any, onward: Any) -> None:
        """Send the candidates to `output`, and to `onward`, if there is one, each pair that has any."""
        m.submodules[f"candidates_{growth.triple}"] = candidates = Catch(output.payload.shape(), WindowSearch.LATENCY)
        wiring.connect(m, candidates.o, wiring.flipped(output))
        found = self._searches[growth.table].o
        word = found.payload
        pair = Cat(word.context.inner.slot, word.context.outer.slot)
        slots = Cat(pair, word.hit.slot) if growth.outwards else Cat(word.hit.slot, pair)
        m.d.comb += [
            found.room.eq(candidates.i.room & (1 if onward is None else onward.room)),
            candidates.i.payload.eq(Cat(slots, word.end)),
            candidates.i.valid.eq(found.valid),
        ]
        counted(m, found.valid, word.end, self._counters["candidates", growth.triple])
        if onward is not None:
            m.d.comb += [
                onward.payload.eq(Cat(word.context, word.end)),
                onward.valid.eq(found.valid & (word.first | word.end)),
            ]

    def _send_hits(self, m: Module, sink: Any) -> None:
        started, place = Signal.like(self.sorted), Signal(len(self._store.sizes[0]))
        bank, belt = started[:-1], Conveyor(m)
        sends, end = sink.room & (started != self.sorted), place == self._store.sizes[bank]
        with m.If(sends):
            m.d.sync += [place.eq(Mux(end, 0, place + 1)), started.eq(started + end)]
        hit = belt.read(self._hits, Cat(place[: self._store.place_bits], bank))
        m.d.comb += [
            sink.payload.context.eq(belt.step(hit, "hit")),
            sink.payload.end.eq(belt.steps(end, _HIT_STAGES, "hits_end")[-1]),
            sink.valid.eq(belt.valid(sends, _HIT_STAGES, "hit_valid")),
        ]
