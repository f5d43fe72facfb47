"""The finder's source of candidates when it has a pattern bank. Model: `model.finding.roads`."""

from collections.abc import Sequence
from typing import Any

from amaranth import Cat, Module
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from tripletfit.hdl.finder.backplane import Backplane
from tripletfit.hdl.finder.counters import forward_counted
from tripletfit.hdl.finder.feeder import Feeder
from tripletfit.hdl.finder.parts import fork, forward, framed
from tripletfit.hdl.finder.search import WindowSearch
from tripletfit.hdl.lib.fifos import Buffer
from tripletfit.hdl.lib.ports import set_fields, word_of
from tripletfit.hdl.pattern_bank.block import PatternMatcher
from tripletfit.hdl.pattern_bank.repeats import RepeatFilter
from tripletfit.hdl.pattern_bank.windows import RoadWindows
from tripletfit.model.arith.words import Layout
from tripletfit.model.finding.bank_words import load_layout
from tripletfit.model.finding.plan import Seed
from tripletfit.model.finding.roads import RoadSource, filter_bits


class RoadSearch(wiring.Component):
    """Matches each stored event against the bank, and combines the hits in each road that fires.

    `filled` is the hit store's, and `o[k]` has the candidates of extension k.
    """

    @staticmethod
    def load_layout(source: RoadSource) -> Layout:
        return load_layout(source.bank.strips)

    def __init__(self, plane: Backplane, source: RoadSource) -> None:
        self._plane, self._bank, shapes = plane, source.bank, plane.shapes
        self._matcher = PatternMatcher(plane.config, source.bank.strips, None, source.bank)
        self._road = data.StructLayout({name: self._matcher.words.road[name].bits for name in ("pattern", "sector")})
        candidates = Out(framed(**shapes.candidate)).array(len(plane.plan.seeded))
        super().__init__({"filled": In(stream.Signature(shapes.row)), "o": candidates})

    def _words(self, hits: int) -> stream.Signature:
        """A road, and the slots of the hits that have been chosen in it."""
        return framed(road=self._road, slots=self._plane.shapes.slots(hits))

    def elaborate(self, platform: object) -> Module:
        m, plane, seeds = Module(), self._plane, self._plane.plan.seeds
        m.submodules.matcher = matcher = self._matcher
        m.submodules.feeder = feeder = Feeder(plane, "hits", {layer: layer for layer in range(plane.shapes.layers)})
        m.submodules.hits = hits = Buffer(matcher.i.signature.flip())
        wiring.connect(m, wiring.flipped(self.filled), feeder.filled)
        wiring.connect(m, hits.o, matcher.i)
        m.d.comb += [matcher.load.payload.eq(plane.load), matcher.load.valid.eq(plane.loads)]
        hit, fields = feeder.o.payload, dict.fromkeys(hits.i.payload.shape().members, 0)
        fields |= {"layer": hit.context, "phi": hit.point.phi, "z": hit.point.along, "last": hit.end}
        forward(m, feeder.o, hits.i, word_of(hits.i.payload.shape(), **fields), hit.found | hit.end)

        road, fired = matcher.o.payload, self._words(0).create(path=("fired",))
        forward(m, matcher.o, fired, Cat(road.pattern, road.sector, road.last))
        roads = self._counted(m, fired, "roads", 0)
        for seed, copy in zip(seeds, _copies(m, roads, len(seeds), "roads"), strict=True):
            self._combine(m, seed, copy)
        return m

    def _combine(self, m: Module, seed: Seed, roads: Any) -> None:
        plane, inner = self._plane, self._with_each_hit(m, seed, seed.inner, roads)
        pairs = self._counted(m, self._with_each_hit(m, seed, seed.outer, inner), "pairs", seed.inner)
        for extension, copy in zip(
            seed.extensions, _copies(m, pairs, len(seed.extensions), f"pairs_{seed.inner}"), strict=True
        ):
            found, number = self._with_each_hit(m, seed, extension.third, copy), plane.plan.extensions[extension]
            repeats = RepeatFilter(plane.shapes.slots(3), filter_bits(plane.hardware))
            m.submodules[f"repeats_{number}"], m.submodules[f"new_{number}"] = (
                repeats,
                (new := Buffer(self.o[0].signature)),
            )
            (first, second, third), order = found.payload.slots, 1 if extension.outwards else -1
            forward(m, found, repeats.i, Cat([*[first, second][::order], third][::order], found.payload.end))
            word = repeats.o.payload
            slots = Cat(list(word.slots)[::order])
            forward(m, repeats.o, new.i, word_of(new.i.payload.shape(), extension=number, slots=slots, end=word.end))
            wiring.connect(m, new.o, wiring.flipped(self.o[number]))

    def _with_each_hit(self, m: Module, seed: Seed, layer: int, source: Any) -> Any:
        """Each word of `source` with the slot of every hit that its road has in `layer`."""
        plane, name, matcher, word = self._plane, f"seed_{seed.inner}_layer_{layer}", self._matcher, source.payload
        context = Cat(word.road, word.slots)
        windows = RoadWindows(self._bank, layer, matcher.capacity, self._road)
        search = WindowSearch(plane, "roads", [layer], len(context), RoadWindows.LATENCY, plane.hardware.lanes)
        m.submodules[f"{name}_windows"], m.submodules[f"{name}_search"] = windows, search
        found = self._words(len(word.slots) + 1).create(path=(f"{name}_found",))
        forward(m, source, search.i, word_of(search.i.payload.shape(), context=context, layer=layer, end=word.end))
        forward(m, search.o, found)
        m.d.comb += [
            windows.write.eq(plane.loads & (matcher.address != matcher.capacity)),
            windows.address.eq(matcher.address),
            set_fields(windows.word, value=plane.load[f"value{layer}"], mask=plane.load[f"mask{layer}"]),
            windows.road.eq(word.road),
            search.window.eq(windows.window),
        ]
        return found

    def _counted(self, m: Module, source: Any, step: str, label: int) -> Any:
        m.submodules[f"{step}_{label}"] = kept = Buffer(source.signature, 16)
        forward_counted(m, source, kept.i, [self._plane.counters[step, label]])
        return kept.o


def _copies(m: Module, source: Any, copies: int, name: str) -> Sequence[Any]:
    ports = [source.signature.create(path=(f"{name}_copy_{number}",)) for number in range(copies)]
    fork(m, source, *ports)
    m.d.comb += [port.payload.eq(source.payload) for port in ports]
    return ports
