"""The reference trajectory of the broken-line fit: a helix from each hit to the next, and how its ends turn."""

from dataclasses import dataclass

import numpy as np

from tripletfit.model.base.arrays import Bools, Floats
from tripletfit.model.event_data.measurements import Measurements
from tripletfit.model.geometry.helix import (
    KAPPA,
    LEFT,
    PHI,
    THETA,
    Step,
    Z,
    dense,
    product,
    transport_jacobian,
)
from tripletfit.model.geometry.vector import Points
from tripletfit.model.reference.profile import Profile
from tripletfit.model.reference.segment import ARRIVING, LEAVING, POLAR

_NEWTON_STEPS = 2
# There may be no helix of the wanted curvature. The fit's linear terms cover what is left.
_LARGEST_STEP = 0.1


@dataclass(frozen=True)
class SegmentEnd:
    """One end of every segment, as arrays whose last two axes are (segments, tracks).

    The parameters of a segment are five: the offsets of its first point along its fine and its coarse axis, those of
    its second point, and the change of κ.
    """

    heading: Points
    theta: Floats
    turning: Floats  # (2, 5, …): the derivatives of φ and ϑ by the parameters


@dataclass(frozen=True)
class BrokenLine:
    leaving: SegmentEnd
    arriving: SegmentEnd
    kappa: Floats  # (segments, tracks): the curvature that each segment has

    def bent_by(self, profile: Profile) -> "BrokenLine":
        """With the ends of a track whose curvature changes on the way. `kappa` then refers to the first hit."""
        turns = profile.turns(self.kappa)
        # Each segment takes the κ that keeps its bend. At any other, its ends could turn by radians near the pole.
        by_kappa = self.arriving.turning[0, 4] - self.leaving.turning[0, 4]
        change = (turns[LEAVING] - turns[ARRIVING]) / (by_kappa + profile.slope[ARRIVING] - profile.slope[LEAVING])

        def bent(end: SegmentEnd, azimuth: int) -> SegmentEnd:
            turning = end.turning.copy()
            turning[:, 4] += profile.slope[[azimuth, POLAR]]
            phi, theta = turns[[azimuth, POLAR]] + turning[:, 4] * change
            return SegmentEnd(end.heading * np.exp(1j * phi), end.theta + theta, turning)

        return BrokenLine(bent(self.leaving, LEAVING), bent(self.arriving, ARRIVING), self.kappa + change)


def broken_line(hits: Measurements, kappa: Floats, half_bend: Floats, settled: Bools) -> BrokenLine:
    """Helices of the curvature `kappa` through the points. `half_bend` is a first guess, and stays where `settled`."""
    chord, rise = np.diff(hits.position, axis=0), np.diff(hits.z, axis=0)
    distance = np.abs(chord)
    for _ in range(_NEWTON_STEPS):
        arc = distance / np.sinc(half_bend / np.pi)
        length2 = arc * arc + rise * rise
        slope = 1 - arc * (arc - arc * arc / distance * np.cos(half_bend)) / length2
        step = np.clip((kappa * np.sqrt(length2) / 2 - half_bend) / slope, -_LARGEST_STEP, _LARGEST_STEP)
        half_bend = np.where(settled, half_bend, half_bend + step)
    arc = distance / np.sinc(half_bend / np.pi)
    rotation, bending, cot_theta = np.exp(1j * half_bend), 2 * half_bend / arc, rise / arc
    headings = chord / distance * rotation.conj(), chord / distance * rotation
    jacobian = dense(
        transport_jacobian(Step(bending, arc, distance * rotation.real, distance * rotation.imag), cot_theta)
    )

    # The deviations at both ends by the parameters. An offset within a layer is partly one along the track.
    start, end = np.zeros((2, 5, 5, *arc.shape))
    ahead = np.zeros((4, *arc.shape))
    for side, (deviation, points) in enumerate(((start, slice(-1)), (end, slice(1, None)))):
        for parameter, axis in enumerate((hits.fine[points], hits.coarse[points]), start=2 * side):
            deviation[LEFT, parameter], deviation[Z, parameter] = axis.across(headings[side], cot_theta)
            ahead[parameter] = axis.x * headings[side].real + axis.y * headings[side].imag
    start[KAPPA, 4] = 1
    # The angles at the start are those that lead to the offsets at the end.
    miss_left, miss_z = end[[LEFT, Z]] - product(jacobian[[LEFT, Z]], start)
    determinant = jacobian[LEFT, PHI] * jacobian[Z, THETA] - jacobian[LEFT, THETA] * jacobian[Z, PHI]
    start[PHI] = (jacobian[Z, THETA] * miss_left - jacobian[LEFT, THETA] * miss_z) / determinant
    start[THETA] = (jacobian[LEFT, PHI] * miss_z - jacobian[Z, PHI] * miss_left) / determinant
    leaving, arriving = start[[PHI, THETA]], product(jacobian[[PHI, THETA]], start)
    leaving[0, :2] += bending * ahead[:2]
    arriving[0, 2:4] += bending * ahead[2:]

    theta = np.arctan2(arc, rise)
    ends = SegmentEnd(headings[0], theta, leaving), SegmentEnd(headings[1], theta, arriving)
    return BrokenLine(*ends, bending * np.sin(theta))
