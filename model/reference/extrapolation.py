"""Following a triplet or a track to another layer, and the window in which to look for its hit there."""

from dataclasses import dataclass, replace

import numpy as np

from tripletfit.model.base.arrays import Bools, Columns, Floats, Ints, join_columns
from tripletfit.model.config.beam import NO_BEAM
from tripletfit.model.config.detector import Detector
from tripletfit.model.event_data.measurements import Measurements
from tripletfit.model.event_data.status import Status
from tripletfit.model.event_data.track_hits import TrackHits
from tripletfit.model.geometry.helix import LEFT, Helix, Z, variance_of
from tripletfit.model.geometry.surface import Surface
from tripletfit.model.reference.crossings import scatterers_between
from tripletfit.model.reference.running_sum import solve_global
from tripletfit.model.reference.state import TrackState
from tripletfit.model.reference.track_fit import track_blocks

# To the next layer, and around the far side of the circle.
_FIELD_STEPS = {1: 3, -1: 12}

Leg = tuple[int, int, Bools]
"""A scatterer, the way in which the particle crosses it (1 for outwards, or −1), and the tracks that have yet to."""


@dataclass(frozen=True)
class Prediction:
    """Where tracks cross the nominal surface of a layer. The numbers mean something only where `status` is 0.

    The errors are those of the difference to a measured hit, so they include the layer's own hit errors.
    """

    phi: Floats  # the azimuth of the point
    along: Floats  # z on a cylinder, and r on a disc
    sigma_phi: Floats
    sigma_along: Floats
    phi_slope: Floats  # by the depth, for hits that lie off the nominal one
    along_slope: Floats
    status: Ints
    surface: Surface

    @property
    def z(self) -> Floats:
        return self.surface.point(self.along)[1]

    def window(self, sigmas: float) -> tuple[Floats, Floats]:
        """Half widths in azimuth and along the surface that hold a hit at any depth within the layer's spread."""
        return (
            sigmas * self.sigma_phi + self.surface.spread * np.abs(self.phi_slope),
            sigmas * self.sigma_along + self.surface.spread * np.abs(self.along_slope),
        )

    def pulls(self, x: Floats, y: Floats, z: Floats, track: Ints | slice = slice(None)) -> tuple[Floats, Floats]:
        """How many σ hits lie from their `track`, in azimuth and along the surface, each at its own depth."""
        phi, along, depth = self.surface.coordinates(x, y, z)
        beyond = depth - self.surface.position
        turn = phi - self.phi[track] - beyond * self.phi_slope[track]
        return (
            ((turn + np.pi) % (2 * np.pi) - np.pi) / self.sigma_phi[track],
            (along - self.along[track] - beyond * self.along_slope[track]) / self.sigma_along[track],
        )


@np.errstate(all="ignore")
def extrapolate(
    hits: TrackHits, detector: Detector, layer: int, *, outwards: bool, returning: bool = False
) -> Prediction:
    """Follow tracks of three or more hits from their last hit outwards, or from their first hit inwards, to `layer`.

    The errors hold the bending, shift and rotation of the global fit, and the scattering in the layer of that end
    hit and in all layers on the way. A track that turns back before `layer`, or is already past it, is `UNREACHED`.
    With `returning`, tracks in a barrel are followed on from their last hit to where they cross `layer` inwards.
    """
    # A fit gives the state at the first hit, so the far end comes from fitting the hits backwards.
    ordered = hits[::-1] if outwards else hits
    parts = [
        _cross(Measurements.of(block, detector), detector, layer, outwards, returning)
        for block in track_blocks(ordered)
    ]
    return Prediction(**join_columns(parts), surface=detector.layers[layer].surface)


def _legs_back(state: TrackState, start: Ints, goal: int, detector: Detector) -> list[Leg]:
    """The layers on the way out from the scatterers `start` and back in, and last the `goal`."""
    rising, count = (state.heading * state.position.conj()).real > 0, len(detector.scatterers)
    out = [(index, 1, rising & (index > start)) for index in range(start.min(initial=count) + 1, count)]
    return out + [(index, -1, rising | (index < start)) for index in range(count - 1, goal - 1, -1)]


