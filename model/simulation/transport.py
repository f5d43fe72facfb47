"""Following particles through the layers, with a random kink and a loss of energy at each crossing."""

from dataclasses import dataclass

import numpy as np

from tripletfit.model.base.arrays import Floats, Ints
from tripletfit.model.base.constants import HIGHLAND_GEV, HIGHLAND_LOG_SLOPE
from tripletfit.model.config.detector import Detector
from tripletfit.model.config.layer import Layer
from tripletfit.model.event_data.hits import NO_LAYER
from tripletfit.model.geometry.order import path_order
from tripletfit.model.geometry.vector import Vector
from tripletfit.model.simulation.motion import fly, may_reach
from tripletfit.model.simulation.source import Particles


@dataclass(frozen=True)
class Passage:
    """The true crossings of the active layers, of shape (3, crossings, particles). NaN where there is none."""

    outgoing: Floats  # each particle's come first, and there is room for one in every layer
    layer: Ints  # of those, or `NO_LAYER`
    returning: Floats  # of the outermost layers, from the outside in
    first_momentum: Floats  # |p| on arrival at the first of them

    @property
    def count(self) -> Ints:
        """How many layers each particle crosses on its way out."""
        return np.asarray((self.layer != NO_LAYER).sum(axis=0))


class _Flight:
    """Particles on their way. One that stops goes on as NaN."""

    def __init__(self, particles: Particles, detector: Detector, rng: np.random.Generator) -> None:
        self._detector, self._rng, self._charge = detector, rng, particles.charge
        self.position, self.momentum = particles.vertex.copy(), particles.momentum.copy()
        self._shifts: dict[int, Floats] = {}

    def cross(self, index: int, way: int, which: Ints) -> tuple[Floats, Floats]:
        """Take some particles through a scatterer. Returns where they cross it, or NaN, and |p| before it."""
        detector, layer = self._detector, self._detector.scatterers[index]
        surface, position, momentum = layer.surface, self.position[:, which], self.momentum[:, which]
        depth = surface.position + self._shift(index, way, which)
        end, arriving = fly(position, momentum, self._charge[which], detector, surface, depth, way)
        crosses = surface.spans(surface.along(np.hypot(end[0], end[1]), end[2]))
        if detector.has_discs:
            # A particle is followed until it turns back towards the axis.
            turn = self._charge[which] * detector.gev_per_mm * (end[2] - position[2]) / momentum[2]
            moves = crosses = crosses & ((end[:2] * arriving[:2]).sum(axis=0) > 0) & ~(np.abs(turn) > np.pi)
        else:
            # A particle may start outside a passive layer, or turn back short of it.
            moves = np.isfinite(end[2]) | layer.active
        position, momentum = np.where(moves, end, position), np.where(moves, arriving, momentum)
        self.position[:, which] = position
        self.momentum[:, which] = np.where(crosses, _traverse(position, momentum, layer, detector, self._rng), momentum)
        return np.where(crosses, position, np.nan), np.linalg.norm(momentum, axis=0)

    def _shift(self, index: int, way: int, which: Ints) -> Floats:
        """Off the nominal depth. Layers whose spreads overlap are sensors of one module, and keep their distance."""
        detector = self._detector
        stacks = [[detector.layer_scatterers[layer] for layer in pair] for pair in detector.overlapping_layers]
        stack = {index}
        for pair in [*stacks, *reversed(stacks)]:
            stack |= set(pair) if stack & set(pair) else set()
        spread = min(detector.scatterers[member].spread_mm for member in stack)
        if len(stack) == 1:
            return spread * self._rng.uniform(-1, 1, len(which))
        if (key := way * (1 + min(stack))) not in self._shifts:
            self._shifts[key] = spread * self._rng.uniform(-1, 1, len(self._charge))
        return self._shifts[key][which]


@np.errstate(invalid="ignore", divide="ignore")
def cross_layers(particles: Particles, detector: Detector, rng: np.random.Generator, returns: int = 0) -> Passage:
    """Follow particles outwards, and in a barrel back in through `returns` active layers."""
    flight, everyone = _Flight(particles, detector, rng), np.arange(len(particles.charge))
    places, shape = detector.layer_scatterers, (len(detector.layers), len(everyone))
    outgoing, layer = np.full((3, *shape), np.nan), np.full(shape, NO_LAYER)
    count, first_momentum = np.zeros_like(everyone), np.full(len(everyone), np.nan)

    def go_out(index: int, which: Ints) -> None:
        points, p = flight.cross(index, 1, which)
        if index in places:
            crosses = np.isfinite(points[2])
            which, slot = which[crosses], count[which[crosses]]
            outgoing[:, slot, which], layer[slot, which] = points[:, crosses], places.index(index)
            first_momentum[which[slot == 0]] = p[crosses][slot == 0]
            count[which] += 1

    if detector.has_discs:
        for side in (1, -1):
            towards = (particles.momentum[2] > 0) == (side > 0)
            for index in path_order(detector.scatterer_surfaces, side):
                surface = detector.scatterers[index].surface
                go_out(index, np.flatnonzero(towards & may_reach(flight.position, flight.momentum, surface)))
    else:
        for index in range(len(detector.scatterers) if returns else places[-1] + 1):
            go_out(index, everyone)
    inwards = range(len(detector.scatterers) - 1, places[-returns] - 1, -1) if returns else ()
    back = {index: flight.cross(index, -1, everyone)[0] for index in inwards}
    returning = np.array([back[index] for index in back if index in places]).reshape(returns, 3, len(everyone))
    return Passage(outgoing, layer, returning.swapaxes(0, 1), first_momentum)


def smear(points: Floats, errors: list[Floats], rng: np.random.Generator) -> Floats:
    """Measured positions for true ones of shape (3, crossings, particles), with errors along the azimuth, z and r."""
    along_t, along_z, along_r = (sigma * rng.standard_normal(points.shape[1:]) for sigma in errors)
    radius = np.hypot(points[0], points[1])
    azimuth = np.arctan2(points[1], points[0]) + along_t / radius
    return np.array([(radius + along_r) * np.cos(azimuth), (radius + along_r) * np.sin(azimuth), points[2] + along_z])


def _traverse(position: Floats, momentum: Floats, layer: Layer, detector: Detector, rng: np.random.Generator) -> Floats:
    """The momentum behind a layer."""
    p = np.linalg.norm(momentum, axis=0)
    forward = momentum / p
    path = np.ones(len(p))  # in thicknesses of the layer
    if detector.path_length:
        path = 1 / np.abs(layer.surface.axes(position[0], position[1])[2].dot(Vector(*forward)))
    if layer.x_over_x0:
        momentum = p * _deflected(forward, p, layer.x_over_x0 * path, detector, rng)
    if layer.energy_loss_gev:
        energy = np.hypot(p, detector.mass_gev) - layer.energy_loss_gev * path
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
