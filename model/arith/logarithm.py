"""Numbers held as a sign and a logarithm.

Variances span many octaves but need few digits. In this form they have the same relative precision everywhere,
and products, quotients and roots take an adder or nothing. A sum takes a table.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from tripletfit.model.arith.functions import Function, approximate, interpolate, normalise, tabulate
from tripletfit.model.arith.value import Fixed, add_or_subtract, constant, select, shareable, table
from tripletfit.model.base.arrays import Floats

# What stands in for zero: far below any error or material that matters.
_TINY = 2.0**-40
# The tables change by less than half as much as their address, so it can be coarser.
_SPARE_ADDRESS_BITS = 2
# Beyond this a sum's table would fill several block RAMs, and is interpolated instead.
_MAX_TABULATED_PRECISION = 10


@dataclass(frozen=True)
class Log:
    """±2^`exponent`, with the exponent good to 2^−`precision`."""

    exponent: Fixed
    precision: int
    negative: Fixed = field(default_factory=lambda: constant(0))

    @staticmethod
    def of(x: Fixed, precision: int) -> "Log":
        """Zero is taken as half a step of x."""
        return Log(_log2(x, precision), precision, x < 0)

    @staticmethod
    def from_table(index: Fixed, values: Sequence[float], precision: int) -> "Log":
        """`values[index]`, for values from 0 up. An index past the end reads the last."""
        words = [_exponent(value, precision).lo for value in values]
        return Log(table(index, words + words[-1:] * (index.hi + 1 - len(words)), precision), precision)

    @staticmethod
    def tabulated(function: Function, x: Fixed, address_bits: int, precision: int) -> "Log":
        """A positive `function` of x ≥ 0."""
        return Log(tabulate(lambda at: np.log2(np.maximum(function(at), _TINY)), x, address_bits, precision), precision)

    @staticmethod
    def sine(turns: Fixed, address_bits: int, precision: int) -> "Log":
        """The sine of an angle in turns, from a table over half a turn."""
        negative = turns.wrap(turns.frac, signed=True) < 0
        half_turn = turns.wrap(turns.frac - 1, signed=False)
        magnitude = Log.tabulated(lambda at: np.sin(math.tau * at), half_turn, address_bits, precision)
        return replace(magnitude, negative=negative)

    def constant(self, number: float) -> "Log":
        """A number at this one's precision."""
        return self._like(number)

    def with_precision(self, precision: int) -> "Log":
        """The same number, for sums that are to be good to `precision`."""
        return replace(self, precision=precision)

    def named(self, name: str) -> "Log":
        self.exponent.named(f"log_{name}")
        return self

    def __mul__(self, other: "Log | float") -> "Log":
        other = self._like(other)
        return Log(self.exponent + other.exponent, self.precision, self.negative ^ other.negative)

    __rmul__ = __mul__

    def __truediv__(self, other: "Log | float") -> "Log":
        other = self._like(other)
        return Log(self.exponent - other.exponent, self.precision, self.negative ^ other.negative)

    def __rtruediv__(self, other: float) -> "Log":
        return self._like(other) / self

    def __neg__(self) -> "Log":
        return replace(self, negative=~self.negative)

    def __abs__(self) -> "Log":
        return Log(self.exponent, self.precision)

    def squared(self) -> "Log":
        return Log(self.exponent.scaled(1), self.precision)

    def root(self) -> "Log":
        return Log(self.exponent.scaled(-1), self.precision)

    def __add__(self, other: "Log | float") -> "Log":
        """The larger term, times 1 ± their ratio. Where terms cancel, the error is that of the terms."""
        precision, other = self.precision, self._like(other)
        a, b = self.exponent.floor(precision), other.exponent.floor(precision)
        opposite = self.negative ^ other.negative
        with shareable("sum"):
            difference = a - b
            swap = difference < 0
            exponent = select(swap, b, a) + _change(difference.mirrored(), opposite, precision)
        return Log(exponent, precision, select(swap, other.negative, self.negative))

    __radd__ = __add__

    def __sub__(self, other: "Log | float") -> "Log":
        return self + -self._like(other)

    def __rsub__(self, other: float) -> "Log":
        return -self + other

    def floored(self) -> "Log":
        """With exactly `precision` fraction bits. A sum's tables depend on how many its terms have."""
        return replace(self, exponent=self.exponent.floor(self.precision))

    def exceeds(self, other: "Log | float") -> Fixed:
        """In magnitude."""
        return self.exponent > self._like(other).exponent

    def at_least(self, least: float) -> "Log":
        """In magnitude."""
        return replace(self, exponent=self.exponent.clamp(math.log2(least), math.inf))

    def unless(self, vanishes: Fixed) -> "Log":
        return replace(self, exponent=select(vanishes, _exponent(0, self.precision), self.exponent))

    def linear(self, frac: int, bits: int) -> tuple[Fixed, Fixed]:
        """The number in steps of 2^−`frac`, saturated at `bits` and the sign; and whether it had to be."""
        top, precision = bits - frac, self.precision
        octave, fraction = self.exponent.floor(max(self.exponent.frac, precision)).split(0)
        overflow = ~(octave < top)
        octave, fraction = (
            octave.clamp(-frac - 2, top - 1),
            select(overflow, constant(1 - 2.0**-fraction.frac, fraction.frac), fraction),
        )
        mantissa = add_or_subtract(self.negative, 0, _power_of_two(fraction, precision)).scaled(octave.hi)
        number = (mantissa.floor(frac + 1) >> (octave.hi - octave)).round(frac)
        return number.clamp(2.0**-frac - 2.0**top, 2.0**top - 2.0**-frac).floor(frac), overflow

    def _like(self, other: "Log | float") -> "Log":
        if isinstance(other, Log):
            return other
        return Log(_exponent(abs(other), self.precision), self.precision, constant(other < 0))