def _legs(state: TrackState, start: Ints, goal: int, detector: Detector, outwards: bool) -> list[Leg]:
    """The same for a track that does not turn back."""
    helix, surfaces, sense = state.helix(detector), detector.scatterer_surfaces, 1 if outwards else -1
    whole, between = sense * helix.arc_to(surfaces[goal]), scatterers_between(detector)[start, goal]
    # On its way out from the perigee, a track turns by less than half a circle.
    from_perigee = sense * whole - helix.to_perigee()[0].arc
    ahead = (start != goal) & ~((whole <= 0) | (from_perigee < 0) | (np.abs(from_perigee * helix.bending) > np.pi))
    legs = []
    for index in np.flatnonzero(between.any(axis=0)):
        arc = sense * helix.arc_to(surfaces[index])
        crosses = between[:, index] & (arc > 0) & ~(arc > whole)
        legs.append((int(index), 1, crosses))
    # Only losses of energy depend on the order, and hardly.
    legs.sort(key=lambda leg: (sense * surfaces.is_disc[leg[0]], sense * surfaces.position[leg[0]]))
    return [*legs, (goal, 1, ahead)]


def _cross(hits: Measurements, detector: Detector, layer: int, outwards: bool, returning: bool) -> Columns:
    fit = solve_global(hits, detector, NO_BEAM, backwards=outwards)
    first, target, goal = hits[0], detector.layers[layer], detector.layer_scatterers[layer]
    material = detector.per_scatterer("x_over_x0")
    loss = detector.per_scatterer("energy_loss_gev") * (1 if outwards else -1)
    # A track that came out too straight would otherwise get too narrow a window.
    margin = fit.sigma_kappa
    state = fit.start.reversed() if outwards else fit.start
    state = state.scattered(detector, material[first.scatterer], first.normal, margin)
    # κ is that on the inner side of the end hit's layer.
    state = state.slowed(detector, loss[first.scatterer] * outwards, first.normal)
    *legs, (_, way, ahead) = (
        _legs_back(state, first.scatterer, goal, detector)
        if returning
        else _legs(state, first.scatterer, goal, detector, outwards)
    )
    for index, sense, on_the_way in legs:
        surface = detector.scatterers[index].surface
        crosses = on_the_way & np.isfinite(state.helix(detector).arc_to(surface, sense, ahead=sense < 0))
        state = _advance_to(state, detector, surface, sense, crosses)
        crosses &= surface.spans(surface.along(np.abs(state.position), state.z))
        normal = surface.axes(state.position.real, state.position.imag)[2]
        state = state.scattered(detector, material[index] * crosses, normal, margin)
        state = state.slowed(detector, loss[index] * crosses, normal)
    stopped = np.isnan(state.kappa)
    state = _advance_to(state, detector, target.surface, way, ahead)

    # A track beside the expected one meets the surface after another path length.
    *axes, normal = target.surface.axes(state.position.real, state.position.imag)
    slopes = [state.direction.dot(axis) / state.direction.dot(normal) for axis in axes]
    normal_left = normal.across(state.heading, state.cot_theta)[0]
    sigmas = []
    for axis, slope, sigma in zip(axes, slopes, (target.sigma_t_mm, target.sigma_along_mm), strict=True):
        left = axis.across(state.heading, state.cot_theta)[0]
        variance = variance_of({LEFT: left - slope * normal_left, Z: axis.z - slope * normal.z}, state.covariance)
        sigmas.append(np.sqrt(variance + sigma**2 + (slope * target.sigma_depth_mm) ** 2))
    status, radius = fit.status(), np.abs(state.position)
    status |= Status.STOPPED.where((status == 0) & stopped)
    return {
        "phi": np.angle(state.position),
        "along": target.surface.along(radius, state.z),
        "sigma_phi": sigmas[0] / radius,
        "sigma_along": sigmas[1],
        "phi_slope": slopes[0] / radius,
        "along_slope": slopes[1],
        "status": status | Status.UNREACHED.where((status == 0) & ~(ahead & np.isfinite(sigmas[0] + sigmas[1]))),
    }


def _advance_to(state: TrackState, detector: Detector, surface: Surface, way: int, moves: Bools) -> TrackState:
    """In a field map, by equal shares of what is left of the way, each in the field at its middle."""

    def arc_of(helix: Helix) -> Floats:
        return np.where(moves, helix.arc_to(surface, way, ahead=way < 0), 0)

    if detector.field_map is None:
        return state.advanced(arc_of(state.helix(detector)))
    for shares in range(_FIELD_STEPS[way], 0, -1):
        helix = state.helix(detector)
        middle = helix.advanced(arc_of(helix) / (2 * shares))
        field = detector.field_ratio(np.abs(middle.position), middle.z)
        local = state.rescaled(field, field)
        local = local.advanced(arc_of(replace(helix, bending=local.bending)) / shares)
        state = local.rescaled(1 / field, 1 / field)
    return state
