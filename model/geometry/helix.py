"""Steps along a helix, and how they carry small deviations of a track."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from tripletfit.model.base.arrays import Bools, Floats, Ints, map_arrays
from tripletfit.model.geometry.surface import Surface
from tripletfit.model.geometry.vector import Points

# The axes of a covariance. Offsets are taken to the track's left and along z.
LEFT, PHI, Z, THETA, KAPPA = range(5)

Derivatives = dict[int, Floats | float]
"""Of one quantity, by axis. Those that are left out are 0."""


@dataclass(frozen=True)
class Step:
    """A piece of a circle in the transverse plane. `ahead` and `aside` give its end, as seen from its start."""

    bending: Floats
    arc: Floats
    ahead: Floats
    aside: Floats

    @staticmethod
    def along(arc: Floats, bending: Floats) -> "Step":
        half_turn = bending * arc / 2
        # One tangent is much quicker than a sine and a cosine.
        tangent = np.tan(half_turn)
        ahead = arc * np.divide(tangent, half_turn, out=np.ones_like(tangent), where=half_turn != 0) / (1 + tangent**2)
        return Step(bending, arc, ahead, ahead * tangent)

    @staticmethod
    def from_perigee(radius: Floats | float, d0: Floats, bending: Floats) -> "Step":
        """Outwards to `radius`. NaN if the helix does not get there."""
        chord = np.sqrt((radius * radius - d0 * d0) / (1 + bending * d0))
        sine = chord * bending / 2
        stretch = np.divide(np.arcsin(sine), sine, out=np.ones_like(sine), where=sine != 0)
        return Step(bending, chord * stretch, chord * np.sqrt(1 - sine * sine), chord * sine)

    @staticmethod
    def to_perigee(position: Points, heading: Points, bending: Floats) -> tuple["Step", Floats]:
        """To the nearest perigee, backwards if that lies behind, and d0 there."""
        local = position * heading.conj()
        behind, left = local.real.copy(), local.imag.copy()
        sine, cosine = bending * behind, 1 + bending * left
        centre = np.sqrt(sine * sine + cosine * cosine)  # the distance of the circle's centre, in bending radii
        d0 = (2 * left + bending * (behind * behind + left * left)) / (1 + centre)
        arc = np.divide(np.arctan2(sine, cosine), -bending, out=-behind, where=bending != 0)
        return Step(bending, arc, -behind / centre, d0 * cosine / centre - left), d0

    def backwards(self) -> "Step":
        return Step(self.bending, -self.arc, -self.ahead, self.aside)

    @cached_property
    def sine(self) -> Floats:
        """Of the angle by which the track turns."""
        return self.bending * self.ahead

    @cached_property
    def cosine(self) -> Floats:
        return 1 - self.bending * self.aside


@dataclass(frozen=True)
class Helix:
    """Helices, each from a point on."""

    position: Points
    z: Floats
    heading: Points  # of length 1
    bending: Floats
    cot_theta: Floats

    def __getitem__(self, index: Any) -> "Helix":
        return map_arrays(lambda values: values[index], self)

    @cached_property
    def radius(self) -> Floats:
        """Of the point, about the detector's axis."""
        return np.sqrt(self.position.real**2 + self.position.imag**2)

    def advanced(self, arc: Floats) -> "Helix":
        step = Step.along(arc, self.bending)
        position = self.position + self.heading * (step.ahead + 1j * step.aside)
        heading = self.heading * (step.cosine + 1j * step.sine)
        return Helix(position, self.z + arc * self.cot_theta, heading, self.bending, self.cot_theta)

    def to_perigee(self) -> tuple[Step, Floats]:
        """About the detector's axis."""
        return Step.to_perigee(self.position, self.heading, self.bending)

    def arc_to(self, surface: Surface, way: Ints | int = 1, *, ahead: bool = False) -> Floats:
        """The transverse path to a surface or its continuation, which may lie behind. NaN if there is none.

        A cylinder is met on the way out from the nearest perigee (`way` 1) or in to it (−1), or with `ahead` next time.
        """
        to_disc = (surface.point(0.0)[1] - self.z) / self.cot_theta
        if surface.is_disc.all():
            return to_disc
        step, d0 = self.to_perigee()
        arc = step.arc + way * Step.from_perigee(surface.position, d0, self.bending).arc
        if ahead:
            arc = np.where(arc < 0, arc + 2 * np.pi / np.abs(self.bending), arc)
        return np.where(surface.is_disc, to_disc, arc)

    def lies_within(self, surface: Surface) -> Bools:
        """Whether the point is between the ends of a surface."""
        return surface.spans(surface.along(self.radius, self.z))

    def incidence(self, surface: Surface) -> Floats:
        """The cosine of the angle to the normal of a surface at the point."""
        outwards = (self.heading * self.position.conj()).real / self.radius
        return surface.depth(outwards, self.cot_theta) / np.sqrt(1 + self.cot_theta * self.cot_theta)


def transport_jacobian(step: Step, cot_theta: Floats) -> list[Derivatives]:
    """The five deviations after a step, by those before it."""
    inverse_sin2 = 1 + cot_theta * cot_theta
    falling = -cot_theta
    # ϑ and κ act on the transverse plane only through the bending.
    by_theta, by_kappa = step.bending * falling, np.sqrt(inverse_sin2)
    left = (step.ahead * step.ahead + step.aside * step.aside) / 2
    # How far a more bent track gets ahead, (turn − sin turn)/bending², cancels near a straight line.
    series = left * step.sine / 3
    z = falling * np.divide(step.arc - step.ahead, step.bending, out=series, where=step.cosine < 1 - 1e-6)
    return [
        {LEFT: step.cosine, PHI: step.ahead, THETA: left * by_theta, KAPPA: left * by_kappa},
        {LEFT: -step.bending * step.sine, PHI: step.cosine, THETA: step.ahead * by_theta, KAPPA: step.ahead * by_kappa},
        {
            LEFT: falling * step.sine,
            PHI: falling * step.aside,
            Z: 1.0,
            THETA: z * by_theta - step.arc * inverse_sin2,
            KAPPA: z * by_kappa,
        },
        {THETA: 1.0},
        {KAPPA: 1.0},
    ]


def variance_of(derivatives: Derivatives, covariance: Floats) -> Floats:
    total = np.zeros(covariance.shape[2:])
    doubled: Derivatives = {}
    for axis, derivative in derivatives.items():
        row = covariance[axis, axis] * derivative
        for other, twice in doubled.items():
            row += covariance[axis, other] * twice
        row *= derivative
        total += row
        doubled[axis] = 2 * derivative
    return total


def dense(jacobian: list[Derivatives]) -> Floats:
    """As an array of shape (5, 5, …)."""
    matrix = np.zeros((5, 5, *np.shape(jacobian[LEFT][LEFT])))
    for row, derivatives in enumerate(jacobian):
        for axis, derivative in derivatives.items():
            matrix[row, axis] = derivative
    return matrix


def product(left: Floats, right: Floats) -> Floats:
    """The matrix product over the first two axes."""
    result: Floats = np.einsum("ij...,jk...->ik...", left, right)
    return result


def transformed(covariance: Floats, jacobian: Floats) -> Floats:
    return product(product(jacobian, covariance), jacobian.swapaxes(0, 1))
