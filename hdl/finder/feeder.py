"""Listing the stored hits that seeds start from. Model: `model.finding.seed_hits`."""

from collections.abc import Mapping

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
    """`layers` has the layer of each table's number. All tables are taken in one slice of φ, and then in the next.

    `filled` is the hit store's, and `o` a walker's, with the table as its context. `part` is its name in the budget.
    """

    def __init__(self, plane: Backplane, part: str, layers: Mapping[int, int]) -> None:
        self._layers, self._rows, table = layers, plane.shapes.cells[0].phi, range(max(layers) + 1)
        self._walker = Walker(plane, part, layers.values(), table, 1, lane_depth(1), lists=True, across=True)
        super().__init__({"filled": In(stream.Signature(plane.shapes.row)), "o": Out(self._walker.o.signature)})

    def elaborate(self, platform: object) -> Module:
        m, span = Module(), self._rows.shift + self._rows.bits
        m.submodules.walker = walker = self._walker
        wiring.connect(m, walker.o, wiring.flipped(self.o))
        bits, tables = slice_bits(span, self._rows.bits), list(self._layers)
        entry, turn, ends = Signal(range(len(tables))), Signal(bits), Signal()
        closes = entry == len(tables) - 1
        with m.If(taken(walker.i)):
            m.d.sync += ends.eq(~ends & closes & turn.all())
            with m.If(~ends):
                m.d.sync += [entry.eq(Mux(closes, 0, entry + 1)), turn.eq(turn + closes)]

        number = Stages(m).delay((turn[::-1] + self.filled.payload)[:bits], "slice")
        start, width = Cat(Const(0, span - bits), number), (1 << span - bits) - 1
        m.d.comb += [
            set_fields(
                walker.i.payload,
                context=pick(tables, entry),
                layer=pick(self._layers.values(), entry),
                asks=1,
                end=ends,
            ),
            walker.i.valid.eq(self.filled.valid),
            self.filled.ready.eq(walker.i.ready & ends),
            set_fields(walker.window, phi_start=start, phi_width=width, low=WINDOW_END.lo, high=WINDOW_END.hi, empty=0),
        ]
        return m
