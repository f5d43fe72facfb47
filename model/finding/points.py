"""The coarse cylindrical coordinates in which hits are binned and windows are tested."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from tripletfit.model.arith.taken import Column, Taken
from tripletfit.model.arith.words import Format
from tripletfit.model.base.arrays import Floats, Ints
from tripletfit.model.config.detector import Detector
from tripletfit.model.config.formats import coordinate_step_mm

PHI_BITS = 16
PHI_MASK = (1 << PHI_BITS) - 1
PHI_STEP = 2 * np.pi / (1 << PHI_BITS)
LENGTH_BITS = 15
"""Of z with its sign. The radius has one less."""
POINT_LAYOUT = {"phi": Format(PHI_BITS), "r": Format(LENGTH_BITS), "z": Format(LENGTH_BITS, True)}


@dataclass(frozen=True)
class Points:
    """Integers, rounded down: φ from 0 to a full turn, and r and z in the steps of a `Grid`."""

    phi: Ints
    r: Ints
    z: Ints

    def __getitem__(self, index: Any) -> "Points":
        return Points(self.phi[index], self.r[index], self.z[index])

    def at(self, rows: Ints) -> "PointColumns":
        rows = rows.astype(np.int32, copy=False)
        return {name: Taken(values, rows) for name, values in vars(self).items()}


PointColumns = Mapping[str, Column]
"""The fields of `Points`, as a graph takes them."""


def hit_columns(name: str, points: PointColumns) -> dict[str, Column]:
    return {f"{name}_{field}": values for field, values in points.items()}


@dataclass(frozen=True)
class Grid:
    """The steps depend on the detector alone, so one set of tables serves every word length."""

    r_step_mm: float
    z_step_mm: float

    @classmethod
    def of(cls, detector: Detector) -> Self:
        reaches = (detector.envelope_radius_mm, detector.envelope_half_length_mm)
        return cls(*(coordinate_step_mm(reach, LENGTH_BITS) for reach in reaches))

    def points(self, x: Floats, y: Floats, z: Floats) -> Points:
        """For hits inside the detector's envelope."""
        steps = (np.arctan2(y, x) / PHI_STEP, np.sqrt(x * x + y * y) / self.r_step_mm, z / self.z_step_mm)
        phi, r, along = (np.floor(values).astype(np.int32) for values in steps)
        return Points(phi & PHI_MASK, r, along)


def signed_turn(difference: Ints) -> Ints:
    """A difference of two φ, taken the short way round."""
    half = 1 << (PHI_BITS - 1)
    return ((difference + half) & PHI_MASK) - half
