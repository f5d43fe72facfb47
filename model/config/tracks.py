"""`[tracks]`, the phase space that tables and formats are made for, and `[source]`, what the simulator draws."""

import math
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from tripletfit.model.config.detector import Detector
from tripletfit.model.config.section import Section

_ETA_LIMIT = 6.0
MIN_HITS_WITH_DISCS = 4


class Tracks(Section):
    pt_min_gev: float = Field(ge=1e-4, le=1e4)
    z0_max_mm: float = Field(ge=0, le=50_000)
    d0_max_mm: float = Field(ge=0)
    eta_max: float = Field(gt=0, le=_ETA_LIMIT)


class Source(Section):
    vertex: Literal["beam", "double_cone"] = "beam"
    d0_mm: float = Field(default=0.0, ge=0)
    target_radius_mm: float = Field(default=0.0, ge=0)
    target_half_length_mm: float = Field(default=0.0, ge=0)
    spectrum: Literal["flat", "michel"] = "flat"
    charge: int = Field(default=0, ge=-1, le=1)
    noise_fraction: float = Field(default=0.0, ge=0, le=100)
    hit_efficiency: float = Field(default=1.0, ge=0, le=1)
    recurl_layers: int = Field(default=0, ge=0)

    @model_validator(mode="after")
    def _has_its_target(self) -> Self:
        if self.vertex == "double_cone" and 0 in (self.target_radius_mm, self.target_half_length_mm):
            raise ValueError("a double_cone needs target_radius_mm and target_half_length_mm")
        return self


def complete_tracks(given: dict[str, Any], detector: Detector) -> Tracks:
    """`[tracks]`, with what the user left out derived from the detector."""
    cylinders = [layer.half_length_mm for layer in detector.layers if not layer.surface.is_disc]
    defaults = {
        # A bending radius equal to the detector's: twice what it takes to get there.
        "pt_min_gev": float(f"{max(detector.gev_per_mm * detector.outer_radius_mm, 1e-4):.3g}"),
        "z0_max_mm": (cylinders[0] if cylinders else float(detector.surfaces.position.min())) / 4,
        "d0_max_mm": min(0.5, detector.bore_mm / 2),
        "eta_max": _ETA_LIMIT,
    }
    tracks = Tracks.model_validate(defaults | given)
    if "eta_max" in given or tracks.d0_max_mm >= detector.bore_mm:
        return tracks
    reach = _eta_reach if detector.is_barrel else _forward_eta_reach
    return tracks.model_copy(update={"eta_max": reach(tracks, detector)})


def _forward_eta_reach(tracks: Tracks, detector: Detector) -> float:
    """The largest |η| at which a straight track crosses enough layers, rounded up. A bent one stays nearer the beam."""
    eta = np.arange(-100 * _ETA_LIMIT, 100 * _ETA_LIMIT + 1) / 100
    z0 = tracks.z0_max_mm * np.linspace(-1, 1, 9)[:, None]
    surfaces = detector.surfaces.widened(tracks.d0_max_mm, 0)[:, None, None]
    crossed = surfaces.spans(surfaces.line_crossing(z0, np.sinh(eta))).sum(axis=0).max(axis=0)
    steepest = np.abs(eta[crossed >= min(MIN_HITS_WITH_DISCS, crossed.max())]).max()
    return min(_ETA_LIMIT, round(float(steepest) + 0.01, 2))


def _eta_reach(tracks: Tracks, detector: Detector) -> float:
    """The largest |η| at which some track of the phase space crosses every layer, rounded up."""
    # The way from the perigee to a layer is shortest for the track that bends away from the beam.
    shortening = 1 + tracks.d0_max_mm * detector.gev_per_mm / tracks.pt_min_gev
    slope = min(
        (layer.half_length_mm + tracks.z0_max_mm)
        / math.sqrt(((layer.radius_mm - layer.spread_mm) ** 2 - tracks.d0_max_mm**2) / shortening)
        for layer in detector.layers
    )
    return min(_ETA_LIMIT, math.ceil(100 * math.asinh(slope)) / 100)
