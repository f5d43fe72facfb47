"""The window tables, and the pipelines that turn their words into windows. Twin: `model.finding.windows`."""

from typing import Any

from amaranth import Cat, Module, Mux, Shape, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from tripletfit.hdl.finder.addresses import WINDOW, Shapes, bin_of
from tripletfit.hdl.finder.parts import Conveyor, framed_word
from tripletfit.hdl.lib.ports import pushed
from tripletfit.hdl.lib.ram import ram
from tripletfit.luts.memory import Memory as TableWords
from tripletfit.model.finding.points import PHI_BITS
from tripletfit.model.finding.windows import GAIN_FRACTION_BITS, Axis


class _Windows(wiring.Component):
    """Passes each `context` on with its `window`, or with `empty` if it has none. `load` writes a word of the table."""

    LATENCY: int

    def __init__(self, table: TableWords, axes: tuple[Axis, ...], context: data.Layout) -> None:
        self._table, self._axes = table, axes
        super().__init__(
            {
                "i": In(pushed(framed_word(context=context))),
                "o": Out(pushed(framed_word(context=context, window=WINDOW, empty=1))),
                "load": In(data.StructLayout({"enable": 1, "address": range(table.depth), "word": table.width})),
            }
        )

    def _look_up(self, m: Module, belt: Conveyor, value: Value, *shells: Value) -> Any:
        """The word for a value and radial bins, two stages later."""
        m.submodules.table = memory = ram(self._table.width, self._table.depth, self._table.words())
        load = memory.write_port()
        m.d.comb += [load.en.eq(self.load.enable), load.addr.eq(self.load.address), load.data.eq(self.load.word)]
        first, *others = self._axes
        parts = [bin_of(first, value), *(shell[: axis.bits] for shell, axis in zip(shells, others, strict=True))]
        fields = data.StructLayout({field.name: Shape(field.bits, field.signed) for field in self._table.fields})
        return belt.step(fields(belt.read(memory.read_port(), Cat(reversed(parts)))), "word")

    def _contexts(self, m: Module, belt: Conveyor) -> list[Any]:
        """The context at each stage. The last is the output's."""
        words = [self.i.payload, *belt.steps(self.i.payload, self.LATENCY, "passing")]
        m.d.comb += [
            self.i.room.eq(self.o.room),
            self.o.valid.eq(belt.valid(self.i.valid, self.LATENCY)),
            self.o.payload.context.eq(words[-1].context),
            self.o.payload.end.eq(words[-1].end),
        ]
        return [word.context for word in words]

    def _finish(self, m: Module, belt: Conveyor, phi: tuple[Value, Value], z: tuple[Value, Value], no_z: Value) -> None:
        """`phi` is a start and a width, and `z` the two ends."""
        window, (phi_start, phi_width), (z_low, z_high) = Signal(WINDOW), phi, z
        reach = (1 << len(window.z_low) - 1) - 1
        m.d.comb += [window.phi_start.eq(phi_start), window.phi_width.eq(phi_width)]
        for end, value in ((window.z_low, z_low), (window.z_high, z_high)):
            top = value[len(end) - 1 :]
            m.d.comb += end.eq(Mux(top.all() | ~top.any(), value, Mux(value[-1], ~reach, reach)))
        closed = phi_width < 0 if phi_width.shape().signed else 0
        m.d.comb += [
            self.o.payload.window.eq(belt.step(window, "window")),
            self.o.payload.empty.eq(belt.step(closed | no_z, "empty")),
        ]


class PairWindows(_Windows):
    """The context is a hit."""

    LATENCY = 4

    def __init__(self, table: TableWords, axes: tuple[Axis, ...], shapes: Shapes) -> None:
        super().__init__(table, axes, shapes.hit)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        belt = Conveyor(m)
        _, first, _, hit, _ = self._contexts(m, belt)
        word = self._look_up(m, belt, belt.step(abs(self.i.payload.context.z), "distance"), first.shell)
        phi = (hit.phi - word.phi_reach, word.phi_reach.shift_left(1))
        self._finish(m, belt, phi, _mirrored(hit.z < 0, hit.z, word.z_low, word.z_high), word.z_low > word.z_high)
        return m


class ThirdWindows(_Windows):
    """The context is a pair, and the window lies beyond its outer hit or before its inner one."""

    LATENCY = 6

    def __init__(self, table: TableWords, axes: tuple[Axis, ...], shapes: Shapes, outwards: bool) -> None:
        self._outwards = outwards
        super().__init__(table, axes, shapes.pair)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        belt = Conveyor(m)
        ends = ("inner", "outer") if self._outwards else ("outer", "inner")
        pairs = self._contexts(m, belt)
        far, near = ([pair[end] for pair in pairs] for end in ends)

        turn, reverse = ((one.phi - other.phi)[:PHI_BITS] for one, other in ((near[0], far[0]), (far[0], near[0])))
        turn_size = belt.step(Mux(turn[-1], reverse, turn), "turn_size")
        word = self._look_up(m, belt, turn_size, far[1].shell, near[1].shell)
        rise = belt.step(near[1].z - far[1].z, "rise")
        climb = belt.step(abs(rise), "climb")
        products = (belt.step(climb * word[gain], f"by_{gain}") for gain in ("gain_low", "gain_high"))
        low, high = (product.shift_right(GAIN_FRACTION_BITS) for product in products)
        falls = belt.steps(rise < 0, 2, "falls")[-1]
        below, above = belt.step(near[3].z - word.z_margin, "below"), belt.step(near[3].z + word.z_margin, "above")
        z_low = belt.step(_mirrored(falls, below, low, high)[0], "z_low")
        z_high = belt.step(_mirrored(falls, above, low, high)[1], "z_high")

        phi_low, phi_high = (belt.step(word[name], name) for name in ("phi_low", "phi_high"))
        phi_start, _ = _mirrored(belt.steps(turn[-1], 4, "turns_back")[-1], near[4].phi, phi_low, phi_high)
        phi_start, phi_width = belt.step(phi_start[:PHI_BITS], "phi_start"), belt.step(phi_high - phi_low, "phi_width")
        self._finish(m, belt, (phi_start, phi_width), (z_low, z_high), z_low > z_high)
        return m


def _mirrored(flip: Value, origin: Value, low: Value, high: Value) -> tuple[Value, Value]:
    return Mux(flip, origin - high, origin + low), Mux(flip, origin - low, origin + high)
