"""From a track's sums to its curvature, and to the changes of its start that the fit asks for."""

import math

from tripletfit.model.arith.functions import GUARD_BITS, any_of, frac_for, saturate
from tripletfit.model.arith.logarithm import Log
from tripletfit.model.arith.value import Fixed, constant
from tripletfit.model.arith.words import Format
from tripletfit.model.config import Config
from tripletfit.model.fixed.bounds import CHI2_INTEGER_BITS, physical_bounds
from tripletfit.model.fixed.track.record import offset_octave
from tripletfit.model.fixed.track.scaling import SumFormats, limited, shifted
from tripletfit.model.fixed.track.wiring import Wiring


def solve(wires: Wiring, config: Config) -> None:
    formats, width = SumFormats.of(config), config.formats.width
    precision, bound = width("weight"), physical_bounds(config).kappa
    mixed, slopes = Log.of(wires["sum_mixed"], precision), Log.of(wires["sum_slopes"], precision)
    step, long_step = (-mixed / slopes).linear(formats.slope.frac, formats.slope.bits - 1)
    kappa_frac = frac_for(bound, width("kappa") - 1)
    kappa = wires["reference"] + shifted(step.named("step"), wires["unit"], kappa_frac + 1).round(kappa_frac)
    kappa, bent = saturate(kappa, -bound, bound)

    sigma_frac = frac_for(bound, width("sigma_kappa"))
    spread = Log(wires["unit"], precision) / slopes.root()
    if "sum_shared" in wires:
        spread = spread * (Log.of(wires["sum_slopes"] + wires["sum_shared"].scaled(1), precision) / slopes).root()
    sigma, vague = spread.linear(sigma_frac, width("sigma_kappa"))
    kinks, chi2 = wires["sum_kinks"], Format(width("chi2"), False, width("chi2") - CHI2_INTEGER_BITS)
    explained, _ = (mixed.squared() / slopes).linear(kinks.frac, kinks.format.bits)
    wires["fitted_kappa"], wires["sigma_kappa"] = kappa, sigma.clamp(2.0**-sigma_frac, math.inf)
    wires["fitted_chi2"], poor = limited((kinks - explained).clamp(0, math.inf), chi2)
    # The triplets' own χ² saturates just below the top of its word.
    wires["chi2_overflow"] = poor | (wires.outputs["fitted_chi2"] > 0.99 * 2**CHI2_INTEGER_BITS)
    wires["kappa_overflow"] = bent | vague

    operand = config.formats.mantissa_bits + 1
    # A quarter of a radian either way, from the first triplet's circle.
    turn = Format(min(operand, width("theta") - 2), True, min(operand, width("theta") - 2) + 1)
    bend = (kappa.narrowed(operand) * wires["start_length"]).scaled(-1).floor(turn.frac + GUARD_BITS)
    excess, overbent = limited((bend - wires["start_bend"]).round(turn.frac), turn)  # e
    turns = {
        "phi": -(excess + (wires["start_bend_excess"] * excess).floor(turn.frac + GUARD_BITS)),
        "theta": (wires["start_polar_gain"] * excess).floor(turn.frac + GUARD_BITS),
    }
    overflows = [wires["overflow"], long_step, overbent]
    for plane, angle in turns.items():
        if f"with_angle_{plane}" in wires:
            angle_error, offset_error = _start_errors(wires, formats, plane, step, overflows)
            angle = angle - shifted(angle_error, wires[f"scale_{plane}"], turn.frac + GUARD_BITS)
            wires[f"offset_{plane}"] = offset_error.scaled(offset_octave(config, plane)).floor(offset_frac(config))
        wires[f"turn_{plane}"], turned = limited(angle.round(turn.frac), turn)
        overflows.append(turned)
    wires["sum_overflow"] = any_of(*overflows)


def offset_frac(config: Config) -> int:
    """The step of d0 and of positions along the way to it: half that of a hit."""
    return frac_for(config.detector.envelope_radius_mm, config.formats.width("track_perigee"))


def _start_errors(
    wires: Wiring, formats: SumFormats, plane: str, step: Fixed, overflows: list[Fixed]
) -> tuple[Fixed, Fixed]:
    """The likeliest errors of the first chord's angle and the first hit's offset, both scaled.

    They are their covariances with the first two kinks, times V⁻¹·residuals: the last two rows of a back substitution.
    """

    def kept(value: Fixed) -> Fixed:
        value, overflow = limited(value, formats.kink)
        overflows.append(overflow)
        return value

    def residual(age: str) -> Fixed:
        moved = (wires[f"row_slope{age}_{plane}"] * step).floor(formats.kink.frac + GUARD_BITS)
        # Half a step here rounds what follows.
        return wires[f"row_kink{age}_{plane}"] + constant(formats.kink.step / 2, moved.frac) + moved

    first = kept(kept(residual("")) * wires[f"inverse_root_{plane}"])
    angle = wires[f"with_angle_{plane}"] * first
    if f"factor_{plane}" in wires:
        second = residual("_before") - (wires[f"factor_{plane}"] * first).floor(formats.kink.frac + GUARD_BITS)
        second = kept(kept(second) * wires[f"inverse_root_before_{plane}"])
        angle = angle + wires[f"next_with_angle_{plane}"] * second
    return angle.floor(formats.kink.frac + GUARD_BITS), wires[f"with_offset_{plane}"] * first
