"""The paper's merging: each kink counts by its own variance, as if triplets shared no hits."""

from tripletfit.model.arith.logarithm import Log
from tripletfit.model.arith.program import Recorder
from tripletfit.model.fixed.track.record import Kink
from tripletfit.model.fixed.track.residuals import Residual
from tripletfit.model.fixed.track.sums import Row, any_log


def merged_row(kink: Kink, residual: Residual) -> Row:
    value = Log.of(residual.angle, residual.slope.precision)
    return Row(value, residual.slope, residual.scattering.total + kink.hit_variance)


def shared_material(triplets: Recorder, row: Row, residual: Residual) -> Log | None:
    """What A gains in the variance A⁻²·(A + this), since two triplets both see the material in their common segment.

    It is for the transverse plane: the polar kinks weigh too little to count.
    """
    if residual.scattering.outer is None:
        return None
    gain = abs(row.slope) / row.variance
    gain, weighted = triplets.step("gains", (gain, 2 * gain * residual.scattering.outer.shared))

    def add(before: tuple[Log, Log]) -> tuple[tuple[Log, Log], None]:
        total, outer_gain = before
        return (total + weighted * outer_gain, gain), None

    like, zero = any_log(gain.precision), gain.constant(0)
    return triplets.recurring("shared", (like, like), (zero, zero), add)[0][0]
