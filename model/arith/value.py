"""The fixed-point value type. Computing with it records a graph of primitives, and proves each one's range.

Sums and products are exact. Bits are lost only where the code says so: `floor`, `round`, `clamp`, `wrap`, `>>`.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from enum import Enum
from itertools import count
from typing import NamedTuple

from tripletfit.model.arith.words import Format

# Formats aim at signed operands of this width, which fit one multiplier of every FPGA family.
MULTIPLIER_BITS = 18


class Op(Enum):
    """Operands of sums, comparisons and selections are aligned at the binary point first."""

    INPUT = "input"
    CONSTANT = "constant"
    PARAMETER = "parameter"  # a register, which holds still while anything is computed; the model takes `words[0]`
    ADD = "add"
    SUBTRACT = "sub"
    ADD_OR_SUBTRACT = "addsub"  # (condition, a, b): a − b if the condition holds, else a + b
    MULTIPLY = "mul"
    RESIZE = "resize"  # the integer, shifted right by `shift` bits (left if negative)
    WRAP = "wrap"  # the lowest bits
    CLAMP = "clamp"
    LESS = "less"
    SELECT = "select"
    AND = "and"
    OR = "or"
    XOR = "xor"
    BIT_LENGTH = "bit_length"
    SHIFT_RIGHT = "shift"  # by a variable number of bits
    TABLE = "table"


_serials = count()
_prefix = ContextVar("prefix", default="")


@contextmanager
def scope(name: str) -> Iterator[None]:
    """Inside it, `named("x")` gives `name_x`. So one function serves each hit or plane, and never builds a name."""
    token = _prefix.set(f"{_prefix.get()}{name}_")
    try:
        yield
    finally:
        _prefix.reset(token)


class Call(NamedTuple):
    """One call of a function whose calls may take turns on the same hardware, where the compiler folds a graph."""

    function: str
    number: int


_call = ContextVar[Call | None]("call", default=None)


def new_call(function: str) -> Call:
    return Call(function, next(_serials))


@contextmanager
def shareable(call: str | Call) -> Iterator[Call]:
    """The values made inside belong to a new call of a function, or to an earlier one. It also serves as a decorator.

    Only the outermost call counts. It changes no bit of any result.
    """
    current = _call.get() or (new_call(call) if isinstance(call, str) else call)
    token = _call.set(current)
    try:
        yield current
    finally:
        _call.reset(token)


@dataclass(eq=False, repr=False)
class Fixed:
    """An integer from `lo` to `hi` that counts steps of 2^−`frac`. Conditions are values of 0 or 1."""

    op: Op
    operands: tuple["Fixed", ...]
    lo: int
    hi: int
    frac: int
    shift: int = 0
    words: tuple[int, ...] = ()
    name: str = ""
    call: Call | None = field(default_factory=_call.get)
    serial: int = field(default_factory=lambda: next(_serials))

    @property
    def format(self) -> Format:
        return Format.holding(self.lo, self.hi, self.frac)

    @property
    def least(self) -> float:
        return math.ldexp(self.lo, -self.frac)

    @property
    def most(self) -> float:
        return math.ldexp(self.hi, -self.frac)

    @property
    def magnitude(self) -> float:
        return max(-self.least, self.most)

    def equals(self, number: float) -> bool:
        """Whether this is known to be that constant."""
        return self.least == self.most == number

    def named(self, name: str) -> "Fixed":
        """Name it for the Verilog and for messages. The unnamed values that lead to it take that name as a prefix."""
        self.name = self.name or _prefix.get() + name
        return self

    def __repr__(self) -> str:
        return f"<{self.name or self.op.value}: {self.least:g} to {self.most:g}, {self.format}>"

    def __bool__(self) -> bool:
        raise TypeError("a signal has no truth value while the graph is built; use select()")

    def __add__(self, other: "Operand") -> "Fixed":
        other = self._like(other)
        if self.equals(0) or other.equals(0):
            return other if self.equals(0) else self
        if (moved := self._table_plus(other, 1)) is not None or (moved := other._table_plus(self, 1)) is not None:
            return moved
        frac, (a_lo, a_hi), (b_lo, b_hi) = _aligned(self, other)
        return _node(Op.ADD, (self, other), a_lo + b_lo, a_hi + b_hi, frac)

    __radd__ = __add__

    def __sub__(self, other: "Operand") -> "Fixed":
        other = self._like(other)
        if other.equals(0):
            return self
        if (moved := self._table_plus(other, -1)) is not None:
            return moved
        frac, (a_lo, a_hi), (b_lo, b_hi) = _aligned(self, other)
        return _node(Op.SUBTRACT, (self, other), a_lo - b_hi, a_hi - b_lo, frac)

    def __rsub__(self, other: float) -> "Fixed":
        return self._like(other) - self

    def __neg__(self) -> "Fixed":
        if self.op is Op.SUBTRACT and self.operands[0].equals(0) and self.operands[1].frac == self.frac:
            return self.operands[1]
        return 0 - self

    def __abs__(self) -> "Fixed":
        if self.lo >= 0:
            return self
        largest = max(-self.lo, self.hi)
        return _node(Op.ADD_OR_SUBTRACT, (self < 0, self._like(0), self), max(0, -self.hi), largest, self.frac)

    def __mul__(self, other: "Fixed") -> "Fixed":
        """The exact product. The compiler splits it over as many multipliers as its target needs."""
        corners = [a * b for a in (self.lo, self.hi) for b in (other.lo, other.hi)]
        least = max(min(corners), 0) if other is self else min(corners)
        return _node(Op.MULTIPLY, (self, other), least, max(corners), self.frac + other.frac)

    def __lt__(self, other: "Operand") -> "Fixed":
        if not isinstance(other, Fixed):
            other = constant(math.ceil(math.ldexp(other, self.frac)) * 2.0**-self.frac, self.frac)
        return _node(Op.LESS, (self, other), int(self.most < other.least), int(self.least < other.most), 0)

    def __gt__(self, other: "Operand") -> "Fixed":
        if isinstance(other, Fixed):
            return other < self
        return ~(self < (math.floor(math.ldexp(other, self.frac)) + 1) * 2.0**-self.frac)

    def __and__(self, other: "Fixed") -> "Fixed":
        if self.equals(1) or other.equals(1):
            return other if self.equals(1) else self
        return _logic(Op.AND, self, other, self.lo & other.lo, self.hi & other.hi)

    def __or__(self, other: "Fixed") -> "Fixed":
        if self.equals(0) or other.equals(0):
            return other if self.equals(0) else self
        return _logic(Op.OR, self, other, self.lo | other.lo, self.hi | other.hi)

    def __xor__(self, other: "Fixed") -> "Fixed":
        if self.equals(0) or other.equals(0):
            return other if self.equals(0) else self
        outcomes = [a ^ b for a in (self.lo, self.hi) for b in (other.lo, other.hi)]
        return _logic(Op.XOR, self, other, min(outcomes), max(outcomes))

    def __invert__(self) -> "Fixed":
        return self ^ constant(1)

    def __rshift__(self, places: "Fixed") -> "Fixed":
        """Divide by 2^`places`, a whole number from 0 up, rounding down to the same step."""
        if places.lo < 0 or places.frac:
            raise ValueError(f"cannot shift by {places}")
        corners = [end >> by for end in (self.lo, self.hi) for by in (places.lo, places.hi)]
        return _node(Op.SHIFT_RIGHT, (self, places), min(corners), max(corners), self.frac)

    def scaled(self, exponent: int) -> "Fixed":
        """Times 2^`exponent`, which only moves the binary point."""
        return self._resized(0, self.frac - exponent)

    def floor(self, frac: int) -> "Fixed":
        """Round down to steps of 2^−`frac`, or append zeros. This costs no logic."""
        return self._resized(self.frac - frac, frac)

    def round(self, frac: int) -> "Fixed":
        """Round to the nearest step of 2^−`frac`, ties upwards. A coarser value stays as it is."""
        if frac >= self.frac:
            return self
        if self.op in (Op.ADD, Op.SUBTRACT) and self._is_interim():
            # A term that is no finer takes the half step as one more bit, which spares an adder.
            a, b = self.operands
            if self.op is Op.ADD and min(a.frac, b.frac) <= frac:
                coarse, fine = (a, b) if a.frac <= frac else (b, a)
                return (coarse.floor(frac).centred() + fine.floor(frac + 1)).floor(frac)
            if a.frac <= frac:
                return (a.floor(frac).centred() - b).floor(frac)
        return (self.floor(frac + 1) + 2.0 ** -(frac + 1)).floor(frac)

    def centred(self) -> "Fixed":
        """Half a step more, which takes the bias out of a `floor`. This costs no logic."""
        return self + constant(self.format.step / 2, self.frac + 1)

    def inverted(self) -> "Fixed":
        """With every bit flipped: the negative, less one step. It takes no carry chain."""
        return -self.format.step - self

    def mirrored(self) -> "Fixed":
        """The magnitude without a carry chain: that of a negative value comes out a step short."""
        if self.lo >= 0 or self.hi < 0:
            return self if self.lo >= 0 else self.inverted()
        return _node(Op.SELECT, (self < 0, self.inverted(), self), 0, max(~self.lo, self.hi), self.frac)

    def truncated(self, bits: int) -> "Fixed":
        """Cut off as few bits as it takes for the whole range to fit into `bits`. This costs no logic."""
        return self.floor(self.frac - max(0, self.format.bits - bits))

    def narrowed(self, bits: int) -> "Fixed":
        """Round off as few bits as it takes for the whole range to fit into `bits`."""
        frac = self.frac - max(0, self.format.bits - bits)
        while (rounded := self.round(frac)).format.bits > bits:
            frac -= 1
        return rounded

    def clamp(self, least: float, most: float) -> "Fixed":
        """Saturate at the steps that lie within `least` to `most`."""
        lo = self.lo if least <= self.least else math.ceil(math.ldexp(least, self.frac))
        hi = self.hi if most >= self.most else math.floor(math.ldexp(most, self.frac))
        if (lo, hi) == (self.lo, self.hi):
            return self
        if lo > hi:  # the whole range lies on one side
            lo = hi = lo if lo > self.hi else hi
        return _node(Op.CLAMP, (self,), lo, hi, self.frac)

    def wrap(self, bits: int, *, signed: bool) -> "Fixed":
        """Keep the lowest `bits`: for angles, and for values that are known to need no more."""
        word = Format(bits, signed)
        if word.lo <= self.lo and self.hi <= word.hi:
            return self
        return _node(Op.WRAP, (self,), word.lo, word.hi, self.frac)

    def split(self, frac: int) -> tuple["Fixed", "Fixed"]:
        """The whole steps of 2^−`frac`, and the remainder."""
        return self.floor(frac), self.wrap(self.frac - frac, signed=False) if frac < self.frac else self._like(0)

    def bit_length(self) -> "Fixed":
        """The number of significant bits in the integer, which must not be negative."""
        if self.lo < 0:
            raise ValueError(f"{self} may be negative")
        return _node(Op.BIT_LENGTH, (self,), self.lo.bit_length(), self.hi.bit_length(), 0)

    def _like(self, other: "Operand") -> "Fixed":
        """A plain number is rounded to this value's step."""
        return other if isinstance(other, Fixed) else constant(other, self.frac)

    def _is_interim(self) -> bool:
        """Whether the next step may be merged with it."""
        return not self.name and self.call == _call.get()

    def _table_plus(self, other: "Fixed", sign: int) -> "Fixed | None":
        """A constant goes into the words of a table, and takes no adder."""
        if self.op is not Op.TABLE or other.op is not Op.CONSTANT or other.frac > self.frac:
            return None
        step = sign * other.lo << self.frac - other.frac
        return table(self.operands[0], [word + step for word in self.words], self.frac)

    def _resized(self, shift: int, frac: int) -> "Fixed":
        if (shift, frac) == (0, self.frac):
            return self
        if self.op is Op.RESIZE and self._is_interim() and (self.shift <= 0 or shift >= 0):
            return self.operands[0]._resized(self.shift + shift, frac)
        lo, hi = (end >> shift if shift >= 0 else end << -shift for end in (self.lo, self.hi))
        return _node(Op.RESIZE, (self,), lo, hi, frac, shift=shift)


