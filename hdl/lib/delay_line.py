"""Delays. A long one can lie in LUT RAM, where 16 clocks of a bit cost about a LUT instead of 16 flip-flops."""

from contextlib import nullcontext
from copy import copy
from typing import Any

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib.memory import Memory

from tripletfit.hdl.compile.target import ECP5, Target

_LUT_RAM = {"ram_style": "distributed", "ramstyle": "MLAB"}  # for Yosys and Vivado, and for Quartus


class DelayLine:
    """`line[n]` is `value` as it was n clocks ago, in its own shape and under the name `name_dn`.

    Reading adds the registers that are missing, so read outside of any `m.If`. They move only while `enable` holds.
    Only valid bits need `reset`. Without it, long stretches from the tap `ram_from` on go into `target`'s LUT RAM.
    """

    def __init__(
        self,
        m: Module,
        value: Any,
        name: str,
        *,
        enable: Value | None = None,
        reset: bool = False,
        ram_from: int | None = None,
        target: Target = ECP5,
    ) -> None:
        self._m, self._name, self._enable, self._reset, self._target = m, name, enable, reset, target
        self._ram_from = None if reset else ram_from
        self._taps = {0: value}

    def __getitem__(self, clocks: int) -> Any:
        m, reached = self._m, max(tap for tap in self._taps if tap <= clocks)
        while reached < clocks:
            value, bits = self._taps[reached], Value.cast(self._taps[reached])
            may_use_ram = self._ram_from is not None and reached >= self._ram_from
            in_ram = ram_cycles(len(bits), clocks - reached, self._target) if may_use_ram else 0
            reached += in_ram or 1
            name = f"{self._name}_d{reached}"
            self._taps[reached] = later = Signal(value.shape(), name=name, reset_less=not self._reset)
            if in_ram:
                m.d.comb += later.eq(through_ram(m, bits, in_ram, name, self._target, self._enable))
            else:
                with nullcontext() if self._enable is None else m.If(self._enable):
                    m.d.sync += later.eq(value)
        return self._taps[clocks]

    def taps(self, clocks: int) -> list[Any]:
        """The value after each of the next clocks."""
        return [self[tap] for tap in range(1, clocks + 1)]


class Stages:
    """The delay lines of a pipeline, which move on together: while `enable` holds, or without it in every clock."""

    def __init__(self, m: Module, enable: Value | None = None) -> None:
        self._m = m
        self.enable: Any = enable

    def line(self, value: Any, name: str, *, reset: bool = False) -> DelayLine:
        return DelayLine(self._m, value, name, enable=self.enable, reset=reset)

    def delay(self, value: Any, name: str, clocks: int = 1, *, reset: bool = False) -> Any:
        return self.line(value, name, reset=reset)[clocks]

    def read(self, port: Any, address: Value) -> Any:
        """A memory's word, one stage later."""
        self._m.d.comb += [port.addr.eq(address), port.en.eq(1 if self.enable is None else self.enable)]
        return port.data


class Beat:
    """For words that come every `interval` clocks. `pulse` is high in the cycle `cycle`, and so every interval.

    `beat[n]` is high in the cycle n likewise. A delay line with that as its enable holds each word for an interval.
    """

    def __init__(self, m: Module, pulse: Value, interval: int, cycle: int = 0) -> None:
        self.interval, self._cycle, self._line = interval, cycle, DelayLine(m, pulse, "beat")

    def __getitem__(self, cycle: int) -> Value:
        return self._line[(cycle - self._cycle) % self.interval]

    def since(self, cycle: int) -> "Beat":
        """The same, with the cycles counted from that one."""
        beat = copy(self)
        beat._cycle -= cycle
        return beat

    def registers(self, clocks: int) -> int:
        """How many such a line needs to have a word so many clocks later."""
        return -(-clocks // self.interval)


def ram_cycles(bits: int, cycles: int, target: Target = ECP5) -> int:
    """How many clocks of a delay `through_ram` should take: none, or all but a few."""
    if cycles < target.lut_ram.least_cycles or bits < target.lut_ram.least_bits:
        return 0
    lap = target.lut_ram.words + 1
    if cycles % lap < target.lut_ram.least_cycles:  # too few for one more lap
        return cycles - cycles % lap
    return next(fewer for fewer in range(cycles, 0, -1) if fewer % _laps(fewer, target) == 0)


def through_ram(
    m: Module, value: Value, cycles: int, name: str, target: Target = ECP5, enable: Value | None = None
) -> Value:
    """`value` as it was `cycles` ago, which `ram_cycles` chose. It comes from a register.

    A word is read just before its place is written again. A longer delay passes the ring in several laps, each in
    bits of its own, which needs no multiplexer.
    """
    laps = _laps(cycles, target)
    words = cycles // laps - 1
    m.submodules[f"{name}_ring"] = ring = Memory(shape=laps * len(value), depth=words, init=[], attrs=_LUT_RAM)
    write, read = ring.write_port(), ring.read_port()
    place = Signal(range(words), name=f"{name}_place", reset_less=True)
    with nullcontext() if enable is None else m.If(enable):
        m.d.sync += place.eq(Mux(place == words - 1, 0, place + 1))
    m.d.comb += [write.addr.eq(place), write.data.eq(Cat(value, read.data))]
    m.d.comb += [write.en.eq(1 if enable is None else enable), read.addr.eq(place)]
    if enable is not None:
        m.d.comb += read.en.eq(enable)
    return read.data[-len(value) :]


def _laps(cycles: int, target: Target) -> int:
    return -(-cycles // (target.lut_ram.words + 1))
