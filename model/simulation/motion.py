"""The flight of particles from one surface to the next: on exact helices, which in a field map are short."""

import numpy as np

from tripletfit.model.base.arrays import Bools, Floats, Ints
from tripletfit.model.base.constants import GEV_PER_TESLA_MM
from tripletfit.model.config.detector import Detector
from tripletfit.model.geometry.surface import Surface

# In a field map, a transverse step is at most this share of the detector's radius, or of the distance from the beam.
_STEP_SHARE = 0.03
_MAX_STEPS = 500


def fly(
    position: Floats, momentum: Floats, charge: Ints, detector: Detector, surface: Surface, depth: Floats, way: int
) -> tuple[Floats, Floats]:
    """The position and momentum where particles next cross a surface, or its continuation, at `depth`; or NaN.

    A cylinder is crossed outwards (`way` 1) or inwards (−1), and a disc from either side.
    """
    # The Lorentz force turns the transverse momentum by this many GeV for each mm and tesla.
    force = -charge * GEV_PER_TESLA_MM
    if detector.field_map is not None:
        return _through_map(position, momentum, force, detector, surface, depth, way)
    turning = force * detector.field_t
    angle = _angle_to(position, momentum, turning, surface, depth, way)
    return _turned(position, momentum, angle / (turning / np.hypot(momentum[0], momentum[1])), angle)


def _through_map(
    position: Floats, momentum: Floats, force: Floats, detector: Detector, surface: Surface, depth: Floats, way: int
) -> tuple[Floats, Floats]:
    """Each step takes the field at its middle. A particle that has made a full turn is given up."""
    arrival = np.full((2, *position.shape), np.nan)
    flying = np.flatnonzero(np.isfinite(position[2] + momentum[2]))
    position, momentum, turned = position[:, flying], momentum[:, flying], np.zeros(len(flying))

    def turning_at(point: Floats) -> Floats:
        return force[flying] * detector.field_t * detector.field_ratio(np.hypot(point[0], point[1]), point[2])

    def angle_to_surface(turning: Floats) -> Floats:
        return _angle_to(position, momentum, turning, surface, depth[flying], way)

    for _ in range(_MAX_STEPS):
        if not len(flying):
            break
        pt, here = np.hypot(momentum[0], momentum[1]), turning_at(position)
        longest = _STEP_SHARE * np.maximum(np.hypot(position[0], position[1]), detector.envelope_radius_mm)
        if detector.has_discs:
            longest = np.minimum(longest, _STEP_SHARE * detector.envelope_half_length_mm * pt / np.abs(momentum[2]))
        arc = np.fmin(angle_to_surface(here) * pt / here, longest)
        turning = turning_at(_turned(position, momentum, arc / 2, arc / 2 * here / pt)[0])
        angle = angle_to_surface(turning)
        arrives = angle * pt / turning <= 1.5 * longest
        arc = np.where(arrives, angle * pt / turning, arc)
        position, momentum = _turned(position, momentum, arc, arc * turning / pt)
        arrival[:, :, flying[arrives]] = position[:, arrives], momentum[:, arrives]
        turned += np.abs(arc * turning / pt)
        goes_on = ~arrives & (turned < 2 * np.pi)
        if detector.has_discs:
            goes_on &= may_reach(position, momentum, surface)
        flying, turned = flying[goes_on], turned[goes_on]
        position, momentum = position[:, goes_on], momentum[:, goes_on]
    return arrival[0], arrival[1]


def may_reach(position: Floats, momentum: Floats, surface: Surface) -> Bools:
    """False for particles that have left a surface behind, in r or in z, if they never come back towards the axis."""
    r, z = surface.corners()
    ahead = np.where(momentum[2] > 0, position[2] < z.max(), position[2] > z.min())
    return np.asarray(ahead & (position[0] ** 2 + position[1] ** 2 < r.max() ** 2))


def _angle_to(position: Floats, momentum: Floats, turning: Floats, surface: Surface, depth: Floats, way: int) -> Floats:
    """By which a helix turns until it crosses the surface."""
    if not surface.is_disc:
        return _angle_to_radius(position, momentum, turning, depth, way)
    time = (surface.point(0.0, depth)[1] - position[2]) / momentum[2]
    return np.where(time > 0, turning * time, np.nan)


def _angle_to_radius(position: Floats, momentum: Floats, turning: Floats, radius: Floats, way: int) -> Floats:
    """Outwards, the helix must start inside; inwards, not be past it."""
    pt = np.hypot(momentum[0], momentum[1])
    bending = turning / pt
    start = (position[0] + 1j * position[1]) / ((momentum[0] + 1j * momentum[1]) / pt)  # the track along the real axis
    # After turning by an angle, the track is at start + t/(1 − i·bending·t/2), with t = 2·tan(angle/2)/bending.
    # Setting that point's distance to `radius` gives a quadratic in t, which stays regular for a straight track.
    gap = radius**2 - np.abs(start) ** 2
    leading = 1 + bending * start.imag - gap * bending**2 / 4
    root = np.sqrt(start.real**2 + leading * gap)
    if way > 0:
        return np.where(gap > 0, 2 * np.arctan2(bending * gap / 2, start.real + root), np.nan)
    # The other root, in the form that holds for a particle that sets out from this very cylinder.
    half_angle = np.arctan2(-np.abs(bending) * (start.real + root) / 2, leading) % np.pi
    return np.where((gap > 0) & (start.real < 0), np.nan, 2 * half_angle * np.sign(bending))


def _turned(position: Floats, momentum: Floats, arc: Floats, angle: Floats) -> tuple[Floats, Floats]:
    """After a transverse path `arc`, on which the momentum turns by `angle`."""
    pt = np.hypot(momentum[0], momentum[1])
    heading = (momentum[0] + 1j * momentum[1]) / pt
    start = (position[0] + 1j * position[1]) / heading
    end = heading * (start + arc * np.sinc(angle / (2 * np.pi)) * np.exp(0.5j * angle))
    turned = pt * heading * np.exp(1j * angle)
    return (
        np.array([end.real, end.imag, position[2] + arc * momentum[2] / pt]),
        np.array([turned.real, turned.imag, momentum[2]]),
    )
