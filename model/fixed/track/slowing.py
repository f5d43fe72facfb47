"""Energy loss along a track: how each triplet's mean curvature follows from the curvature at the track's first hit."""

import math

from tripletfit.model.arith.graph import MAX_NODE_BITS
from tripletfit.model.arith.logarithm import Log
from tripletfit.model.arith.value import MULTIPLIER_BITS, Fixed, constant, select
from tripletfit.model.arith.words import Format
from tripletfit.model.config import Config
from tripletfit.model.event_data.status import Status
from tripletfit.model.fixed.bounds import physical_bounds
from tripletfit.model.fixed.energy_loss import Losses, restore
from tripletfit.model.fixed.track.scaling import MAX_HITS, bounded, fault_of, limited
from tripletfit.model.fixed.track.wiring import PLANES, Wiring

LOSS, EARLIER_LOSS = "loss_to_middle", "earlier_loss"
"""The input `earlier_loss` is the sum of the field `loss_to_middle` over the track's earlier triplets."""

# A step of a loss changes the largest curvature by 2 to minus this.
_LOSS_OCTAVES = 13
# A steep track crosses a layer on a path of up to 2 to this times its thickness.
_PATH_OCTAVES = 10
# The gain stays below 2 to this. A fast particle has lost over four fifths of its energy by then.
_GAIN_OCTAVES = 5


def loss_format(config: Config, triplets: int = 1) -> Format:
    """For what so many triplets lose, in mm of bending radius."""
    frac = _LOSS_OCTAVES + math.ceil(math.log2(physical_bounds(config).kappa))
    everything = config.detector.per_scatterer("energy_loss_gev").sum() / config.detector.gev_per_mm
    bits = max(math.ceil(math.log2(everything)) + _PATH_OCTAVES + frac, 1)
    return Format(bits + (triplets - 1).bit_length(), False, frac)


def earlier_loss_format(config: Config) -> Format:
    return loss_format(config, MAX_HITS - 2)


def put_losses(wires: Wiring, losses: Losses, config: Config) -> None:
    """A record's fields. A loss beyond their range stops any particle that a fit can measure."""
    word = loss_format(config)
    wires["mean_loss"], _ = losses.mean.linear(word.frac, word.bits)
    wires[LOSS], _ = losses.to_middle.linear(word.frac, word.bits)


def refer(wires: Wiring, config: Config) -> None:
    """Refer a record's `kappa` and its scattering to the track's first hit. Its kinks stay as they are."""
    precision, mean_kappa = config.formats.width("weight"), wires["kappa"]
    loss = Log.of(wires[EARLIER_LOSS] + wires["mean_loss"], precision)
    restored = restore(Log.of(mean_kappa, precision), loss, config)
    surplus, _ = restored.surplus.linear(mean_kappa.frac, mean_kappa.format.bits - 1)
    wires["kappa"], _ = limited(mean_kappa - surplus, mean_kappa.format)
    wires["surplus"] = surplus
    gain, spent = restored.gain.linear(precision + 1, precision + 1 + _GAIN_OCTAVES)
    wires["extra_gain"] = (gain - 1).clamp(0, math.inf)
    wires.put_log("gain", bounded(restored.gain, _GAIN_OCTAVES))
    # σMS goes with κ/β, which has grown by the gain over the ratio.
    softening = (restored.gain / restored.ratio).squared()
    for plane in PLANES:
        wires.put_log(f"scattering_{plane}", bounded(wires.log(f"scattering_{plane}") * softening))
    wires["flags"] = select(spent & (fault_of(wires["flags"]) < 1), constant(Status.STOPPED), wires["flags"])


def mean_reference(wires: Wiring) -> tuple[Fixed, Fixed]:
    """The triplet's mean curvature if the track starts with the reference, and whether that is out of range.

    It is linear around the triplet's own fit.
    """
    reference = wires["reference"]
    if "surplus" not in wires:
        return reference, constant(0)
    apart, surplus = (reference - wires["kappa"]).narrowed(MULTIPLIER_BITS), wires["surplus"]
    mean = reference + surplus + (apart * wires["extra_gain"]).round(surplus.frac)
    word, slope_bits = wires["kappa"].format, max(wires[name].format.bits for name in ("lever", "slope_theta"))
    dropped = max(word.bits + slope_bits + 2 - MAX_NODE_BITS, 0)
    return limited(mean, Format(word.bits - dropped, True, word.frac - dropped))


def by_first_kappa(wires: Wiring, slope: Fixed) -> Fixed:
    """A kink's slope by the curvature at the track's first hit, from that by the triplet's mean curvature."""
    return slope + (slope * wires["extra_gain"]).round(slope.frac) if "extra_gain" in wires else slope
