"""Where ideal helices from the beam line pass through surfaces, on their way out."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from tripletfit.model.base.arrays import Floats
from tripletfit.model.geometry.helix import Step
from tripletfit.model.geometry.surface import Surface


@dataclass(frozen=True)
class Helices:
    """They leave their perigee along x. `d0` lies to their left, and a positive `bending` turns them that way."""

    z0: Floats
    cot_theta: Floats
    bending: Floats
    d0: Floats


@dataclass(frozen=True)
class Passages:
    """Of shape (surfaces, …), on each surface or its continuation. NaN where a helix does not get there."""

    arc: Floats
    r: Floats
    z: Floats
    phi: Floats
    tilt: Floats  # of the heading, from the radial direction

    def __getitem__(self, index: Any) -> "Passages":
        return Passages(*(values[index] for values in vars(self).values()))


@np.errstate(invalid="ignore", divide="ignore")
def passages(surfaces: Surface, helices: Helices) -> Passages:
    z0, cot_theta, bending, d0 = np.broadcast_arrays(*vars(helices).values())
    arc = np.empty((len(surfaces), *z0.shape))
    for index in range(len(surfaces)):
        surface = surfaces[index]
        if surface.is_disc:
            way, climb = surface.position - surface.depth(0.0, z0), surface.depth(0.0, cot_theta)
            arc[index] = np.where((way > 0) & (np.abs(bending) * way < np.pi * climb), way / climb, np.nan)
        else:
            arc[index] = Step.from_perigee(float(surface.position), d0, bending).arc
    step = Step.along(arc, bending)
    x, y = step.ahead, d0 + step.aside
    phi = np.arctan2(y, x)
    return Passages(arc, np.sqrt(x * x + y * y), z0 + arc * cot_theta, phi, bending * arc - phi)
