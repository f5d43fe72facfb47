"""The order of a track's hits along its path, where the file does not give it."""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tripletfit.model.base.arrays import Ints
from tripletfit.model.config.detector import Detector
from tripletfit.model.event_data.hits import Hits
from tripletfit.model.geometry.order import path_order


def follows_layers(detector: Detector) -> bool:
    """Whether the order of the layers' indices, and within a layer that of the radii, is the order along the path."""
    return detector.is_barrel and not detector.overlapping_layers


@np.errstate(over="ignore", invalid="ignore")
def path_keys(hits: Hits, layer: Ints, rows: Ints, count: Ints, detector: Detector) -> list[NDArray[Any]]:
    """Keys that sort `rows`, which hold `count` hits of each track in turn, by track and along the path.

    They use only the coordinate that a surface fixes, since a strip's other one can be off by more than a stack's gap.
    """
    count = count[count > 0]
    first, track, layer = np.cumsum(count) - count, np.repeat(np.arange(len(count)), count), layer[rows]
    x, y, z = hits.x[rows], hits.y[rows], hits.z[rows]
    r = np.sqrt(x * x + y * y)
    # A track runs towards +z if z grows with r.
    forwards = (np.add.reduceat(r * z, first) * count >= np.add.reduceat(r, first) * np.add.reduceat(z, first))[track]
    depth = np.where(detector.surfaces.is_disc[layer], np.where(forwards, z, -z), r)
    return [track, _ranks(detector)[forwards.astype(np.intp), layer], depth]


@lru_cache(maxsize=16)
def _ranks(detector: Detector) -> Ints:
    """The place of each layer on the way towards −z and towards +z. Layers whose spreads overlap share theirs."""
    ranks = np.argsort([path_order(detector.surfaces, side) for side in (-1, 1)], axis=1)
    for pair in detector.overlapping_layers:
        for row in ranks:
            row[row == row[list(pair)].max()] = row[list(pair)].min()
    return ranks
