"""The `finder` block: hits in, fitted tracks out."""

from typing import Any

from amaranth import Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from tripletfit.hdl.compile.pipeline import Pipeline
from tripletfit.hdl.compile.target import target_of
from tripletfit.hdl.finder.arbiter import Arbiter
from tripletfit.hdl.finder.backplane import Backplane
from tripletfit.hdl.finder.candidates import TableSearch
from tripletfit.hdl.finder.chains import Chaining
from tripletfit.hdl.finder.framing import Framing
from tripletfit.hdl.finder.linking import Linking
from tripletfit.hdl.finder.parts import taken
from tripletfit.hdl.finder.shapes import Shapes
from tripletfit.hdl.finder.store import HitStore
from tripletfit.hdl.finder.tracks import TrackJudge
from tripletfit.hdl.finder.triplets import CandidateFit, TripletCut, joined, positions
from tripletfit.hdl.fingerprint import Cacheable
from tripletfit.hdl.lib.delay_line import Stages
from tripletfit.hdl.lib.ports import stream_of
from tripletfit.hdl.pattern_bank.search import RoadSearch
from tripletfit.hdl.track_fit.fitter import TrackFitter
from tripletfit.model.config import Config
from tripletfit.model.config.hardware import BUDGET_BITS
from tripletfit.model.finding.candidates import WindowSource
from tripletfit.model.finding.dealing import placing_graph
from tripletfit.model.finding.finder_words import FinderWords, counter_field
from tripletfit.model.finding.roads import RoadSource
from tripletfit.model.finding.sources import CandidateSource, check_in_hardware
from tripletfit.model.finding.verdict import verdict_graph

_SEARCHES: dict[type, Any] = {WindowSource: TableSearch, RoadSource: RoadSearch}


class Finder(Cacheable):
    """Finds, fits and chooses the tracks of each event. Its model is `model.finding.finder.TrackFinder`.

    `i`: the hit words of an event, or of one of its sectors, in any order; then a word with `last` and the `tag`.
    `o`: its tracks, then a trailer of counters with `last`. `words` has the layouts.
    `tables`: words that overwrite the `source`, be it window tables or a pattern bank. They are taken between events.

    `parameters` has the budget of clocks, if it has one. Left undriven, it keeps the configuration's value.
    """

    def __init__(self, config: Config, method: str, source: CandidateSource) -> None:
        self._config, self._method, self._source = config, method, source
        check_in_hardware(config, source)
        self.words = FinderWords.of(config, method, source.steps)
        self.load_layout = _SEARCHES[type(source)].load_layout(source)
        self._budget = Signal(BUDGET_BITS, init=config.hardware.budget, name="budget", reset_less=True)
        self.parameters = {"budget": self._budget} if config.hardware.is_timed else {}
        super().__init__(
            {
                "i": In(stream_of(self.words.hit)),
                "tables": In(stream_of(self.load_layout)),
                "o": Out(stream_of(self.words.track)),
            }
        )

    @property
    def latency(self) -> int:
        """Of the arithmetic that every track passes."""
        config, depth = self._config, self._config.hardware.stage_depth
        graphs = placing_graph(config), verdict_graph(config)
        fit = TrackFitter(config, self._method, {}, depth, Shapes(config).max_hits)
        return fit.latency + sum(Pipeline(graph, depth, target_of(config)).latency for graph in graphs)

    def elaborate(self, platform: object) -> Module:
        m, words, source = Module(), self.words, self._source
        plane = Backplane(self._config, words, source.steps, self.load_layout, self._budget)
        plan, shapes = plane.plan, plane.shapes
        for name, counter in plane.counters.items():
            m.submodules[f"count_{counter_field(*name)}"] = counter
        m.submodules.store = store = HitStore(plane, words.hit)
        m.submodules.search = search = _SEARCHES[type(source)](plane, source)
        wiring.connect(m, store.filled, search.filled)

        # A folded track fit needs hits so seldom that it can take turns with the triplet fit.
        takes_turns = plane.hardware.track_interval > 1
        m.submodules.positions = fetch = positions(plane, 1 + (not plan.exhaustive) + takes_turns)
        m.submodules.triplet_fit = fit = CandidateFit(plane, fetch)
        labels = [plan.triplet_label(extension) for extension in plan.seeded]
        m.submodules.triplets = cut = TripletCut(
            plane, shapes.candidate_word(found=1), fit, fetch.asks[-1], labels, "triplets"
        )
        joined(m, search.o, cut.i)
        if plan.exhaustive:
            linking: Any = Linking(plane, cut.o.signature)
        else:
            linking = Chaining(plane, source.tables, cut.o.signature, fit, fetch.asks[-2])
        m.submodules.linking = linking
        wiring.connect(m, cut.o, linking.i)

        if not takes_turns:
            m.submodules.track_positions = fetch = positions(plane, 1)
        m.submodules.tracks = judge = TrackJudge(plane, self._method, words.fit, fetch, fetch.asks[0])
        m.submodules.arbiter = arbiter = Arbiter(plane, judge.o)
        m.submodules.framing = framing = Framing(plane, words, arbiter.o.signature)
        wiring.connect(m, linking.o, judge.i)
        wiring.connect(m, judge.o, arbiter.i)
        wiring.connect(m, arbiter.o, framing.tracks)
        wiring.connect(m, wiring.flipped(self.i), framing.i)
        wiring.connect(m, framing.o, wiring.flipped(self.o))
        m.d.comb += [
            store.word.eq(framing.word),
            store.valid.eq(framing.valid),
            framing.searched.eq(Stages(m).delay(taken(cut.i) & cut.i.payload.end, "searched", reset=True)),
            framing.fitted.eq(judge.release),
            framing.open.eq(store.awake & arbiter.awake & ~self._load_tables(m, framing.idle, plane)),
        ]
        return m

    def _load_tables(self, m: Module, idle: Any, plane: Backplane) -> Any:
        """Returns whether a load is waiting or under way, so that no event may start."""
        word, loading, stages = self.tables.payload, Signal(), Stages(m)
        m.d.sync += loading.eq(Mux(self.tables.valid, ~(word.last & idle), loading))
        m.d.comb += [
            self.tables.ready.eq(idle),
            plane.load.eq(stages.delay(word, "load")),
            plane.loads.eq(stages.delay(taken(self.tables), "loads", reset=True)),
        ]
        return loading | self.tables.valid