Operand = Fixed | float


def port(name: str, word: Format) -> Fixed:
    """An input of the graph. Every bit pattern of it is allowed for."""
    return Fixed(Op.INPUT, (), word.lo, word.hi, word.frac, name=name)


def constant(number: float, frac: int = 0) -> Fixed:
    integer = round(math.ldexp(number, frac))
    return Fixed(Op.CONSTANT, (), integer, integer, frac)


def select(condition: Fixed, if_true: Fixed, if_false: Fixed) -> Fixed:
    if _checked(condition).op is Op.CONSTANT:
        return if_true if condition.lo else if_false
    frac, (a_lo, a_hi), (b_lo, b_hi) = _aligned(if_true, if_false)
    return _node(Op.SELECT, (condition, if_true, if_false), min(a_lo, b_lo), max(a_hi, b_hi), frac)


def add_or_subtract(subtract: Fixed, a: Operand, b: Fixed) -> Fixed:
    """a − b where `subtract` holds, and a + b elsewhere, in one carry chain."""
    a = b._like(a)
    if _checked(subtract).op is Op.CONSTANT:
        return a - b if subtract.lo else a + b
    frac, (a_lo, a_hi), (b_lo, b_hi) = _aligned(a, b)
    reach = max(-b_lo, b_hi)
    return _node(Op.ADD_OR_SUBTRACT, (subtract, a, b), a_lo - reach, a_hi + reach, frac)


