"""Tracks as rows of a batch, in arrays of shape (places, tracks) in which a place may hold no hit."""

from collections.abc import Iterator

import numpy as np

from tripletfit.model.base.arrays import Ints

HOLE = -1
"""In place of a row, where a track has no hit."""


def hit_counts(rows: Ints) -> Ints:
    return np.asarray((rows != HOLE).sum(axis=0))


def by_hit_count(rows: Ints) -> Iterator[tuple[Ints, Ints]]:
    """For each number of hits, which tracks have it and their rows with no hole. With no tracks, one empty group."""
    counts = hit_counts(rows)
    for count in np.unique(counts).tolist() or [len(rows)]:
        alike = np.flatnonzero(counts == count)
        places = rows.T[alike]
        yield alike, places[places != HOLE].reshape(-1, count).T


def joined(rows: Ints, hit: Ints, outwards: bool) -> Ints:
    """Each combination with one more hit, at its outer or its inner end."""
    return np.vstack([rows, hit] if outwards else [hit, rows])
