"""The words that go into and come out of the `pattern-bank` block."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from tripletfit.model.finding.patterns import PatternBank, Superstrips
from tripletfit.model.finding.points import LENGTH_BITS, PHI_BITS
from tripletfit.model.fixed.words import Format, Layout, Words, pack

_COUNT_BITS = 24


def load_layout(strips: Superstrips) -> Layout:
    """A word of `bank_value`, above it the word of `bank_mask`, and `last` on a bank's last pattern."""
    fields = {
        f"{kind}{layer}": Format(bits) for kind in ("value", "mask") for layer, bits in enumerate(strips.address_bits)
    }
    return fields | {"last": Format(1)}


def load_words(bank: PatternBank) -> Words:
    columns = {
        f"{kind}{layer}": words
        for kind, addresses in (("value", bank.value), ("mask", bank.mask))
        for layer, words in enumerate(addresses)
    }
    return pack(load_layout(bank.strips), columns | {"last": np.arange(len(bank)) == len(bank) - 1})


@dataclass(frozen=True)
class BankWords:
    """An event is `hit` words and then one with `last`, which holds only its `tag`. Its `road` words end likewise."""

    load: Layout
    hit: Layout
    road: Layout

    @classmethod
    def of(cls, strips: Superstrips, patterns: int, tag_bits: int) -> Self:
        end = {"tag": Format(tag_bits), "last": Format(1)}
        hit = {"layer": Format.holding(0, len(strips.layers)), "phi": Format(PHI_BITS), "z": Format(LENGTH_BITS, True)}
        road = {"pattern": Format.holding(0, patterns - 1), "sector": Format.holding(0, strips.sectors - 1)}
        dropped = {"dropped_hits": Format(_COUNT_BITS), "dropped_roads": Format(_COUNT_BITS)}
        return cls(load_layout(strips), hit | end, road | dropped | end)
