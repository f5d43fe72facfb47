"""The `finder` block: hits in, fitted tracks out."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from tripletfit.hdl.compile.pipeline import Pipeline
from tripletfit.hdl.finder.addresses import Shapes
from tripletfit.hdl.finder.arbiter import Arbiter
from tripletfit.hdl.finder.candidates import SeedSearch
from tripletfit.hdl.finder.cuts import Cuts, within_chi2
from tripletfit.hdl.finder.fetch import Fetch
from tripletfit.hdl.finder.framing import Framing
from tripletfit.hdl.finder.linking import Linking
from tripletfit.hdl.finder.parts import Counter, forward, launch, push_counted
from tripletfit.hdl.finder.store import HitStore
from tripletfit.hdl.fingerprint import Cacheable
from tripletfit.hdl.lib.fifos import Catch
from tripletfit.hdl.lib.ports import stream_of, struct_of
from tripletfit.hdl.lib.streams import StreamedPipeline
from tripletfit.hdl.pattern_bank.search import RoadSearch
from tripletfit.hdl.track_fit.core import TrackFitCore
from tripletfit.luts.memory import Memory
from tripletfit.luts.window_tables import load_layout
from tripletfit.model.arith.words import Format
from tripletfit.model.config import Config
from tripletfit.model.finding import bank_words
from tripletfit.model.finding.finder_words import FinderWords, counter_field
from tripletfit.model.finding.fixed_arithmetic import point_graph
from tripletfit.model.finding.patterns import PatternBank
from tripletfit.model.finding.schedule import routes_of, seeds_of, triples_of
from tripletfit.model.finding.tally import capacity_of, counter_names
from tripletfit.model.fixed.hit_word import hit_layout
from tripletfit.model.fixed.track.fit import track_graphs


class Finder(Cacheable):
    """Finds, fits and chooses the tracks of each event. Its twin is `model.finding.finder.TrackFinder`.

    `i`: an event's hit words in any order, then a word with `last` that holds only the event's `tag`.
    `o`: its tracks, then a trailer of counters with `last`. `words` has the layouts.
    `tables`: words for the window tables, which start as `tables`. They are taken between events.
    With a pattern bank in their place, its roads give the candidates, and `tables` takes the words of a bank.
    """

    _bank: PatternBank | None
    _tables: dict[str, Memory]

    def __init__(self, config: Config, method: str, tables: list[Memory] | PatternBank) -> None:
        self._config, self._method = config, method
        if isinstance(tables, PatternBank):
            self._bank, self._tables, self.load_layout = tables, {}, bank_words.load_layout(tables.strips)
        else:
            self._bank, self._tables, self.load_layout = None, {one.name: one for one in tables}, load_layout(tables)
        self.words = FinderWords.of(config, method, self._bank is not None)
        super().__init__(
            {
                "i": In(stream_of(self.words.hit)),
                "tables": In(stream_of(self.load_layout)),
                "o": Out(stream_of(self.words.track)),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m, config, words = Module(), self._config, self.words
        hardware, layers, shapes = config.hardware, len(config.detector.layers), Shapes.of(config)
        depth, counters = hardware.finder_stage_depth, {}
        for step, place in counter_names(config, self._bank is not None):
            name = counter_field(step, place)
            counter = Counter(words.trailer[name].bits, capacity_of(step, hardware), hardware.events)
            m.submodules[f"count_{name}"] = counters[step, place] = counter

        # The hit's own coordinates wait beside the pipeline, under other names than its inputs.
        passed = {name if name == "layer" else f"hit_{name}": word for name, word in hit_layout(config).items()}
        to_points = Pipeline(point_graph(config), depth)
        m.submodules.points = points = StreamedPipeline(to_points, passed | {"last": Format(1)})
        hit_counters = [counters["hits", layer] for layer in range(layers)]
        m.submodules.store = store = HitStore(
            config, points.output_layout, shapes, hit_counters, counters["outside", 0]
        )
        wiring.connect(m, points.o, store.i)

        graph, triples = track_graphs(config, self._method).record, triples_of(config)
        passed = {"triple": Format.holding(0, len(triples) - 1), "slots": Format(3 * shapes.slot), "end": Format(1)}
        m.submodules.triplet_fit = triplet_fit = StreamedPipeline(Pipeline(graph, depth), passed)
        m.submodules.fetch = fetch = Fetch(store.layers, list(triples.values()), shapes, triplet_fit.input_layout)
        windows: dict[str, Any] = {}
        if self._bank is not None:
            m.submodules.roads = windows["bank"] = roads = RoadSearch(config, self._bank, store.layers, counters)
            m.d.comb += roads.sorted.eq(store.sorted)
            for candidates, sink in zip(roads.o, fetch.i, strict=True):
                wiring.connect(m, candidates, sink)
        for seed in seeds_of(config) if self._tables else ():
            m.submodules[f"seed_{seed.pair}"] = search = SeedSearch(config, seed, store.layers, self._tables, counters)
            m.d.comb += search.sorted.eq(store.sorted)
            for growth, candidates in zip(seed.growths, search.o, strict=True):
                wiring.connect(m, candidates, fetch.i[list(triples).index(growth.triple)])
            windows |= search.windows
        m.d.comb += store.release.eq(fetch.release)
        wiring.connect(m, fetch.o, triplet_fit.i)

        m.submodules.linking = linking = Linking(config, struct_of(graph.output_layout), shapes, counters)
        triplet, record_bits = triplet_fit.o.payload, linking.i.payload.record.shape().size
        good = within_chi2(triplet, graph.output_layout["chi2"], config.finder.triplet_chi2_max)
        fields = (
            triplet.as_value()[:record_bits],
            good,
            triplet.triple[: len(linking.i.payload.triple)],
            triplet.slots,
            triplet.end,
        )
        forward(m, triplet_fit.o, linking.i, Cat(fields))

        passed = {"hits": Format(shapes.track_hits.size), "event_end": Format(1)}
        m.submodules.track_fit = track_fit = TrackFitCore(config, self._method, passed, depth, layers)
        m.submodules.cuts = cuts = Cuts(config, words.fit, shapes.track_hits)
        m.submodules.accepted = accepted = Catch(cuts.o.payload.shape(), Cuts.LATENCY)
        routes = [counters["accepted", route.place()] for route in routes_of(config)]
        m.submodules.arbiter = arbiter = Arbiter(
            struct_of(words.fit), shapes.track_hits, cuts.quality_bits, len(routes) * hardware.tracks, hardware.hits
        )
        forward(m, linking.o, track_fit.i)
        launch(m, track_fit.o, cuts.i)
        push_counted(m, cuts.o, accepted.i, *routes, which=cuts.o.payload.hits.route)
        wiring.connect(m, accepted.o, arbiter.i)

        m.submodules.framing = framing = Framing(words, arbiter.o.signature, counters, hardware.events)
        wiring.connect(m, wiring.flipped(self.i), framing.i)
        wiring.connect(m, arbiter.o, framing.tracks)
        wiring.connect(m, framing.o, wiring.flipped(self.o))
        hit = framing.hits.payload
        forward(m, framing.hits, points.i, Cat(hit.x, hit.y, hit.z, hit.layer, hit.x, hit.y, hit.z, hit.last))
        m.d.comb += framing.open.eq(store.awake & arbiter.awake & ~self._load_tables(m, framing.idle, windows))
        return m

    def _load_tables(self, m: Module, idle: Any, windows: dict[str, Any]) -> Any:
        """Returns whether a load is waiting or under way, so that no event may start."""
        word, loading = self.tables.payload, Signal()
        m.d.comb += self.tables.ready.eq(idle)
        m.d.sync += loading.eq(Mux(self.tables.valid, ~(word.last & idle), loading))
        if self._bank is not None:
            m.d.comb += [windows["bank"].load.valid.eq(self.tables.valid & idle), windows["bank"].load.payload.eq(word)]
        for number, (name, table) in enumerate(self._tables.items()):
            load = windows[name].load
            m.d.comb += [
                load.enable.eq(self.tables.valid & idle & (word.table == number) & (word.address < table.depth)),
                load.address.eq(word.address),
                load.word.eq(word.word),
            ]
        return loading | self.tables.valid
