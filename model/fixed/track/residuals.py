"""A triplet's kinks and their scattering at the track's reference curvature."""

import math
from dataclasses import dataclass

from tripletfit.model.arith.functions import any_of, limited
from tripletfit.model.arith.graph import MAX_NODE_BITS
from tripletfit.model.arith.logarithm import Log
from tripletfit.model.arith.value import Fixed, constant, select
from tripletfit.model.arith.words import Format
from tripletfit.model.config import Config
from tripletfit.model.event_data.status import Status
from tripletfit.model.fixed.energy_loss import Slowing
from tripletfit.model.fixed.kinks import first_reason
from tripletfit.model.fixed.planes import Planes, in_both
from tripletfit.model.fixed.scattering import Scattering, scattering_factor
from tripletfit.model.fixed.track.record import Kink, Record
from tripletfit.model.fixed.track.reference import Reference

# An angle's range holds a hit that lies so many σ off, at the end of so short a segment.
_FAR_SIGMAS, _SHORT_SEGMENT_MM = 8, 0.25
# κ grows by less than this along a track. A fast particle has lost over four fifths of its energy by then.
_MAX_GAIN = 32


@dataclass(frozen=True)
class Residual:
    """In one plane. With the step δκ from the reference, the track turns by `angle + slope·δκ`."""

    angle: Fixed  # y
    slope: Log  # ρ
    scattering: Scattering  # m²


@dataclass(frozen=True)
class Residuals:
    planes: Planes[Residual]
    fault: Fixed  # a status bit


def angle_formats(record: Record, config: Config) -> Planes[Format]:
    """For the kinks, and for a track's angle to a chord."""

    def holding(kink: Kink, key: str) -> Format:
        noise = _FAR_SIGMAS * config.detector.per_layer(key).max() / _SHORT_SEGMENT_MM
        frac = kink.at_zero.frac
        return Format(frac + 1 + max(math.ceil(math.log2(max(noise, 1))), 1), True, frac)

    return in_both(holding, record.kinks, Planes("sigma_t_mm", "sigma_along_mm"))


def residuals(record: Record, reference: Reference, earlier_loss: Fixed | None, config: Config) -> Residuals:
    kappa, log_kappa = reference.kappa, reference.log_kappa
    gain: Log | float = 1
    scattering = record.scattering
    tilt = stopped = too_steep = constant(0)
    if earlier_loss is not None and (losses := record.losses):  # on to the triplet's mean curvature
        at_first, earlier = Slowing.at(log_kappa, config), Log.of(earlier_loss, log_kappa.precision)
        slowed = at_first.restored(-(earlier + losses.mean))
        surplus, _ = slowed.surplus.linear(kappa.frac + 2, kappa.format.bits + 2)
        kappa, log_kappa, gain = (
            (kappa - surplus).narrowed(kappa.format.bits + 3),
            log_kappa / slowed.ratio,
            1 / slowed.gain,
        )
        slowing = Slowing.at(log_kappa, config)
        tilt = slowing.tilt(losses.kink_tilt, record.kinks.theta.at_zero)
        scattering = scattering.grown(
            *(slowing.scattering_growth(loss - losses.mean) for loss in (losses.to_middle, *losses.to_between))
        )
        stopped = at_first.stops(earlier + losses.mean) | slowing.stops(losses.whole) | gain.exceeds(_MAX_GAIN)
        too_steep = slowing.too_steep(losses)

    factor = scattering_factor(log_kappa, record.thickness, config)
    overflows = []

    def residual(kink: Kink, turn: Fixed, factor: Log, word: Format) -> Residual:
        angle, overflow = limited(kink.at_zero + turn.round(word.frac), word)
        overflows.append(overflow)
        return Residual(angle.named("residual"), kink.log_slope * gain, scattering * factor)

    slope_phi, slope_theta = (
        kink.slope.narrowed(MAX_NODE_BITS - 3 - kappa.format.bits) for kink in (record.kinks.phi, record.kinks.theta)
    )
    turns = Planes(slope_phi * kappa, slope_theta * kappa + tilt)
    factors = Planes(factor / record.sin_theta.squared(), factor)
    planes = in_both(residual, record.kinks, turns, factors, angle_formats(record, config))
    own = first_reason({Status.STOPPED: stopped, Status.KAPPA_RANGE: too_steep, Status.SUM_RANGE: any_of(*overflows)})
    return Residuals(planes, select(record.fault > 0, record.fault, own))
