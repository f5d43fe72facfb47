"""Telling the second of two hits that a particle left in one layer. Twin: `model.finding.twins`."""

from collections.abc import Iterable, Mapping
from typing import Any

from amaranth import Cat, Module
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from tripletfit.hdl.finder.backplane import Backplane
from tripletfit.hdl.finder.fetch import Fetch
from tripletfit.hdl.finder.parts import events_passed, is_among, pick, taken
from tripletfit.hdl.lib.delay_line import Stages
from tripletfit.hdl.lib.escort import Escort
from tripletfit.hdl.lib.ports import set_fields
from tripletfit.model.finding.candidates import twin_layers
from tripletfit.model.finding.plan import Extension
from tripletfit.model.finding.twins import twin_graph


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
