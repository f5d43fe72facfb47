"""The three sums from which κ, σκ and χ² follow, for either method."""

from dataclasses import dataclass

from tripletfit.model.arith.logarithm import Log
from tripletfit.model.arith.program import Recorder
from tripletfit.model.arith.value import Fixed, constant, port, select
from tripletfit.model.arith.words import Format
from tripletfit.model.fixed.planes import Planes

# A logarithm that goes from triplet to triplet lies within ± 2 to this many octaves.
_OCTAVE_BITS = 7


@dataclass(frozen=True)
class Row:
    """One measurement `value + slope·δκ` of zero, whose error is independent of all others'."""

    value: Log  # Y
    slope: Log  # P
    variance: Log  # D


@dataclass(frozen=True)
class Sums:
    slopes: Log  # A = Σ P²/D
    mixed: Log  # B = Σ P·Y/D
    values: Log  # S = Σ Y²/D
    fault: Fixed  # the status bit of the innermost triplet that has one


def any_log(precision: int, *, signed: bool = False) -> Log:
    """The format of a logarithm in a state."""
    exponent = port("exponent", Format(1 + _OCTAVE_BITS + precision, True, precision))
    return Log(exponent, precision, port("negative", Format(1)) if signed else constant(0))


def summed(triplets: Recorder, rows: Planes[Row], fault: Fixed) -> Sums:
    phi, theta, precision = rows.phi, rows.theta, rows.phi.value.precision
    terms = Sums(
        phi.slope.squared() / phi.variance + theta.slope.squared() / theta.variance,
        phi.slope * phi.value / phi.variance + theta.slope * theta.value / theta.variance,
        phi.value.squared() / phi.variance + theta.value.squared() / theta.variance,
        fault,
    )
    terms = triplets.step("terms", terms)

    def add(before: Sums) -> tuple[Sums, None]:
        sums = before.slopes + terms.slopes, before.mixed + terms.mixed, before.values + terms.values
        return Sums(*sums, select(terms.fault > 0, terms.fault, before.fault)), None

    like = Sums(any_log(precision), any_log(precision, signed=True), any_log(precision), port("fault", fault.format))
    zero = phi.value.constant(0)
    return triplets.recurring("sums", like, Sums(zero, zero, zero, constant(0)), add)[0]
