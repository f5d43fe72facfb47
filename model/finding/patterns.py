"""Superstrips, their Gray-coded addresses, and a bank of ternary patterns over them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from tripletfit.model.base.arrays import Ints
from tripletfit.model.config import Config
from tripletfit.model.finding.cells import Cells
from tripletfit.model.finding.points import LENGTH_BITS, PHI_BITS, PHI_MASK
from tripletfit.model.finding.windows import Windows

Z_UNBOUNDED = (1 << LENGTH_BITS) - 1
"""Beyond every hit. The first and the last strip in z reach this far."""


def to_gray(number: Ints) -> Ints:
    return number ^ (number >> 1)


def from_gray(code: Ints) -> Ints:
    for shift in (1, 2, 4, 8):
        code = code ^ (code >> shift)
    return code


def run_words(start: Ints, length: Ints, strips: int) -> tuple[Ints, Ints]:
    """Value and mask for runs of 2^k strips that start at a multiple of 2^(k−1). A run may wrap around.

    Each half of a run is all the codes that differ in the lowest k−1 bits, and one more bit tells the halves apart.
    """
    half = length >> 1
    first, last = to_gray(start % strips), to_gray((start + length - 1) % strips)
    mask = (first ^ last) | np.maximum(half - 1, 0)
    return first & ~mask, mask


def word_runs(value: Ints, mask: Ints, strips: int) -> tuple[Ints, Ints]:
    """Start and length of the runs that `run_words` gave."""
    length = np.int64(1) << np.bitwise_count(mask)
    within_half = np.maximum((length >> 1) - 1, 0)
    one, other = (from_gray(code) & ~within_half for code in (value, value | mask))
    follows = (one + within_half + 1) % strips == other
    return np.where(follows, one, other), length


@dataclass(frozen=True)
class Superstrips:
    """Each layer's strips in φ and z. A turn by one of the `sectors` moves every layer by whole strips."""

    layers: tuple[Cells, ...]
    sectors: int

    @classmethod
    def of(cls, config: Config) -> Self:
        bank, layers = config.bank, len(config.detector.layers)
        counts = zip(
            *(np.broadcast_to(strips, layers).tolist() for strips in (bank.phi_strips, bank.z_strips)), strict=True
        )
        return cls(tuple(Cells.of(config.detector, layer, *count) for layer, count in enumerate(counts)), bank.sectors)

    @property
    def sector_shift(self) -> int:
        """A sector is 2^this steps of φ."""
        return PHI_BITS - (self.sectors.bit_length() - 1)

    @property
    def address_bits(self) -> list[int]:
        return [cells.phi.bits + cells.z.bits for cells in self.layers]

    def stride(self, layer: int) -> int:
        """A layer's strips in φ for each sector."""
        return len(self.layers[layer].phi) // self.sectors


@dataclass(frozen=True, eq=False)
class PatternBank:
    """The patterns of sector 0, as arrays of shape (layers, patterns). A set bit of `mask` is a don't-care bit.

    A layer's address is the Gray code of the strip in φ, and above it that of the strip in z.
    """

    strips: Superstrips
    value: Ints
    mask: Ints

    def __len__(self) -> int:
        return int(self.value.shape[1])

    def first(self, patterns: int) -> "PatternBank":
        return PatternBank(self.strips, self.value[:, :patterns], self.mask[:, :patterns])

    @classmethod
    def of_runs(cls, strips: Superstrips, start: Ints, length: Ints) -> Self:
        """From arrays of shape (2·layers, patterns): the run in φ and then that in z, for each layer."""
        words = []
        for layer, cells in enumerate(strips.layers):
            phi = np.array(run_words(start[2 * layer], length[2 * layer], len(cells.phi)))
            z = np.array(run_words(start[2 * layer + 1], length[2 * layer + 1], len(cells.z)))
            words.append(phi | z << cells.phi.bits)
        return cls(strips, *np.stack(words, axis=1))

    @cached_property
    def runs(self) -> tuple[Ints, Ints]:
        """The reverse of `of_runs`."""
        runs = []
        for cells, value, mask in zip(self.strips.layers, self.value, self.mask, strict=True):
            last_phi, phi_bits = len(cells.phi) - 1, cells.phi.bits
            runs.append(word_runs(value & last_phi, mask & last_phi, len(cells.phi)))
            runs.append(word_runs(value >> phi_bits, mask >> phi_bits, len(cells.z)))
        start, length = np.stack(runs, axis=1)
        return start, length

    def windows(self, layer: int, sector: Ints, pattern: Ints) -> Windows:
        """What some roads cover of a layer."""
        cells = self.strips.layers[layer]
        (phi, z), (phi_length, z_length) = (part[2 * layer : 2 * layer + 2, pattern] for part in self.runs)
        z_edges = cells.z.edges()
        z_edges[[0, -1]] = -Z_UNBOUNDED, Z_UNBOUNDED + 1
        phi_start = ((phi << cells.phi.shift) + (sector << self.strips.sector_shift)) & PHI_MASK
        ends = phi_start, (phi_length << cells.phi.shift) - 1, z_edges[z], z_edges[z + z_length] - 1
        return Windows(*(end.astype(np.int32) for end in ends))
