"""The length and the angle of a vector: CORDIC for the first half of the bits, and one division for the rest.

A stage holds |y| in place of y, so that it always subtracts from y and adds to x, and y loses a bit in each. The angle
is not summed along the way: the stages' directions address tables.
"""

import math
from dataclasses import dataclass

from tripletfit.model.arith.functions import tabulate, times_constant, total
from tripletfit.model.arith.value import (
    MULTIPLIER_BITS,
    Call,
    Fixed,
    add_or_subtract,
    constant,
    scope,
    select,
    shareable,
    table,
)
from tripletfit.model.arith.words import Format

TURNS = 1 / math.tau
RADIANS = 1.0
_GUARD_BITS = 3
# The division takes the place of at least so many stages, and its table has at most so many bits of address.
_LEAST_QUOTIENT_BITS, _MOST_QUOTIENT_BITS = 7, 10
# A table over so many choices is one LUT for each bit.
_CHOICES_IN_A_TABLE = 4


@dataclass(frozen=True)
class _Turn:
    """One of two angles."""

    choice: Fixed
    angles: tuple[float, float]


@dataclass(frozen=True)
class Polar:
    """The results of `to_polar`. Only what is asked for ends up in the graph."""

    _turns: list[_Turn]  # to the half plane, and then one for each stage
    _rest: Fixed | None  # the quotient, which does better than the last of them
    _stretched_length: Fixed
    _gain: float
    _unit: float
    _frac: int
    _guard_bits: int
    _call: Call

    def angle(self, frac: int) -> Fixed:
        """The angle to about 2^−`frac`, from the earliest stage that has it. In turns it lies in [−½, ½)."""
        frac = min(frac, self._frac)
        count, fine = _angle_bits(frac, self._unit) + 2, frac + self._guard_bits
        with shareable(self._call):
            if self._rest is None or count <= len(self._turns):
                angle = _summed(self._turns[:count], fine)
            else:
                angle = _summed(self._turns[:-1], fine) + self._rest.floor(min(fine, self._rest.frac))
            return wrap_turns(angle) if self._unit == TURNS else angle

    def length(self, frac: int, gain_bits: int) -> Fixed:
        """The length in steps of 2^−`frac`. All lengths share one relative error, of 2^−`gain_bits` at most."""
        with shareable(self._call):
            return times_constant(self._stretched_length, 1 / self._gain, gain_bits, frac)


def wrap_turns(angle: Fixed) -> Fixed:
    """An angle in turns, brought into [−½, ½)."""
    return angle.wrap(angle.frac, signed=True)


