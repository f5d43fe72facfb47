"""The helix between two hits, and how its directions answer to a moved end or to a kink on the way."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tripletfit.model.base.arrays import Floats
from tripletfit.model.event_data.measurements import Measurements
from tripletfit.model.geometry.vector import Points, Vector, nothing

# The angles of a segment: φ at its two ends, and ϑ.
LEAVING, ARRIVING, POLAR = range(3)


@dataclass(frozen=True)
class Segment:
    """Arrays whose last axis is that of the tracks. Indexing applies to all of them."""

    along_x: Floats  # the chord's unit vector: cos φ01
    along_y: Floats
    chord: Floats  # d
    half_bend: Floats  # a
    sin_bend: Floats
    cos_bend: Floats
    arc: Floats  # s, transverse
    length: Floats  # L, in space
    sin_theta: Floats
    cos_theta: Floats
    bend_gain: Floats  # n
    polar_gain: Floats  # g

    def __getitem__(self, index: Any) -> "Segment":
        return Segment(**{name: values[index] for name, values in vars(self).items()})

    @property
    def along(self) -> Points:
        return self.along_x + 1j * self.along_y

    @property
    def leaving(self) -> Points:
        """The heading at the start."""
        return self.along * (self.cos_bend - 1j * self.sin_bend)

    @property
    def arriving(self) -> Points:
        return self.along * (self.cos_bend + 1j * self.sin_bend)

    def limited(self, bend_gain: float) -> "Segment":
        """With gains no greater than `bend_gain` allows."""
        share = np.minimum(bend_gain / np.abs(self.bend_gain), 1)
        return replace(self, bend_gain=self.bend_gain * share, polar_gain=self.polar_gain * share)

    def direction(self, heading: Points) -> Vector:
        return Vector(heading.real * self.sin_theta, heading.imag * self.sin_theta, self.cos_theta)

    def way_to(self, fraction: Floats | float) -> tuple[Points, Points]:
        """The transverse way from the start to the point at `fraction` of the arc, and the heading there."""
        rotation = np.exp(1j * self.half_bend * fraction)
        direction = self.leaving * rotation
        return self._chord_of(fraction) * direction, direction * rotation

    def by_curvature(self) -> Floats:
        """The derivatives of the three angles by κ, with both ends held."""
        return np.stack([-self.bend_gain, self.bend_gain, self.polar_gain]) * (self.length / 2)

    def gradient(self, angle: int, parts: str = "xyz") -> Vector:
        """Of one of the three angles, by the position of the end at a fixed κ. Only its `parts` are worked out."""
        x = y = z = nothing(self.chord.shape)
        # A segment that grows by some share bends more by that share.
        bend = self.half_bend * (self.polar_gain if angle == POLAR else self.bend_gain)
        bend = -bend if angle == LEAVING else bend
        if "x" in parts:
            along = (
                (bend * self.sin_theta + self.cos_theta if angle == POLAR else bend * self.sin_theta)
                * self.sin_theta
                / self.chord
            )
            x, y = along * self.along_x, along * self.along_y
            if angle != POLAR:
                x -= self.along_y / self.chord
                y += self.along_x / self.chord
        if "z" in parts:
            z = (bend * self.cos_theta - self.sin_theta if angle == POLAR else bend * self.cos_theta) / self.length
        return Vector(x, y, z)

    def by_shift(self, shift: Points, rise: Floats | float) -> Floats:
        """The changes of the three angles if the end moves. `shift` is along + i·left of the chord."""
        stretch, turn = shift.real / self.chord, shift.imag / self.chord
        excess = self.half_bend * (self.sin_theta**2 * stretch + self.cos_theta * rise / self.length)
        polar = self.sin_theta * (self.cos_theta * stretch - rise / self.length) + self.polar_gain * excess
        return np.stack([turn - self.bend_gain * excess, turn + self.bend_gain * excess, polar])

    def by_azimuthal_kink(self, fraction: Floats | float) -> Floats:
        """The three angles less the track's own, if its φ has a kink of 1 at `fraction`."""
        errors = self.by_shift(1j * self._remainder(fraction), 0.0)
        errors[ARRIVING] -= 1
        return errors

    def by_polar_kink(self, fraction: Floats) -> Floats:
        """The same for a kink in ϑ. The polar angle is compared with the track's before the kink."""
        return self.by_shift(self._remainder(fraction) * self.cos_theta / self.sin_theta, (fraction - 1) * self.arc)

    def _remainder(self, fraction: Floats | float) -> Points:
        """From the point at `fraction` to the end, seen along the chord."""
        return np.asarray(self._chord_of(1 - fraction) * np.exp(1j * self.half_bend * fraction))

    def _chord_of(self, fraction: Floats | float) -> Floats:
        return np.asarray(self.arc * fraction * np.sinc(self.half_bend * fraction / np.pi))


def helix_segment(dx: Floats, dy: Floats, dz: Floats, chord: Floats, sin_bend: Floats, cos_bend: Floats) -> Segment:
    half_bend = np.arctan2(sin_bend, cos_bend)
    # Series take over near a straight line, where the closed forms cancel.
    square = half_bend * half_bend
    bent = square > 1e-4
    stretch = np.divide(half_bend, sin_bend, out=1 + square * (1 / 6 + square * (7 / 360)), where=bent)
    series = half_bend * (1 / 3 + square * (1 / 45 + square * (2 / 945)))
    stretch_rate = np.divide(1 - stretch * cos_bend, half_bend, out=series, where=bent)  # u, the derivative of its log
    arc = chord * stretch
    length = np.sqrt(arc * arc + dz * dz)
    sin_theta, cos_theta = arc / length, dz / length
    bend_gain = 1 / (1 - half_bend * stretch_rate * sin_theta * sin_theta)
    polar_gain = bend_gain * stretch_rate * sin_theta * cos_theta
    along = dx / chord, dy / chord
    return Segment(
        *along, chord, half_bend, sin_bend, cos_bend, arc, length, sin_theta, cos_theta, bend_gain, polar_gain
    )


def segments_between(hits: Measurements, half_bend: Floats, which: Any = ...) -> Segment:
    """From each hit to the next, of shape (hits − 1, tracks), or those at the index `which`."""
    dx, dy, dz = (values[1:][which] - values[:-1][which] for values in (hits.x, hits.y, hits.z))
    half_bend = half_bend[which]
    return helix_segment(dx, dy, dz, np.sqrt(dx * dx + dy * dy), np.sin(half_bend), np.cos(half_bend))


def off_the_pole(hits: Measurements, half_bend: Floats, bend_gain: float) -> Floats:
    """The nearest half bends whose gain is no greater than `bend_gain`."""
    probe = 1e-6
    inverse, beside = (1 / segments_between(hits, half_bend + shift).bend_gain for shift in (0, probe))
    step = (np.copysign(1 / bend_gain, inverse) - inverse) * probe / (beside - inverse)
    return np.where(np.abs(inverse) < 1 / bend_gain, half_bend + step, half_bend)
