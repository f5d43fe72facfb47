"""Running totals of the counts in a block's trailers.

An adder for each would cost more than all other registers together. So a trailer is kept, and its fields are added
one a clock to totals in LUT RAM.
"""

from amaranth import Array, Cat, Module, Mux, Signal
from amaranth.lib import data, wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out

from tripletfit.hdl.control.register_map import DATA_BITS, Counts
from tripletfit.hdl.lib.delay_line import Stages
from tripletfit.hdl.lib.ports import struct_of

_TOTALS = data.ArrayLayout(DATA_BITS, 2)  # of what a step was offered, and of what it lost


class Counters(wiring.Component):
    """`start` adds the `trailer`, unless it is `busy` with the last. `total` is the one at `place`, at once."""

    def __init__(self, counts: Counts) -> None:
        self._counts, self._rows = counts, 1 << (len(counts.meanings) - 1).bit_length()
        ports = {"trailer": In(struct_of(counts.trailer)), "start": In(1), "busy": Out(1), "clear": In(1)}
        super().__init__(ports | {"place": In(range(2 * self._rows)), "total": Out(DATA_BITS)})

    def elaborate(self, platform: object) -> Module:
        m, counts = Module(), self._counts
        terms = [(step, name) for step, names in counts.fields.items() for name in names]
        kept, index = Signal.like(self.trailer, reset_less=True), Signal(range(len(terms)))
        with m.If(self.busy):
            ends = index == len(terms) - 1
            m.d.sync += [index.eq(Mux(ends, 0, index + 1)), self.busy.eq(~ends)]
        with m.Else():
            m.d.sync += [kept.eq(self.trailer), self.busy.eq(self.start)]

        stages, most = Stages(m), (1 << max(counts.trailer[name].bits for _, name in terms)) - 1
        count = stages.line(Array(kept[name] for _, name in terms)[index].as_value(), "count")
        capacities = Array(min(counts.capacities.get(step, most), most) for step, _ in terms)
        excess = count[1] - stages.delay(capacities[index].as_value(), "capacity")
        lost = stages.delay(Mux(excess < 0, 0, excess[:-1]), "lost")
        row = stages.delay(Array(counts.row(step) for step, _ in terms)[index].as_value(), "row", 2)
        adds = stages.delay(self.busy, "adds", 2, reset=True)

        # A RAM has no reset, so a row counts as zero until it is written.
        m.submodules.totals = totals = Memory(shape=_TOTALS, depth=self._rows, init=[])
        write, before, asked = totals.write_port(), totals.read_port(domain="comb"), totals.read_port(domain="comb")
        written = Signal(self._rows)
        sums = [
            (Mux(written.bit_select(row, 1), before.data[half], 0) + term)[:DATA_BITS]
            for half, term in enumerate((count[2], lost))
        ]
        m.d.comb += [before.addr.eq(row), write.addr.eq(row), write.data.eq(Cat(sums)), write.en.eq(adds)]
        m.d.sync += written.eq(Mux(self.clear, 0, written | (adds << row)))
        m.d.comb += [
            asked.addr.eq(self.place[1:]),
            self.total.eq(Mux(written.bit_select(self.place[1:], 1), asked.data[self.place[0]], 0)),
        ]
        return m
