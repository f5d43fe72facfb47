"""How hit errors shift and rotate a triplet as a whole: the paper's appendix B."""

import numpy as np

from tripletfit.model.base.arrays import Columns, Floats
from tripletfit.model.config.detector import Detector
from tripletfit.model.event_data.measurements import Measurements
from tripletfit.model.event_data.track_hits import TrackHits
from tripletfit.model.reference.geometry import triplet_geometry


@np.errstate(all="ignore")
def rigid_errors(hits: TrackHits, detector: Detector) -> Columns:
    """For tracks of three hits: the σ of the rotation in φ and ϑ, and of the shift at the hits' weighted centre.

    As in the paper, they hold for a triplet that crosses its layers head on and is nearly straight.
    """
    measurements = Measurements.of(hits, detector)
    geometry = triplet_geometry(measurements, detector)
    first, second = geometry.first, geometry.second
    # On a disc, an error in r is one in z at the same path.
    rise = measurements.coarse.z - (
        np.hypot(measurements.coarse.x, measurements.coarse.y) * geometry.cos_theta / geometry.sin_theta
    )
    shift_t, rotation_phi = _line_errors(measurements.fine.sigma, first.chord[0], second.chord[0])
    shift_z, rotation_slope = _line_errors(measurements.coarse.sigma * rise, first.arc[0], second.arc[0])
    return {
        "rotation_phi": rotation_phi,
        "rotation_theta": geometry.sin_theta[0] ** 2 * rotation_slope,
        "shift_t": shift_t,
        "shift_z": shift_z,
        "status": geometry.status[0],
    }


def _line_errors(sigma: Floats, first: Floats, second: Floats) -> tuple[Floats, Floats]:
    """Of the offset and the slope of a straight line through three points that are `first` and `second` apart."""
    v0, v1, v2 = sigma * sigma
    pairs = v0 * v1 + v1 * v2 + v0 * v2
    spread = v0 * second**2 + v2 * first**2 + v1 * (first + second) ** 2
    # Two exact hits leave the line no freedom.
    shift, rotation = np.where(pairs > 0, np.sqrt([v0 * v1 * v2 / pairs, pairs / spread]), 0)
    return shift, rotation
