"""A track at one point with its covariance, and its transport along the helix."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tripletfit.model.arrays import Floats
from tripletfit.model.config.detector import Detector
from tripletfit.model.reference.kink_errors import scattering_strength

Points = NDArray[np.complexfloating[Any, Any]]
"""Vectors in the transverse plane, as x + iy."""

# The axes of a covariance. Deviations are taken in the plane that holds the z axis and the track's left.
LEFT, PHI, Z, THETA, KAPPA = range(5)


@dataclass(frozen=True)
class TrackState:
    """One entry for each track. `covariance` has shape (5, 5, tracks)."""

    position: Points
    z: Floats
    heading: Points  # of length 1
    cot_theta: Floats
    kappa: Floats
    covariance: Floats

    def __getitem__(self, tracks: Any) -> "TrackState":
        return TrackState(**{name: values[..., tracks] for name, values in vars(self).items()})

    @property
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
        half_turn = self.bending * arc / 2
        rotation = np.exp(1j * half_turn)
        chord_heading = self.heading * rotation
        return TrackState(
            position=self.position + arc * np.sinc(half_turn / np.pi) * chord_heading,
            z=self.z + arc * self.cot_theta,
            heading=chord_heading * rotation,
            cot_theta=self.cot_theta,
            kappa=self.kappa,
            covariance=transformed(self.covariance, transport_jacobian(arc, self.kappa, self.cot_theta)),
        )

    def scattered(self, detector: Detector, x_over_x0: Floats) -> "TrackState":
        """The state on the other side of a layer that it lies on."""
        inverse_sin2 = 1 + self.cot_theta * self.cot_theta
        incidence = self.tilt.real / np.sqrt(inverse_sin2)
        variance = scattering_strength(detector, x_over_x0, incidence, self.kappa) * self.kappa**2
        covariance = self.covariance.copy()
        covariance[PHI, PHI] += variance * inverse_sin2
        covariance[THETA, THETA] += variance
        return replace(self, covariance=covariance)

    def closest_approach(self) -> tuple[Floats, Floats]:
        """The transverse path to the nearest perigee, negative if that lies behind, and d0 there."""
        bending, local = self.bending, self.position * self.heading.conj()
        sine, cosine = bending * local.real, 1 + bending * local.imag
        turn = np.arctan2(sine, cosine)
        arc = -np.divide(turn, bending, out=local.real.copy(), where=bending != 0)
        radius2 = local.real**2 + local.imag**2
        return arc, (2 * local.imag + bending * radius2) / (1 + np.sqrt(sine * sine + cosine * cosine))


def arc_from_perigee(radius: Floats | float, d0: Floats, bending: Floats) -> Floats:
    """The transverse path from the perigee to `radius`. NaN if the helix does not get there."""
    chord = np.sqrt((radius * radius - d0 * d0) / (1 + bending * d0))
    sine = chord * bending / 2
    arc: Floats = chord * np.divide(np.arcsin(sine), sine, out=np.ones_like(sine), where=sine != 0)
    return arc


def transport_jacobian(arc: Floats, kappa: Floats, cot_theta: Floats) -> Floats:
    """How deviations grow along a transverse path `arc`. The shape is (5, 5, …), and row i gives deviation i."""
    inverse_sin2 = 1 + cot_theta * cot_theta
    inverse_sin = np.sqrt(inverse_sin2)
    bending = kappa * inverse_sin
    turn = bending * arc
    half_sine, half_cosine = np.sin(turn / 2), np.cos(turn / 2)
    sine, cosine = 2 * half_sine * half_cosine, 1 - 2 * half_sine * half_sine
    chord = np.divide(2 * half_sine, bending, out=arc.copy(), where=bending != 0)
    ahead, aside = chord * half_cosine, chord * half_sine
    # (turn − sin turn)/bending² cancels near a straight line.
    lag = np.divide(arc - ahead, bending, out=arc * arc * turn / 6, where=np.abs(turn) > 1e-3)

    jacobian = np.zeros((5, 5, *turn.shape))
    jacobian[LEFT, LEFT], jacobian[LEFT, PHI] = cosine, ahead
    jacobian[PHI, LEFT], jacobian[PHI, PHI] = -bending * sine, cosine
    jacobian[Z, LEFT], jacobian[Z, PHI] = -cot_theta * sine, -cot_theta * aside
    # ϑ and κ act on the transverse plane only through the bending.
    for row, by_bending in {LEFT: chord * chord / 2, PHI: ahead, Z: -cot_theta * lag}.items():
        jacobian[row, THETA] = -by_bending * bending * cot_theta
        jacobian[row, KAPPA] = by_bending * inverse_sin
    jacobian[Z, THETA] -= arc * inverse_sin2
    jacobian[Z, Z] = jacobian[THETA, THETA] = jacobian[KAPPA, KAPPA] = 1
    return jacobian


def product(left: Floats, right: Floats) -> Floats:
    """The matrix product over the first two axes."""
    result: Floats = np.einsum("ij...,jk...->ik...", left, right)
    return result


def transformed(covariance: Floats, jacobian: Floats) -> Floats:
    return product(product(jacobian, covariance), jacobian.swapaxes(0, 1))


def variances(covariance: Floats, jacobian: Floats) -> Floats:
    """The diagonal of `transformed`."""
    result: Floats = np.einsum("ij...,ij...->i...", product(jacobian, covariance), jacobian)
    return result
