"""From hits to their window: an address, a table's word, and the model's own graphs before and after it."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from amaranth import Cat, Module, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from tripletfit.hdl.finder.addresses import WINDOW
from tripletfit.hdl.finder.backplane import Backplane
from tripletfit.hdl.finder.parts import is_among, pick, pick_by
from tripletfit.hdl.finder.table_ram import TableRam
from tripletfit.hdl.lib.delay_line import Stages
from tripletfit.hdl.lib.ports import fields_of, set_fields, struct_of, word_of
from tripletfit.model.arith.graph import Graph, build_graph
from tripletfit.model.arith.value import Fixed, port
from tripletfit.model.arith.words import Layout, pack, to_integers, width_of
from tripletfit.model.finding import barrel_windows, surface_windows
from tripletfit.model.finding.barrel_windows import BarrelTables
from tripletfit.model.finding.surface_windows import SurfaceTables
from tripletfit.model.finding.windows import WindowTables


class Lookups(wiring.Component):
    """For each reader, `o` has the window of the `points` on `i` after `latency` clocks.

    `table` is a seed's number for one point, and an extension's for two.
    """

    def __init__(self, plane: Backplane, hits: int, readers: int, address: Graph, window: Graph, reads: int) -> None:
        self._plane, self._names = plane, ("hit",) if hits == 1 else ("far", "near")
        self._pipelines = [(plane.pipeline(address), plane.pipeline(window)) for _ in range(readers)]
        self.latency = 1 + sum(each.latency for each in self._pipelines[0]) + reads * TableRam.LATENCY
        tables = len(plane.plan.seeds) + plane.shapes.layers if hits == 1 else len(plane.plan.extensions)
        asked = data.StructLayout({"table": range(tables), "points": data.ArrayLayout(plane.shapes.point, hits)})
        super().__init__({"i": In(asked).array(readers), "o": Out(WINDOW).array(readers)})

    def _run(self, m: Module, reader: int, step: int, values: Mapping[str, Value]) -> Any:
        m.submodules[f"{('address', 'window')[step]}_{reader}"] = pipeline = self._pipelines[reader][step]
        m.d.comb += set_fields(pipeline.i, **{name: values[name] for name in pipeline.graph.inputs})
        return pipeline


def _ports(layout: Layout) -> dict[str, Fixed]:
    return {name: port(name, word) for name, word in layout.items()}


class BarrelLookups(Lookups):
    """The tables that are asked for lie one after the other in a memory, in the widest of their formats."""

    def __init__(self, plane: Backplane, tables: BarrelTables, hits: int, numbers: Sequence[int], readers: int) -> None:
        every = plane.plan.seeds if hits == 1 else list(plane.plan.extensions)
        self._tables = {number: tables[every[number].table] for number in numbers}
        self._loaded = {list(tables).index(every[number].table): number for number in numbers}
        first, self._bits = self._tables[numbers[0]], (max(t.depth for t in self._tables.values()) - 1).bit_length()
        layouts = [table.layout for table in self._tables.values()]
        self._layout = {
            name: max((each[name] for each in layouts), key=lambda word: word.bits) for name in first.layout
        }
        self._axes = list(dict.fromkeys(table.axes[0] for table in self._tables.values()))
        signals, word = list(map(barrel_windows.hit_ports, first.rule.hits)), _ports(self._layout)
        ports, key = [field for hit in signals for field in hit], first.rule.key(*signals)
        address = build_graph(ports, {f"bin{at}": axis.bin_signal(key) for at, axis in enumerate(self._axes)})
        window = build_graph([*ports, *word.values()], first.rule.window(word, *signals))
        super().__init__(plane, hits, readers, address, window, 1)

    def elaborate(self, platform: object) -> Module:
        m, load, places = Module(), self._plane.load, {number: at for at, number in enumerate(self._tables)}
        words = [
            word
            for table in self._tables.values()
            for word in to_integers(
                pack(self._layout, {k: np.resize(v, 1 << self._bits) for k, v in table.words.items()})
            )
        ]
        m.submodules.table = memory = TableRam(width_of(self._layout), words, len(self.i))
        loaded = {at: self._tables[number] for at, number in self._loaded.items()}
        widened = {at: struct_of(each.layout)(load.word[: width_of(each.layout)]) for at, each in loaded.items()}
        widened = {at: word_of(struct_of(self._layout), **fields_of(word)) for at, word in widened.items()}
        exists = load.address < pick({at: each.depth for at, each in loaded.items()}, load.table)
        place = pick({at: places[number] for at, number in self._loaded.items()}, load.table)
        m.d.comb += [
            memory.write.eq(self._plane.loads & is_among(loaded, load.table) & exists),
            memory.write_address.eq(Cat(load.address[: self._bits], place)),
            memory.write_word.eq(pick(widened, load.table)),
        ]
        for reader, (given, window) in enumerate(zip(self.i, self.o, strict=True)):
            asked = Stages(m).line(given, f"asked_{reader}")
            bins = self._run(m, reader, 0, self._coordinates(asked[1]))
            at = asked[1 + bins.latency]
            axes = {number: table.axes for number, table in self._tables.items()}
            address = pick_by(axes, partial(self._address, bins.o, at.points), at.table)
            m.d.comb += memory.address[reader].eq(Cat(address, pick(places, at.table)))
            word = fields_of(struct_of(self._layout)(memory.word[reader]))
            ends = self._run(m, reader, 1, self._coordinates(asked[1 + bins.latency + TableRam.LATENCY]) | word)
            m.d.comb += set_fields(window, **fields_of(ends.o))
        return m

    def _coordinates(self, asked: Any) -> dict[str, Value]:
        hits = zip(self._names, asked.points, strict=True)
        return {key: value for name, hit in hits for key, value in ((f"{name}_phi", hit.phi), (f"{name}_z", hit.along))}

    def _address(self, bins: Any, points: Any, axes: Any) -> Value:
        radial = [point.across[: axis.bits] for point, axis in zip(points, axes[1:], strict=True)]
        first = bins[f"bin{self._axes.index(axes[0])}"]
        return (Cat(*reversed(radial), first) | Value.cast(0).replicate(self._bits))[: self._bits]


class SurfaceLookups(Lookups):
    """A table's header says how it is addressed. All tables of the kind are there, whichever are asked for."""

    def __init__(
        self, plane: Backplane, tables: SurfaceTables, hits: int, numbers: Sequence[int], readers: int
    ) -> None:
        plan, self._set, self._first = plane.plan, tables.sets[hits - 1], 2 * (hits - 1)
        if hits == 1:
            self._layers = [[*(seed.inner for seed in plan.seeds), *range(plane.shapes.layers)]]
        else:
            self._layers = [[getattr(each, name) for each in plan.extensions] for name in ("far", "near")]
        rule, names = (
            (surface_windows.pair_window, ["hit"]) if hits == 1 else (surface_windows.third_window, ["far", "near"])
        )
        header, word, signals = (
            _ports(self._set.header_layout),
            _ports(self._set.word_layout),
            list(map(surface_windows.hit_ports, names)),
        )
        ports, address = [*header.values(), *(field for hit in signals for field in hit)], {}

        def read(place: Fixed) -> dict[str, Fixed]:
            address["place"] = place
            return word

        window = build_graph([*ports, *word.values()], rule(header, read, *signals))
        super().__init__(plane, hits, readers, build_graph(ports, address), window, 2)

    def elaborate(self, platform: object) -> Module:
        m, load, tables, memories = Module(), self._plane.load, self._set, []
        for at, (layout, words) in enumerate(
            ((tables.header_layout, tables.headers), (tables.word_layout, tables.words))
        ):
            packed = to_integers(pack(layout, words))
            m.submodules[("headers", "words")[at]] = memory = TableRam(width_of(layout), packed, len(self.i))
            m.d.comb += [
                memory.write.eq(self._plane.loads & (load.table == self._first + at) & (load.address < len(packed))),
                memory.write_address.eq(load.address),
                memory.write_word.eq(load.word),
            ]
            memories.append(memory)
        headers, words = memories
        for reader, (given, window) in enumerate(zip(self.i, self.o, strict=True)):
            stages, start = Stages(m), 1 + TableRam.LATENCY
            asked = stages.line(given, f"asked_{reader}")
            header = stages.line(struct_of(tables.header_layout)(headers.word[reader]), f"header_{reader}")
            hits = {
                name: stages.line(value, f"{name}_{reader}")
                for name, value in self._coordinates(asked[start - 1]).items()
            }
            place = self._run(m, reader, 0, fields_of(header[0]) | {name: line[1] for name, line in hits.items()})
            m.d.comb += [
                headers.address[reader].eq(asked[1].table),
                words.address[reader].eq(Cat(place.o.place, asked[start + place.latency].table)),
            ]
            later, word = place.latency + TableRam.LATENCY, fields_of(struct_of(tables.word_layout)(words.word[reader]))
            values = fields_of(header[later]) | {name: line[1 + later] for name, line in hits.items()} | word
            m.d.comb += set_fields(window, **fields_of(self._run(m, reader, 1, values).o))
        return m

    def _coordinates(self, asked: Any) -> dict[str, Value]:
        shapes = self._plane.shapes
        return {
            f"{name}_{key}": value
            for name, point, layers in zip(self._names, asked.points, self._layers, strict=True)
            for key, value in shapes.coordinates(
                point, pick((shapes.is_disc[at] for at in layers), asked.table)
            ).items()
        }


def lookups(plane: Backplane, tables: WindowTables, hits: int, numbers: Sequence[int], readers: int = 1) -> Lookups:
    """Of the tables with those `numbers`, which take so many `hits`."""
    if isinstance(tables, BarrelTables):
        return BarrelLookups(plane, tables, hits, numbers, readers)
    assert isinstance(tables, SurfaceTables)
    return SurfaceLookups(plane, tables, hits, numbers, readers)
