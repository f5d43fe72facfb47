"""The surfaces of layers. Each is a line segment in the r–z plane, turned about the z axis."""

from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from tripletfit.model.base.arrays import Bools, Floats, Ints
from tripletfit.model.geometry.vector import Vector, nothing

NO_SURFACE = -1


@dataclass(frozen=True, eq=False)
class Surface:
    """One surface, or an array of them: `Surface.stack(surfaces)[layer]` has one for each hit.

    A point has three coordinates on it: its azimuth, its place `along` the segment, and its `depth` along the normal.

    | shape    | along | depth | normal                 |
    | cylinder | z     | r     | away from the axis     |
    | disc     | r     | ±z    | away from the z = 0 plane |
    """

    normal_r: Floats
    normal_z: Floats
    along_r: Floats
    along_z: Floats
    position: Floats  # the nominal depth
    spread: Floats  # points lie within the position ± this
    low: Floats  # the ends of the segment
    high: Floats

    @staticmethod
    def cylinder(radius: float, half_length: float, spread: float = 0.0) -> "Surface":
        return Surface(*np.array([1.0, 0.0, 0.0, 1.0, radius, spread, -half_length, half_length]))

    @staticmethod
    def disc(z: float, r_min: float, r_max: float, spread: float = 0.0) -> "Surface":
        return Surface(*np.array([0.0, -1.0 if z < 0 else 1.0, 1.0, 0.0, abs(z), spread, r_min, r_max]))

    @staticmethod
    def stack(surfaces: Iterable["Surface"]) -> "Surface":
        rows = [[getattr(surface, field.name) for field in fields(Surface)] for surface in surfaces]
        return Surface(*np.array(rows).T.copy())

    def __getitem__(self, index: Any) -> "Surface":
        return Surface(*(getattr(self, field.name)[index] for field in fields(self)))

    def __len__(self) -> int:
        return len(self.position)

    @property
    def is_disc(self) -> Bools:
        return np.asarray(self.normal_r == 0)

    def depth(self, r: Floats | float, z: Floats | float) -> Floats:
        """The part of a point, or of a vector, along the normal."""
        return self.normal_r * r + self.normal_z * z

    def along(self, r: Floats | float, z: Floats | float) -> Floats:
        """The part of a point, or of a vector, along the segment."""
        return self.along_r * r + self.along_z * z

    def point(self, along: Floats | float, depth: Floats | float | None = None) -> tuple[Floats, Floats]:
        """r and z, by default at the nominal depth."""
        depth = self.position if depth is None else depth
        return self.normal_r * depth + self.along_r * along, self.normal_z * depth + self.along_z * along

    def coordinates(self, x: Floats, y: Floats, z: Floats) -> tuple[Floats, Floats, Floats]:
        """Azimuth, along and depth. Hits are searched by the first two."""
        r = np.hypot(x, y)
        return np.arctan2(y, x), self.along(r, z), self.depth(r, z)

    def axes(self, x: Floats, y: Floats) -> tuple[Vector, Vector, Vector]:
        """Unit vectors at a point: the azimuth, which is measured finely; that along which strips run; the normal."""
        scale = 1 / np.sqrt(x * x + y * y)
        cos, sin, zero = x * scale, y * scale, nothing(scale.shape)

        def turned(r: Floats, z: Floats) -> Vector:
            part_x, part_y = (r * cos, r * sin) if r.any() else (zero, zero)
            return Vector(part_x, part_y, np.broadcast_to(z, cos.shape) if z.any() else zero)

        return Vector(-sin, cos, zero), turned(self.along_r, self.along_z), turned(self.normal_r, self.normal_z)

    def spans(self, along: Floats) -> Bools:
        return (along >= self.low) & (along <= self.high)

    def holds(self, r: Floats, z: Floats) -> Bools:
        return (np.abs(self.depth(r, z) - self.position) <= self.spread) & self.spans(self.along(r, z))

    def widened(self, along: Floats | float, depth: Floats | float) -> "Surface":
        """With a margin at both ends, and on both faces."""
        return replace(self, spread=self.spread + depth, low=self.low - along, high=self.high + along)

    def corners(self) -> tuple[Floats, Floats]:
        """r and z, of shape (4, …), in order around the rectangle that the spread makes of the segment."""
        near, far = self.position - self.spread, self.position + self.spread
        return self.point(np.stack([self.low, self.high, self.high, self.low]), np.stack([near, near, far, far]))

    def ends(self) -> tuple[Floats, Floats]:
        """r and z, of shape (2, …), at the nominal depth."""
        return self.point(np.stack([self.low, self.high]))

    def line_crossing(self, z0: Floats | float, cot_theta: Floats | float) -> Floats:
        """How far along the surface, or its continuation, a straight track from the axis meets it. NaN if never."""
        with np.errstate(divide="ignore", invalid="ignore"):
            r = (self.position - self.depth(0.0, z0)) / self.depth(1.0, cot_theta)
            return np.where(r > 0, self.along(r, z0 + r * cot_theta), np.nan)

    def is_parallel_to(self, other: "Surface") -> bool:
        return bool(self.depth(other.along_r, other.along_z) == 0)

    def faces(self, other: "Surface") -> bool:
        """Whether the two are parallel, and share a stretch of their length."""
        along = self.along(*other.ends())
        return self.is_parallel_to(other) and bool(along.min() < self.high and along.max() > self.low)

    def gap_to(self, other: "Surface") -> float:
        """Between the nominal depths of parallel surfaces."""
        return float(abs(self.depth(*other.point(other.low)) - self.position))

    def crosses(self, other: "Surface") -> bool:
        """Whether the nominal surfaces pass through or lie in each other. They may touch at an end."""
        if self.is_parallel_to(other):
            return self.faces(other) and self.gap_to(other) == 0
        return all(np.prod(a.depth(*b.ends()) - a.position) < 0 for a, b in ((self, other), (other, self)))


def holder_of(surfaces: Surface, r: Floats, z: Floats) -> Ints:
    """Which of the stacked surfaces holds each point, or `NO_SURFACE`. Of several, the one that holds it deepest."""
    holder, inside = np.full(len(r), NO_SURFACE, np.int8), np.full(len(r), -np.inf)
    normals = list(zip(surfaces.normal_r.tolist(), surfaces.normal_z.tolist(), strict=True))
    near: dict[tuple[float, float], tuple[Ints, Floats, Floats]] = {}
    for index, normal in enumerate(normals):
        surface = surfaces[index]
        if normal not in near:
            near[normal] = _within_box(surfaces[[each == normal for each in normals]], r, z)
        rows, depth, along = near[normal]
        own = np.flatnonzero(
            (depth >= surface.position - surface.spread) & (depth <= surface.position + surface.spread)
        )
        rows, margin = rows[own], surface.spread - np.abs(depth[own] - surface.position)
        better = surface.spans(along[own]) & (margin > inside[rows])
        rows = rows[better]
        holder[rows], inside[rows] = index, margin[better]
    return holder


def _within_box(parallel: Surface, r: Floats, z: Floats) -> tuple[Ints, Floats, Floats]:
    """Which points lie in the box around some surfaces, with their depth and their place along those."""
    first = parallel[0]
    depth, along = first.depth(r, z), first.along(r, z)
    held = (depth >= (parallel.position - parallel.spread).min()) & (
        depth <= (parallel.position + parallel.spread).max()
    )
    rows = np.flatnonzero(held & (along >= parallel.low.min()) & (along <= parallel.high.max()))
    return rows, depth[rows], along[rows]
