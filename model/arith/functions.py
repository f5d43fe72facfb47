"""Functions that are built from the primitives: tables, products with constants, and division."""

import math
from collections.abc import Callable, Sequence
from functools import reduce
from operator import or_

import numpy as np

from tripletfit.model.arith.graph import MAX_NODE_BITS
from tripletfit.model.arith.value import MULTIPLIER_BITS, Fixed, constant, select, shareable, table
from tripletfit.model.arith.words import Format
from tripletfit.model.base.arrays import Floats

Function = Callable[[Floats], Floats]
Functions = Function | tuple[Function, Function]
"""Of a pair, a condition `which` chooses the second."""

# Extra fraction bits, so that several roundings add up to about one step of the result.
GUARD_BITS = 2
# A longer table would fill several block RAMs, and is interpolated instead.
MAX_ADDRESS_BITS = 11
# A product with a constant takes a multiplier where that spares more adders than this.
_ADDERS_FOR_A_MULTIPLIER = 2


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


def limited(value: Fixed, word: Format) -> tuple[Fixed, Fixed]:
    """Rounded down and saturated to `word`, and whether it had to be."""
    return saturate(value.floor(word.frac), word.lo * word.step, word.hi * word.step)


def wrapped(value: Fixed, word: Format) -> Fixed:
    """Rounded down to `word`, for a value that the algebra keeps within it."""
    return value.floor(word.frac).wrap(word.bits, signed=word.signed)


def tabulate(function: Functions, x: Fixed, address_bits: int, frac: int, which: Fixed | None = None) -> Fixed:
    """`function` of x from a table over the top `address_bits` of x, each entry taken in the middle of its bin."""
    address, starts, width = _bins(x, address_bits)
    return _table(function, lambda f: f(starts + (width - x.format.step) / 2), address, frac, which)


@shareable("interpolation")
def interpolate(
    function: Functions, x: Fixed, address_bits: int, frac: int, name: str, which: Fixed | None = None
) -> Fixed:
    """`function` of x ≥ 0 from tables of values and slopes, and one multiplier."""
    address, starts, width = _bins(x, address_bits)
    _, remainder = x.split(address.frac)
    fine = frac + GUARD_BITS

    def lifted(f: Function) -> Floats:
        """Lifting the chord by half its sag halves the worst error. Half a step more rounds the sum."""
        left, middle, right = (f(starts + share * width) for share in (0, 0.5, 1))
        return left + (middle - (left + right) / 2) / 2 + 2.0 ** -(frac + 1)

    if remainder.equals(0):
        return tabulate(function, x, address_bits, frac, which).named(f"{name}_values")
    values = _table(function, lifted, address, fine, which).named(f"{name}_values")
    rises = _table(function, lambda f: f(starts + width) - f(starts), address, fine, which).named(f"{name}_slopes")
    share = remainder.scaled(address.frac)
    share = share.floor(min(share.frac, rises.format.bits + 1, MULTIPLIER_BITS - 1))
    return (values + (rises * share).floor(fine)).floor(frac)


