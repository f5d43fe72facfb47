"""Tracks without errors, whose fits show what a detector and a method can measure."""

import numpy as np

from tripletfit.model.base.arrays import Floats
from tripletfit.model.config.detector import Detector
from tripletfit.model.config.tracks import MIN_HITS_WITH_DISCS
from tripletfit.model.event_data.hits import HIT_ERRORS
from tripletfit.model.event_data.track_hits import TrackHits
from tripletfit.model.geometry.helix import Helix


@np.errstate(all="ignore")
def ideal_tracks(detector: Detector, bending: Floats, start: complex = 0j) -> TrackHits:
    """From z = 0, at the most central angle at which a line crosses enough layers. In a barrel, that is ϑ = 90°."""
    cot_theta = np.sinh(np.outer(np.arange(0, 6, 0.05), [1, -1])).ravel()
    surfaces = detector.surfaces[:, None]
    crossed = surfaces.spans(surfaces.line_crossing(0.0, cot_theta))
    count = crossed.sum(axis=0)
    line = (count >= min(MIN_HITS_WITH_DISCS, count.max())).argmax()
    layers, ones = np.flatnonzero(crossed[:, line]), np.ones(len(bending))
    helix = Helix(start * ones, 0 * ones, ones + 0j, bending, cot_theta[line] * ones)
    arc = helix.arc_to(surfaces[layers])
    order = np.argsort(arc[:, -1])
    points, layer = helix.advanced(arc[order]), np.repeat(layers[order, None], len(bending), axis=1)
    errors = (detector.per_layer(f"{name}_mm")[layer] for name in HIT_ERRORS)
    return TrackHits(points.position.real, points.position.imag, points.z, layer, *errors)
