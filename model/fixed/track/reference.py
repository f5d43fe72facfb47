"""The first pass over a track: the curvature at which its scattering is taken, and the unit for the step from it."""

from tripletfit.model.arith.logarithm import Log
from tripletfit.model.arith.value import MULTIPLIER_BITS
from tripletfit.model.arith.words import Format, Layout
from tripletfit.model.config import Config
from tripletfit.model.fixed.track.record import scattering_factor
from tripletfit.model.fixed.track.scaling import MAX_HITS, limited
from tripletfit.model.fixed.track.wiring import Wiring

FIRST = "first_"
"""An input `first_x` is the field `x` of the track's first record."""

TOTALS = {"total_weight": "weight", "total_moment": "moment"}
"""These sum an output of `weigh` over the track."""

_WEIGHT_FRAC = 6
_WEIGHT_PRECISION = 5
_ALIKE_OCTAVES = 0.5
_UNIT_OCTAVES = 16


def weigh(wires: Wiring, config: Config) -> None:
    """About a triplet's 1/σκ², in units of the first one's.

    Triplets of about the same σ get the same weight: their own would favour those that came out straighter.
    """
    octaves = wires[f"{FIRST}log_sigma_kappa"] - wires["log_sigma_kappa"]
    ratio = Log(octaves - octaves.clamp(-_ALIKE_OCTAVES, _ALIKE_OCTAVES), _WEIGHT_PRECISION).squared()
    weight, _ = ratio.linear(_WEIGHT_FRAC, MULTIPLIER_BITS - 1)
    excess = (wires["kappa"] - wires[f"{FIRST}kappa"]).narrowed(MULTIPLIER_BITS)
    wires["weight"] = weight
    wires["moment"] = (weight * excess).floor(excess.frac + 1)


def totals_layout(terms: Layout) -> Layout:
    spare = (MAX_HITS - 2).bit_length()
    return {
        total: Format(terms[name].bits + spare, terms[name].signed, terms[name].frac) for total, name in TOTALS.items()
    }


def average(wires: Wiring, config: Config) -> None:
    """The weighted mean, as a step from the first triplet, so that logarithms are precise enough."""
    precision, first = config.formats.width("weight"), wires[f"{FIRST}kappa"]
    weight = Log.of(wires["total_weight"], precision)
    step, _ = (Log.of(wires["total_moment"], precision) / weight).linear(first.frac, first.format.bits)
    bits = min(first.format.bits, config.formats.mantissa_bits + 1)
    wires["reference"], _ = limited(first + step, Format(bits, True, first.frac - (first.format.bits - bits)))
    wires.put_log("scattering_factor", scattering_factor(Log.of(wires.outputs["reference"], precision), config))
    # σκ lies between a fraction of a step of κ and all of its range.
    unit = (wires[f"{FIRST}log_sigma_kappa"] - weight.root().exponent).floor(0)
    top = first.format.bits - first.frac
    wires["unit"] = unit.clamp(top - 2 * _UNIT_OCTAVES + 1, top)
