"""The quality cuts, and each track's rank. Twin: `model.finding.cuts`."""

import math

from amaranth import Cat, Const, Module, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out

from tripletfit.hdl.finder.parts import Conveyor, framed_word
from tripletfit.hdl.lib.ports import pushed, struct_of
from tripletfit.model.arith.words import Format, Layout
from tripletfit.model.config import Config
from tripletfit.model.finding.cuts import QUALITY_FRACTION_BITS, THETA_BINS, THETA_FRACTION_BITS, track_limits
from tripletfit.model.finding.schedule import routes_of

_LIMITED = ("kappa", "d0", "z0")


def within_chi2(word: data.View, chi2: Format, most: float) -> Value:
    """Whether a fit is regular, and its χ² no more than `most`."""
    return (word.flags == 0) & (word.chi2 <= math.floor(most / chi2.step))


class Cuts(wiring.Component):
    """Passes on the tracks within the cuts, each with its `quality`."""

    LATENCY = 3

    def __init__(self, config: Config, fit: Layout, hits: data.Layout) -> None:
        self._config, self._fit = config, fit
        sigma_bits, unit = fit["sigma_kappa"].bits, 1 << QUALITY_FRACTION_BITS
        self._chi2_bits = math.floor(config.finder.track_chi2_max * unit).bit_length()
        self.quality_bits = ((1 << self._chi2_bits) + config.finder.error_weight * (sigma_bits + 1) * unit).bit_length()
        track = {"fit": struct_of(fit), "hits": hits}
        ranked = framed_word(**track, quality=self.quality_bits)
        super().__init__({"i": In(pushed(framed_word(**track))), "o": Out(pushed(ranked))})

    def elaborate(self, platform: object) -> Module:
        m, fit, finder = Module(), self._fit, self._config.finder
        belt = Conveyor(m)
        first = belt.step(self.i.payload, "first")
        second = belt.step(first, "second")
        third = belt.step(second, "third")

        # No magnitude is above its word's, so a limit saturates there.
        most = {name: 2 ** fit[name].bits - 1 for name in _LIMITED}
        rows = [
            {name: int(min(getattr(limits, name)[row] // fit[name].step, most[name])) for name in _LIMITED}
            for limits in (track_limits(self._config, route) for route in routes_of(self._config))
            for row in range(THETA_BINS)
        ]
        shape = data.StructLayout({name: fit[name].bits for name in _LIMITED})
        m.submodules.limits = memory = Memory(shape=shape, depth=len(rows), init=rows)
        theta_bin = self.i.payload.fit.theta.shift_right(fit["theta"].frac - THETA_FRACTION_BITS)
        row = Cat(theta_bin[: (THETA_BINS - 1).bit_length()], self.i.payload.hits.route)
        limit = belt.step(belt.read(memory.read_port(), row), "limit")
        inside = [belt.step(abs(first.fit[name]), f"{name}_size") <= limit[name] for name in _LIMITED]
        good = belt.step(Cat(*inside, within_chi2(second.fit, fit["chi2"], finder.track_chi2_max)).all(), "good")

        length = Signal(range(fit["sigma_kappa"].bits + 1))
        for bit in range(fit["sigma_kappa"].bits):
            with m.If(self.i.payload.fit.sigma_kappa[bit]):
                m.d.comb += length.eq(bit + 1)
        length = belt.step(length, "length")
        fraction = (Cat(Const(0, QUALITY_FRACTION_BITS + 1), first.fit.sigma_kappa) >> length)[:QUALITY_FRACTION_BITS]
        logarithm = belt.step(Cat(fraction, length), "logarithm")
        chi2 = second.fit.chi2.shift_right(fit["chi2"].frac - QUALITY_FRACTION_BITS)[: self._chi2_bits]
        weight = finder.error_weight
        weighted = (logarithm.shift_left(bit) for bit in range(weight.bit_length()) if weight >> bit & 1)
        m.d.comb += [
            self.i.room.eq(self.o.room),
            self.o.valid.eq(belt.valid(self.i.valid, self.LATENCY) & (good | third.end)),
            self.o.payload.fit.eq(third.fit),
            self.o.payload.hits.eq(third.hits),
            self.o.payload.quality.eq(belt.step(sum(weighted, start=chi2), "quality")),
            self.o.payload.end.eq(third.end),
        ]
        return m
