"""Arrays of vectors, in the transverse plane and in space."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from tripletfit.model.base.arrays import Floats, map_arrays

Points = NDArray[np.complexfloating[Any, Any]]
"""Vectors in the transverse plane, as x + iy."""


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
        product = self.x * other.x
        product += self.y * other.y
        product += self.z * other.z
        return product

    def across(self, heading: Points, cot_theta: Floats) -> tuple[Floats, Floats]:
        """What a track sees of it: the offset to its left, and that in z at the same transverse path."""
        ahead = self.x * heading.real + self.y * heading.imag
        return self.y * heading.real - self.x * heading.imag, self.z - cot_theta * ahead