def approximate(function: Function, x: Fixed, address_bits: int, frac: int, name: str) -> Fixed:
    """As `tabulate` for x ≥ 0, but a smooth `function` is interpolated if its table would be too long."""
    if min(address_bits, x.format.bits) <= MAX_ADDRESS_BITS:
        return tabulate(function, x, address_bits, frac)
    return interpolate(function, x, (address_bits + 1) // 2, frac, name)


def times_constant(x: Fixed, factor: float, factor_bits: int, frac: int) -> Fixed:
    """x times `factor` > 0, which is kept to `factor_bits`, in steps of 2^−`frac`.

    Its first digits are shifts and adders. One multiplier takes the rest, as soon as both its operands fit.
    """
    digits, fine = _signed_digits(factor, factor_bits), frac + GUARD_BITS
    terms: dict[bool, list[Fixed]] = {True: [], False: []}
    for place, digit in enumerate(digits):
        rest = sum(digits[place:])
        short = x.floor(min(x.frac, frac + 1 + math.ceil(math.log2(abs(rest)))))
        weight = constant(abs(rest), -round(math.log2(abs(digits[-1]))))
        if len(digits) - place > _ADDERS_FOR_A_MULTIPLIER + 1 and _is_operand(short) and _is_operand(weight):
            product = (short.centred() if _is_operand(short.centred()) and short is not x else short) * weight
            terms[rest > 0].append(product.floor(min(product.frac, fine)))
            break
        term = x.scaled(round(math.log2(abs(digit))))
        terms[digit > 0].append(term.floor(min(term.frac, fine)))
    return (total(terms[True]) - total(terms[False] or [constant(0)])).round(frac)


def _signed_digits(number: float, bits: int) -> list[float]:
    """The fewest signed powers of two that add up to it, the largest first."""
    exponent = math.frexp(number)[1] - bits
    rest, digits = round(math.ldexp(number, -exponent)), []
    while rest:
        if rest & 1:
            digits.append(math.ldexp(2 - rest % 4, exponent))
            rest -= 2 - rest % 4
        rest, exponent = rest >> 1, exponent + 1
    return digits[::-1]


def _is_operand(x: Fixed) -> bool:
    return x.format.signed_bits <= MULTIPLIER_BITS


def normalise(x: Fixed, bits: int) -> tuple[Fixed, Fixed]:
    """`fraction` in [0, 1), good to `bits`, and `length` with |x| = (1 + fraction)·2^(length − 1) steps.

    Zero comes out as half a step.
    """
    # The shifter is as wide as x and the fraction together. A very wide x gives up its lowest bits for it.
    dropped = max(0, x.format.bits + bits + 1 - MAX_NODE_BITS)
    x = x.floor(x.frac - dropped)
    length = x.mirrored().bit_length()
    mantissa = (x.scaled(x.frac + 1).floor(bits) >> length).wrap(bits, signed=False)
    return select(x < 0, mantissa.inverted(), mantissa).wrap(bits, signed=False), length + dropped


@shareable("quotient")
def divide(numerator: Fixed, denominator: Fixed, mantissa_bits: int, frac: int, name: str) -> Fixed:
    """A quotient that is good to `mantissa_bits`. The denominator must not be negative; clamp the result."""
    fraction, length = normalise(denominator, mantissa_bits + 1)
    inverse = interpolate(lambda f: 1 / (1 + f), fraction, (mantissa_bits + 1) // 2, mantissa_bits, f"{name}_inverse")
    inverse = inverse.clamp(0, 1 - 2.0**-mantissa_bits)  # an exact 1 would take one more bit
    product = (numerator.truncated(MAX_NODE_BITS - 2 - mantissa_bits) * inverse).scaled(
        denominator.frac + 1 - length.lo
    )
    return (product.floor(frac + 1) >> (length - length.lo)).round(frac)


def _bins(x: Fixed, address_bits: int) -> tuple[Fixed, Floats, float]:
    """The address, where each bin starts, and the bins' width. Negative values wrap around to the table's end."""
    dropped = max(0, (x.hi - min(x.lo, 0)).bit_length() - address_bits)
    dropped += (x.hi >> dropped) - min(x.lo >> dropped, 0) >= 1 << address_bits
    address = x.floor(x.frac - dropped)
    if address.lo >= 0:
        return address, np.arange(address.hi + 1) * address.format.step, address.format.step
    size = 1 << (address.hi - address.lo).bit_length()
    starts = np.minimum((np.arange(size) - address.lo) % size + address.lo, address.hi)
    return address.wrap(size.bit_length() - 1, signed=False), starts * address.format.step, address.format.step


def _table(
    functions: Functions, sampled: Callable[[Function], Floats], address: Fixed, frac: int, which: Fixed | None
) -> Fixed:
    """Two functions share a table, with `which` as the lowest bit of its address."""
    functions = functions if isinstance(functions, tuple) else (functions, functions)
    if which is None or which.lo == which.hi:
        values = sampled(functions[which.lo if which is not None else 0])
    else:
        values = np.stack([sampled(function) for function in functions], axis=1).ravel()
        address = address.scaled(address.frac + 1) + which
    if not np.isfinite(values).all():
        raise ValueError("a function is not finite over the range of its table")
    return table(address, [int(word) for word in np.rint(np.ldexp(values, frac))], frac)