@shareable("logarithm")
def _log2(x: Fixed, precision: int) -> Fixed:
    """log₂(1 + f) is f and a small bulge, which needs a short table."""
    fraction, length = normalise(x, precision + 1)
    step, last_bin = 2.0**-precision, 1 - 2.0 ** (_SPARE_ADDRESS_BITS - precision)

    def bulge(f: Floats) -> Floats:
        """With half a step, which rounds the sum. Only the very end of an octave may round up to the next."""
        return np.asarray(np.where(f < last_bin, np.log2(1 + f) - f + step / 2, step / 2))

    correction = approximate(bulge, fraction, precision - _SPARE_ADDRESS_BITS, precision + 1, "mantissa")
    return ((length + fraction) + (correction - (1 + x.frac))).floor(precision)


@shareable("power")
def _power_of_two(fraction: Fixed, precision: int) -> Fixed:
    """Likewise, 2^f is 1 + f less a small sag. It stays below 2."""
    frac = precision + 1
    fraction = fraction.floor(min(fraction.frac, frac))
    sag = approximate(lambda f: 1 + f - 2**f, fraction, precision - 1, frac, "power")
    return ((fraction + 1) - sag.clamp(0, 1)).wrap(frac + 1, signed=False)


def _change(distance: Fixed, opposite: Fixed, precision: int) -> Fixed:
    """log₂(1 ± 2^−d), for a `distance` that is half a step short on average."""
    octave_bits = (precision - 1).bit_length()  # from there on, the smaller term is under a step and a half
    half, last = distance.format.step / 2, 2**octave_bits - distance.format.step
    distance = distance.clamp(0, last)

    def grown(at: Floats) -> Floats:
        return np.asarray(np.log2(1 + 2 ** -(at + half)))

    def shrunk(at: Floats) -> Floats:
        return np.asarray(np.log2(1 - 2 ** -(at + half)))

    def vanishing(function: Function) -> Function:
        """A negligible term must leave the sum as it is."""
        return lambda at: np.where(at < at[-1], function(at), 0) if distance.most == last else function(at)

    if precision <= _MAX_TABULATED_PRECISION:
        address_bits = octave_bits + precision - (_SPARE_ADDRESS_BITS if octave_bits > 3 else 1)
        return tabulate((vanishing(grown), vanishing(shrunk)), distance, address_bits, precision, opposite)
    # A difference has a pole at 0, which cannot be interpolated, and so is taken out and put back.
    smooth = grown, lambda at: shrunk(at) - np.log2(at + half)
    change = interpolate(smooth, distance, octave_bits + precision // 2 - 2, precision, "sum", opposite)
    change += select(opposite, _log2(distance.centred(), precision), constant(0))
    return select(distance < min(precision + 2, last), change, constant(0))


def _exponent(number: float, precision: int) -> Fixed:
    return constant(math.log2(max(number, _TINY)), precision)
