"""The words that go into and come out of the `pattern-bank` block."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from tripletfit.model.arith.words import Format, Layout, Words, pack
from tripletfit.model.config import Config
from tripletfit.model.finding.patterns import PatternBank, Superstrips
from tripletfit.model.finding.points import LENGTH_BITS, PHI_BITS, Grid

_COUNT_BITS = 24
BANK_MEANINGS = {
    "value": "a layer's superstrip: the Gray code in phi, and above it that in z",
    "mask": "the bits of that value that are don't-care",
    "phi": "the hit's azimuth",
    "pattern": "the road's place in the bank",
    "sector": "by how many sectors the pattern is turned",
    "dropped_hits": "in a last word: the event's hits that found no room or no layer",
    "dropped_roads": "in a last word: the event's roads past the read-out limit",
}
"""By a field's name, less its layer."""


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
    def of(cls, config: Config, strips: Superstrips) -> Self:
        patterns, z_frac = config.hardware.patterns, -round(math.log2(Grid.of(config.detector).z_step_mm))
        end = {"tag": Format(config.hardware.tag_bits), "last": Format(1)}
        hit = {
            "layer": Format.holding(0, len(strips.layers)),
            "phi": Format(PHI_BITS, False, PHI_BITS),
            "z": Format(LENGTH_BITS, True, z_frac),
        }
        road = {"pattern": Format.holding(0, patterns - 1), "sector": Format.holding(0, strips.sectors - 1)}
        dropped = {"dropped_hits": Format(_COUNT_BITS), "dropped_roads": Format(_COUNT_BITS)}
        return cls(load_layout(strips), hit | end, road | dropped | end)
