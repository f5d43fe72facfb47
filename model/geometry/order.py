"""The order in which a track meets surfaces while it moves away from the axis, and along z one way."""

from graphlib import TopologicalSorter

import numpy as np

from tripletfit.model.base.arrays import Bools
from tripletfit.model.geometry.surface import Surface


def path_order(surfaces: Surface, side: int) -> list[int]:
    """All surfaces, such that every track towards `side`·z crosses its own in this order. They must not cross."""
    r, z = surfaces.ends()
    z = side * z
    precedes = (r.min(axis=0)[:, None] < r.max(axis=0)) & (z.min(axis=0)[:, None] < z.max(axis=0))
    earlier = {index: np.flatnonzero(precedes[:, index]).tolist() for index in range(len(surfaces))}
    return list(TopologicalSorter(earlier).static_order())


def lie_between(surfaces: Surface) -> Bools:
    """Of shape (first, second, other): whether `other` reaches into the box in r and z around the two.

    The last `first` stands for the axis. Only such surfaces can a track cross between the two without turning back.
    """
    inside = np.ones((len(surfaces) + 1, len(surfaces), len(surfaces)), bool)
    for ends, of_axis in zip(surfaces.ends(), ((0, 0), (-np.inf, np.inf)), strict=True):
        low, high = ends.min(axis=0), ends.max(axis=0)
        box_low = np.minimum(np.append(low, of_axis[0])[:, None], low)[:, :, None]
        box_high = np.maximum(np.append(high, of_axis[1])[:, None], high)[:, :, None]
        inside &= (high > box_low) & (low < box_high)
    own = np.arange(len(surfaces))
    inside[own, :, own] = inside[:, own, own] = False
    return inside
