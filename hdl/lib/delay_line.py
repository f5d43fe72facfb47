"""Long delays in LUT RAM, where 16 clocks of a bit cost about a LUT instead of 16 flip-flops."""

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib.memory import Memory

from tripletfit.hdl.compile.target import ECP5, Target

_LUT_RAM = {"ram_style": "distributed", "ramstyle": "MLAB"}  # for Yosys and Vivado, and for Quartus


def ram_cycles(bits: int, cycles: int, target: Target = ECP5) -> int:
    """How many clocks of a delay `through_ram` should take: none, or all but a few."""
    if cycles < target.lut_ram.least_cycles or bits < target.lut_ram.least_bits:
        return 0
    return next(fewer for fewer in range(cycles, 0, -1) if fewer % _laps(fewer, target) == 0)


def through_ram(m: Module, value: Value, cycles: int, name: str, target: Target = ECP5) -> Value:
    """`value` as it was `cycles` ago, which `ram_cycles` chose. It comes from a register.

    A word is read just before its place is written again. A longer delay passes the ring in several laps, each in
    bits of its own, which needs no multiplexer.
    """
    laps = _laps(cycles, target)
    words = cycles // laps - 1
    m.submodules[f"{name}_ring"] = ring = Memory(shape=laps * len(value), depth=words, init=[], attrs=_LUT_RAM)
    write, read = ring.write_port(), ring.read_port()
    place = Signal(range(words), name=f"{name}_place", reset_less=True)
    m.d.sync += place.eq(Mux(place == words - 1, 0, place + 1))
    m.d.comb += [write.addr.eq(place), write.data.eq(Cat(value, read.data)), write.en.eq(1), read.addr.eq(place)]
    return read.data[-len(value) :]


def _laps(cycles: int, target: Target) -> int:
    return -(-cycles // (target.lut_ram.words + 1))
