"""The finder's source of candidates when it has a pattern bank. Twin: `model.finding.roads`."""

from collections.abc import Sequence
from typing import Any

from amaranth import Array, Cat, Module, Mux, Signal
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from tripletfit.hdl.finder.addresses import Shapes
from tripletfit.hdl.finder.parts import Counters, connect_counted, framed, framed_word, launch, taken
from tripletfit.hdl.finder.search import WindowSearch
from tripletfit.hdl.finder.store import LayerStore
from tripletfit.hdl.lib.delay_line import Stages
from tripletfit.hdl.lib.fifos import Buffer, CreditFifo
from tripletfit.hdl.lib.ports import fields_of, set_fields, stream_of, word_of
from tripletfit.hdl.pattern_bank.block import PatternMatcher
from tripletfit.hdl.pattern_bank.repeats import RepeatFilter
from tripletfit.hdl.pattern_bank.windows import RoadWindows
from tripletfit.model.arith.words import Layout
from tripletfit.model.config import Config
from tripletfit.model.finding.bank_words import load_layout
from tripletfit.model.finding.plan import Label, Seed
from tripletfit.model.finding.planning import plan_of
from tripletfit.model.finding.roads import RoadSource, filter_bits


class RoadSearch(wiring.Component):
    """Matches each stored event against the bank, and combines the hits in each road that fires.

    `sorted` is that of the hit store, and `o[k]` has the `slots` of the candidates of triple k.
    `load` is the matcher's, and may be used only while no event is under way.
    """

    @staticmethod
    def load_layout(source: RoadSource) -> Layout:
        return load_layout(source.bank.strips)

    def __init__(self, config: Config, source: RoadSource, stores: list[LayerStore], counters: Counters) -> None:
        bank = source.bank
        self._config, self._bank, self._stores, self._counters = config, bank, stores, counters
        self._shapes, self._matcher = Shapes.of(config), PatternMatcher(config, bank.strips, None, bank)
        self._road = {name: self._matcher.words.road[name].bits for name in ("pattern", "sector")}
        self._hits = [store.hits.read_port() for store in stores]
        # A search takes its ports on the hit store, which must happen before that is elaborated.
        self._searches = {
            (seed.inner, layer): WindowSearch(
                stores[layer], self._context(known), config.hardware.lanes, RoadWindows.LATENCY
            )
            for seed in plan_of(config).seeds
            for layer, known in (
                (seed.inner, 0),
                (seed.outer, 1),
                *((extension.third, 2) for extension in seed.extensions),
            )
        }
        super().__init__(
            {
                "sorted": In(range(2 * stores[0].banks)),
                "load": In(stream_of(self._matcher.words.load)),
                "o": Out(framed(slots=self._shapes.slots(3))).array(len(stores) - 2),
            }
        )

    def _context(self, hits: int) -> data.StructLayout:
        """A road, and the slots of the hits that have been chosen in it."""
        return data.StructLayout({**self._road, "slots": hits * self._shapes.slot})

    def elaborate(self, platform: object) -> Module:
        m, seeds = Module(), plan_of(self._config).seeds
        m.submodules.matcher = matcher = self._matcher
        wiring.connect(m, wiring.flipped(self.load), matcher.load)
        self._send_hits(m, matcher.i)
        road = matcher.o.payload
        context = word_of(self._context(0), **fields_of(road, self._road), slots=0)
        fired = _repacked(m, matcher.o, framed(context=context.shape()), "fired", context=context, end=road.last)
        roads = self._counted(m, fired, "roads", 0)
        for seed, copy in zip(seeds, _forked(m, roads, len(seeds), "roads"), strict=True):
            self._combine(m, seed, copy)
        return m

    def _combine(self, m: Module, seed: Seed, roads: Any) -> None:
        inner = self._with_each_hit(m, seed, seed.inner, roads)
        pairs = self._counted(m, self._with_each_hit(m, seed, seed.outer, inner), "pairs", seed.inner)
        for extension, copy in zip(
            seed.extensions, _forked(m, pairs, len(seed.extensions), f"pairs_{seed.inner}"), strict=True
        ):
            found, slots = self._with_each_hit(m, seed, extension.third, copy), self._shapes.slots(3)
            m.submodules[f"repeats_{extension.triple}"] = repeats = RepeatFilter(
                slots, filter_bits(self._config.hardware)
            )
            chosen = found.payload.context.slots
            inside_out = chosen if extension.outwards else chosen.rotate_left(self._shapes.slot)
            triplets = _repacked(
                m, found, repeats.o.signature, f"all_{extension.triple}", slots=inside_out, end=found.payload.end
            )
            wiring.connect(m, triplets, repeats.i)
            wiring.connect(
                m,
                self._counted(m, repeats.o, "candidates", extension.triple),
                wiring.flipped(self.o[extension.layers[0]]),
            )

    def _with_each_hit(self, m: Module, seed: Seed, layer: int, source: Any) -> Any:
        """Each word of `source` with the slot of every hit that its road has in `layer`."""
        name, search, matcher = f"seed_{seed.inner}_layer_{layer}", self._searches[seed.inner, layer], self._matcher
        context = source.payload.context.shape()
        m.submodules[f"{name}_windows"] = windows = RoadWindows(self._bank, layer, matcher.capacity, context)
        m.submodules[f"{name}_search"] = search
        longer = framed_word(context=self._context(context["slots"].width // self._shapes.slot + 1))
        m.submodules[f"{name}_found"] = found = CreditFifo(longer, WindowSearch.LATENCY)
        word, loaded = search.o.payload, self.load.payload
        slots = Cat(word.context.slots, word.hit.slot)
        m.d.comb += [
            windows.write.eq(taken(self.load) & (matcher.address != matcher.capacity)),
            windows.address.eq(matcher.address),
            set_fields(windows.word, value=loaded[f"value{layer}"], mask=loaded[f"mask{layer}"]),
            set_fields(found.i.payload.context, **fields_of(word.context, self._road), slots=slots),
            found.i.payload.end.eq(word.end),
            found.i.valid.eq(search.o.valid),
            search.o.credit.eq(found.i.credit),
        ]
        launch(m, source, windows.i)
        wiring.connect(m, windows.o, search.i)
        return found.o

    def _counted(self, m: Module, source: Any, step: str, place: Label) -> Any:
        m.submodules[f"{step}_{place}"] = kept = Buffer(source.signature, 16)
        connect_counted(m, source, kept.i, self._counters[step, place])
        return kept.o

    def _send_hits(self, m: Module, sink: Any) -> None:
        """Layer by layer. A layer takes one clock more than it has hits, and the last one's ends the event."""
        first, layers = self._stores[0], len(self._stores)
        started, layer, place = Signal.like(self.sorted), Signal(range(layers)), Signal(len(first.sizes[0]))
        bank, stages = started[:-1], Stages(m, sink.ready)
        waiting, passed = started != self.sorted, place == Array(store.sizes[bank] for store in self._stores)[layer]
        end = passed & (layer == layers - 1)
        with m.If(waiting & stages.enable):
            m.d.sync += [
                place.eq(Mux(passed, 0, place + 1)),
                layer.eq(Mux(end, 0, layer + passed)),
                started.eq(started + end),
            ]
        hits = [stages.read(port, Cat(place[: first.place_bits], bank)) for port in self._hits]
        asked = stages.delay(layer, "asked_layer")
        m.d.comb += [
            sink.payload.layer.eq(stages.delay(asked, "hit_layer")),
            *(
                sink.payload[name].eq(stages.delay(Array(hit[name] for hit in hits)[asked], name))
                for name in ("phi", "z")
            ),
            sink.payload.last.eq(stages.delay(end, "hits_end", 2, reset=True)),
            sink.valid.eq(stages.delay(waiting & (end | ~passed), "hit_valid", 2, reset=True)),
        ]


def _repacked(m: Module, source: Any, signature: Any, name: str, **fields: Any) -> Any:
    """`source` with another payload."""
    port = signature.create(path=(name,))
    m.d.comb += [set_fields(port.payload, **fields), port.valid.eq(source.valid), source.ready.eq(port.ready)]
    return port


def _forked(m: Module, source: Any, copies: int, name: str) -> Sequence[Any]:
    """Every word goes to all copies at once, so their `ready` must not wait for `valid`."""
    ports = [source.signature.create(path=(f"{name}_copy_{number}",)) for number in range(copies)]
    m.d.comb += source.ready.eq(Cat(port.ready for port in ports).all())
    for port in ports:
        m.d.comb += [port.payload.eq(source.payload), port.valid.eq(taken(source))]
    return ports
