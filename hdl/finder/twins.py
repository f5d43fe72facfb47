"""Telling the second of two hits that a particle left in one layer. Model: `model.finding.twins`."""

from collections.abc import Iterable, Mapping
from typing import Any

from amaranth import Cat, Const, Module, Signal
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from tripletfit.hdl.finder.backplane import Backplane
from tripletfit.hdl.finder.feeder import Feeder
from tripletfit.hdl.finder.fetch import Fetch
from tripletfit.hdl.finder.parts import buffered, events_passed, is_among, pick, taken
from tripletfit.hdl.finder.search import collect, deal, lane_depth
from tripletfit.hdl.finder.walker import Walker
from tripletfit.hdl.finder.windows import lookups
from tripletfit.hdl.lib.delay_line import Stages
from tripletfit.hdl.lib.escort import Escort
from tripletfit.hdl.lib.ports import fields_of, set_fields, word_of
from tripletfit.model.finding.candidates import twin_layers
from tripletfit.model.finding.plan import Extension
from tripletfit.model.finding.twins import least_gaps, twin_graph
from tripletfit.model.finding.windows import WindowTables


class TwinSearch(wiring.Component):
    """Notes on the backplane each hit's last neighbour that lies less deep in its layer.

    It takes the hit store's word on `filled`, and passes it on when the event is done.
    """

    def __init__(self, plane: Backplane, tables: WindowTables) -> None:
        self._plane, self._tables, filled = plane, tables, stream.Signature(plane.shapes.row)
        super().__init__({"filled": In(filled), "o": Out(filled)})

    def elaborate(self, platform: object) -> Module:
        m, plane, shapes, layers = Module(), self._plane, self._plane.shapes, twin_layers(self._plane.config)
        m.submodules.feeder = feeder = Feeder(plane, "twin_hits", layers)
        m.submodules.windows = windows = lookups(plane, self._tables, 1, list(layers))
        wiring.connect(m, wiring.flipped(self.filled), feeder.filled)
        own, count = (
            data.StructLayout({"hit": shapes.hit, "across": shapes.point["across"].shape}),
            plane.hardware.side_lanes,
        )
        lanes = [
            Walker(plane, f"twins{at}", layers.values(), own, windows.latency, lane_depth(count), across=True)
            for at in range(count)
        ]
        word = feeder.o.payload
        layer = pick(layers, word.context)
        context = word_of(own, hit=word_of(shapes.hit, slot=word.slot, layer=layer), across=word.point.across)
        deal(m, feeder.o, [lane.i for lane in lanes], word.found)
        m.d.comb += set_fields(windows.i[0], table=word.context, points=word.point)
        for number, lane in enumerate(lanes):
            m.submodules[f"lane_{number}"] = lane
            m.d.comb += set_fields(lane.i.payload, context=context, layer=layer, asks=1, end=word.end)
            m.d.comb += lane.window.eq(windows.o[0])

        # A hit's first word clears its note, and each neighbour that qualifies overwrites it.
        stages, (word, valid) = Stages(m), collect(m, [lane.o for lane in lanes], Const(1))
        gap = stages.delay(abs(word.context.across) - abs(word.point.across), "gap")
        least = stages.delay(pick(least_gaps(plane.config.detector), word.context.hit.layer), "least_gap")
        word, valid = stages.delay(word, "neighbour"), stages.delay(valid, "has_neighbour", reset=True)
        exists, ends = word.found & (gap >= least), valid & word.end
        note = fields_of(word.context.hit) | {
            "event": events_passed(m, ends, shapes.late_bank),
            "twin": Cat(word.slot, exists),
        }
        adds = stages.delay(valid & ~word.end & (word.first | exists), "adds", reset=True)
        m.d.comb += set_fields(
            plane.twins, **{name: stages.delay(each, name) for name, each in note.items()}, adds=adds
        )

        begun = buffered(m, "begun", self.filled.payload, taken(self.filled), Signal(), 1 << shapes.bank)
        wiring.connect(m, buffered(m, "done", begun.payload, ends, Signal(), 1 << shapes.bank), wiring.flipped(self.o))
        m.d.comb += begun.ready.eq(ends)
        return m


class TwinFilter(wiring.Component):
    """Passes candidates on, and tells whether their hits `are_first`.

    `origins` has the places of the hits that are tested, and for each the place of the hit that its track comes from.
    """

    def __init__(
        self, plane: Backplane, word: Any, extensions: Iterable[Extension], origins: Mapping[int, int], bank: int
    ) -> None:
        self._plane, self._origins, self._bank = plane, origins, bank
        self._layers = [set(layers) for layers in zip(*((e.far, e.near, e.third) for e in extensions), strict=True)]
        words = stream.Signature(word)
        super().__init__({"i": In(words), "o": Out(words), "are_first": Out(1)})

    def elaborate(self, platform: object) -> Module:
        m, plane, shapes, tested = Module(), self._plane, self._plane.shapes, list(self._origins)
        used = sorted({*tested, *self._origins.values()})
        places, stages = [self._layers[place] for place in tested], Stages(m)
        m.submodules.twins = twins = Fetch(shapes, plane.twins, "twin", places, self._bank)
        m.submodules.firsts = firsts = Fetch(shapes, plane.written, "point", places, self._bank)
        m.submodules.points = points = Fetch(
            shapes, plane.written, "point", [self._layers[at] for at in used], self._bank
        )
        hits = shapes.hits_of(self.i.payload)
        bank = stages.line(events_passed(m, taken(self.i) & self.i.payload.end, self._bank), "bank")
        of_twins = Cat(Cat(twin.slot, hit.layer) for twin, hit in zip(twins.o, twins.hits, strict=True))
        own = stages.delay(Cat(hits[place] for place in used), "own", Fetch.LATENCY)
        m.d.comb += [
            set_fields(twins.asks[0].payload, hits=Cat(hits[place] for place in tested), bank=bank[0]),
            set_fields(firsts.asks[0].payload, hits=of_twins, bank=bank[Fetch.LATENCY]),
            set_fields(points.asks[0].payload, hits=own, bank=bank[Fetch.LATENCY]),
        ]

        seconds = []
        for number, (place, origin) in enumerate(self._origins.items()):
            m.submodules[f"test_{place}"] = test = plane.pipeline(twin_graph(plane.config))
            sources = {
                "origin": (points, used.index(origin)),
                "first": (firsts, number),
                "second": (points, used.index(place)),
            }
            inputs = {"layer": firsts.hits[number].layer} | {
                f"{name}_{key}": value
                for name, (fetch, at) in sources.items()
                for key, value in shapes.coordinates(fetch.o[at], pick(shapes.is_disc, fetch.hits[at].layer)).items()
            }
            m.d.comb += set_fields(
                test.i, **{name: stages.delay(each, f"{name}_{place}") for name, each in inputs.items()}
            )
            exists = twins.o[number].exists & is_among(twin_layers(plane.config).values(), twins.hits[number].layer)
            seconds.append(test.o.twins & stages.delay(exists, f"exists_{place}", Fetch.LATENCY + 1 + test.latency))

        m.submodules.escort = escort = Escort(self.i.payload.shape(), 1, 2 * Fetch.LATENCY + 1 + test.latency)
        wiring.connect(m, wiring.flipped(self.i), escort.i)
        wiring.connect(m, escort.o, wiring.flipped(self.o))
        m.d.comb += [escort.result.eq(~Cat(seconds).any()), self.are_first.eq(escort.answer)]
        return m
