"""`[beam]`: the line to which d0, z0, φ, the windows and `[tracks]` refer. It runs parallel to z."""

import math

from pydantic import Field

from tripletfit.model.config.section import Section


class Beam(Section):
    x_mm: float = 0.0
    y_mm: float = 0.0
    sigma_mm: float = Field(default=0.015, ge=1e-4, le=100)
    constrain: bool = False

    @property
    def position(self) -> complex:
        return complex(self.x_mm, self.y_mm)

    @property
    def offset_mm(self) -> float:
        """From the detector's axis."""
        return math.hypot(self.x_mm, self.y_mm)


NO_BEAM = Beam()
"""On the axis, and no measurement."""
