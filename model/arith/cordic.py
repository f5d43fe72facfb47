"""The length and the angle of a vector, by CORDIC: one carry chain of latency for each bit, and no multiplier."""

import math
from dataclasses import dataclass

from tripletfit.model.arith.functions import times_constant
from tripletfit.model.arith.value import Fixed, add_or_subtract, constant, select
from tripletfit.model.arith.words import Format

TURNS = 1 / math.tau
RADIANS = 1.0
_ANGLE_GUARD_BITS = 3


@dataclass(frozen=True)
class Polar:
    """The results of `to_polar`. Only what is asked for ends up in the graph."""

    _angles: dict[int, Fixed]
    _stretched_length: Fixed
    _gain: float
    _unit: float

    def angle(self, frac: int) -> Fixed:
        """The angle to about 2^−`frac`, from the earliest stage that has it. In turns it lies in [−½, ½)."""
        angle = self._angles[min(_last_stage(frac, self._unit), max(self._angles))]
        return wrap_turns(angle) if self._unit == TURNS else angle

    def length(self, frac: int, gain_bits: int) -> Fixed:
        """The length in steps of 2^−`frac`. All lengths share one relative error, of 2^−`gain_bits` at most."""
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
    guard_bits: int = 3,
    angle_guard_bits: int = _ANGLE_GUARD_BITS,
    length_bits: int = 0,
    length_guard: int | None = None,
    start: float = 0,
) -> Polar:
    """Turn (x, y) onto the x axis. The angle is `start` + atan2(y, x), in `TURNS` or `RADIANS`.

    The vector is carried with `guard_bits` more than it came with, or fewer if that is negative. With a
    `length_guard`, it grows for only so many stages more than the angle and a length of `length_bits` call for.
    """
    frac, fine = max(x.frac, y.frac) + guard_bits, angle_frac + angle_guard_bits
    last = _last_stage(angle_frac, unit)
    # From half-way on, the length changes by less than the last angle does.
    growing = last // 2 + 2
    if length_guard is not None:
        growing = min(growing, max(length_bits // 2, last // 3, 1) + length_guard)
    gain = math.prod(math.hypot(1, 2.0**-stage) for stage in range(min(growing, last + 1)))
    longest = math.ceil(math.ldexp(gain * math.hypot(x.magnitude, y.magnitude), frac)) + 4 * last

    angle = constant(start, fine)
    x, y = (part.floor(min(part.frac, frac)) for part in (x, y))
    if x.lo < 0:
        left = x < 0
        angle = select(left, angle + math.pi * unit, angle)
        x, y = abs(x), add_or_subtract(left, 0, y)
    x, y = x.floor(frac), y.floor(frac)
    angles = {}
    for stage in range(last + 1):
        below = y < 0
        across, along = y.scaled(-stage).floor(frac), x.scaled(-stage).floor(frac)
        # y is left within x·2^−stage of zero, and x grows by the gain; each rounding can add a step to either.
        reach = (longest >> stage) + stage + 2
        y = add_or_subtract(~below, y, along).wrap(Format.holding(-reach, reach).bits, signed=True)
        y.named(f"{name}_y{stage}")
        if stage < growing:
            x = add_or_subtract(below, x, across).wrap(longest.bit_length(), signed=False).named(f"{name}_x{stage}")
        angle = add_or_subtract(below, angle, constant(math.atan(2.0**-stage) * unit, fine))
        angles[stage] = angle.named(f"{name}_angle{stage}") if stage < last else angle
    return Polar(angles, x, gain, unit)


def rotated(x: Fixed, y: Fixed, turns: Fixed, bits: int, name: str) -> tuple[Fixed, Fixed]:
    """(x, y) as seen from axes that are turned by an angle in turns, to about `bits` of its length."""
    frac = max(x.frac, y.frac) + _ANGLE_GUARD_BITS
    gain = math.prod(math.hypot(1, 2.0**-stage) for stage in range(1, bits + 1))
    width = math.ceil(math.ldexp(gain * math.hypot(x.magnitude, y.magnitude), frac) + 4 * bits).bit_length() + 1
    # Whole quarter turns are a swap and two signs. What is left is within an eighth of a turn.
    quarters, rest = (turns.floor(max(turns.frac, bits + 2)) + 0.125).split(2)
    odd = quarters.wrap(1, signed=False).scaled(2)
    behind = quarters.wrap(2, signed=True) < 0
    x, y = add_or_subtract(behind, 0, select(odd, y, x)), add_or_subtract(behind ^ odd, 0, select(odd, x, y))
    x, y, rest = x.floor(frac), y.floor(frac), rest - 0.125
    for stage in range(1, bits + 1):
        back = rest < 0
        across, along = y.scaled(-stage).floor(frac), x.scaled(-stage).floor(frac)
        x = add_or_subtract(back, x, across).wrap(width, signed=True).named(f"{name}_x{stage}")
        y = add_or_subtract(~back, y, along).wrap(width, signed=True).named(f"{name}_y{stage}")
        rest = add_or_subtract(~back, rest, constant(math.atan(2.0**-stage) * TURNS, rest.frac))
        rest = rest.wrap(max(rest.frac - stage, 5), signed=True).named(f"{name}_angle{stage}")
    frac -= _ANGLE_GUARD_BITS - 1
    return times_constant(x, 1 / gain, bits, frac), times_constant(y, 1 / gain, bits, frac)


def _last_stage(frac: int, unit: float) -> int:
    """The first stage that leaves an angle of no more than a step."""
    return max(1, math.ceil(frac + math.log2(unit)))
