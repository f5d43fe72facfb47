"""Following particles outwards through the layers, on exact helices with a random kink at each crossing."""

import numpy as np

from tripletfit.model.arrays import Bools, Floats
from tripletfit.model.config.detector import Detector, Layer
from tripletfit.model.constants import GEV_PER_TESLA_MM, HIGHLAND_GEV, HIGHLAND_LOG_SLOPE
from tripletfit.model.simulation.source import Particles


def cross_layers(particles: Particles, detector: Detector, rng: np.random.Generator) -> tuple[Floats, Bools]:
    """The true crossing points, of shape (3, layers, particles), and which particles cross every layer."""
    position, momentum = particles.vertex, particles.momentum
    crosses = np.ones(len(particles.charge), bool)
    # The Lorentz force turns the transverse momentum by this many GeV for each mm.
    turning = -particles.charge * GEV_PER_TESLA_MM * detector.field_t
    points = []
    with np.errstate(invalid="ignore"):  # a particle that turns back short of a layer goes on as NaN
        for layer in detector.layers:
            radius = layer.radius_mm + layer.spread_mm * rng.uniform(-1, 1, len(crosses))
            position, momentum = _advance(position, momentum, turning, radius)
            crosses &= np.abs(position[2]) <= layer.half_length_mm
            points.append(position)
            momentum = _scatter(position, momentum, layer, detector, rng)
    return np.stack(points, axis=1), crosses


def smear(points: Floats, detector: Detector, rng: np.random.Generator) -> Floats:
    """Measured positions for true ones of shape (3, layers, particles)."""
    along_t, along_z, along_r = (
        detector.per_layer(name)[:, None] * rng.standard_normal(points.shape[1:])
        for name in ("sigma_t_mm", "sigma_z_mm", "sigma_r_mm")
    )
    radius = np.hypot(points[0], points[1])
    azimuth = np.arctan2(points[1], points[0]) + along_t / radius
    return np.array([(radius + along_r) * np.cos(azimuth), (radius + along_r) * np.sin(azimuth), points[2] + along_z])


def _advance(position: Floats, momentum: Floats, turning: Floats, radius: Floats) -> tuple[Floats, Floats]:
    """Move along the helix to where it next leaves a cylinder of `radius`."""
    pt = np.hypot(momentum[0], momentum[1])
    heading = (momentum[0] + 1j * momentum[1]) / pt
    bending = turning / pt
    start = (position[0] + 1j * position[1]) / heading  # with the track along the real axis
    # After turning by an angle, the track is at start + t/(1 − i·bending·t/2), with t = 2·tan(angle/2)/bending.
    # Setting that point's distance to `radius` gives a quadratic in t, which stays regular for a straight track.
    gap = radius**2 - np.abs(start) ** 2
    leading = 1 + bending * start.imag - gap * bending**2 / 4
    denominator = start.real + np.sqrt(start.real**2 + leading * gap)
    angle = 2 * np.arctan2(bending * gap / 2, denominator)
    arc = np.where(gap > 0, angle / bending, np.nan)
    end = heading * (start + arc * np.sinc(angle / (2 * np.pi)) * np.exp(0.5j * angle))
    turned = pt * heading * np.exp(1j * angle)
    return (
        np.array([end.real, end.imag, position[2] + arc * momentum[2] / pt]),
        np.array([turned.real, turned.imag, momentum[2]]),
    )


def _scatter(position: Floats, momentum: Floats, layer: Layer, detector: Detector, rng: np.random.Generator) -> Floats:
    """Deflect by two independent Gaussian angles of Highland's width."""
    if layer.x_over_x0 == 0:
        return momentum
    p = np.linalg.norm(momentum, axis=0)
    forward = momentum / p
    crossed = np.full(len(p), layer.x_over_x0)
    if detector.path_length:
        crossed *= np.hypot(position[0], position[1]) / np.abs(position[0] * forward[0] + position[1] * forward[1])
    width = HIGHLAND_GEV * np.hypot(p, detector.mass_gev) / p**2 * np.sqrt(crossed)
    if detector.highland_log:
        width *= 1 + HIGHLAND_LOG_SLOPE * np.log(crossed)
    sideways = np.array([-forward[1], forward[0], np.zeros(len(p))]) / np.hypot(forward[0], forward[1])
    upwards = np.cross(forward, sideways, axis=0)
    kick = width * (rng.standard_normal(len(p)) * sideways + rng.standard_normal(len(p)) * upwards)
    angle = np.linalg.norm(kick, axis=0)
    return np.asarray(p * (np.cos(angle) * forward + np.sinc(angle / np.pi) * kick))
