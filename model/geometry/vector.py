"""Arrays of vectors, in the transverse plane and in space."""

from dataclasses import dataclass
from typing import Any, Self, cast

import numpy as np
from numpy.typing import NDArray

from tripletfit.model.base.arrays import Floats, map_arrays

Points = NDArray[np.complexfloating[Any, Any]]
"""Vectors in the transverse plane, as x + iy."""


def nothing(shape: tuple[int, ...]) -> Floats:
    """Zeros that take no memory, and that slices leave recognisable. Most parts of most axes are such."""
    return np.broadcast_to(0.0, shape)


def is_nothing(values: Floats) -> bool:
    return not any(values.strides) and values.size > 0 and not values.flat[0]


@dataclass(frozen=True)
class Vector:
    x: Floats
    y: Floats
    z: Floats

    @staticmethod
    def heading(transverse: Points, cot_theta: Floats) -> "Vector":
        """The unit vector of a track."""
        sin_theta = 1 / np.sqrt(1 + cot_theta * cot_theta)
        return Vector(transverse.real * sin_theta, transverse.imag * sin_theta, cot_theta * sin_theta)

    def __getitem__(self, index: Any) -> Self:
        return map_arrays(lambda values: values[index], self)

    @property
    def transverse(self) -> Points:
        return self.x + 1j * self.y

    def dot(self, other: "Vector") -> Floats:
        """Parts of `other` that are `nothing` cost no time."""
        product, *more = (getattr(self, name) * getattr(other, name) for name in other.parts())
        for part in more:
            product += part
        return cast(Floats, product)

    def parts(self) -> str:
        """The names of those that may differ from 0."""
        return "".join(name for name in "xyz" if not is_nothing(getattr(self, name)))

    def across(self, heading: Points, cot_theta: Floats) -> tuple[Floats, Floats]:
        """What a track sees of it: the offset to its left, and that in z at the same transverse path."""
        ahead = self.x * heading.real + self.y * heading.imag
        return self.y * heading.real - self.x * heading.imag, self.z - cot_theta * ahead
