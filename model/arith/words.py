"""Number formats, and words made of named fields."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from tripletfit.model.base.arrays import Columns, Floats, Ints


@dataclass(frozen=True)
class Format:
    """An integer of `bits`, two's complement if `signed`, that counts steps of 2^−`frac`."""

    bits: int
    signed: bool = False
    frac: int = 0

    @staticmethod
    def holding(lo: int, hi: int, frac: int = 0) -> "Format":
        """The narrowest format for the integers from `lo` to `hi`."""
        if lo >= 0:
            return Format(max(hi.bit_length(), 1), False, frac)
        return Format(max(~lo, hi).bit_length() + 1, True, frac)

    @property
    def lo(self) -> int:
        return -(1 << self.bits - 1) if self.signed else 0

    @property
    def hi(self) -> int:
        return self.lo + (1 << self.bits) - 1

    @property
    def signed_bits(self) -> int:
        return self.bits + (not self.signed)

    @property
    def step(self) -> float:
        return 2.0**-self.frac

    def encode(self, values: Floats) -> Ints:
        """Round to the nearest step, and saturate."""
        limited = np.clip(values, self.lo * self.step, self.hi * self.step)
        return np.asarray(np.rint(limited / self.step), np.int64)

    def decode(self, integers: Ints) -> Floats:
        return integers * self.step

    def __str__(self) -> str:
        return f"{'signed' if self.signed else 'unsigned'} {self.bits} bits in steps of 2^{-self.frac}"


Layout = Mapping[str, Format]
"""The fields of a word, the lowest bits first."""

Words = NDArray[np.uint8]
"""Words of any width: a row for each, with its lowest byte first."""


def width_of(layout: Layout) -> int:
    return sum(field.bits for field in layout.values())


def offsets_of(layout: Layout) -> dict[str, int]:
    widths = [field.bits for field in layout.values()]
    return {name: sum(widths[:index]) for index, name in enumerate(layout)}


def pack(layout: Layout, columns: Columns) -> Words:
    """Words from integer columns. A value that its field cannot hold is a bug, and raises."""
    width, count = width_of(layout), len(columns[next(iter(layout))])
    limbs = np.zeros((width // 64 + 2, count), np.uint64)
    for name, offset in offsets_of(layout).items():
        field, values = layout[name], np.asarray(columns[name], np.int64)
        if count and not field.lo <= int(values.min()) <= int(values.max()) <= field.hi:
            raise ValueError(f"{name} does not fit its field: {field}")
        bits = values.view(np.uint64) & np.uint64((1 << min(field.bits, 64)) - 1)
        limb, shift = divmod(offset, 64)
        limbs[limb] |= bits << np.uint64(shift)
        limbs[limb + 1] |= bits >> np.uint64(64 - shift)  # numpy shifts by 64 to zero
    return np.ascontiguousarray(limbs.T, "<u8").view(np.uint8)[:, : -(-width // 8)]


def unpack(layout: Layout, words: Words) -> Columns:
    """Integer columns from words. Of a field wider than 63 bits, the lowest 63 are returned."""
    padded = np.zeros((len(words), 8 * (width_of(layout) // 64 + 2)), np.uint8)
    padded[:, : words.shape[1]] = words
    limbs = padded.view("<u8").T
    columns: Columns = {}
    for name, offset in offsets_of(layout).items():
        field, (limb, shift) = layout[name], divmod(offset, 64)
        bits = (limbs[limb] >> np.uint64(shift)) | (limbs[limb + 1] << np.uint64(64 - shift))
        spare = 64 - min(field.bits, 63)
        top = bits << np.uint64(spare)
        columns[name] = top.view(np.int64) >> spare if field.signed else (top >> np.uint64(spare)).view(np.int64)
    return columns


def to_integers(words: Words) -> list[int]:
    return [int.from_bytes(row.tobytes(), "little") for row in words]


def from_integers(layout: Layout, integers: list[int]) -> Words:
    size = -(-width_of(layout) // 8)
    return np.frombuffer(b"".join(word.to_bytes(size, "little") for word in integers), np.uint8).reshape(-1, size)
