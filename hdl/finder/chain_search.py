"""From the best chains of a depth to the hits that make a good triplet with their tips."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from tripletfit.hdl.finder.backplane import Backplane
from tripletfit.hdl.finder.fetch import Fetch
from tripletfit.hdl.finder.parts import buffered, events_passed, forward, framed_word, pick, taken
from tripletfit.hdl.finder.search import thinned
from tripletfit.hdl.finder.triplets import CandidateFit, TripletCut
from tripletfit.hdl.finder.twins import TwinFilter
from tripletfit.hdl.finder.walker import Walker
from tripletfit.hdl.finder.windows import lookups
from tripletfit.hdl.lib.delay_line import Stages
from tripletfit.hdl.lib.ports import fields_of, set_fields, word_of
from tripletfit.model.finding.candidates import twin_layers
from tripletfit.model.finding.chains import LinkTable
from tripletfit.model.finding.plan import LINKED, NOT_MISSED
from tripletfit.model.finding.windows import WindowTables


class ChainSearch(wiring.Component):
    """`o` has a word for each triplet that is `found`, with the `index` of its chain and its `link`.

    Each chain has a `last` word, and so have a depth's pause and the event's end, which both `pause`.
    """

    def __init__(self, plane: Backplane, tables: WindowTables, chains: Any, fit: CandidateFit, ask: Any) -> None:
        self._plane, self._tables, self._links = plane, tables, LinkTable(plane.plan)
        origin = {"index": chains.payload.index.shape(), "link": range(len(self._links.third)), "pauses": 1}
        self._context = data.StructLayout(origin | {"slots": plane.shapes.slots(2), "closes": 1})
        self._word = plane.shapes.candidate_word(**origin, found=1, last=1)
        self._cut = TripletCut(plane, self._word, fit, ask, [LINKED], f"triplets{LINKED}")
        super().__init__({"i": In(chains.signature), "o": Out(self._cut.o.signature)})

    def elaborate(self, platform: object) -> Module:
        m, plane, shapes, links = Module(), self._plane, self._plane.shapes, self._links
        extensions = list(plane.plan.extensions)
        layers = [{getattr(each, name) for each in extensions} for name in ("far", "near", "third")]
        m.submodules.points = points = Fetch(shapes, plane.written, "point", layers[:2], shapes.late_bank)
        m.submodules.windows = windows = lookups(plane, self._tables, 2, shapes.extension)
        lead = Fetch.LATENCY + windows.latency
        depth = 1 << (lead + Walker.LATENCY).bit_length()
        m.submodules.walker = walker = Walker(plane, "chains0", layers[2], self._context, lead, depth, late=True)
        asked = self._each_link(m)
        word, context = asked.payload, asked.payload.context
        layer = pick(links.third, context.link)
        forward(
            m,
            asked,
            walker.i,
            word_of(walker.i.payload.shape(), **fields_of(word, ("context", "asks", "end")), layer=layer),
        )
        m.d.comb += [
            set_fields(
                points.asks[0].payload, hits=word.hits, bank=events_passed(m, taken(asked) & word.end, shapes.late_bank)
            ),
            set_fields(
                windows.i[0],
                table=Stages(m).delay(pick(links.table, context.link), "table", Fetch.LATENCY),
                points=points.o,
            ),
            walker.window.eq(windows.o[0]),
        ]

        word, context = walker.o.payload, walker.o.payload.context
        candidate = word_of(
            self._word,
            **fields_of(context, ("index", "link", "pauses")),
            **fields_of(word, ("found", "end")),
            extension=pick(links.table, context.link),
            slots=Cat(context.slots, word.slot),
            last=word.last & context.closes,
        )
        found = thinned(m, walker.o, candidate, "candidate")
        found = buffered(m, "candidates", found.payload, found.valid, found.ready)
        m.submodules.cut = cut = self._cut
        if twin_layers(plane.config):
            m.submodules.twins = twins = TwinFilter(plane, self._word, extensions, {2: 0}, shapes.late_bank)
            wiring.connect(m, found, twins.i)
            word = twins.o.payload
            forward(m, twins.o, cut.i, word_of(self._word, **fields_of(word) | {"found": word.found & twins.are_first}))
        else:
            wiring.connect(m, found, cut.i)
        wiring.connect(m, cut.o, wiring.flipped(self.o))
        return m

    def _each_link(self, m: Module) -> stream.Interface:
        """At least one word for each of `i`. A link that the chain may not take `asks` for nothing."""
        shapes, links, chain = self._plane.shapes, self._links, self.i.payload
        step, ready = Signal(range(max(links.link_count))), Signal()
        has_links = ~chain.pauses & (chain.count != shapes.max_hits) & pick(links.link_count > 0, chain.stage)
        closes = ~has_links | (step == pick((links.link_count - 1).clip(0), chain.stage))
        link = (pick(links.first_link, chain.stage) + step)[: self._context["link"].width]
        with m.If(self.i.valid & ready):
            m.d.sync += step.eq(Mux(closes, 0, step + 1))
        m.d.comb += self.i.ready.eq(ready & closes)
        slots = Cat(chain.far.slot, chain.near.slot)
        word = word_of(
            framed_word(context=self._context, hits=data.ArrayLayout(shapes.hit, 2), asks=1),
            context=word_of(
                self._context, **fields_of(chain, ("index", "pauses")), link=link, slots=slots, closes=closes
            ),
            hits=Cat(chain.far, chain.near),
            asks=has_links & ~(chain.holed & pick(links.missed != NOT_MISSED, link)),
            end=chain.end,
        )
        return buffered(m, "links", word, self.i.valid, ready)
