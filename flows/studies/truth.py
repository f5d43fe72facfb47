"""Fitted parameters against those of the simulated particles."""

import numpy as np

from tripletfit.model.base.arrays import Columns, Floats
from tripletfit.model.scoring.particles import PARAMETERS
from tripletfit.model.simulation.events import TrackSample


def true_parameters(sample: TrackSample) -> Columns:
    """κ of each particle at the first layer, and φ, ϑ, d0 and z0 from the centre of its circle at the vertex."""
    (x, y, z), (px, py, pz) = sample.particles.vertex, sample.particles.momentum
    pt = np.hypot(px, py)
    theta, heading = np.arctan2(pt, pz), (px + 1j * py) / pt
    radius = np.sin(theta) / sample.vertex_kappa
    centre = x + 1j * y - sample.beam + 1j * heading * radius
    distance = np.copysign(np.abs(centre), radius)
    at_perigee = centre / (1j * distance)
    z0 = z + np.angle(at_perigee / heading) * radius * pz / pt
    return {"kappa": sample.kappa, "phi": np.angle(at_perigee), "theta": theta, "d0": distance - radius, "z0": z0}


def deviations(fitted: Columns, reference: Columns) -> dict[str, Floats]:
    """Each parameter less the reference's, with φ taken across the seam."""
    differences = {name: fitted[name] - reference[name] for name in PARAMETERS}
    return differences | {"phi": (differences["phi"] + np.pi) % (2 * np.pi) - np.pi}
