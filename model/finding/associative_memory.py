"""Which roads fire, and in which order: the twin of the `pattern-bank` block."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tripletfit.model.base.arrays import Ints, blocks
from tripletfit.model.finding.patterns import PatternBank, from_gray

# The most bits that one step holds, whatever the numbers of events, sectors and patterns.
_STEP_BITS = 1 << 24

Bits = NDArray[np.uint8]


class Roads(NamedTuple):
    """A road is a pattern, turned into a sector."""

    event: Ints
    sector: Ints
    pattern: Ints


class LayerHits(NamedTuple):
    """In the order of `event`. `phi` and `z` are as in `Points`."""

    event: Ints
    phi: Ints
    z: Ints


class _Comparators:
    """The distinct ternary words of one layer, each with the superstrips that it matches."""

    def __init__(self, bank: PatternBank, layer: int) -> None:
        self._cells, self._stride = bank.strips.layers[layer], bank.strips.stride(layer)
        bits = bank.strips.address_bits[layer]
        words, self._word_of = np.unique(bank.value[layer] | bank.mask[layer] << bits, return_inverse=True)
        mask = words >> bits
        word, address = np.arange(len(words)), words & ((1 << bits) - 1) & ~mask
        for bit in range(bits):
            free = mask[word] >> bit & 1 == 1
            word, address = np.append(word, word[free]), np.append(address, address[free] | 1 << bit)
        order = np.argsort(word, kind="stable")
        addresses, self._members = np.unique(address[order], return_inverse=True)
        self._starts = np.searchsorted(word[order], np.arange(len(words)))
        self._phi = from_gray(addresses & (len(self._cells.phi) - 1))
        self._z = from_gray(addresses >> self._cells.phi.bits)

    def matches(self, hits: LayerHits, events: slice, sectors: Ints) -> Bits:
        """For each pattern, a bit for each of the events and sectors: whether any hit matches."""
        cells, rows = self._cells, slice(*np.searchsorted(hits.event, [events.start, events.stop]))
        occupied = np.zeros((len(cells.phi), len(cells.z), events.stop - events.start), bool)
        occupied[cells.phi.bin(hits.phi[rows]), cells.z.bin(hits.z[rows]), hits.event[rows] - events.start] = True
        turned = (self._phi[:, None] + sectors * self._stride) & (len(cells.phi) - 1)
        seen = np.packbits(occupied[turned, self._z[:, None]].swapaxes(1, 2).reshape(len(turned), -1), axis=1)
        return np.asarray(np.bitwise_or.reduceat(seen[self._members], self._starts)[self._word_of])


class AssociativeMemory:
    """A road fires if at least `majority` of its layers have a hit that matches."""

    def __init__(self, bank: PatternBank, majority: int) -> None:
        self._bank, self._spare = bank, len(bank.value) - majority
        self._layers = [_Comparators(bank, layer) for layer in range(len(bank.value))]

    def roads(self, hits: Sequence[LayerHits], events: int) -> Iterator[Roads]:
        """In pieces, by event, sector and pattern: the order of the block's read-out."""
        strips, patterns = self._bank.strips, len(self._bank)
        if not patterns or not events:
            return
        each_event = max(patterns * strips.sectors, *map(len, strips.layers))
        for part in blocks(events, max(_STEP_BITS // each_event, 1)):
            for turns in blocks(strips.sectors, max(_STEP_BITS // patterns, 8)):
                sectors = np.arange(turns.start, turns.stop)
                fired = self._majority(
                    [one.matches(own, part, sectors) for one, own in zip(self._layers, hits, strict=True)]
                )
                pattern, byte = np.nonzero(fired)
                which, bit = np.nonzero(np.unpackbits(fired[pattern, byte][:, None], axis=1))
                place, pattern = np.divmod(np.sort((8 * byte[which] + bit) * patterns + pattern[which]), patterns)
                event, sector = np.divmod(place, len(sectors))
                yield Roads(event + part.start, sector + turns.start, pattern)

    def _majority(self, matches: list[Bits]) -> Bits:
        """`within[k]` has the roads that have missed at most k layers so far."""
        within = [np.full_like(matches[0], 255) for _ in range(self._spare + 1)]
        for matched in matches:
            within = [within[0] & matched, *(fewer | more & matched for fewer, more in pairwise(within))]
        return within[-1]