def table(address: Fixed, words: Sequence[int], frac: int) -> Fixed:
    """`words[address]` in steps of 2^−`frac`, with the address read as a plain integer."""
    if address.lo < 0 or address.hi >= len(words):
        raise ValueError(f"{address} does not address a table of {len(words)} words")
    reachable = words[address.lo : address.hi + 1]
    padded = (*[reachable[0]] * address.lo, *reachable)
    return _node(Op.TABLE, (address,), min(reachable), max(reachable), frac, words=padded)


def _node(
    op: Op, operands: tuple[Fixed, ...], lo: int, hi: int, frac: int, shift: int = 0, words: tuple[int, ...] = ()
) -> Fixed:
    if lo == hi:
        return Fixed(Op.CONSTANT, (), lo, hi, frac)
    return Fixed(op, operands, lo, hi, frac, shift, words)


def _aligned(a: Fixed, b: Fixed) -> tuple[int, tuple[int, int], tuple[int, int]]:
    frac = max(a.frac, b.frac)
    return frac, (a.lo << frac - a.frac, a.hi << frac - a.frac), (b.lo << frac - b.frac, b.hi << frac - b.frac)


def _logic(op: Op, a: Fixed, b: Fixed, lo: int, hi: int) -> Fixed:
    return _node(op, (_checked(a), _checked(b)), lo, hi, 0)


def _checked(condition: Fixed) -> Fixed:
    if condition.lo < 0 or condition.hi > 1 or condition.frac:
        raise ValueError(f"{condition} is not a condition")
    return condition