def to_polar(
    x: Fixed,
    y: Fixed,
    angle_frac: int,
    unit: float,
    name: str,
    *,
    guard_bits: int = _GUARD_BITS,
    angle_guard_bits: int = _GUARD_BITS,
    length_bits: int | None = None,
    start: float = 0,
) -> Polar:
    """Turn (x, y) onto the x axis. The angle is `start` + atan2(y, x), in `TURNS` or `RADIANS`.

    The vector is carried with `guard_bits` more than it came with, or fewer if that is negative. Its length is good to
    `length_bits`, or else to as many as the angle.
    """
    frac, bits = max(x.frac, y.frac) + guard_bits, _angle_bits(angle_frac, unit)
    quotient_bits = min(bits // 2, _MOST_QUOTIENT_BITS)
    stages = bits - quotient_bits if quotient_bits >= _LEAST_QUOTIENT_BITS else bits
    # An angle ε that is left makes x short by ε²/2, and differs from its tangent by ε³/3. Once both are small enough,
    # x stays as it is, and the stages are those of a division.
    growing = min(max((bits if length_bits is None else length_bits) // 2, (bits + 1) // 3) + 1, stages + 1)
    gains = [math.prod(math.hypot(1, 2.0**-stage) for stage in range(count)) for count in range(growing + 1)]
    longest = math.ceil(math.ldexp(gains[-1] * math.hypot(x.magnitude, y.magnitude), frac)) + 2 * stages

    with scope(name), shareable("polar") as call:
        turns = [_Turn(x < 0, (start, start + math.pi * unit))]
        clockwise = x < 0
        xs, y = [x.floor(frac).mirrored()], y.floor(frac)
        for stage in range(stages + 1):
            size = unit * (math.atan(2.0**-stage) if stage < growing else 2.0**-stage)
            turns.append(_Turn((clockwise ^ (y < 0)).named(f"clockwise{stage}"), (size, -size)))
            x, height = xs[-1], y.mirrored()
            if stage < growing:
                grown = (x + height.centred().scaled(-stage)).round(frac)
                xs.append(grown.wrap(longest.bit_length(), signed=False).named(f"x{stage}"))
            if stage < stages:
                # y is left within x·2^−stage of zero; each rounding can add a step. The two floors' biases cancel.
                reach = (longest >> stage) + 2
                y = (height - x.scaled(-stage).floor(frac + min(stage, 1))).floor(frac)
                y, clockwise = (
                    y.wrap(Format.holding(-reach, reach).bits, signed=True).named(f"y{stage}"),
                    turns[-1].choice,
                )
        rest = None
        if stages < bits:
            settled = min(quotient_bits // 2 + 2, growing)
            factor = unit * gains[settled] / gains[min(stages, growing)] * _mean_cosine(settled)
            y = select(clockwise, y.inverted(), y)
            rest = _small_quotient(y, xs[settled], factor, stages - 1, quotient_bits).named("rest")
    return Polar(turns, rest, xs[-1], gains[-1] * _mean_cosine(growing), unit, angle_frac, angle_guard_bits, call)


def _mean_cosine(stages: int) -> float:
    """Of the angle that so many stages leave."""
    return 1 - 4.0 ** (1 - stages) / 6


def _small_quotient(y: Fixed, x: Fixed, factor: float, octaves: int, bits: int) -> Fixed:
    """`factor`·y/x to about `bits`, where y is `octaves` below x.

    An x of under 2^`octaves` steps leaves nothing in y but roundings, and its quotient is no worse than those.
    """
    x, y = x.scaled(x.frac - octaves), y.scaled(y.frac)
    length = x.floor(0).bit_length()
    fraction = (x.scaled(1).floor(bits) >> length).wrap(bits, signed=False)
    exponent = math.ceil(math.log2(factor))
    inverse = tabulate(lambda f: factor / (1 + f + 2.0 ** -(bits + 1)), fraction, bits, bits + 1 - exponent).named(
        "inverse"
    )
    y = (y.scaled(1).floor(bits + 1) >> length).wrap(bits + 4, signed=True)
    return (y.centred() * inverse).scaled(-octaves)


def _summed(turns: list[_Turn], frac: int) -> Fixed:
    """The late stages are added last."""
    offset = sum(turn.angles[turn.choice.lo] for turn in turns if turn.choice.lo == turn.choice.hi)
    open_turns, angle = [turn for turn in turns if turn.choice.lo < turn.choice.hi], constant(0)
    for first in range(0, len(open_turns), _CHOICES_IN_A_TABLE):
        sums, group = [0.0 if first else offset], open_turns[first : first + _CHOICES_IN_A_TABLE]
        for turn in group:
            sums = [so_far + each for each in turn.angles for so_far in sums]
        address = total([turn.choice.scaled(place) for place, turn in enumerate(group)])
        angle += table(address, [round(math.ldexp(each, frac)) for each in sums], frac)
    return angle if open_turns else constant(offset, frac)


def rotated(x: Fixed, y: Fixed, turns: Fixed, bits: int, name: str) -> tuple[Fixed, Fixed]:
    """(x, y) as seen from axes that are turned by an angle in turns, to about `bits` of its length.

    After half of the stages the square of the angle that is left no longer counts, and two products turn by it.
    """
    frac, stages = max(x.frac, y.frac) + _GUARD_BITS - 1, range(1, bits // 2 + 2)
    gain = math.prod(math.hypot(1, 2.0**-stage) for stage in stages)
    width = math.ceil(math.ldexp(gain * math.hypot(x.magnitude, y.magnitude), frac) + 4 * bits).bit_length() + 1
    with scope(name):
        # Whole quarter turns are a swap and two signs. What is left is within an eighth of a turn.
        quarters, rest = (turns.floor(max(turns.frac, bits + 2)) + 0.125).split(2)
        odd = quarters.wrap(1, signed=False).scaled(2)
        behind = quarters.wrap(2, signed=True) < 0
        x, y = add_or_subtract(behind, 0, select(odd, y, x)), add_or_subtract(behind ^ odd, 0, select(odd, x, y))
        x, y, rest = x.floor(frac), y.floor(frac), rest - 0.125
        for stage in stages:
            back = rest < 0
            across, along = y.scaled(-stage).floor(frac), x.scaled(-stage).floor(frac)
            x = add_or_subtract(back, x, across).wrap(width, signed=True).named(f"x{stage}")
            y = add_or_subtract(~back, y, along).wrap(width, signed=True).named(f"y{stage}")
            rest = add_or_subtract(~back, rest, constant(math.atan(2.0**-stage) * TURNS, rest.frac))
            rest = rest.wrap(max(rest.frac - stage, 5), signed=True).named(f"angle{stage}")
        short = max(bits - stages[-1] + 5, MULTIPLIER_BITS)
        rest = (rest.truncated(short) * constant(math.tau, short - 4)).truncated(short).named("rest")
        x, y = x + (y.truncated(short) * rest).floor(frac), y - (x.truncated(short) * rest).floor(frac)
        x, y = x.wrap(width, signed=True), y.wrap(width, signed=True)
        return times_constant(x, 1 / gain, bits, frac - 1), times_constant(y, 1 / gain, bits, frac - 1)


def _angle_bits(frac: int, unit: float) -> int:
    """The first stage that leaves an angle of no more than a step."""
    return max(1, math.ceil(frac + math.log2(unit)))
