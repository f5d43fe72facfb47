"""`[registers]`: the range of settings that a block with `hardware.registers` is built for.

Word formats, the search's plan and the sectors' margins follow these keys, so that they stay as they are when the
cuts, the beam or the field are changed within the range.
"""

import math
from typing import Any

from pydantic import Field

from tripletfit.model.config.beam import Beam
from tripletfit.model.config.detector import Detector
from tripletfit.model.config.section import Section
from tripletfit.model.config.tracks import Tracks

FIELD_RANGE = 2
"""The field may be so many times stronger or weaker than the one that was built for."""
CURVATURE_ROOM = 1.1
"""The softest track may bend so much more than the one that was built for: room for a field that has risen."""
_BEAM_SHARE = 1 / 16  # of the first layer's radius
_ETA_ROUNDING = 0.015  # the default of `tracks.eta_max` is rounded up to 0.01, and follows the other keys


class Registers(Section):
    field_t: float = Field(ge=0.01, le=100)
    pt_min_gev: float = Field(ge=1e-4, le=1e4)
    z0_max_mm: float = Field(ge=0, le=50_000)
    d0_max_mm: float = Field(ge=0)
    eta_max: float = Field(gt=0, le=6)
    beam_max_mm: float = Field(ge=0)

    @property
    def tracks(self) -> Tracks:
        return Tracks(**{key: getattr(self, key) for key in Tracks.model_fields})

    def check_holds(self, detector: Detector, tracks: Tracks, beam: Beam) -> None:
        def beyond(key: str, value: float, own: str) -> ValueError:
            return ValueError(
                f"{key}: {value:g} is beyond what the block is built for, registers.{own} = {getattr(self, own):g}"
            )

        scale = abs(detector.field_t) / self.field_t
        if not 1 / FIELD_RANGE <= scale <= FIELD_RANGE:
            raise beyond("detector.field_t", detector.field_t, "field_t")
        if tracks.pt_min_gev * CURVATURE_ROOM * (1 + 1e-9) < self.pt_min_gev * scale:
            if scale > CURVATURE_ROOM:
                raise beyond("detector.field_t", detector.field_t, "field_t")
            raise beyond("tracks.pt_min_gev", tracks.pt_min_gev, "pt_min_gev")
        for key, slack in {"z0_max_mm": 0, "d0_max_mm": 0, "eta_max": _ETA_ROUNDING}.items():
            if getattr(tracks, key) > getattr(self, key) + slack:
                raise beyond(f"tracks.{key}", getattr(tracks, key), key)
        if beam.offset_mm > self.beam_max_mm:
            raise beyond("beam.x_mm, beam.y_mm", beam.offset_mm, "beam_max_mm")
        if self.beam_max_mm + self.d0_max_mm >= detector.bore_mm > beam.offset_mm + tracks.d0_max_mm:
            raise ValueError(
                f"registers.beam_max_mm ({self.beam_max_mm:g}) and registers.d0_max_mm ({self.d0_max_mm:g}) together "
                f"reach the first layer, which starts at {detector.bore_mm:g} mm"
            )


def complete_registers(given: dict[str, Any], detector: Detector, tracks: Tracks, beam: Beam) -> Registers:
    """By default the configuration's own values are the loosest, and the beam may move by about a millimetre."""
    step = 2.0 ** math.floor(math.log2(_BEAM_SHARE * detector.bore_mm))
    beam_max = step * max(math.ceil(beam.offset_mm / step), 1)
    if beam_max + tracks.d0_max_mm >= detector.bore_mm:
        beam_max = beam.offset_mm
    own = tracks.model_dump() | {"field_t": abs(detector.field_t), "beam_max_mm": beam_max}
    return Registers.model_validate(own | given)
