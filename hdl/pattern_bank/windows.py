"""From a road to what it covers of a layer. Model: `model.finding.patterns.PatternBank.windows`."""

from amaranth import Cat, Const, Module, Mux, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from tripletfit.hdl.finder.addresses import WINDOW
from tripletfit.hdl.lib.delay_line import Stages
from tripletfit.hdl.lib.ram import ram
from tripletfit.model.finding.patterns import Z_UNBOUNDED, PatternBank


def _from_gray(code: Value) -> Value:
    return Cat(code[bit:].xor() for bit in range(len(code)))


def _run(stages: Stages, value: Value, mask: Value, name: str) -> tuple[Value, Value]:
    """`word_runs`, two stages later: the first strip, and the number of strips after it."""
    bits = len(value)
    if not bits:
        return Const(0, 1), Const(0, 1)
    # Without its highest bit, the mask is the low bits that tell the strips of one half apart.
    within_half = Cat(mask[bit] & mask[bit + 1 :].any() for bit in range(bits))
    one, other = (
        stages.delay(_from_gray(code) & ~within_half, f"{name}_{which}")
        for which, code in (("one", value), ("other", value | mask))
    )
    more = stages.delay(Cat(mask.any(), within_half)[:bits], f"{name}_more")
    follows = ((one | more[1:]) + 1)[:bits] == other
    return stages.delay(Mux(follows, one, other), f"{name}_start"), stages.delay(more, f"{name}_further")


class RoadWindows(wiring.Component):
    """`window` is that of a `pattern` and a `sector` in one layer, `LATENCY` clocks later.

    It keeps its own copy of that layer's words, in RAM. `write` puts `word` at `address`.
    """

    LATENCY = 5

    def __init__(self, bank: PatternBank, layer: int, capacity: int, road: data.StructLayout) -> None:
        self._strips, self.layer, bits = bank.strips, layer, bank.strips.address_bits[layer]
        self._word = data.StructLayout({"value": bits, "mask": bits})
        self._words = ram(2 * bits, capacity, (bank.value[layer] | bank.mask[layer] << bits).tolist())
        super().__init__(
            {
                "road": In(road),
                "window": Out(WINDOW),
                "write": In(1),
                "address": In(range(capacity)),
                "word": In(self._word),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m, cells, out = Module(), self._strips.layers[self.layer], self.window
        m.submodules.words = self._words
        port = self._words.write_port()
        m.d.comb += [port.en.eq(self.write), port.addr.eq(self.address), port.data.eq(self.word)]

        stages = Stages(m)
        word = stages.delay(self._word(stages.read(self._words.read_port(), self.road.pattern)), "word")
        value, mask, split = word.value, word.mask, cells.phi.bits
        phi, more_phi = _run(stages, value[:split], mask[:split], "phi")
        z, more_z = _run(stages, value[split:], mask[split:], "z")
        sector = stages.delay(self.road.sector, "sector", self.LATENCY - 1)

        last_z, shift = z + more_z, cells.z.shift
        ends = {
            "phi_start": phi.shift_left(cells.phi.shift) + sector.shift_left(self._strips.sector_shift),
            "phi_width": Cat(Const(-1, cells.phi.shift), more_phi),
            "low": Mux(z == 0, -Z_UNBOUNDED, (z + cells.z.first).shift_left(shift)),
            "high": Mux(last_z == len(cells.z) - 1, Z_UNBOUNDED, (last_z + cells.z.first + 1).shift_left(shift) - 1),
        }
        m.d.comb += [out[name].eq(stages.delay(end, name)) for name, end in ends.items()]
        return m
