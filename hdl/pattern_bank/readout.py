"""Turning a vector of fired patterns into their numbers, one a clock."""

from typing import Any

from amaranth import Cat, Module, Signal
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from tripletfit.hdl.finder.parts import framed, taken
from tripletfit.hdl.lib.ports import fields_of, set_fields


class _SetBits(wiring.Component):
    """A word for each set bit, the lowest first, or one that has not `found` any.

    If `seamless`, the next vector is taken as the last word leaves. Otherwise `i.ready` comes from a register.
    """

    def __init__(self, width: int, context: Any, *, seamless: bool) -> None:
        self._seamless = seamless
        vectors, bits = {"bits": width, "context": context}, {"index": range(width), "found": 1, "context": context}
        i, o = (stream.Signature(data.StructLayout(fields)) for fields in (vectors, bits))
        super().__init__({"i": In(i), "o": Out(o)})

    def elaborate(self, platform: object) -> Module:
        m, out = Module(), self.o.payload
        bits, context = (Signal.like(self.i.payload[name], name=name, reset_less=True) for name in ("bits", "context"))
        rest, lowest = Signal.like(bits, name="rest"), Signal.like(bits, name="lowest")
        done = self.o.ready & ~rest.any()
        digits = (
            sum(1 << place for place in range(len(bits)) if place >> digit & 1) for digit in range(len(out.index))
        )
        m.d.comb += [
            rest.eq(bits & (bits - 1)),
            lowest.eq(bits ^ rest),
            out.index.eq(Cat((lowest & places).any() for places in digits)),
            out.found.eq(bits.any()),
            out.context.eq(context),
            self.i.ready.eq(~self.o.valid | (done & self._seamless)),
        ]
        with m.If(self.i.ready):
            m.d.sync += [
                bits.eq(self.i.payload.bits),
                context.eq(self.i.payload.context),
                self.o.valid.eq(self.i.valid),
            ]
        with m.Elif(self.o.ready):
            m.d.sync += [bits.eq(rest), self.o.valid.eq(~done)]
        return m


class Readout(wiring.Component):
    """Finds the groups of patterns in which any has fired, and then the patterns in each: two short encoders.

    A vector takes at most one clock more than it has roads, and at least two. One with `end` must be empty.
    """

    LATENCY = 3

    def __init__(self, patterns: int, sectors: int) -> None:
        self._group_bits = max((patterns - 1).bit_length() // 2, 1)
        self._groups = -(-patterns >> self._group_bits)
        sector = range(sectors)
        super().__init__(
            {"i": In(framed(fired=patterns, sector=sector)), "o": Out(framed(place=range(patterns), sector=sector))}
        )

    def elaborate(self, platform: object) -> Module:
        m, word, size = Module(), self.i.payload, 1 << self._group_bits
        marks = {"sector": word.sector.shape(), "end": 1}
        m.submodules.groups = groups = _SetBits(self._groups, data.StructLayout(marks), seamless=False)
        group = data.StructLayout({"group": groups.o.payload.index.shape()} | marks)
        m.submodules.members = members = _SetBits(size, group, seamless=True)
        pending = Signal(self._groups * size, reset_less=True)
        with m.If(self.i.ready):
            m.d.sync += pending.eq(word.fired)
        m.d.comb += [
            groups.i.payload.bits.eq(Cat(word.fired[low : low + size].any() for low in range(0, len(pending), size))),
            set_fields(groups.i.payload.context, sector=word.sector, end=word.end),
            groups.i.valid.eq(self.i.valid),
            self.i.ready.eq(groups.i.ready),
        ]

        chosen = groups.o.payload
        m.d.comb += [
            members.i.payload.bits.eq(pending.word_select(chosen.index, size)),
            set_fields(members.i.payload.context, group=chosen.index, **fields_of(chosen.context)),
            members.i.valid.eq(groups.o.valid),
            groups.o.ready.eq(members.i.ready),
            members.o.ready.eq(self.o.ready | ~self.o.valid),
        ]
        member = members.o.payload
        with m.If(members.o.ready):
            m.d.sync += [
                self.o.payload.place.eq(Cat(member.index, member.context.group)),
                self.o.payload.sector.eq(member.context.sector),
                self.o.payload.end.eq(member.context.end),
                self.o.valid.eq(taken(members.o) & (member.found | member.context.end)),
            ]
        return m
