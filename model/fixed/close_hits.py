"""Two hits that a steep track leaves in overlapping modules of a disc: their chord is as short as their errors.

Its azimuth is then noise, and its length too long. The kinks take a chord's angle times its length for an offset, so
the chord is split into its parts across and along the line from the beam, which are linear in the hits. Both triplets
that share the chord get the same bits, so the noise cancels in the track's running sum.
"""

import math
from dataclasses import dataclass

import numpy as np

from tripletfit.model.arith.cordic import TURNS, wrap_turns
from tripletfit.model.arith.functions import tabulate
from tripletfit.model.arith.value import Fixed, constant, select
from tripletfit.model.base.arrays import Bools
from tripletfit.model.config import Config
from tripletfit.model.fixed.hit_word import HitPorts, layer_word

# In σt. A chord of n σt comes out σt/n too long on average.
_CLOSE_SIGMAS = 8, 32
# Within those, a close chord is so short that its part along the line falls short of a soft track's by this many σt.
_TILT_SIGMAS = 0.1
# Angles are offsets over no less a lever than this, which keeps them in range.
_LEVER_SIGMAS = 4
_TURN_BITS, _SHARE_BITS = 8, 8
# Up to so many σ, and to this angle, a chord's part across the line from the beam is taken for the errors of its hits.
_NOISE_SIGMAS, _MOST_NOISE_TURNS, _FINE_TURN_BITS = 3, 1 / 16, 13


@dataclass(frozen=True)
class SplitChord:
    is_close: Fixed
    azimuth_turns: Fixed  # that of the line from the beam, plus the part across over `lever`
    lever: Fixed
    along: Fixed  # negative if the errors have put the later hit nearer to the beam


def has_pixel_discs(config: Config) -> bool:
    return bool(_pixel_discs(config).any())


def split_chord(
    azimuth_turns: Fixed, length: Fixed, along: Fixed, radial_turns: Fixed, end: HitPorts, config: Config
) -> SplitChord:
    """Any other chord stays as it is."""
    detector, discs = config.detector, _pixel_discs(config)
    sigma = max(detector.per_layer("sigma_t_mm")[discs].max(), length.format.step)
    most_tilt = config.as_built.max_transverse_curvature * detector.per_layer("r_max_mm")[discs].max() / 2
    close_sigmas = np.clip(2 * _TILT_SIGMAS / max(most_tilt, 1e-3) ** 2, *_CLOSE_SIGMAS)
    longest, least = (2.0 ** round(math.log2(sigmas * sigma)) for sigmas in (close_sigmas, _LEVER_SIGMAS))
    is_close = ((length < longest) & layer_word(discs, end)).named("is_close")
    short = length.wrap(round(math.log2(longest)) + length.frac, signed=False)

    # The angle to the line is rounded, and what that drops stays in the azimuth.
    tilt = wrap_turns((azimuth_turns - radial_turns).floor(_TURN_BITS))
    half = tilt.format.step / 2
    sine = tabulate(lambda at: TURNS * np.sin(math.tau * (at + half)), tilt, _TURN_BITS, _TURN_BITS + 3)
    lost = tabulate(lambda at: 1 - np.cos(math.tau * (at + half)), tilt, _TURN_BITS, _SHARE_BITS)
    share = short.scaled(-round(math.log2(least))).clamp(0, 1)
    change = ((share * sine).floor(sine.frac + 1) - tilt.centred()).floor(min(sine.frac + 1, azimuth_turns.frac))
    return SplitChord(
        is_close,
        wrap_turns(azimuth_turns + select(is_close, change, constant(0))).named("split_turns"),
        select(is_close & (length < least), constant(least, length.frac), length).named("lever"),
        (along - select(is_close, (short * lost).round(length.frac), constant(0))).clamp(-longest, math.inf),
    )


def without_noise(
    azimuth_turns: Fixed,
    length: Fixed,
    radial_turns: Fixed,
    end: HitPorts,
    stacked: Bools,
    short_mm: float,
    config: Config,
) -> Fixed:
    """The length of a chord between `stacked` cylinders of pixels, less what the hits' errors across it have added.

    That is under a micrometre, but always of one sign, and so shows in the ϑ of a stiff track. Where the chord's part
    across the line from the beam is more than errors can explain, the track is soft, and the chord stays as it is.
    """
    detector = config.detector
    layers = stacked & ~detector.surfaces.is_disc & (detector.per_layer("is_strip") == 0)
    if not layers.any():
        return length
    noise = _NOISE_SIGMAS * math.sqrt(2) * detector.per_layer("sigma_t_mm")[layers].max()
    tilt = abs(wrap_turns((azimuth_turns - radial_turns).round(_FINE_TURN_BITS))).clamp(0, _MOST_NOISE_TURNS)
    tilt = (tilt * constant(math.tau, 4)).floor(_FINE_TURN_BITS - 2)
    across = (length.clamp(0, short_mm).narrowed(_FINE_TURN_BITS) * tilt).narrowed(_FINE_TURN_BITS + 4)
    is_noise = layer_word(layers, end) & (length < short_mm) & (across < noise) & (tilt < tilt.most)
    added = (across.clamp(0, noise) * tilt).scaled(-1).round(length.frac)
    return (length - select(is_noise, added, constant(0))).clamp(0, math.inf)


def _pixel_discs(config: Config) -> Bools:
    """Strips have been slid into line."""
    return np.asarray(config.detector.surfaces.is_disc & (config.detector.per_layer("is_strip") == 0))
