"""Functions that are built from the primitives: tables, products with constants, and division."""

import math
from collections.abc import Callable, Sequence
from functools import reduce
from operator import or_

import numpy as np

from tripletfit.model.arith.graph import MAX_NODE_BITS
from tripletfit.model.arith.value import MULTIPLIER_BITS, Fixed, constant, table
from tripletfit.model.base.arrays import Floats

Function = Callable[[Floats], Floats]

# Extra fraction bits, so that several roundings add up to about one step of the result.
GUARD_BITS = 2


def frac_for(bound: float, bits: int) -> int:
    """The finest step at which `bits`, without a sign, hold the numbers up to `bound`."""
    return math.floor(math.log2((2**bits - 1) / bound))


def total(terms: Sequence[Fixed]) -> Fixed:
    """A sum as a balanced tree, which has the least latency."""
    half = len(terms) // 2
    return total(terms[:half]) + total(terms[half:]) if half else terms[0]


def any_of(*conditions: Fixed) -> Fixed:
    return reduce(or_, conditions, constant(0))


def saturate(value: Fixed, least: float, most: float) -> tuple[Fixed, Fixed]:
    """The clamped value, and whether it had to be."""
    return value.clamp(least, most), (value < least) | (value > most)


def tabulate(function: Function, x: Fixed, address_bits: int, frac: int) -> Fixed:
    """`function` of x ≥ 0 from a table over the top `address_bits` of x, each entry taken in the middle of its bin."""
    address, starts, width = _bins(x, address_bits)
    return table(address, _words(function(starts + (width - x.format.step) / 2), frac), frac)


def interpolate(function: Function, x: Fixed, address_bits: int, frac: int, name: str) -> Fixed:
    """`function` of x ≥ 0 from tables of values and slopes, and one multiplier."""
    address, starts, width = _bins(x, address_bits)
    _, remainder = x.split(address.frac)
    left, middle, right = (function(starts + share * width) for share in (0, 0.5, 1))
    fine = frac + GUARD_BITS
    # Lifting the chord by half its sag halves the worst error.
    values = table(address, _words(left + (middle - (left + right) / 2) / 2, fine), fine).named(f"{name}_values")
    if remainder.equals(0):
        return values.round(frac)
    rises = table(address, _words(right - left, fine), fine).named(f"{name}_slopes")
    share = remainder.scaled(address.frac)
    share = share.floor(min(share.frac, rises.format.bits + 1, MULTIPLIER_BITS - 1))
    return (values + (rises * share).floor(fine)).round(frac)


def times_constant(x: Fixed, factor: float, factor_bits: int, frac: int) -> Fixed:
    """x times `factor` > 0, which is kept to `factor_bits`. It takes shifts and adders, and no multiplier."""
    exponent = math.frexp(factor)[1] - factor_bits
    rest = round(math.ldexp(factor, -exponent))
    terms: dict[int, list[Fixed]] = {1: [], -1: []}
    while rest:  # canonical signed digits: no two neighbours are both non-zero
        if rest & 1:
            digit = 2 - rest % 4
            term = x.scaled(exponent)
            terms[digit].append(term.floor(min(term.frac, frac + GUARD_BITS + 1)))
            rest -= digit
        rest, exponent = rest >> 1, exponent + 1
    return (total(terms[1]) - total(terms[-1] or [constant(0)])).round(frac)


def normalise(x: Fixed, bits: int) -> tuple[Fixed, Fixed]:
    """`fraction` in [0, 1), rounded down to `bits`, and `length` with x = (1 + fraction)·2^(length − 1) steps.

    Zero comes out as half a step.
    """
    # The shifter is as wide as x and the fraction together. A very wide x gives up its lowest bits for it.
    dropped = max(0, x.format.bits + bits + 1 - MAX_NODE_BITS)
    x = x.floor(x.frac - dropped)
    length = x.bit_length()
    mantissa = x.scaled(x.frac + 1).floor(bits) >> length
    return mantissa.wrap(bits, signed=False), length + dropped


def divide(numerator: Fixed, denominator: Fixed, mantissa_bits: int, frac: int, name: str) -> Fixed:
    """A quotient that is good to `mantissa_bits`. The denominator must not be negative; clamp the result."""
    fraction, length = normalise(denominator, mantissa_bits + 1)
    inverse = interpolate(lambda f: 1 / (1 + f), fraction, (mantissa_bits + 1) // 2, mantissa_bits, f"{name}_inverse")
    inverse = inverse.clamp(0, 1 - 2.0**-mantissa_bits)  # an exact 1 would take one more bit
    product = (numerator.narrowed(MAX_NODE_BITS - 2 - mantissa_bits) * inverse).scaled(denominator.frac + 1 - length.lo)
    return (product.floor(frac + 1) >> (length - length.lo)).round(frac)


def _bins(x: Fixed, address_bits: int) -> tuple[Fixed, Floats, float]:
    """The address, where each bin starts, and the bins' width."""
    address = x.floor(x.frac - max(0, x.format.bits - address_bits))
    return address, np.arange(address.hi + 1) * address.format.step, address.format.step


def _words(values: Floats, frac: int) -> list[int]:
    if not np.isfinite(values).all():
        raise ValueError("a function is not finite over the range of its table")
    return [int(word) for word in np.rint(np.ldexp(values, frac))]
