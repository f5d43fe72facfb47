"""`[formats]`: the word lengths of the fixed-point fits."""

import math
from typing import Any

import numpy as np
from pydantic import Field, ValidationInfo, field_validator

from tripletfit.model.base.constants import HIGHLAND_GEV
from tripletfit.model.base.errors import suggestion
from tripletfit.model.base.progress import log
from tripletfit.model.config.detector import Detector
from tripletfit.model.config.hardware import MAX_TRACK_HITS
from tripletfit.model.config.section import Section
from tripletfit.model.config.signals import PORT_SIGNALS, RETIRED_SIGNALS, SIGNALS
from tripletfit.model.config.tracks import Tracks

GENERAL_LIMITS = {"bits": (10, 28), "mantissa_bits": (8, 24), "weight_bits": (4, 11), "inner_bits": (0, 8)}
_MAX_BITS, _MAX_MANTISSA_BITS = GENERAL_LIMITS["bits"][1], GENERAL_LIMITS["mantissa_bits"][1]
_DSP_MANTISSA_BITS = 17
# The default keeps the rounding of a hit below this share of its error; docs/word-lengths.md has the study.
ROUNDING_SHARE = 0.025


class Formats(Section):
    bits: int
    mantissa_bits: int
    weight_bits: int = 8
    inner_bits: int = 0
    signals: dict[str, int] = Field(default_factory=dict)

    @field_validator(*GENERAL_LIMITS)
    @classmethod
    def _is_within_limits(cls, bits: int, info: ValidationInfo) -> int:
        least, most = GENERAL_LIMITS[str(info.field_name)]
        if not least <= bits <= most:
            raise ValueError(f"must be {least} to {most}, not {bits}")
        return bits

    @field_validator("signals")
    @classmethod
    def _are_known(cls, signals: dict[str, int]) -> dict[str, int]:
        for name in signals.keys() & RETIRED_SIGNALS:
            log.info("formats.signals.%s no longer has any effect: %s", name, RETIRED_SIGNALS[name])
        for name, width in signals.items():
            if name in RETIRED_SIGNALS:
                continue
            if name not in SIGNALS:
                raise ValueError(f"unknown signal {name!r}; {suggestion(name, SIGNALS)}")
            least, most = SIGNALS[name].limits
            if not least <= width <= most:
                raise ValueError(f"{name} must have {least} to {most} bits, not {width}")
        return dict(sorted(signals.items()))

    def width(self, signal: str) -> int:
        """The bits of a named signal: its override, or else what follows from the general word lengths."""
        rule = SIGNALS[signal]
        least, most = rule.limits
        derived = rule.extra_bits + (int(getattr(self, rule.follows)) >> rule.halved if rule.follows else 0)
        derived += self.inner_bits * (rule.follows == "bits" and signal not in PORT_SIGNALS)
        return self.signals.get(signal, min(max(derived, least), most))


def coordinate_step_mm(reach_mm: float, bits: int) -> float:
    """The power of two that lets a signed word of `bits` hold ±`reach_mm`."""
    return 2.0 ** math.ceil(math.log2(reach_mm / (2 ** (bits - 1) - 1)))


def complete_formats(given: dict[str, Any], detector: Detector, tracks: Tracks) -> Formats:
    """`[formats]`, with the word lengths that the user left out derived from the detector."""
    bits = _sufficient_bits(detector, tracks)
    defaults = {
        "bits": bits,
        "mantissa_bits": _sufficient_mantissa_bits(detector),
        "inner_bits": _inner_bits(detector, bits),
    }
    return Formats.model_validate(defaults | given)


def _inner_bits(detector: Detector, bits: int) -> int:
    """A long track measures angles far better than one triplet does, while its triplets' roundings can add up."""
    resolution = detector.per_layer("sigma_t_mm").min() / detector.outer_radius_mm
    rounding = min(len(detector.layers), MAX_TRACK_HITS) * 2.0**-bits
    needed = math.ceil(math.log2(rounding / max(2 * ROUNDING_SHARE * resolution, 1e-12)))
    return min(max(needed, 0), _MAX_BITS - bits, 4)


def _sufficient_mantissa_bits(detector: Detector) -> int:
    """One multiplier's worth, unless the detector is very large and thin: scattering blurs a path length by about b."""
    thinnest = max(detector.per_layer("x_over_x0").min(), 1e-4)
    strength = HIGHLAND_GEV / detector.gev_per_mm * math.sqrt(thinnest)
    longest = 2 * math.hypot(detector.envelope_radius_mm, detector.envelope_half_length_mm)
    needed = math.ceil(math.log2(longest / (ROUNDING_SHARE * math.sqrt(12) * strength))) + 1
    return min(max(needed, _DSP_MANTISSA_BITS), _MAX_MANTISSA_BITS)


def _sufficient_bits(detector: Detector, tracks: Tracks) -> int:
    surfaces = detector.surfaces
    sigma_t, sigma_along = detector.per_layer("sigma_t_mm"), detector.per_layer("sigma_along_mm")
    # On a slanting track, a step in depth is worth so many steps along the surface.
    slant = np.where(surfaces.is_disc, np.inf, math.sinh(tracks.eta_max))
    if not detector.is_barrel:  # the steepest tracks miss most layers
        r, z = surfaces.ends()
        ways = [(r, z - z0) for z0 in (-tracks.z0_max_mm, tracks.z0_max_mm)]
        slopes = [np.abs(surfaces.along(*way)) / np.maximum(np.abs(surfaces.depth(*way)), 1) for way in ways]
        slant = np.minimum(slant, np.max(slopes, axis=(0, 1)))
    allowed = ROUNDING_SHARE * math.sqrt(12)
    for bits in range(16, _MAX_BITS):
        step_xy = coordinate_step_mm(detector.envelope_radius_mm, bits)
        step_z = coordinate_step_mm(detector.envelope_half_length_mm, bits)
        step_along = np.hypot(surfaces.along(step_xy, step_z), surfaces.depth(step_xy, step_z) * slant)
        if (step_xy <= allowed * sigma_t).all() and (step_along <= allowed * sigma_along).all():
            return bits
    return _MAX_BITS
