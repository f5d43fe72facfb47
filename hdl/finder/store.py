"""The hit store: each layer's hits, sorted by counting into cells of φ and z, in a bank for each event."""

from enum import Enum
from typing import Any

from amaranth import Array, Cat, Module, Mux, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out

from tripletfit.hdl.finder.addresses import Shapes, bin_of
from tripletfit.hdl.finder.parts import Counter, taken
from tripletfit.hdl.lib.delay_line import Stages
from tripletfit.hdl.lib.ports import stream_of, struct_of
from tripletfit.hdl.lib.ram import ram
from tripletfit.model.arith.words import Layout
from tripletfit.model.config import Config
from tripletfit.model.finding.cells import Cells
from tripletfit.model.fixed.hit_word import hit_layout


class Phase(Enum):
    CLEAR = 0  # after a reset: zero the cells' counts
    LOAD = 1  # count each hit into its cell
    SETTLE = 2
    SUM = 3  # turn the counts into ranges, and zero them
    PLACE = 4  # copy each hit to its place in its range


class LayerStore(wiring.Component):
    """Readers take ports on the memories, all of which have the bank in the top bits of their address.

    `coordinates` is by slot. `hits` is in the order of the cells; a cell's are those from `begin` up to `end`.
    """

    def __init__(self, config: Config, layer: int, shapes: Shapes) -> None:
        hardware = config.hardware
        self.cells = Cells.of(config.detector, layer, hardware.phi_cells, hardware.z_cells)
        self.place_bits, self.banks = shapes.slot, hardware.event_buffers
        self._capacity, self._count_bits = hardware.hits, hardware.hits.bit_length()
        word = struct_of({name: hit_layout(config)[name] for name in "xyz"})
        self.coordinates, self.hits = (ram(shape, self.banks << shapes.slot) for shape in (word, shapes.hit))
        self.begin, self.end = (ram(self._count_bits, self.banks * len(self.cells)) for _ in range(2))
        self._begin_port = self.begin.read_port()
        super().__init__(
            {
                "write": In(1),
                "hit": In(shapes.hit),
                "word": In(word),
                "bank": In(range(self.banks)),
                "phase": In(Phase),
                "index": In(range(max(len(self.cells), hardware.hits + 1))),
                "placing": Out(1),
                "sizes": Out(data.ArrayLayout(self._count_bits, self.banks)),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m, cells = Module(), self.cells
        step = Stages(m).delay
        cell = Cat(bin_of(cells.z, self.hit.z), self.hit.phi[cells.phi.shift :])
        arrival = data.StructLayout({"hit": self.hit.shape(), "cell": len(cell), "rank": self.place_bits})
        m.submodules.counts = counts = Memory(shape=self._count_bits, depth=len(cells), init=[])
        m.submodules.arrivals = arrivals = ram(arrival, self._capacity)
        for name in ("coordinates", "hits", "begin", "end"):
            m.submodules[name] = getattr(self, name)

        def write(memory: Any, enable: Value, address: Value, word: Any) -> Any:
            port = memory.write_port()
            m.d.comb += [port.en.eq(enable), port.addr.eq(address), port.data.eq(word)]
            return port

        write(self.coordinates, self.write, Cat(self.hit.slot, self.bank), self.word)

        # A count is read in one clock and written in the next, as a hit arrives or as the sweep passes.
        sweeping = (self.phase == Phase.CLEAR) | (self.phase == Phase.SUM)
        address = Mux(sweeping, self.index, cell)[: len(cell)]
        counted, count = step(address, "counted"), Signal(self._count_bits)
        arrived, swept = step(self.write, "arrived", reset=True), step(sweeping, "swept", reset=True)
        update = write(counts, arrived | swept, counted, Mux(swept, 0, count + 1))
        lookup = counts.read_port(transparent_for=[update])
        m.d.comb += [lookup.addr.eq(address), count.eq(lookup.data)]
        hit = step(self.hit, "arrived_hit")
        write(arrivals, arrived, hit.slot, Cat(hit, counted, count))

        total, size = Signal(self._count_bits), Signal(self._count_bits)
        summed = step(self.phase == Phase.SUM, "summed", reset=True)
        write(self.begin, summed, Cat(counted, self.bank), total)
        write(self.end, summed, Cat(counted, self.bank), total + count)
        m.d.sync += total.eq(Mux(summed, total + count, 0))
        with m.If(summed):
            m.d.sync += [size.eq(total + count), self.sizes[self.bank].eq(total + count)]

        source = arrivals.read_port()
        m.d.comb += [source.addr.eq(self.index), self._begin_port.addr.eq(Cat(source.data.cell, self.bank))]
        # The size is final one clock into this phase, when the first hit has been read.
        wanted = step(self.phase == Phase.PLACE, "wanted", reset=True) & (step(self.index, "read_index") < size)
        moved = step(source.data, "moved")
        place = (self._begin_port.data + moved.rank)[: self.place_bits]
        write(self.hits, step(wanted, "moving", reset=True), Cat(place, self.bank), moved.hit)
        m.d.comb += self.placing.eq(summed | (self.index < size))
        return m


class HitStore(wiring.Component):
    """Takes each hit's point and its word, and sorts each event once its `last` word has come.

    `sorted` counts the events that can be searched, modulo twice the banks. `release` frees the oldest bank.
    An event takes a clock for each hit, then one for each cell and each hit of the fullest layer, and six more.
    """

    def __init__(
        self, config: Config, words: Layout, shapes: Shapes, counters: list[Counter], outside: Counter
    ) -> None:
        self.layers = [LayerStore(config, layer, shapes) for layer in range(len(config.detector.layers))]
        self._shapes, self._counters, self._outside = shapes, counters, outside
        self._banks = config.hardware.event_buffers
        super().__init__(
            {"i": In(stream_of(words)), "release": In(1), "awake": Out(1), "sorted": Out(range(2 * self._banks))}
        )

    def elaborate(self, platform: object) -> Module:
        m, word = Module(), self.i.payload
        phase, index = Signal(Phase), Signal.like(self.layers[0].index)
        in_use = Signal(range(self._banks + 1))
        is_hit, is_end = taken(self.i) & ~word.last, taken(self.i) & word.last
        m.d.sync += [
            self.i.ready.eq((phase == Phase.LOAD) & (in_use < self._banks) & ~is_end),
            self.awake.eq(phase != Phase.CLEAR),
        ]

        hit = Signal(self._shapes.hit, reset_less=True)
        slots = Array(counter.count[: self._shapes.slot] for counter in self._counters)
        m.d.sync += [hit.phi.eq(word.phi), hit.z.eq(word.along), hit.slot.eq(slots[word.layer]), hit.radial_bin.eq(0)]
        for layer, axis in self._shapes.radial_bins.items():
            with m.If(word.layer == layer):
                m.d.sync += hit.radial_bin.eq(bin_of(axis, word.r))
        coordinates = Stages(m).delay(Cat(word.hit_x, word.hit_y, word.hit_z), "coordinates")
        for layer, (store, counter) in enumerate(zip(self.layers, self._counters, strict=True)):
            m.submodules[f"layer_{layer}"] = store
            m.d.comb += [
                counter.item.eq(is_hit & (word.layer == layer)),
                counter.end.eq(is_end),
                store.write.eq(Stages(m).delay(counter.item & counter.has_space, f"write_{layer}", reset=True)),
                store.hit.eq(hit),
                store.word.eq(coordinates),
                store.bank.eq(self.sorted),
                store.phase.eq(phase),
                store.index.eq(index),
            ]
        m.d.comb += [self._outside.item.eq(is_hit & (word.layer >= len(self.layers))), self._outside.end.eq(is_end)]

        done = Signal()
        last_cell = index == len(self.layers[0].cells) - 1
        m.d.sync += [index.eq(index + 1), in_use.eq(in_use + done - self.release), self.sorted.eq(self.sorted + done)]
        with m.Switch(phase):
            for sweep, following in ((Phase.CLEAR, Phase.LOAD), (Phase.SUM, Phase.PLACE)):
                with m.Case(sweep), m.If(last_cell):
                    m.d.sync += [phase.eq(following), index.eq(0)]
            with m.Case(Phase.LOAD), m.If(is_end):
                m.d.sync += [phase.eq(Phase.SUM), index.eq(0)]
            with m.Case(Phase.PLACE), m.If(~Cat(store.placing for store in self.layers).any()):
                m.d.sync += phase.eq(Phase.SETTLE)
            with m.Case(Phase.SETTLE):
                m.d.comb += done.eq(1)
                m.d.sync += phase.eq(Phase.LOAD)
        return m
