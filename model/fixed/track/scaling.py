"""Moving numbers between their physical units and the scaled ones of the running sum."""

from dataclasses import dataclass
from functools import reduce

from tripletfit.model.arith.functions import saturate
from tripletfit.model.arith.logarithm import Log
from tripletfit.model.arith.value import MULTIPLIER_BITS, Fixed, add_or_subtract, constant, select, table
from tripletfit.model.arith.words import Format
from tripletfit.model.config import Config
from tripletfit.model.event_data.status import Status

MAX_HITS = 8
LOG_OCTAVES = 32


@dataclass(frozen=True)
class SumFormats:
    """Each kink is counted in a power of two near its own σ, and κ in one near the merged σκ.

    So the ranges are the same for every detector and momentum, and every operand fits one multiplier.
    """

    factor: Format  # covariances and Cholesky factors
    inverse_root: Format  # 1/√D
    kink: Format  # Y
    slope: Format  # P, and the step of κ
    sums: dict[str, Format]

    @staticmethod
    def of(config: Config) -> "SumFormats":
        bits = config.formats.width("track_sum")

        def within(integer_bits: int) -> Format:
            return Format(bits, True, bits - 1 - integer_bits)

        # Layers that lie close together make small pivots. Half of any further bits go to that range.
        spare = max(bits - MULTIPLIER_BITS, 0) // 2
        kink, slope = within(7 + spare // 2), within(5 + spare)

        def sum_of(left: Format, right: Format, signed: bool = False) -> Format:
            """Up to twelve products, which take four more bits."""
            frac = (left.frac + right.frac) // 2 + 2
            whole = left.bits - left.frac + right.bits - right.frac + 2
            return Format(whole + frac + signed, signed, frac)

        sums = {
            "sum_kinks": sum_of(kink, kink),
            "sum_mixed": sum_of(kink, slope, signed=True),
            "sum_slopes": sum_of(slope, slope),
        }
        return SumFormats(within(2), Format(bits - 1, False, bits - 6 - spare), kink, slope, sums)


def limited(value: Fixed, word: Format) -> tuple[Fixed, Fixed]:
    """Rounded down and saturated to `word`, and whether it had to be."""
    return saturate(value.floor(word.frac), word.lo * word.step, word.hi * word.step)


def wrapped(value: Fixed, word: Format) -> Fixed:
    """Rounded down to `word`, for a value that the algebra keeps within it."""
    return value.floor(word.frac).wrap(word.bits, signed=word.signed)


def bounded(value: Log, octaves: int = LOG_OCTAVES) -> Log:
    """As a record keeps it."""
    exponent = value.floored().exponent
    return Log(exponent.clamp(-octaves, octaves - exponent.format.step), value.precision, value.negative)


def fault_of(flags: Fixed) -> Fixed:
    """A triplet's flag, if it spoils the track. A χ² out of range shows in the track's own."""
    spoils = flags < Status.CHI2_RANGE
    if flags.hi >= 2 * Status.CHI2_RANGE:
        spoils = spoils | (flags > Status.CHI2_RANGE)
    return select(spoils, flags, constant(0))


def shifted(value: Fixed, exponent: Fixed, frac: int) -> Fixed:
    """value·2^`exponent`, rounded down to steps of 2^−`frac`."""
    return value.scaled(exponent.hi).floor(frac) >> (exponent.hi - exponent)


def largest(*values: Fixed) -> Fixed:
    half = len(values) // 2
    parts = (largest(*values[:half]), largest(*values[half:])) if half else values
    return reduce(lambda a, b: select(a < b, b, a), parts)


def exact_fraction(value: Log, frac: int) -> Fixed:
    """A number below 1, with all `frac` bits right for its exponent.

    Products of the same few logarithms then agree with each other, so that a covariance stays positive definite.
    """
    octave, fraction = value.exponent.split(0)
    words = [round(2 ** (index * fraction.format.step + frac - 1)) for index in range(fraction.hi + 1)]
    magnitude = shifted(table(fraction, words, frac - 1), octave, frac)
    return add_or_subtract(value.negative, 0, magnitude)
