"""Listing the stored hits that seeds start from. Twin: `model.finding.seed_hits`."""

from collections.abc import Mapping, Sequence

from amaranth import Cat, Const, Module, Mux, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from tripletfit.hdl.finder.backplane import Backplane
from tripletfit.hdl.finder.parts import pick, taken
from tripletfit.hdl.finder.search import lane_depth
from tripletfit.hdl.finder.walker import Walker
from tripletfit.hdl.lib.delay_line import Stages
from tripletfit.hdl.lib.ports import set_fields
from tripletfit.model.finding.slices import slice_bits
from tripletfit.model.finding.windows import WINDOW_END


class Feeder(wiring.Component):
    """`phases` have the layer of each table's number. A phase takes all its tables in one slice of φ after another.

    `filled` is the hit store's, and `o` a walker's, with the table as its context.
    """

    def __init__(self, plane: Backplane, phases: Sequence[Mapping[int, int]]) -> None:
        self._phases, self._rows = [phase for phase in phases if phase], plane.shapes.cells[0].phi
        self.layers = {table: layer for phase in phases for table, layer in phase.items()}
        self.table = range(max(self.layers) + 1)
        self._walker = Walker(
            plane, "seeds0", self.layers.values(), self.table, 1, lane_depth(1), lists=True, across=True
        )
        super().__init__({"filled": In(stream.Signature(plane.shapes.row)), "o": Out(self._walker.o.signature)})

    def elaborate(self, platform: object) -> Module:
        m, span = Module(), self._rows.shift + self._rows.bits
        m.submodules.walker = walker = self._walker
        wiring.connect(m, walker.o, wiring.flipped(self.o))
        bits, tables = slice_bits(span, self._rows.bits), list(self.layers)
        entry, turn, ends = Signal(range(len(tables))), Signal(bits), Signal()
        # After a phase's last table comes its first, in the next slice.
        again = {max(map(tables.index, phase)): min(map(tables.index, phase)) for phase in self._phases}
        closes = pick((place in again for place in range(len(tables))), entry)
        with m.If(taken(walker.i)):
            m.d.sync += ends.eq(~ends & turn.all() & (entry == len(tables) - 1))
            with m.If(ends):
                m.d.sync += entry.eq(0)
            with m.Else():
                m.d.sync += [entry.eq(Mux(closes & ~turn.all(), pick(again, entry), entry + 1)), turn.eq(turn + closes)]

        number = Stages(m).delay((turn[::-1] + self.filled.payload)[:bits], "slice")
        start, width = Cat(Const(0, span - bits), number), (1 << span - bits) - 1
        m.d.comb += [
            set_fields(
                walker.i.payload, context=pick(tables, entry), layer=pick(self.layers.values(), entry), asks=1, end=ends
            ),
            walker.i.valid.eq(self.filled.valid),
            self.filled.ready.eq(walker.i.ready & ends),
            set_fields(walker.window, phi_start=start, phi_width=width, low=WINDOW_END.lo, high=WINDOW_END.hi, empty=0),
        ]
        return m
