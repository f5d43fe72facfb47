"""A named memory: its words, and the bit fields that they are made of."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

# A name becomes a file name, a key of an archive and an HDL identifier.
_NAME = re.compile(r"[a-z][a-z0-9_]*")


@dataclass(frozen=True)
class Field:
    """Some bits of a word: an integer, in two's complement if `signed`, that stands for `scale` times it in `unit`."""

    name: str
    bits: int
    signed: bool = False
    scale: float = 1.0
    unit: str = ""
    meaning: str = ""

    def __post_init__(self) -> None:
        _check_name(self.name)
        if self.bits < 1:
            raise ValueError(f"the field {self.name} needs at least one bit, not {self.bits}")
        for key, kind in {"bits": int, "signed": bool, "scale": float}.items():
            object.__setattr__(self, key, kind(getattr(self, key)))  # numpy's scalars overflow, and are not JSON

    @classmethod
    def holding(cls, name: str, values: ArrayLike, *, scale: float = 1.0, unit: str = "", meaning: str = "") -> Self:
        """The narrowest field that holds all of `values`."""
        integers = _integers(values, name)
        low, high = int(integers.min(initial=0)), int(integers.max(initial=0))
        bits = max(high, ~low).bit_length() + 1 if low < 0 else max(high.bit_length(), 1)
        return cls(name, bits, low < 0, scale, unit, meaning)

    @property
    def limits(self) -> tuple[int, int]:
        """The least and the greatest integer."""
        low = -(1 << (self.bits - 1)) if self.signed else 0
        return low, low + (1 << self.bits) - 1

    def outwards(self, ends: NDArray[Any]) -> NDArray[np.int64]:
        """Ends of windows in this field's steps, rounded away from their middle. A lower end is named `…_low`."""
        rounded = (np.floor if self.name.endswith("_low") else np.ceil)(ends)
        return np.asarray(np.clip(rounded, *self.limits), np.int64)

    @property
    def is_wide(self) -> bool:
        """Whether its values are past int64, and so are held as Python integers."""
        return self.bits - self.signed > 63


def word_layout(fields: Iterable[Field]) -> list[dict[str, Any]]:
    """Fields as a manifest lists them: from the lowest bits up, each with the position of its lowest bit."""
    entries, lsb = [], 0
    for field in fields:
        entries.append({"name": field.name, "lsb": lsb} | asdict(field))
        lsb += field.bits
    return entries


class Memory:
    """Words made of `fields`, the first in the lowest bits. `address` says in words what selects one.

    `values` has an integer array for each field. One of several dimensions is laid out with its last index fastest.
    """

    def __init__(self, name: str, fields: Sequence[Field], values: Mapping[str, ArrayLike], address: str = "") -> None:
        _check_name(name)
        names = [field.name for field in fields]
        if not names or sorted(names) != sorted(values):
            raise ValueError(f"{name}: the fields {names} must differ, and match the values {list(values)}")
        self.name, self.fields, self.address = name, tuple(fields), address
        self._values = {field.name: _fitted(values[field.name], field, name) for field in fields}
        depths = {len(column) for column in self._values.values()}
        if len(depths) > 1 or 0 in depths:
            raise ValueError(f"{name}: all fields need one depth of at least 1, not {sorted(depths)}")
        self.depth = depths.pop()
        self.width = sum(field.bits for field in fields)

    def __getitem__(self, field: str) -> NDArray[Any]:
        """One field of every word, read-only: int64, or Python integers if the field is wide."""
        return self._values[field]

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Memory)
            and (self.name, self.layout()) == (other.name, other.layout())
            and all(np.array_equal(column, other[name]) for name, column in self._values.items())
        )

    def __repr__(self) -> str:
        return f"<Memory {self.name}: {self.depth} words of {self.width} bits>"

    @property
    def bits(self) -> int:
        return self.depth * self.width

    def words(self) -> list[int]:
        """Every word as an unsigned integer."""
        packed = np.zeros(self.depth, np.int64 if self.width < 64 else object)
        for field in reversed(self.fields):
            packed = (packed << field.bits) | (self[field.name].astype(packed.dtype) & ((1 << field.bits) - 1))
        words: list[int] = packed.tolist()
        return words

    def layout(self) -> dict[str, Any]:
        """All but the name and the content, as a manifest holds it."""
        return {"depth": self.depth, "width": self.width, "address": self.address, "fields": word_layout(self.fields)}


def _check_name(name: str) -> None:
    if not _NAME.fullmatch(name):
        raise ValueError(f"{name!r} is not a name of lower-case letters, digits and underscores")


def _integers(values: ArrayLike, name: str) -> NDArray[Any]:
    # Left to itself, numpy turns a list with both small numbers and numbers from 2^63 up into floats.
    array = (values if isinstance(values, np.ndarray) else np.array(values, dtype=object)).ravel()
    if array.dtype.kind in "iub":
        return array
    if array.dtype != object or not all(isinstance(value, int | np.integer) for value in array):
        raise ValueError(f"{name} must hold integers")
    return np.array([int(value) for value in array], dtype=object)


def _fitted(values: ArrayLike, field: Field, memory: str) -> NDArray[Any]:
    """A frozen copy of `values`, none of which may be cut by the field."""
    integers = _integers(values, f"{memory}.{field.name}")
    low, high = field.limits
    for extreme in (int(integers.min(initial=0)), int(integers.max(initial=0))):
        if not low <= extreme <= high:
            raise ValueError(f"{memory}.{field.name} holds {low} to {high}, not {extreme}")
    column = (integers.astype(np.int64) if integers.dtype == bool else integers).astype(
        object if field.is_wide else np.int64
    )
    column.flags.writeable = False
    return column
