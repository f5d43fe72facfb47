"""How the errors of the hits move the kinks of each triplet, and the start of the track."""

from dataclasses import dataclass
from functools import partial
from itertools import accumulate

import numpy as np

from tripletfit.model.base.arrays import Floats
from tripletfit.model.event_data.measurements import Axis, Measurements
from tripletfit.model.geometry.vector import is_nothing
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


def _response(geometry: TripletGeometry, axis: Axis, *, transverse: bool) -> HitSource:
    """Of one plane, at a fixed κ, to steps of 1 mm."""
    leaving, arriving = (LEAVING, ARRIVING) if transverse else (POLAR, POLAR)
    start, parts, middle = geometry.first[0], axis.parts(), axis[1:-1]
    before, after = geometry.first.gradient(arriving, parts), geometry.second.gradient(leaving, parts)
    aim = start.gradient(leaving, parts) if transverse else before[0]
    at_middle = before.dot(middle)
    at_middle += after.dot(middle)
    kinks = before.dot(axis[:-2]), np.negative(at_middle, out=at_middle), after.dot(axis[2:])
    left, rise = geometry.start_axes
    aim0 = -aim.dot(axis[0])
    if transverse and "x" in parts:
        # A step along the track turns it, but is no error.
        aim0 -= 2 * start.half_bend / start.arc * (left.y * axis.x[0] - left.x * axis.y[0])
    return HitSource(*kinks, (left if transverse else rise).dot(axis[0]), aim0, aim.dot(axis[1]))


def hit_sources(hits: Measurements, geometry: TripletGeometry, *, transverse: bool) -> PlaneSources:
    """The transverse plane sees the fine errors, the other the coarse ones, and both those along the normal.

    The bend of a large segment hangs on the length of its chord, so there every error acts in both planes.
    """
    response = partial(_response, geometry, transverse=transverse)
    own, other = (hits.fine, hits.coarse) if transverse else (hits.coarse, hits.fine)
    seen = [(response(own), own.sigma, own.offset)]
    if hits.normal.sigma.any():
        seen.append((response(hits.normal), hits.normal.sigma, hits.normal.offset))
    if (large := geometry.large).any():
        seen.append((response(other), other.sigma * large, other.offset * large))
    return PlaneSources(
        tuple(source.times(sigma) for source, sigma, _ in seen),
        tuple(source.times(offset).total() for source, _, offset in seen if not is_nothing(offset) and offset.any()),
    )


def line_errors(hits: Measurements, geometry: TripletGeometry) -> tuple[Displacement, ...]:
    """What it does in the transverse plane if strips were slid to a line whose z is off by 1 mm, or its ϑ by 1 rad.

    This is all that couples the planes: in a barrel, κ is known no better than sin ϑ.
    """
    counts = hits.is_strip.any(axis=0) & ~geometry.large
    if not counts.any():
        return ()
    arc = np.stack([np.zeros(hits.tracks), *accumulate(geometry.per_segment("arc"))])
    cot_theta, coarse = (hits.z[-1] - hits.z[0]) / arc[-1], hits.coarse
    rise = coarse.z
    if coarse.parts() != "z":
        heading = np.concatenate([geometry.first.leaving, geometry.second[-1:].leaving, geometry.second[-1:].arriving])
        rise = rise - cot_theta * (coarse.x * heading.real + coarse.y * heading.imag)
    source = _response(geometry, coarse, transverse=True).times(counts / rise)
    return source.total(), source.times(arc * -(1 + cot_theta * cot_theta)).total()
