"""The `finder` block: hits in, fitted tracks out."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from tripletfit.hdl.compile.pipeline import Pipeline
from tripletfit.hdl.compile.target import target_of
from tripletfit.hdl.finder.addresses import Shapes
from tripletfit.hdl.finder.arbiter import Arbiter
from tripletfit.hdl.finder.candidates import TableSearch
from tripletfit.hdl.finder.cuts import Cuts
from tripletfit.hdl.finder.fetch import Fetch
from tripletfit.hdl.finder.framing import Framing
from tripletfit.hdl.finder.linking import Linking
from tripletfit.hdl.finder.parts import Counter, forward, launch, push_counted
from tripletfit.hdl.finder.store import HitStore
from tripletfit.hdl.fingerprint import Cacheable
from tripletfit.hdl.lib.fifos import CreditFifo
from tripletfit.hdl.lib.ports import stream_of, struct_of
from tripletfit.hdl.lib.streams import StreamedPipeline
from tripletfit.hdl.pattern_bank.search import RoadSearch
from tripletfit.hdl.track_fit.fitter import TrackFitter
from tripletfit.model.arith.words import Format
from tripletfit.model.config import Config
from tripletfit.model.finding.candidates import WindowSource
from tripletfit.model.finding.cuts import with_triplet_cut
from tripletfit.model.finding.finder_words import FinderWords, counter_field
from tripletfit.model.finding.fixed_arithmetic import point_graph
from tripletfit.model.finding.planning import check_buildable, plan_of
from tripletfit.model.finding.roads import RoadSource
from tripletfit.model.finding.sources import CandidateSource
from tripletfit.model.finding.tally import capacity_of
from tripletfit.model.fixed.hit_word import hit_layout
from tripletfit.model.fixed.track.fit import record_graph

_SEARCHES: dict[type, Any] = {WindowSource: TableSearch, RoadSource: RoadSearch}


class Finder(Cacheable):
    """Finds, fits and chooses the tracks of each event. Its twin is `model.finding.finder.TrackFinder`.

    `i`: an event's hit words in any order, then a word with `last` that holds only the event's `tag`.
    `o`: its tracks, then a trailer of counters with `last`. `words` has the layouts.
    `tables`: words that overwrite the `source`, be it window tables or a pattern bank. They are taken between events.
    """

    def __init__(self, config: Config, method: str, source: CandidateSource) -> None:
        self._config, self._method, self._source = config, method, source
        check_buildable(config)
        self.words = FinderWords.of(config, method, source.steps)
        self.load_layout = _SEARCHES[type(source)].load_layout(source)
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
        for step, label in plan_of(config).counters(self._source.steps):
            name = counter_field(step, label)
            counter = Counter(words.trailer[name].bits, capacity_of(step, hardware), hardware.events)
            m.submodules[f"count_{name}"] = counters[step, label] = counter

        # The hit's own coordinates wait beside the pipeline, under other names than its inputs.
        passed = {name if name == "layer" else f"hit_{name}": word for name, word in hit_layout(config).items()}
        to_points = Pipeline(point_graph(config), depth, target_of(config))
        m.submodules.points = points = StreamedPipeline(to_points, passed | {"last": Format(1)})
        hit_counters = [counters["hits", layer] for layer in range(layers)]
        m.submodules.store = store = HitStore(
            config, points.output_layout, shapes, hit_counters, counters["outside", 0]
        )
        wiring.connect(m, points.o, store.i)

        graph, triples = record_graph(config, self._method), plan_of(config).triples
        passed = {"triple": Format.holding(0, len(triples) - 1), "slots": Format(3 * shapes.slot), "end": Format(1)}
        m.submodules.triplet_fit = triplet_fit = StreamedPipeline(
            Pipeline(with_triplet_cut(graph, config), depth, target_of(config)), passed
        )
        m.submodules.fetch = fetch = Fetch(store.layers, list(triples.values()), shapes, triplet_fit.input_layout)
        m.submodules.search = search = _SEARCHES[type(self._source)](config, self._source, store.layers, counters)
        m.d.comb += search.sorted.eq(store.sorted)
        for candidates, sink in zip(search.o, fetch.i, strict=True):
            wiring.connect(m, candidates, sink)
        m.d.comb += store.release.eq(fetch.release)
        wiring.connect(m, fetch.o, triplet_fit.i)

        m.submodules.linking = linking = Linking(config, struct_of(graph.output_layout), shapes, counters)
        triplet, record_bits = triplet_fit.o.payload, linking.i.payload.record.shape().size
        fields = (
            triplet.as_value()[:record_bits],
            triplet.good,
            triplet.triple[: len(linking.i.payload.triple)],
            triplet.slots,
            triplet.end,
        )
        forward(m, triplet_fit.o, linking.i, Cat(fields))

        passed = {"hits": Format(shapes.track_hits.size), "event_end": Format(1)}
        m.submodules.track_fit = track_fit = TrackFitter(config, self._method, passed, depth, layers, from_records=True)
        m.submodules.cuts = cuts = Cuts(config, words.fit, shapes.track_hits)
        m.submodules.accepted = accepted = CreditFifo(cuts.o.payload.shape(), cuts.latency)
        sequences = [counters["accepted", sequence.label()] for sequence in plan_of(config).sequences]
        m.submodules.arbiter = arbiter = Arbiter(
            struct_of(words.fit), shapes.track_hits, cuts.quality_bits, len(sequences) * hardware.tracks, hardware.hits
        )
        forward(m, linking.o, track_fit.i)
        launch(m, track_fit.o, cuts.i)
        push_counted(m, cuts.o, accepted.i, *sequences, which=cuts.o.payload.hits.route)
        wiring.connect(m, accepted.o, arbiter.i)

        m.submodules.framing = framing = Framing(words, arbiter.o.signature, counters, hardware.events)
        wiring.connect(m, wiring.flipped(self.i), framing.i)
        wiring.connect(m, arbiter.o, framing.tracks)
        wiring.connect(m, framing.o, wiring.flipped(self.o))
        hit = framing.hits.payload
        forward(m, framing.hits, points.i, Cat(hit.x, hit.y, hit.z, hit.layer, hit.x, hit.y, hit.z, hit.last))
        m.d.comb += framing.open.eq(store.awake & arbiter.awake & ~self._load_tables(m, framing.idle, search.load))
        return m

    def _load_tables(self, m: Module, idle: Any, load: Any) -> Any:
        """Returns whether a load is waiting or under way, so that no event may start."""
        word, loading = self.tables.payload, Signal()
        m.d.comb += self.tables.ready.eq(idle)
        m.d.sync += loading.eq(Mux(self.tables.valid, ~(word.last & idle), loading))
        m.d.comb += [load.valid.eq(self.tables.valid & idle), load.payload.eq(word)]
        return loading | self.tables.valid
