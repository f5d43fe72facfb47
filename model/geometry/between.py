"""Which surfaces a track crosses on its way from one to another."""

import numpy as np

from tripletfit.model.base.arrays import Floats
from tripletfit.model.geometry.surface import Surface

Point = tuple[Floats, Floats]
"""r and z."""

_POINTS = 17


def crossing_shares(surfaces: Surface, start: Point, end: Point) -> Floats:
    """How far along each straight line in r–z it crosses each surface, from 0 to 1, or NaN. Shape (surfaces, lines)."""
    each = surfaces[:, None]
    with np.errstate(divide="ignore", invalid="ignore"):
        share = (each.position - each.depth(*start)) / (each.depth(*end) - each.depth(*start))
        along = each.along(*start) + share * (each.along(*end) - each.along(*start))
    return np.where((share > 0) & (share < 1) & each.spans(along), share, np.nan)


def ways_between(first: Surface, second: Surface) -> tuple[Point, Point]:
    """Lines from all over one surface to all over the other. Where a disc is involved, those that lead outwards."""
    steps = np.linspace(1e-6, 1 - 1e-6, _POINTS)
    start_along, end_along = np.meshgrid(*(each.low + steps * (each.high - each.low) for each in (first, second)))
    start, end = np.array(first.point(start_along.ravel())), np.array(second.point(end_along.ravel()))
    way = end - start
    kept = (way[0] >= 0) & (first.depth(*way) >= 0) & (second.depth(*way) >= 0) | ~(first.is_disc | second.is_disc)
    return (start[0, kept], start[1, kept]), (end[0, kept], end[1, kept])
