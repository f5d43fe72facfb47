"""How the errors of the hits move the kinks of each triplet, and the start of the track."""

from dataclasses import dataclass

import numpy as np

from tripletfit.model.base.arrays import Floats
from tripletfit.model.event_data.measurements import Axis, Measurements
from tripletfit.model.reference.geometry import TripletGeometry
from tripletfit.model.reference.segment import ARRIVING, LEAVING, POLAR


@dataclass(frozen=True)
class HitSource:
    """What a step of each hit along one of its axes does in one plane, with its sign."""

    c0: Floats  # (triplets, tracks): tk or zk, the change of the kink by the triplet's hit 0
    c1: Floats
    c2: Floats
    offset: Floats  # (tracks): that of the start's offset by the track's first hit
    aim0: Floats  # that of the start's angle by the first hit
    aim1: Floats  # and by the second

    def times(self, step: Floats) -> "HitSource":
        """From steps of 1 mm to those of shape (hits, tracks)."""
        kinks = self.c0 * step[:-2], self.c1 * step[1:-1], self.c2 * step[2:]
        return HitSource(*kinks, self.offset * step[0], self.aim0 * step[0], self.aim1 * step[1])

    def total(self) -> "Displacement":
        """Of all steps together."""
        return Displacement(self.c0 + self.c1 + self.c2, np.stack([self.offset, self.aim0 + self.aim1]))


@dataclass(frozen=True)
class Displacement:
    kink: Floats  # (triplets, tracks)
    start: Floats  # (2, tracks): the offset and the angle


@dataclass(frozen=True)
class PlaneSources:
    errors: tuple[HitSource, ...]  # independent ones, for steps of one σ
    offsets: tuple[Displacement, ...]  # from the points to where the hits were measured

    @property
    def variance(self) -> Floats:
        """Σ tk² or Σ zk²."""
        first, *others = (error.c0 * error.c0 + error.c1 * error.c1 + error.c2 * error.c2 for error in self.errors)
        return sum(others, start=first)


class PlaneResponse:
    """The gradients of one plane's kinks and start by the positions of the hits, at a fixed κ."""

    def __init__(self, geometry: TripletGeometry, *, transverse: bool) -> None:
        leaving, arriving = (LEAVING, ARRIVING) if transverse else (POLAR, POLAR)
        start = geometry.first[0]
        self._before, self._after = geometry.first.gradient(arriving), geometry.second.gradient(leaving)
        self._aim = start.gradient(leaving) if transverse else self._before[0]
        self._direction, self._plane = (start.leaving, start.cos_theta / start.sin_theta), 0 if transverse else 1

    def along(self, axis: Axis) -> HitSource:
        """For steps of 1 mm."""
        middle = axis[1:-1]
        at_middle = self._before.dot(middle)
        at_middle += self._after.dot(middle)
        kinks = self._before.dot(axis[:-2]), -at_middle, self._after.dot(axis[2:])
        offset = axis[0].across(*self._direction)[self._plane]
        return HitSource(*kinks, offset, -self._aim.dot(axis[0]), self._aim.dot(axis[1]))


def hit_sources(hits: Measurements, geometry: TripletGeometry, *, transverse: bool) -> PlaneSources:
    """The transverse plane sees the fine errors, the other the coarse ones, and both those along the normal.

    The bend of a large segment hangs on the length of its chord, so there every error acts in both planes.
    """
    response = PlaneResponse(geometry, transverse=transverse)
    own, other = (hits.fine, hits.coarse) if transverse else (hits.coarse, hits.fine)
    seen = [(response.along(own), own.sigma, own.offset)]
    if hits.normal.sigma.any():
        seen.append((response.along(hits.normal), hits.normal.sigma, hits.normal.offset))
    if (large := geometry.large).any():
        seen.append((response.along(other), other.sigma * large, other.offset * large))
    return PlaneSources(
        tuple(source.times(sigma) for source, sigma, _ in seen),
        tuple(source.times(offset).total() for source, _, offset in seen if offset.any()),
    )


def line_errors(hits: Measurements, geometry: TripletGeometry) -> tuple[Displacement, ...]:
    """What it does in the transverse plane if strips were slid to a line whose z is off by 1 mm, or its ϑ by 1 rad.

    This is all that couples the planes: in a barrel, κ is known no better than sin ϑ.
    """
    counts = hits.is_strip.any(axis=0) & ~geometry.large
    if not counts.any():
        return ()
    first, last = geometry.first, geometry.second[-1]
    arc = np.concatenate([np.zeros((1, hits.tracks)), first.arc, last.arc[None]])
    for hit in range(2, len(arc)):
        arc[hit] += arc[hit - 1]
    cot_theta = (hits.z[-1] - hits.z[0]) / arc[-1]
    heading = np.concatenate([first.leaving, geometry.second[-1:].leaving, last.arriving[None]])
    step = counts / hits.coarse.across(heading, cot_theta)[1]
    source = PlaneResponse(geometry, transverse=True).along(hits.coarse)
    return source.times(step).total(), source.times(step * arc * -(1 + cot_theta * cot_theta)).total()
