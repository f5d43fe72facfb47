"""From a track's sums to its curvature, and to where and how it leaves its first hit."""

import math
from dataclasses import dataclass

from tripletfit.model.arith.cordic import TURNS, wrap_turns
from tripletfit.model.arith.functions import GUARD_BITS, any_of, frac_for, limited, saturate
from tripletfit.model.arith.logarithm import Log
from tripletfit.model.arith.value import Fixed, constant, select
from tripletfit.model.arith.words import Format
from tripletfit.model.config import Config
from tripletfit.model.event_data.estimates import PERIGEE
from tripletfit.model.event_data.status import Status
from tripletfit.model.fixed.bounds import CHI2_INTEGER_BITS, kappa_bits_for, physical_bounds
from tripletfit.model.fixed.energy_loss import Slowing
from tripletfit.model.fixed.geometry import theta_port_frac
from tripletfit.model.fixed.kinks import first_reason
from tripletfit.model.fixed.parameters import beam_position
from tripletfit.model.fixed.planes import Planes
from tripletfit.model.fixed.track.record import Record
from tripletfit.model.fixed.track.reference import Reference
from tripletfit.model.fixed.track.running_sum import State
from tripletfit.model.fixed.track.sums import Sums

# No hit lies more than so many σ from a track whose χ² is in range.
_MAX_PULL = 2 ** (CHI2_INTEGER_BITS // 2)


@dataclass(frozen=True)
class Solution:
    kappa: Fixed
    sigma_kappa: Fixed
    chi2: Fixed
    heading_turns: Fixed
    theta: Fixed
    x: Fixed  # the first hit, from the beam
    y: Fixed
    right: Fixed  # how far to its right the track passes it
    z: Fixed
    fault: Fixed  # a status bit
    chi2_overflow: Fixed

    def outputs(self, perigee: dict[str, Fixed], reasons: dict[Status, Fixed], config: Config) -> dict[str, Fixed]:
        """The fields of the output word, in their order."""
        theta = self.theta.round(theta_port_frac(config, config.formats.mantissa_bits + 2)).clamp(0, math.pi)
        flags = select(self.fault > 0, self.fault, first_reason(reasons | {Status.CHI2_RANGE: self.chi2_overflow}))
        words = {
            "kappa": self.kappa,
            "sigma_kappa": self.sigma_kappa,
            "chi2": self.chi2,
            "theta": theta,
            "flags": flags,
        }
        words |= perigee
        return {name: words[name] for name in ("kappa", "sigma_kappa", "chi2", *PERIGEE, "flags") if name in words}


def offset_frac(config: Config) -> int:
    """The step of d0 and of positions along the way to it: half that of a hit."""
    return frac_for(config.detector.envelope_radius_mm, config.formats.width("track_perigee"))


def solve(
    sums: Sums, shared: Log | None, states: Planes[State] | None, record: Record, reference: Reference, config: Config
) -> Solution:
    """`record` is the innermost triplet's. Without `states`, the track goes through its first two hits."""
    width, bound, start = config.formats.width, physical_bounds(config).kappa, record.start
    step = (-sums.mixed / sums.slopes).named("step")
    kappa_frac = frac_for(bound, width("kappa") - 1)
    linear_step, long_step = step.linear(kappa_frac, width("kappa"))
    kappa, too_bent = saturate((reference.kappa + linear_step).round(kappa_frac), -bound, bound)

    sigma_frac = frac_for(bound, width("sigma_kappa"))
    variance = 1 / sums.slopes if shared is None else (sums.slopes + shared) / sums.slopes.squared()
    if (
        states and record.kinks.theta.offsets
    ):  # the slid hits' ϑ is as uncertain as the fitted one, and so is their path
        variance += states.theta.covariance.angle_variance * (reference.log_kappa * record.kappa_by_theta).squared()
    sigma, vague = variance.root().linear(sigma_frac, width("sigma_kappa"))
    chi2, poor = abs(sums.values + sums.mixed * step).linear(width("chi2") - CHI2_INTEGER_BITS, width("chi2"))

    # e = κ·L/2 − a is the bend beyond that around which the first segment is linearised.
    angle_frac, operand = width("theta") - 2 + GUARD_BITS, config.formats.mantissa_bits + 1
    word = Format(angle_frac + 2, True, angle_frac)
    bend = (kappa.narrowed(kappa_bits_for(config) + GUARD_BITS) * start.length).scaled(-1).floor(angle_frac)
    if record.losses:
        stretch = record.losses.at_start * Slowing.at(reference.log_kappa, config).rate
        bend += (Log.of(bend, stretch.precision) * stretch).linear(angle_frac, angle_frac)[0]
    excess, overbent = limited(bend - start.half_bend, word)
    short_excess = excess.floor(angle_frac - max(excess.format.bits - operand, 0))
    turn_phi = -(excess + (start.bend_excess * short_excess).floor(angle_frac))
    turn_theta = (start.polar_gain * short_excess).floor(angle_frac)

    right = rise = constant(0)
    overflows = [overbent]
    if states:
        phi, theta, detector = states.phi.means, states.theta.means, config.detector

        def linear(value: Log, frac: int, most: float) -> Fixed:
            result, overflow = value.linear(frac, max(math.ceil(math.log2(most)) + frac, 1))
            overflows.append(overflow)
            return result

        turn_phi += phi.angle + linear(phi.angle_slope * step, angle_frac, 1)
        turn_theta += theta.angle + linear(theta.angle_slope * step, angle_frac, 1)
        sigmas = [detector.per_layer(key).max() for key in ("sigma_t_mm", "sigma_z_mm", "sigma_r_mm")]
        # The beam's point is no measurement in z, so there the track may pass anywhere.
        across = max(_MAX_PULL * max(*sigmas, config.beam.sigma_mm * config.beam.constrain), start.x.format.step)
        right = linear(phi.offset + phi.offset_slope * step, offset_frac(config), min(across, start.x.magnitude))
        rise = linear(
            (theta.offset + theta.offset_slope * step) / record.sin_theta, start.z.frac + 1, start.z.magnitude
        )

    turn_phi, too_turned = limited(turn_phi, word)
    heading = start.heading_turns + (turn_phi * constant(TURNS, 19)).floor(width("track_perigee") + GUARD_BITS)
    own = first_reason(
        {Status.KAPPA_RANGE: long_step | too_bent | vague, Status.SUM_RANGE: any_of(*overflows, too_turned)}
    )
    fault = select(sums.fault > 0, sums.fault, select(reference.fault > 0, reference.fault, own))
    beam_x, beam_y = beam_position(config)
    return Solution(
        kappa=kappa,
        sigma_kappa=sigma.clamp(2.0**-sigma_frac, math.inf),
        chi2=chi2,
        heading_turns=wrap_turns(heading),
        theta=(start.theta + turn_theta).clamp(0, math.pi),
        x=start.x - beam_x,
        y=start.y - beam_y,
        right=right,
        z=start.z + rise,
        fault=select(reference.fault > Status.KAPPA_RANGE, reference.fault, fault),
        chi2_overflow=poor,
    )
