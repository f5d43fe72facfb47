"""From a track's start to its closest approach to the beam line, and the output word."""

import math

import numpy as np

from tripletfit.model.arith.cordic import TURNS, rotated, to_polar, wrap_turns
from tripletfit.model.arith.functions import divide, frac_for, interpolate, limited, saturate
from tripletfit.model.arith.graph import MAX_NODE_BITS
from tripletfit.model.arith.value import Fixed
from tripletfit.model.arith.words import Format
from tripletfit.model.config import Config
from tripletfit.model.event_data.status import Status
from tripletfit.model.fixed.bounds import kappa_bits_for
from tripletfit.model.fixed.geometry import arc_surplus
from tripletfit.model.fixed.track.solution import Solution, offset_frac

# The path to the perigee comes from its chord, which says little about it close to a half turn.
_MAX_TURN_TO_PERIGEE = 0.4
# A helix whose centre is this close to the beam line, in bending radii and times sinϑ, has no perigee to speak of.
_LEAST_CENTRE = 2.0**-8


def to_perigee(track: Solution, config: Config) -> dict[str, Fixed]:
    """All terms are multiplied by sinϑ, which saves dividing κ by it."""
    bits, mantissa = config.formats.width("track_perigee"), config.formats.mantissa_bits
    frac, sine_frac, theta = offset_frac(config), bits - 2, track.theta

    def short(value: Fixed) -> Fixed:
        """One operand of a multiplier, rounded down."""
        return value.floor(value.frac - max(0, value.format.bits - mantissa - 1))

    def precise(position: Fixed) -> Fixed:
        """As many bits as a product with a mantissa can take."""
        return position.narrowed(MAX_NODE_BITS - 4 - mantissa)

    sin_theta = interpolate(np.sin, theta, bits // 2 - 1, sine_frac, "sin_theta").named("sin_theta")
    cos_theta = interpolate(np.cos, theta, bits // 2 - 1, mantissa, "cos_theta").named("cos_theta")
    cos_theta = cos_theta.clamp(-1, 1 - cos_theta.format.step)

    # The track at its first hit, seen along its heading. A hit beyond this reach is flagged as outside.
    reach = config.detector.envelope_radius_mm + config.as_built.beam.offset_mm
    ahead, left = (
        part.clamp(-reach, reach) for part in rotated(track.x, track.y, track.heading_turns, bits - 2, "start")
    )
    ahead, left = ahead.named("ahead"), (left - track.right).named("left")
    kappa = track.kappa.narrowed(kappa_bits_for(config))
    bent_ahead, bent_left = ((kappa * part.narrowed(mantissa + 1)).floor(sine_frac) for part in (ahead, left))
    polar = to_polar(sin_theta + bent_left, bent_ahead, bits, TURNS, "perigee")
    distance = polar.length(sine_frac, bits).named("centre")
    centre, concentric = distance.clamp(_LEAST_CENTRE, math.inf), distance < _LEAST_CENTRE

    twice_left = (precise(left) * sin_theta.narrowed(mantissa + 2).clamp(0, 1 - 2.0**-mantissa).floor(mantissa)).scaled(
        1
    )
    bow = bent_ahead.narrowed(kappa_bits_for(config)) * short(ahead) + bent_left.narrowed(mantissa + 1) * short(left)
    numerator = twice_left.floor(frac + 1) + bow.floor(frac + 1)
    d0 = divide(numerator, (sin_theta + centre).clamp(_LEAST_CENTRE, math.inf), mantissa, frac, "d0")

    coarse, recurled = saturate(abs(polar.angle(max(bits - 6, 8))), 0, _MAX_TURN_TO_PERIGEE)
    # The table's last bin reaches a little further.
    surplus_frac = frac_for(float(arc_surplus(np.array(_MAX_TURN_TO_PERIGEE + 0.02))), mantissa)
    surplus = interpolate(arc_surplus, coarse, max(mantissa // 2, 6), surplus_frac, "surplus")
    z_frac = frac_for(config.detector.envelope_half_length_mm, bits)
    climb = (precise(ahead) * cos_theta).floor(z_frac + 2)
    climb = climb + (short(climb) * surplus).floor(z_frac + 2)
    z0 = track.z - divide(climb, centre, mantissa, z_frac, "climb")

    d0, d0_overflow = limited(d0, Format(bits + 1, True, frac))
    z0, z0_overflow = limited(z0, Format(bits + 2, True, z_frac))
    phi = wrap_turns((track.heading_turns - polar.angle(bits)).round(bits))
    out_of_range = recurled | d0_overflow | z0_overflow | concentric
    return track.outputs({"phi": phi, "d0": d0, "z0": z0}, {Status.PERIGEE_RANGE: out_of_range}, config)
