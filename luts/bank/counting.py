"""The fine pattern of each track, with the rotation taken out, and how often each occurs."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from tripletfit.model.base.arrays import Ints
from tripletfit.model.finding.patterns import Superstrips
from tripletfit.model.finding.planning import MAX_EXHAUSTIVE_LAYERS
from tripletfit.model.finding.points import Points

# Eight layers have up to 168 bits of strips, so a pattern goes by a 64-bit hash. Being linear, it gives a neighbour's
# key by one addition. Two of a million patterns share a key once in 10^7 banks, and then one of them is left out.
KEY_STEPS = np.random.PCG64(0).random_raw(2 * MAX_EXHAUSTIVE_LAYERS).view(np.int64) | 1


def anchor_layer(strips: Superstrips) -> int:
    """The layer whose hit decides a track's sector."""
    return (len(strips.layers) - 1) // 2


def strip_ranges(strips: Superstrips) -> tuple[Ints, Ints]:
    """The first strip and the one past the last that a pattern can have: in φ and then in z, for each layer."""
    ranges = []
    for layer, cells in enumerate(strips.layers):
        half = len(cells.phi) // 2
        ranges += [(0, strips.stride(layer)) if layer == anchor_layer(strips) else (-half, half), (0, len(cells.z))]
    low, high = np.array(ranges).T
    return low, high


def fine_patterns(strips: Superstrips, points: Points) -> Ints:
    """For tracks of shape (layers, tracks), their strips in the order of `strip_ranges`, turned into sector 0."""
    sector, low = points.phi[anchor_layer(strips)] >> strips.sector_shift, strip_ranges(strips)[0]
    rows = []
    for layer, cells in enumerate(strips.layers):
        phi = cells.phi.bin(points.phi[layer]) - sector * strips.stride(layer)
        rows += [(phi - low[2 * layer]) % len(cells.phi) + low[2 * layer], cells.z.bin(points.z[layer])]
    return np.array(rows, np.int16)


def keys_of(patterns: Ints) -> Ints:
    key = np.zeros(patterns.shape[1], np.int64)
    for strip, step in zip(patterns, KEY_STEPS, strict=False):
        key += strip * step
    return key


@dataclass(frozen=True)
class Census:
    """Distinct fine patterns by rising `key`, with the number of tracks that had each."""

    key: Ints
    patterns: Ints
    count: Ints

    @classmethod
    def of(cls, patterns: Ints) -> Self:
        key, first, count = np.unique(keys_of(patterns), return_index=True, return_counts=True)
        return cls(key, patterns[:, first], count)

    def __len__(self) -> int:
        return len(self.key)

    @property
    def tracks(self) -> int:
        return int(self.count.sum())

    @property
    def unseen(self) -> float:
        """The chance that a further track has a new pattern, as Good and Turing estimate it."""
        return np.count_nonzero(self.count == 1) / self.tracks

    def find(self, key: Ints) -> Ints:
        """Each key's place, or the length of the census if it is absent."""
        place = np.minimum(np.searchsorted(self.key, key), len(self) - 1)
        return np.where(self.key[place] == key, place, len(self))

    def __add__(self, other: "Census") -> "Census":
        place = self.find(other.key)
        new, count = place == len(self), np.append(self.count, 0)
        count[place[~new]] += other.count[~new]
        before = np.searchsorted(self.key, other.key[new])
        return Census(
            np.insert(self.key, before, other.key[new]),
            np.insert(self.patterns, before, other.patterns[:, new], axis=1),
            np.insert(count[:-1], before, other.count[new]),
        )
