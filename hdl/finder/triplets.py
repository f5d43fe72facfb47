"""The fit of candidates, and its cut. Model: `model.finding.triplets`."""

from collections.abc import Sequence
from typing import Any

from amaranth import Cat, Module, Signal, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from tripletfit.hdl.finder.backplane import Backplane
from tripletfit.hdl.finder.counters import counted
from tripletfit.hdl.finder.fetch import Fetch
from tripletfit.hdl.finder.parts import events_passed, fork, taken
from tripletfit.hdl.lib.escort import Escort
from tripletfit.hdl.lib.fifos import Buffer
from tripletfit.hdl.lib.ports import fields_of, set_fields, struct_of, word_of
from tripletfit.model.event_data.status import Status
from tripletfit.model.finding.cuts import CHAIN_STATE
from tripletfit.model.finding.plan import Label
from tripletfit.model.finding.verdict import verdict_graph


def positions(plane: Backplane, clients: int) -> Fetch:
    """Of any three hits that follow each other on a track."""
    places = [set(layers) for layers in zip(*plane.plan.triples.values(), strict=True)]
    if not plane.plan.exhaustive:  # a track also has the hits of a stack, which its chain's triplets pass over
        places = [set(range(plane.shapes.layers))] * 3
    return Fetch(plane.shapes, plane.written, "position", places, plane.shapes.late_bank, clients)


def hit_words(fetch: Fetch) -> dict[str, Value]:
    """As the fits take them."""
    return {
        f"{name}{place}": value
        for place, (hit, position) in enumerate(zip(fetch.hits, fetch.o, strict=True))
        for name, value in (("layer", hit.layer), *fields_of(position).items())
    }


class CandidateFit(wiring.Component):
    """Fits whatever `fetch` gives. `o` follows `latency` clocks after that was asked. A chain needs the `state`."""

    def __init__(self, plane: Backplane, fetch: Fetch) -> None:
        self._fetch, self._pipeline = fetch, plane.pipeline(verdict_graph(plane.config))
        self.latency, self.layout = Fetch.LATENCY + self._pipeline.latency, self._pipeline.graph.output_layout
        self.state = struct_of({name: self.layout[name] for name in CHAIN_STATE if not plane.plan.exhaustive})
        super().__init__({"o": Out(data.StructLayout({"state": self.state, "good": 1, "flagged": 1}))})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.pipeline = pipeline = self._pipeline
        state = word_of(self.state, **fields_of(pipeline.o, self.state.members))
        m.d.comb += [
            set_fields(pipeline.i, **hit_words(self._fetch)),
            set_fields(self.o, state=state, good=pipeline.o.good, flagged=is_flagged(pipeline.o.flags)),
        ]
        return m


def is_flagged(flags: Value) -> Value:
    return (flags & ~int(Status.CHI2_RANGE)).any()


class TripletCut(wiring.Component):
    """Has the candidates that are `found` fitted, through the port `ask` of the fit's fetch, and counts them.

    On `o` only those that pass and find space are still `found`. `labels` has the counters' label for each extension.
    """

    def __init__(
        self, plane: Backplane, word: Any, fit: CandidateFit, ask: Any, labels: Sequence[Label], what: str
    ) -> None:
        self._plane, self._fit, self._ask, self._labels, self._what = plane, fit, ask, labels, what
        fitted = data.StructLayout({**word.members, "state": fit.state})
        super().__init__({"i": In(stream.Signature(word)), "o": Out(stream.Signature(fitted))})

    def elaborate(self, platform: object) -> Module:
        m, plane, shapes, word = Module(), self._plane, self._plane.shapes, self.i.payload
        m.submodules.escort = escort = Escort(word.shape(), self._fit.o.shape(), self._fit.latency)
        fork(m, self.i, escort.i, self._ask)
        bank = events_passed(m, taken(self.i) & word.end, shapes.late_bank)
        m.d.comb += [
            escort.i.payload.eq(word),
            escort.result.eq(self._fit.o),
            set_fields(self._ask.payload, hits=shapes.inside_out(word.extension, shapes.hits_of(word)), bank=bank),
        ]

        m.submodules.fitted = fitted = Buffer(self.o.signature)
        wiring.connect(m, fitted.o, wiring.flipped(self.o))
        word, verdict = escort.o.payload, escort.answer
        item, ends = taken(escort.o) & word.found, taken(escort.o) & word.end
        candidates, triplets = (
            [plane.counters[step, label] for label in self._labels] for step in ("candidates", "triplets")
        )
        counted(m, item, ends, candidates, word.extension)
        plane.count_flags(m, self._what, item & verdict.flagged, ends)
        passes = word.found & verdict.good & counted(m, item & verdict.good, ends, triplets, word.extension)
        m.d.comb += [
            set_fields(fitted.i.payload, **fields_of(word) | {"found": passes, "state": verdict.state}),
            fitted.i.valid.eq(escort.o.valid),
            escort.o.ready.eq(fitted.i.ready),
        ]
        return m


def joined(m: Module, sources: Sequence[Any], sink: Any) -> None:
    """The candidates of several streams as one of `found` words. An event ends when it has on all."""
    m.submodules.joined = buffer = Buffer(stream.Signature(sink.payload.shape()))
    wiring.connect(m, buffer.o, sink)
    all_ended, word = (
        Cat(source.valid & source.payload.end for source in sources).all(),
        Signal.like(sources[0].payload),
    )
    offers = [source.valid & ~source.payload.end for source in sources]
    m.d.comb += word.eq(sources[0].payload)
    for number, source in enumerate(sources):
        with m.If(offers[number]):
            m.d.comb += word.eq(source.payload)
        is_chosen = ~source.payload.end & ~Cat(offers[number + 1 :]).any()
        m.d.comb += source.ready.eq(buffer.i.ready & (all_ended | is_chosen))
    m.d.comb += [
        set_fields(buffer.i.payload, **fields_of(word) | {"found": ~all_ended, "end": all_ended}),
        buffer.i.valid.eq(all_ended | Cat(offers).any()),
    ]
