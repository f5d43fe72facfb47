"""`[hardware]`: what shapes the blocks without changing a fit's result. Capacities hold for one sector of an event."""

from typing import Any

from pydantic import Field, field_validator

from tripletfit.model.base.errors import suggestion
from tripletfit.model.base.names import ECP5, TARGETS
from tripletfit.model.config.detector import Detector
from tripletfit.model.config.section import Section

MAX_PHI_CELLS, MAX_Z_CELLS = 1024, 256
MAX_TRACK_HITS, _BARREL_TRACK_HITS = 16, 8
_MAX_INTERVAL, _MAX_SECTORS = 64, 1 << 16
BUDGET_BITS = 24
# Beyond small barrels a step has one memory for all layers.
_SHARED_CAPACITIES = {"pairs": 1 << 20, "triplets": 1 << 16, "links": 1 << 17}


class Hardware(Section):
    tag_bits: int = Field(default=16, ge=1, le=256)
    target: str = ECP5
    stage_depth: int = Field(default=4, ge=1, le=32)
    max_hits: int = Field(default=_BARREL_TRACK_HITS, ge=3, le=MAX_TRACK_HITS)
    track_interval: int = 1
    sectors: int = Field(default=1, ge=1, le=_MAX_SECTORS)
    budget: int = Field(default=0, ge=0, le=(1 << BUDGET_BITS) - 1)
    registers: bool = False
    hits: int = Field(default=4096, ge=2, le=1 << 16)
    pairs: int = Field(default=1 << 16, ge=1, le=1 << 24)
    triplets: int = Field(default=1 << 13, ge=2, le=1 << 17)
    links: int = Field(default=1 << 14, ge=1, le=1 << 24)
    tracks: int = Field(default=1 << 12, ge=2, le=1 << 16)
    phi_cells: int = Field(default=64, ge=2, le=MAX_PHI_CELLS)
    z_cells: int = Field(default=16, ge=1, le=MAX_Z_CELLS)
    lanes: int = Field(default=1, ge=1, le=16)
    event_buffers: int = Field(default=2, ge=2, le=8)
    events: int = Field(default=8, ge=1, le=64)
    patterns: int = Field(default=1024, ge=1, le=1 << 22)
    roads: int = Field(default=1 << 16, ge=1, le=1 << 24)

    @property
    def slot_bits(self) -> int:
        """Of a hit's place among those of its layer."""
        return (self.hits - 1).bit_length()

    @property
    def chains(self) -> int:
        """Beyond small barrels, each triplet of a seed and each link makes one."""
        return self.triplets + self.links

    @property
    def side_lanes(self) -> int:
        """Of the searches that have less to do: for twins, and for a chained seed's second extension."""
        return self.lanes // 2 + 1

    @property
    def is_timed(self) -> bool:
        """Whether the finder has the logic for a budget of clocks. A register can set one at any time."""
        return bool(self.budget) or self.registers

    @field_validator("track_interval")
    @classmethod
    def _can_be_met(cls, clocks: int) -> int:
        if not 1 <= clocks <= _MAX_INTERVAL:
            raise ValueError(f"the track fit can take a triplet every 1 to {_MAX_INTERVAL} clocks, not every {clocks}")
        return clocks

    @field_validator("target")
    @classmethod
    def _is_known(cls, target: str) -> str:
        if target not in TARGETS:
            raise ValueError(f"unknown target {target!r}; {suggestion(target, TARGETS)}")
        return target

    @field_validator("phi_cells", "z_cells", "event_buffers")
    @classmethod
    def _is_power_of_two(cls, count: int) -> int:
        if count & (count - 1):
            raise ValueError(f"must be a power of two, not {count}")
        return count


def complete_hardware(given: dict[str, Any], detector: Detector) -> Hardware:
    """`[hardware]`, with room for long tracks unless the detector is a small barrel."""
    small = detector.is_barrel and len(detector.layers) <= _BARREL_TRACK_HITS
    defaults = {"max_hits": _BARREL_TRACK_HITS if small else MAX_TRACK_HITS}
    shared = not small or detector.overlapping_layers
    if detector.stacks:  # a triplet with a stack hardly tests the curvature, so more pass by chance
        defaults["triplets"] = 1 << 15
    return Hardware.model_validate(defaults | (_SHARED_CAPACITIES if shared else {}) | given)


def largest(key: str) -> int:
    """The most that a key may be."""
    return int(next(bound.le for bound in Hardware.model_fields[key].metadata if hasattr(bound, "le")))
