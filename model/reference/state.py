"""A track at one point with its covariance."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tripletfit.model.base.arrays import Floats
from tripletfit.model.config.detector import Detector
from tripletfit.model.geometry.helix import (
    KAPPA,
    LEFT,
    PHI,
    THETA,
    Helix,
    Step,
    Z,
    dense,
    transformed,
    transport_jacobian,
)
from tripletfit.model.geometry.vector import Points, Vector
from tripletfit.model.reference.material import scattering_strength, slowing, traversed


@dataclass(frozen=True)
class TrackState:
    """One entry for each track. `covariance` has shape (5, 5, tracks)."""

    position: Points
    z: Floats
    heading: Points  # of length 1
    cot_theta: Floats
    kappa: Floats
    covariance: Floats

    @cached_property
    def bending(self) -> Floats:
        """The curvature in the transverse plane."""
        return self.kappa * np.sqrt(1 + self.cot_theta * self.cot_theta)

    @cached_property
    def direction(self) -> Vector:
        return Vector.heading(self.heading, self.cot_theta)

    def helix(self, detector: Detector) -> Helix:
        """In the field at this point."""
        bending = self.bending
        if detector.field_map is not None:
            bending = bending * detector.field_ratio(np.abs(self.position), self.z)
        return Helix(self.position, self.z, self.heading, bending, self.cot_theta)

    def moved(self, deviations: Floats) -> "TrackState":
        """By five deviations, along the axes of the covariance."""
        polar_turn = np.tan(deviations[THETA])
        return TrackState(
            self.position + 1j * self.heading * deviations[LEFT],
            self.z + deviations[Z],
            self.heading * np.exp(1j * deviations[PHI]),
            (self.cot_theta - polar_turn) / (1 + self.cot_theta * polar_turn),
            self.kappa + deviations[KAPPA],
            self.covariance,
        )

    def reversed(self) -> "TrackState":
        """The same helix, run the other way."""
        signs = np.array([-1, 1, 1, -1, -1])
        covariance = self.covariance * np.outer(signs, signs)[:, :, None]
        return TrackState(self.position, self.z, -self.heading, -self.cot_theta, -self.kappa, covariance)

    def advanced(self, arc: Floats) -> "TrackState":
        """The state after a transverse path `arc`, which may be negative."""
        step = Step.along(arc, self.bending)
        return replace(
            self,
            position=self.position + self.heading * (step.ahead + 1j * step.aside),
            z=self.z + arc * self.cot_theta,
            heading=self.heading * (step.cosine + 1j * step.sine),
            covariance=transformed(self.covariance, dense(transport_jacobian(step, self.cot_theta))),
        )

    def scattering(self, detector: Detector, x_over_x0: Floats, normal: Vector, margin: Floats | float = 0) -> Floats:
        """σMS² of a layer at this point, for a curvature of |κ| + `margin`."""
        kappa = np.abs(self.kappa) + margin
        return scattering_strength(detector, x_over_x0, self.direction.dot(normal), kappa) * kappa * kappa

    def scattered(self, detector: Detector, x_over_x0: Floats, normal: Vector, margin: Floats) -> "TrackState":
        """The state on the other side of that layer."""
        covariance, variance = self.covariance.copy(), self.scattering(detector, x_over_x0, normal, margin)
        covariance[PHI, PHI] += variance * (1 + self.cot_theta * self.cot_theta)
        covariance[THETA, THETA] += variance
        return replace(self, covariance=covariance)

    def rescaled(self, factor: Floats | float, derivative: Floats | float) -> "TrackState":
        """With κ multiplied by `factor`, and its deviations by `derivative`."""
        covariance = self.covariance.copy()
        covariance[KAPPA] *= derivative
        covariance[:, KAPPA] *= derivative
        return replace(self, kappa=self.kappa * factor, covariance=covariance)

    def slowed(self, detector: Detector, loss_gev: Floats, normal: Vector) -> "TrackState":
        """The state after the loss of a layer at this point, which is NaN if the particle stops."""
        if not loss_gev.any():
            return self
        lost = traversed(detector, loss_gev, self.direction.dot(normal))
        return self.rescaled(*slowing(detector, self.kappa, lost))
