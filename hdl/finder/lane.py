"""One lane of the seeds' search: from a seed's hit to its pairs, and from each pair to its third hits."""

from collections.abc import Mapping
from typing import Any

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from tripletfit.hdl.finder.addresses import WINDOW
from tripletfit.hdl.finder.backplane import Backplane
from tripletfit.hdl.finder.parts import forward, framed, pick, taken
from tripletfit.hdl.finder.search import lane_depth, thinned
from tripletfit.hdl.finder.walker import Walker
from tripletfit.hdl.lib.fifos import Buffer
from tripletfit.hdl.lib.ports import fields_of, set_fields, word_of


class Lane(wiring.Component):
    """`i` has a hit and its pair `table`, whose `pair_window` follows after `pair_lead` clocks. `layers` has the layer
    that each table searches. The lane `asks` for a third hit's window, and gets `third_window` after `third_lead`.

    `o` has a word for each candidate, or one that is not `found` for a hit with none. `ordinal` counts its earlier
    pairs, and its `last` word has their `total`. Where a chained search follows, a word has the `points` of its pair.
    """

    def __init__(
        self, plane: Backplane, number: int, layers: Mapping[int, int], pair_lead: int, third_lead: int
    ) -> None:
        shapes, plan, depth = plane.shapes, plane.plan, lane_depth(plane.hardware.lanes)
        self._plane, self._layers, table = plane, layers, range(max(layers) + 1)
        self._seed_hit = data.StructLayout({"table": table, "slot": shapes.slot, "point": shapes.point})
        self._pairs = Walker(plane, f"pairs{number}", layers.values(), self._seed_hit, pair_lead, depth, across=True)
        self._pair = data.StructLayout(
            {"table": table, "extension": shapes.extension, "slots": shapes.slots(2), "ordinal": shapes.slot + 1}
            | {"points": data.ArrayLayout(shapes.point, 2 * bool(plan.chained)), "paired": 1, "closes": 1}
        )
        thirds = (plan.seeded[at].third for at in range(len(plan.seeded)) if at not in plan.chained)
        self._thirds = Walker(plane, f"thirds{number}", thirds, self._pair, third_lead, depth)
        found = framed(pair=self._pair, third=shapes.slot, total=shapes.slot + 1, found=1, first=1, last=1)
        asks = data.StructLayout({"table": shapes.extension, "points": data.ArrayLayout(shapes.point, 2)})
        windows = {"pair_window": In(WINDOW), "asks": Out(asks), "third_window": In(WINDOW)}
        super().__init__({"i": In(framed(hit=self._seed_hit)), "o": Out(found)} | windows)

    def elaborate(self, platform: object) -> Module:
        m, given = Module(), self.i.payload
        m.submodules.pairs, m.submodules.thirds = pairs, thirds = self._pairs, self._thirds
        m.d.comb += [pairs.window.eq(self.pair_window), thirds.window.eq(self.third_window)]
        layer = pick(self._layers, given.hit.table)
        forward(
            m, self.i, pairs.i, word_of(pairs.i.payload.shape(), context=given.hit, layer=layer, asks=1, end=given.end)
        )
        self._extend(m, thinned(m, pairs.o, pairs.o.payload, "pair"), thirds.i)

        word, pair = thirds.o.payload, thirds.o.payload.context
        fields = fields_of(word, ("found", "first", "end")) | {"last": word.last & (pair.closes | word.end)}
        found = word_of(self.o.payload.shape(), pair=pair, third=word.slot, total=pair.ordinal + pair.paired, **fields)
        m.submodules.found = queue = Buffer(self.o.signature, 16)
        wiring.connect(m, thinned(m, thirds.o, found, "candidate", ["total"]), queue.i)
        wiring.connect(m, queue.o, wiring.flipped(self.o))
        return m

    def _extend(self, m: Module, pairs: Any, sink: Any) -> None:
        """A word for each of a pair's extensions that is not chained, or else one that asks for nothing."""
        plan, shapes, pair = self._plane.plan, self._plane.shapes, pairs.payload
        hit, numbers = pair.context, {at: plan.at_once(at) for at in self._layers}
        step, ordinal = Signal(range(max(map(len, numbers.values())))), Signal(shapes.slot + 1)
        is_final = ~pair.found | (step == pick({at: len(each) - 1 for at, each in numbers.items()}, hit.table))
        extension = (pick({at: each[0] for at, each in numbers.items()}, hit.table) + step)[: len(self.asks.table)]
        among = [number for each in numbers.values() for number in each]
        with m.If(taken(sink)):
            m.d.sync += step.eq(Mux(is_final, 0, step + 1))
            with m.If(is_final):
                m.d.sync += ordinal.eq(Mux(pair.last, 0, ordinal + 1))

        outwards = shapes.of_extension("outwards", extension, among)
        points = far_first(outwards, hit.point, pair.point)
        context = word_of(
            self._pair,
            table=hit.table,
            extension=extension,
            slots=Cat(hit.slot, pair.slot),
            ordinal=ordinal,
            points=Cat(hit.point, pair.point),
            paired=pair.found,
            closes=pair.last & is_final,
        )
        layer = shapes.of_extension("third", extension, among)
        m.d.comb += [
            set_fields(sink.payload, context=context, layer=layer, asks=pair.found, end=pair.end),
            sink.valid.eq(pairs.valid),
            pairs.ready.eq(sink.ready & is_final),
            set_fields(self.asks, table=extension, points=points),
        ]


def far_first(outwards: Value, inner: Any, outer: Any) -> Value:
    return Mux(outwards, Cat(inner, outer), Cat(outer, inner))
