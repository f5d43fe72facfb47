"""A track at one point with its covariance."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tripletfit.model.base.arrays import Floats
from tripletfit.model.config.detector import Detector
from tripletfit.model.geometry.helix import KAPPA, PHI, THETA, Points, Step, dense, transformed, transport_jacobian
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

    @property
    def tilt(self) -> Points:
        """The heading, seen from the radial direction."""
        tilt: Points = self.heading * self.position.conj() / np.abs(self.position)
        return tilt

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

    def scattering(self, detector: Detector, x_over_x0: Floats, margin: Floats | float = 0) -> tuple[Floats, Floats]:
        """The variances that a layer at this point adds to φ and ϑ, for a curvature of |κ| + `margin`."""
        kappa, inverse_sin2 = np.abs(self.kappa) + margin, 1 + self.cot_theta * self.cot_theta
        outward = (self.heading * self.position.conj()).real
        incidence = outward / (np.abs(self.position) * np.sqrt(inverse_sin2))
        variance = scattering_strength(detector, x_over_x0, incidence, kappa) * kappa * kappa
        return variance * inverse_sin2, variance

    def scattered(self, detector: Detector, x_over_x0: Floats, margin: Floats) -> "TrackState":
        """The state on the other side of that layer."""
        covariance = self.covariance.copy()
        covariance[[PHI, THETA], [PHI, THETA]] += self.scattering(detector, x_over_x0, margin)
        return replace(self, covariance=covariance)

    def rescaled(self, factor: Floats | float, derivative: Floats | float) -> "TrackState":
        """With κ multiplied by `factor`, and its deviations by `derivative`."""
        covariance = self.covariance.copy()
        covariance[KAPPA] *= derivative
        covariance[:, KAPPA] *= derivative
        return replace(self, kappa=self.kappa * factor, covariance=covariance)

    def slowed(self, detector: Detector, loss_gev: Floats) -> "TrackState":
        """The state after the loss of a layer at this point, which is NaN if the particle stops."""
        if not loss_gev.any():
            return self
        lost = traversed(detector, loss_gev, self.tilt.real / np.sqrt(1 + self.cot_theta * self.cot_theta))
        return self.rescaled(*slowing(detector, self.kappa, lost))

    def closest_approach(self) -> tuple[Step, Floats]:
        """The step to the nearest perigee, backwards if that lies behind, and d0 there."""
        return Step.to_perigee(self.position, self.heading, self.bending)
