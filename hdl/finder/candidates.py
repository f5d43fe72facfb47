"""From stored hits to candidates for triplets. Twin: `model.finding.candidates`."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from tripletfit.hdl.finder.addresses import Shapes
from tripletfit.hdl.finder.parts import Counters, counted, framed
from tripletfit.hdl.finder.search import WindowSearch
from tripletfit.hdl.finder.store import LayerStore
from tripletfit.hdl.finder.windows import WindowLookup
from tripletfit.hdl.lib.delay_line import Stages
from tripletfit.hdl.lib.fifos import CreditFifo
from tripletfit.hdl.lib.ports import stream_of
from tripletfit.model.arith.words import Layout
from tripletfit.model.config import Config
from tripletfit.model.finding.barrel_windows import BarrelTables
from tripletfit.model.finding.candidates import WindowSource
from tripletfit.model.finding.plan import Extension, Seed
from tripletfit.model.finding.planning import plan_of

_HIT_STAGES = 2


class TableSearch(wiring.Component):
    """The searches of all seeds. `sorted` is that of the hit store, and `o[k]` has the candidates of triple k.

    `load` writes the tables, and may be used only while no event is under way.
    """

    @staticmethod
    def load_layout(source: WindowSource) -> Layout:
        assert isinstance(source.tables, BarrelTables)
        return source.tables.load_layout

    def __init__(self, config: Config, source: WindowSource, stores: list[LayerStore], counters: Counters) -> None:
        assert isinstance(source.tables, BarrelTables)
        self._plan, self._tables = plan_of(config), source.tables
        self._seeds = {seed: SeedSearch(config, seed, stores, source.tables, counters) for seed in self._plan.seeds}
        super().__init__(
            {
                "sorted": In(range(2 * stores[0].banks)),
                "load": In(stream_of(self.load_layout(source))),
                "o": Out(framed(slots=Shapes.of(config).slots(3))).array(len(self._plan.triples)),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m, word, triples = Module(), self.load.payload, list(self._plan.triples)
        for seed, search in self._seeds.items():
            m.submodules[f"seed_{seed.pair}"] = search
            m.d.comb += search.sorted.eq(self.sorted)
            for extension, candidates in zip(seed.extensions, search.o, strict=True):
                wiring.connect(m, candidates, wiring.flipped(self.o[triples.index(extension.triple)]))
            for name, lookup in search.windows.items():
                meant = (word.table == list(self._tables).index(name)) & (word.address < self._tables[name].depth)
                m.d.comb += [
                    lookup.load.enable.eq(self.load.valid & meant),
                    lookup.load.address.eq(word.address),
                    lookup.load.word.eq(word.word),
                ]
        m.d.comb += self.load.ready.eq(1)
        return m


class SeedSearch(wiring.Component):
    """Pairs for every hit of the seed's inner layer, and their third hits. `sorted` is that of the hit store.

    `o[k]` has the `slots` of the candidates of the seed's extension k, from the inside out.
    """

    def __init__(
        self, config: Config, seed: Seed, stores: list[LayerStore], tables: BarrelTables, counters: Counters
    ) -> None:
        shapes, lanes = Shapes.of(config), config.hardware.lanes
        self._seed, self._counters, self._store = seed, counters, stores[seed.inner]
        self._hits = self._store.hits.read_port()
        lookup = WindowLookup(tables[seed.table], shapes.hit, config)
        self.windows = {seed.table: lookup}
        self._searches = {seed.table: WindowSearch(stores[seed.outer], shapes.hit, lanes, _HIT_STAGES + lookup.latency)}
        for extension in seed.extensions:
            hits = ("inner", "outer") if extension.outwards else ("outer", "inner")
            self.windows[extension.table] = lookup = WindowLookup(tables[extension.table], shapes.pair, config, hits)
            lead = WindowSearch.LATENCY + lookup.latency
            self._searches[extension.table] = WindowSearch(stores[extension.third], shapes.pair, lanes, lead)
        candidates = Out(framed(slots=shapes.slots(3))).array(len(seed.extensions))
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
        sinks = [self.windows[extension.table].i for extension in seed.extensions]
        fed, onward = (sinks[:1], [*sinks[1:], None]) if seed.chained else (sinks, [None] * len(sinks))
        m.d.comb += found.credit.eq(Cat(sink.credit for sink in fed).all())
        for sink in fed:
            m.d.comb += [sink.payload.eq(Cat(pair.context, pair.hit, pair.end)), sink.valid.eq(kept)]
        for extension, output, following in zip(seed.extensions, self.o, onward, strict=True):
            self._grow(m, extension, output, following)
        return m

    def _grow(self, m: Module, extension: Extension, output: Any, onward: Any) -> None:
        """Send the candidates to `output`, and to `onward`, if there is one, each pair that has any."""
        m.submodules[f"candidates_{extension.triple}"] = candidates = CreditFifo(
            output.payload.shape(), WindowSearch.LATENCY
        )
        wiring.connect(m, candidates.o, wiring.flipped(output))
        found = self._searches[extension.table].o
        word = found.payload
        pair = Cat(word.context.inner.slot, word.context.outer.slot)
        slots = Cat(pair, word.hit.slot) if extension.outwards else Cat(word.hit.slot, pair)
        m.d.comb += [
            found.credit.eq(candidates.i.credit & (1 if onward is None else onward.credit)),
            candidates.i.payload.eq(Cat(slots, word.end)),
            candidates.i.valid.eq(found.valid),
        ]
        counted(m, found.valid, word.end, self._counters["candidates", extension.triple])
        if onward is not None:
            m.d.comb += [
                onward.payload.eq(Cat(word.context, word.end)),
                onward.valid.eq(found.valid & (word.first | word.end)),
            ]

    def _send_hits(self, m: Module, sink: Any) -> None:
        started, place = Signal.like(self.sorted), Signal(len(self._store.sizes[0]))
        bank, stages = started[:-1], Stages(m)
        sends, end = sink.credit & (started != self.sorted), place == self._store.sizes[bank]
        with m.If(sends):
            m.d.sync += [place.eq(Mux(end, 0, place + 1)), started.eq(started + end)]
        hit = stages.read(self._hits, Cat(place[: self._store.place_bits], bank))
        m.d.comb += [
            sink.payload.context.eq(stages.delay(hit, "hit")),
            sink.payload.end.eq(stages.delay(end, "hits_end", _HIT_STAGES)),
            sink.valid.eq(stages.delay(sends, "hit_valid", _HIT_STAGES, reset=True)),
        ]
