"""The ternary cells with their match latches, laid out as bit planes: a vector has one bit for each pattern."""

from functools import reduce
from itertools import pairwise
from operator import and_

import numpy as np
from amaranth import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from tripletfit.hdl.lib.ports import struct_of
from tripletfit.model.finding.bank_words import load_layout
from tripletfit.model.finding.patterns import PatternBank, Superstrips


def probe_layout(strips: Superstrips) -> data.StructLayout:
    """A hit for each layer, if `present`. `first` forgets the matches so far."""
    addresses = {f"address{layer}": bits for layer, bits in enumerate(strips.address_bits)}
    return data.StructLayout(addresses | {"present": len(strips.layers), "first": 1})


class TernaryCells(wiring.Component):
    """A cell is two flip-flops: whether it accepts a 0, and whether it accepts a 1. An unused one accepts neither.

    `shift` moves all patterns down by one and puts `word` on top, so loading needs no address decoder; with `clear`,
    that word is the only one left. `compare` holds `probe` against all patterns, and `fired` shows it a clock later.
    """

    def __init__(self, strips: Superstrips, capacity: int, majority: int, initial: PatternBank | None) -> None:
        self._strips, self._capacity, self._majority, self._initial = strips, capacity, majority, initial
        super().__init__(
            {
                "word": In(struct_of(load_layout(strips))),
                "shift": In(1),
                "clear": In(1),
                "probe": In(probe_layout(strips)),
                "compare": In(1),
                "fired": Out(capacity),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m, probe = Module(), self.probe
        within: list[Value | None] = [None] * (len(self._strips.layers) - self._majority + 1)
        for layer, bits in enumerate(self._strips.address_bits):
            address = probe[f"address{layer}"]
            accepted = (
                Mux(address[bit], *(self._plane(m, layer, bit, level) for level in (1, 0))) for bit in range(bits)
            )
            matches = Mux(probe.present[layer], reduce(and_, accepted), 0)
            latch = Signal(self._capacity, name=f"matched_{layer}", reset_less=True)
            with m.If(self.compare):
                m.d.sync += latch.eq(Mux(probe.first, 0, latch) | matches)
            within = self._counted(m, within, latch, layer)
        m.d.comb += self.fired.eq(within[-1])
        return m

    def _plane(self, m: Module, layer: int, bit: int, level: int) -> Signal:
        """Which patterns accept `level` in one bit of a layer's address."""
        initial = 0
        if (bank := self._initial) is not None:
            accepts = (bank.mask[layer] >> bit & 1 == 1) | (bank.value[layer] >> bit & 1 == level)
            initial = int.from_bytes(np.packbits(accepts, bitorder="little").tobytes(), "little")
            initial <<= self._capacity - len(bank)
        plane = Signal(self._capacity, name=f"accepts_{level}_layer_{layer}_bit_{bit}", init=initial, reset_less=True)
        incoming = self.word[f"mask{layer}"][bit] | (self.word[f"value{layer}"][bit] == level)
        with m.If(self.shift):
            m.d.sync += plane.eq(Cat(Mux(self.clear, Const(0, self._capacity - 1), plane[1:]), incoming))
        return plane

    def _counted(self, m: Module, within: list[Value | None], matched: Signal, layer: int) -> list[Value | None]:
        """`within[k]` has the patterns that have missed at most k layers, or is None while that is all of them."""
        following: list[Value | None] = []
        for misses, (fewer, same) in enumerate(pairwise([Const(0), *within])):
            if fewer is None:
                following.append(None)
                continue
            following.append(signal := Signal(self._capacity, name=f"within_{misses}_after_{layer}"))
            m.d.comb += signal.eq(fewer | (matched if same is None else same & matched))
        return following
