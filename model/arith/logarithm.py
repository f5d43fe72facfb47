"""Numbers held as a sign and a logarithm.

Variances span many octaves but need few digits. In this form they have the same relative precision everywhere,
and products, quotients and roots take an adder or nothing. A sum takes a table.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from tripletfit.model.arith.functions import Function, normalise, tabulate
from tripletfit.model.arith.value import Fixed, add_or_subtract, constant, select, table

# What stands in for zero: far below any error or material that matters.
_TINY = 2.0**-40


@dataclass(frozen=True)
class Log:
    """±2^`exponent`, with the exponent good to 2^−`precision`."""

    exponent: Fixed
    precision: int
    negative: Fixed = field(default_factory=lambda: constant(0))

    @staticmethod
    def of(x: Fixed, precision: int) -> "Log":
        """Zero is taken as half a step of x."""
        fraction, length = normalise(abs(x), precision + 1)
        mantissa = tabulate(lambda f: np.log2(1 + f), fraction, precision, precision)
        return Log((length - (1 + x.frac)) + mantissa, precision, x < 0)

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
        other, precision = self._like(other), self.precision
        difference = self.exponent - other.exponent
        swap = difference < 0
        # The tables change by at most half as much as their address, so it can be coarser.
        distance = abs(difference).floor(max(difference.frac, precision)).clamp(0, precision + 2)
        address_bits = distance.format.bits - distance.frac + precision - 2
        centre = distance.format.step / 2
        grown = tabulate(lambda d: np.log2(1 + 2**-d), distance, address_bits, precision)
        shrunk = tabulate(lambda d: np.log2(1 - 2 ** -np.maximum(d, centre)), distance, address_bits, precision)
        change = select(self.negative ^ other.negative, shrunk, grown)
        larger = select(swap, other.exponent, self.exponent)
        return Log(larger + change, precision, select(swap, other.negative, self.negative))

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
        exponent = self.exponent.floor(max(self.exponent.frac, precision))
        octave, fraction = exponent.clamp(-frac - 2, top - exponent.format.step).split(0)
        mantissa = tabulate(lambda f: 2**f, fraction, precision, precision + 1).scaled(octave.hi)
        magnitude = (mantissa.floor(frac + 1) >> (octave.hi - octave)).round(frac).clamp(0, 2.0**top - 2.0**-frac)
        return add_or_subtract(self.negative, 0, magnitude.floor(frac)), ~(exponent < top)

    def _like(self, other: "Log | float") -> "Log":
        if isinstance(other, Log):
            return other
        return Log(_exponent(abs(other), self.precision), self.precision, constant(other < 0))


def _exponent(number: float, precision: int) -> Fixed:
    return constant(math.log2(max(number, _TINY)), precision)
