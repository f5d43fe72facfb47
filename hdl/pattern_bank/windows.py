"""From a road to what it covers of a layer. Twin: `model.finding.patterns.PatternBank.windows`."""

from typing import Any

from amaranth import Cat, Const, Module, Mux, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from tripletfit.hdl.finder.addresses import WINDOW
from tripletfit.hdl.finder.parts import Conveyor, framed_word
from tripletfit.hdl.lib.ports import pushed
from tripletfit.hdl.lib.ram import ram
from tripletfit.model.finding.patterns import Z_UNBOUNDED, PatternBank


def _from_gray(code: Value) -> Value:
    return Cat(code[bit:].xor() for bit in range(len(code)))


def _run(belt: Conveyor, value: Value, mask: Value, name: str) -> tuple[Value, Value]:
    """`word_runs`, two stages later: the first strip, and the number of strips after it."""
    bits = len(value)
    if not bits:
        return Const(0, 1), Const(0, 1)
    # Without its highest bit, the mask is the low bits that tell the strips of one half apart.
    within_half = Cat(mask[bit] & mask[bit + 1 :].any() for bit in range(bits))
    one, other = (
        belt.step(_from_gray(code) & ~within_half, f"{name}_{which}")
        for which, code in (("one", value), ("other", value | mask))
    )
    more = belt.step(Cat(mask.any(), within_half)[:bits], f"{name}_more")
    follows = ((one | more[1:]) + 1)[:bits] == other
    return belt.step(Mux(follows, one, other), f"{name}_start"), belt.step(more, f"{name}_further")


class RoadWindows(wiring.Component):
    """Gives each `context`, which has a `pattern` and a `sector`, its window in one layer.

    It keeps its own copy of that layer's words, in RAM. `write` puts `word`, the value and then the mask, at `address`.
    """

    LATENCY = 5

    def __init__(self, bank: PatternBank, layer: int, capacity: int, context: data.StructLayout) -> None:
        self._strips, self.layer, bits = bank.strips, layer, bank.strips.address_bits[layer]
        self._words = ram(2 * bits, capacity, (bank.value[layer] | bank.mask[layer] << bits).tolist())
        super().__init__(
            {
                "i": In(pushed(framed_word(context=context))),
                "o": Out(pushed(framed_word(context=context, window=WINDOW, empty=1))),
                "write": In(1),
                "address": In(range(capacity)),
                "word": In(2 * bits),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m, cells, out = Module(), self._strips.layers[self.layer], self.o.payload
        m.submodules.words = self._words
        port = self._words.write_port()
        m.d.comb += [port.en.eq(self.write), port.addr.eq(self.address), port.data.eq(self.word)]

        belt = Conveyor(m)
        word = belt.step(belt.read(self._words.read_port(), self.i.payload.context.pattern), "word")
        value, mask, split = word[: len(word) // 2], word[len(word) // 2 :], cells.phi.bits
        phi, more_phi = _run(belt, value[:split], mask[:split], "phi")
        z, more_z = _run(belt, value[split:], mask[split:], "z")
        asked: list[Any] = [self.i.payload]
        for stage in range(self.LATENCY):
            asked.append(belt.step(asked[-1], f"asked_{stage}"))

        last_z, shift = z + more_z, cells.z.shift
        ends = {
            "phi_start": phi.shift_left(cells.phi.shift)
            + asked[-2].context.sector.shift_left(self._strips.sector_shift),
            "phi_width": Cat(Const(-1, cells.phi.shift), more_phi),
            "z_low": Mux(z == 0, -Z_UNBOUNDED, (z + cells.z.first).shift_left(shift)),
            "z_high": Mux(last_z == len(cells.z) - 1, Z_UNBOUNDED, (last_z + cells.z.first + 1).shift_left(shift) - 1),
        }
        m.d.comb += [
            *(out.window[name].eq(belt.step(end, name)) for name, end in ends.items()),
            out.context.eq(asked[-1].context),
            out.end.eq(asked[-1].end),
            self.o.valid.eq(belt.valid(self.i.valid, self.LATENCY)),
            self.i.room.eq(self.o.room),
        ]
        return m
