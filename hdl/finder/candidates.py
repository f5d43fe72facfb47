"""From stored hits to candidates for triplets, for all seeds of the plan. Model: `model.finding.candidates`."""

from typing import Any

from amaranth import Cat, Module, Signal, Value
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from tripletfit.hdl.finder.backplane import Backplane
from tripletfit.hdl.finder.counters import counted
from tripletfit.hdl.finder.feeder import Feeder
from tripletfit.hdl.finder.lane import Lane, far_first
from tripletfit.hdl.finder.parts import forward, framed, is_among, pick
from tripletfit.hdl.finder.search import WindowSearch, collect, deal
from tripletfit.hdl.finder.twins import TwinFilter, TwinSearch
from tripletfit.hdl.finder.windows import lookups
from tripletfit.hdl.lib.delay_line import Stages
from tripletfit.hdl.lib.fifos import Buffer
from tripletfit.hdl.lib.ports import fields_of, set_fields, word_of
from tripletfit.model.arith.words import Layout
from tripletfit.model.finding.candidates import WindowSource, seed_layers, twin_layers

_AHEAD = 32
"""Candidates of the next events wait for the chained search to finish the present one."""


class TableSearch(wiring.Component):
    """`filled` is the hit store's. The candidates leave on one `o`, and those of chained extensions on a second."""

    @staticmethod
    def load_layout(source: WindowSource) -> Layout:
        return source.tables.load_layout

    def __init__(self, plane: Backplane, source: WindowSource) -> None:
        self._plane, self._tables, shapes = plane, source.tables, plane.shapes
        self._twins = twin_layers(plane.config)
        candidates = Out(framed(**shapes.candidate)).array(1 + bool(plane.plan.chained))
        super().__init__({"filled": In(stream.Signature(shapes.row)), "o": candidates})

    def elaborate(self, platform: object) -> Module:
        m, plane, plan, count = Module(), self._plane, self._plane.plan, self._plane.hardware.lanes
        m.submodules.feeder = feeder = Feeder(plane, "seeds0", seed_layers(plan))
        filled = wiring.flipped(self.filled)
        if self._twins:
            m.submodules.twin_search = twin_search = TwinSearch(plane, self._tables)
            wiring.connect(m, filled, twin_search.filled)
            filled = twin_search.o
        wiring.connect(m, filled, feeder.filled)
        searched = {table: plan.seeds[table].outer for table in seed_layers(plan)}
        at_once = [number for table in seed_layers(plan) for number in plan.at_once(table)]
        m.submodules.pair_windows = pair_windows = lookups(plane, self._tables, 1, list(searched))
        m.submodules.third_windows = third_windows = lookups(plane, self._tables, 2, at_once, count)
        lanes = [Lane(plane, number, searched, pair_windows.latency, third_windows.latency) for number in range(count)]

        hit = feeder.o.payload
        deal(m, feeder.o, [lane.i for lane in lanes], hit.found)
        m.d.comb += set_fields(pair_windows.i[0], table=hit.context, points=hit.point)
        for number, lane in enumerate(lanes):
            m.submodules[f"lane_{number}"] = lane
            m.d.comb += [
                lane.i.payload.eq(Cat(hit.context, hit.slot, hit.point, hit.end)),
                lane.pair_window.eq(pair_windows.o[0]),
                third_windows.i[number].eq(lane.asks),
                lane.third_window.eq(third_windows.o[number]),
            ]

        m.submodules.candidates = candidates = Buffer(self.o[0].signature, _AHEAD)
        stages = Stages(m, Signal(name="merges"))
        word, valid = self._within_capacity(m, stages, *collect(m, [lane.o for lane in lanes], stages.enable))
        outwards = plane.shapes.of_extension("outwards", word.pair.extension, at_once)
        slots = Cat(far_first(outwards, *word.pair.slots), word.third)
        sinks = [candidates.i, *([self._chained(m, word, valid & stages.enable)] if plan.chained else [])]
        m.d.comb += [
            stages.enable.eq(Cat(sink.ready for sink in sinks).all()),
            set_fields(candidates.i.payload, extension=word.pair.extension, slots=slots, end=word.end),
            candidates.i.valid.eq(valid & stages.enable & (word.found | word.end)),
        ]
        if self._twins:
            origins = {0: 1, 1: 0, 2: 0}
            twins = TwinFilter(plane, candidates.o.payload.shape(), plan.seeded, origins, plane.shapes.bank)
            m.submodules.twins = twins
            wiring.connect(m, candidates.o, twins.i)
            forward(m, twins.o, self.o[0], only=twins.are_first | twins.o.payload.end)
        else:
            wiring.connect(m, candidates.o, wiring.flipped(self.o[0]))
        return m

    def _within_capacity(self, m: Module, stages: Stages, word: Any, valid: Value) -> tuple[Any, Value]:
        """Count the pairs. One stage later, a candidate is no longer `found` if its pair had no space."""
        plan, table, moves = self._plane.plan, word.pair.table, valid & stages.enable
        counters = [self._plane.counters["pairs", plan.pair_label(seed)] for seed in plan.seeds]
        counted(m, moves & word.last & ~word.end, moves & word.end, counters, table)
        m.d.comb += [counter.amount.eq(word.total) for counter in dict.fromkeys(counters)]
        place = stages.delay(pick((counter.count for counter in counters), table) + word.pair.ordinal, "place")
        word = stages.delay(word, "placed")
        found = word.found & (place < self._plane.hardware.pairs)
        return word_of(word.shape(), **fields_of(word) | {"found": found}), stages.delay(valid, "is_placed", reset=True)

    def _chained(self, m: Module, word: Any, valid: Value) -> Any:
        """The next extension of each pair that the one before has grown. Returns the stream that takes them."""
        plane, shapes, chained = self._plane, self._plane.shapes, self._plane.plan.chained
        pair = framed(extension=shapes.extension, slots=shapes.slots(2), points=word.pair.points.shape())
        m.submodules.grown = grown = Buffer(pair, 16)
        leads = word.found & word.first & is_among((number - 1 for number in chained), word.pair.extension)
        m.d.comb += [
            set_fields(
                grown.i.payload,
                **fields_of(word.pair, ("slots", "points")),
                extension=word.pair.extension + 1,
                end=word.end,
            ),
            grown.i.valid.eq(valid & (leads | word.end)),
        ]
        pair, layers = grown.o.payload, (plane.plan.seeded[number].third for number in chained)
        context = len(pair.extension) + 2 * shapes.slot
        m.submodules.chained_windows = windows = lookups(plane, self._tables, 2, chained)
        m.submodules.chained = search = WindowSearch(
            plane, "chained", layers, context, windows.latency, plane.hardware.side_lanes
        )
        outwards, third = (shapes.of_extension(name, pair.extension, chained) for name in ("outwards", "third"))
        asked = word_of(
            search.i.payload.shape(),
            context=Cat(pair.extension, far_first(outwards, *pair.slots)),
            layer=third,
            end=pair.end,
        )
        forward(m, grown.o, search.i, asked)
        forward(m, search.o, self.o[1])
        m.d.comb += [
            set_fields(windows.i[0], table=pair.extension, points=far_first(outwards, *pair.points)),
            search.window.eq(windows.o[0]),
        ]
        return grown.i
