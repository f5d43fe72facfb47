"""Following particles through the layers, with a random kink and a loss of energy at each crossing."""

from dataclasses import dataclass

import numpy as np

from tripletfit.model.base.arrays import Bools, Floats
from tripletfit.model.base.constants import HIGHLAND_GEV, HIGHLAND_LOG_SLOPE
from tripletfit.model.config.detector import Detector
from tripletfit.model.config.layer import Layer
from tripletfit.model.simulation.motion import fly
from tripletfit.model.simulation.source import Particles


@dataclass(frozen=True)
class Passage:
    """The true crossings of the active layers, of shape (3, crossings, particles). NaN where there is none."""

    outgoing: Floats
    returning: Floats  # of the outermost layers, from the outside in
    first_momentum: Floats  # |p| on arrival at the first layer

    @property
    def complete(self) -> Bools:
        """Which particles cross every layer on their way out."""
        return np.asarray(np.isfinite(self.outgoing).all(axis=(0, 1)))


@np.errstate(invalid="ignore", divide="ignore")
def cross_layers(particles: Particles, detector: Detector, rng: np.random.Generator, returns: int = 0) -> Passage:
    """Follow particles outwards, and back in through `returns` active layers. One that stops goes on as NaN."""
    position, momentum = particles.vertex, particles.momentum
    layers, count = len(detector.layers), len(particles.charge)
    places = detector.layer_scatterers
    outwards = range(len(detector.scatterers) if returns else places[-1] + 1)
    inwards = range(len(detector.scatterers) - 1, places[-returns] - 1, -1) if returns else ()
    points: list[Floats] = []
    for index, way in [*((index, 1) for index in outwards), *((index, -1) for index in inwards)]:
        shell = detector.scatterers[index]
        radius = shell.radius_mm + shell.spread_mm * rng.uniform(-1, 1, count)
        end, arriving = fly(position, momentum, particles.charge, detector, radius, way)
        # A particle may start outside a passive layer, or turn back short of it.
        reached = np.isfinite(end[2]) | shell.active
        position, momentum = np.where(reached, end, position), np.where(reached, arriving, momentum)
        crosses = np.abs(end[2]) <= shell.half_length_mm
        if index == places[0] and way > 0:
            first_momentum = np.linalg.norm(momentum, axis=0)
        if shell.active:
            points.append(np.where(crosses, position, np.nan))
        momentum = np.where(crosses, _traverse(position, momentum, shell, detector, rng), momentum)
    crossings = np.stack(points, axis=1)
    return Passage(crossings[:, :layers], crossings[:, layers:], first_momentum)


def smear(points: Floats, layers: slice, detector: Detector, rng: np.random.Generator) -> Floats:
    """Measured positions for true ones of shape (3, crossings, particles), which lie in `layers`."""
    along_t, along_z, along_r = (
        detector.per_layer(name)[layers, None] * rng.standard_normal(points.shape[1:])
        for name in ("sigma_t_mm", "sigma_z_mm", "sigma_r_mm")
    )
    radius = np.hypot(points[0], points[1])
    azimuth = np.arctan2(points[1], points[0]) + along_t / radius
    return np.array([(radius + along_r) * np.cos(azimuth), (radius + along_r) * np.sin(azimuth), points[2] + along_z])


def _traverse(position: Floats, momentum: Floats, shell: Layer, detector: Detector, rng: np.random.Generator) -> Floats:
    """The momentum behind a layer."""
    p = np.linalg.norm(momentum, axis=0)
    forward = momentum / p
    path = np.ones(len(p))  # in thicknesses of the layer
    if detector.path_length:
        path = np.hypot(position[0], position[1]) / np.abs(position[0] * forward[0] + position[1] * forward[1])
    if shell.x_over_x0:
        momentum = p * _deflected(forward, p, shell.x_over_x0 * path, detector, rng)
    if shell.energy_loss_gev:
        energy = np.hypot(p, detector.mass_gev) - shell.energy_loss_gev * path
        momentum = momentum * np.where(
            energy > detector.mass_gev, np.sqrt(energy**2 - detector.mass_gev**2) / p, np.nan
        )
    return momentum


def _deflected(forward: Floats, p: Floats, crossed: Floats, detector: Detector, rng: np.random.Generator) -> Floats:
    """By two independent Gaussian angles of Highland's width."""
    energy = np.hypot(p, detector.mass_gev)
    width = HIGHLAND_GEV * energy / p**2 * np.sqrt(crossed)
    if detector.highland_log:
        width *= 1 + HIGHLAND_LOG_SLOPE * np.log(crossed * (energy / p) ** 2)
    sideways = np.array([-forward[1], forward[0], np.zeros(len(p))]) / np.hypot(forward[0], forward[1])
    upwards = np.cross(forward, sideways, axis=0)
    kick = width * (rng.standard_normal(len(p)) * sideways + rng.standard_normal(len(p)) * upwards)
    angle = np.linalg.norm(kick, axis=0)
    return np.asarray(np.cos(angle) * forward + np.sinc(angle / np.pi) * kick)
