"""Following a triplet or a track to another layer, and the window in which to look for its hit there."""

from dataclasses import dataclass

import numpy as np

from tripletfit.model.base.arrays import Bools, Columns, Floats, Ints, join_columns
from tripletfit.model.config.detector import Detector
from tripletfit.model.event_data.status import Status
from tripletfit.model.event_data.track_hits import TrackHits
from tripletfit.model.geometry.helix import LEFT, Step, Z, variance_of
from tripletfit.model.reference.crossings import shells_of
from tripletfit.model.reference.running_sum import solve_global
from tripletfit.model.reference.state import TrackState
from tripletfit.model.reference.track_fit import track_blocks

# To the next layer, and around the far side of the circle.
_FIELD_STEPS = {1: 3, -1: 12}

Leg = tuple[int, int, Bools]
"""A shell, the way in which the particle crosses it (1 for outwards, or −1), and the tracks that have yet to."""


@dataclass(frozen=True)
class Crossing:
    """Where tracks cross the nominal radius of a layer. The numbers mean something only where `status` is 0.

    The errors are those of the difference to a measured hit, so they include the layer's own hit errors.
    """

    phi: Floats  # the azimuth of the point
    z: Floats
    sigma_phi: Floats
    sigma_z: Floats
    phi_slope: Floats  # by the radius, for hits that lie off the nominal one
    z_slope: Floats
    status: Ints
    radius_mm: float
    spread_mm: float

    def window(self, sigmas: float) -> tuple[Floats, Floats]:
        """Half widths in azimuth and z that hold a hit at any radius within the layer's spread."""
        return (
            sigmas * self.sigma_phi + self.spread_mm * np.abs(self.phi_slope),
            sigmas * self.sigma_z + self.spread_mm * np.abs(self.z_slope),
        )

    def pulls(self, x: Floats, y: Floats, z: Floats, track: Ints | slice = slice(None)) -> tuple[Floats, Floats]:
        """How many σ hits lie from the crossing of their `track`, in azimuth and z, each at its own radius."""
        beyond = np.hypot(x, y) - self.radius_mm
        turn = np.arctan2(y, x) - self.phi[track] - beyond * self.phi_slope[track]
        return (
            ((turn + np.pi) % (2 * np.pi) - np.pi) / self.sigma_phi[track],
            (z - self.z[track] - beyond * self.z_slope[track]) / self.sigma_z[track],
        )


@np.errstate(all="ignore")
def extrapolate(
    hits: TrackHits, detector: Detector, layer: int, *, outwards: bool, returning: bool = False
) -> Crossing:
    """Follow tracks of three or more hits from their last hit outwards, or from their first hit inwards, to `layer`.

    The errors hold the bending, shift and rotation of the global fit, and the scattering in the layer of that end
    hit and in all layers on the way. A track that turns back before `layer`, or is already past it, is `UNREACHED`.
    With `returning`, tracks are followed on from their last hit to where they cross `layer` on their way back in.
    """
    # A fit gives the state at the first hit, so the far end comes from fitting the hits backwards.
    ordered = hits[::-1] if outwards else hits
    parts = [_cross(block, detector, layer, outwards, returning) for block in track_blocks(ordered)]
    target = detector.layers[layer]
    return Crossing(**join_columns(parts), radius_mm=target.radius_mm, spread_mm=target.spread_mm)


def _legs(state: TrackState, start: Ints, goal: int, shells: int, outwards: bool, returning: bool) -> list[Leg]:
    """The layers on the way from the shells `start`, in order, and last that of the `goal`."""
    if returning:
        rising = state.tilt.real > 0
        out = [(index, 1, rising & (index > start)) for index in range(start.min(initial=shells) + 1, shells)]
        return out + [(index, -1, rising | (index < start)) for index in range(shells - 1, goal - 1, -1)]
    step = 1 if outwards else -1
    farthest = start.min(initial=goal) if outwards else start.max(initial=goal)
    return [(index, 1, (index - start) * step > 0) for index in (*range(farthest + step, goal, step), goal)]


def _cross(hits: TrackHits, detector: Detector, layer: int, outwards: bool, returning: bool) -> Columns:
    fit = solve_global(hits, detector, backwards=outwards)
    start, target = shells_of(hits[0], detector), detector.layers[layer]
    material, loss = (
        detector.per_scatterer("x_over_x0"),
        detector.per_scatterer("energy_loss_gev") * (1 if outwards else -1),
    )
    # A track that came out too straight would otherwise get too narrow a window.
    margin = fit.sigma_kappa
    state = (fit.start.reversed() if outwards else fit.start).scattered(detector, material[start], margin)
    # κ is that on the inner side of the end hit's layer.
    state = state.slowed(detector, loss[start] * outwards)
    *legs, (_, way, ahead) = _legs(state, start, detector.layer_scatterers[layer], len(material), outwards, returning)
    for index, sense, on_the_way in legs:
        shell = detector.scatterers[index]
        crosses = on_the_way & np.isfinite(_arc_to(state, detector, shell.radius_mm, sense))
        state = _advance_to(state, detector, shell.radius_mm, sense, crosses)
        crosses &= np.abs(state.z) <= shell.z_reach_mm
        state = state.scattered(detector, material[index] * crosses, margin).slowed(detector, loss[index] * crosses)
    stopped = np.isnan(state.kappa)
    state = _advance_to(state, detector, target.radius_mm, way, ahead)

    # A track to the left of the expected one meets the cylinder after another path length.
    tilt = state.tilt
    sideways, upwards = tilt.imag / tilt.real, state.cot_theta / tilt.real
    variance_t = variance_of({LEFT: 1 / tilt.real}, state.covariance)
    variance_z = variance_of({LEFT: upwards * tilt.imag, Z: 1.0}, state.covariance)
    sigma_t = np.sqrt(variance_t + target.sigma_t_mm**2 + (sideways * target.sigma_r_mm) ** 2)
    sigma_z = np.sqrt(variance_z + target.sigma_z_mm**2 + (upwards * target.sigma_r_mm) ** 2)
    status = fit.status()
    status |= Status.STOPPED.where((status == 0) & stopped)
    return {
        "phi": np.angle(state.position),
        "z": state.z,
        "sigma_phi": sigma_t / target.radius_mm,
        "sigma_z": sigma_z,
        "phi_slope": sideways / target.radius_mm,
        "z_slope": upwards,
        "status": status | Status.UNREACHED.where((status == 0) & ~(ahead & np.isfinite(sigma_t + sigma_z))),
    }


def _arc_to(state: TrackState, detector: Detector, radius: float, way: int) -> Floats:
    """To where the helix in the field at `state` crosses a cylinder. NaN if it never does."""
    return _helix_arc(state, state.bending * detector.field_ratio(np.abs(state.position), state.z), radius, way)


def _helix_arc(state: TrackState, bending: Floats, radius: float, way: int) -> Floats:
    """With `way` 1, to the crossing on the way out from the nearest perigee. With −1, ahead to the next one inwards."""
    to_perigee, d0 = Step.to_perigee(state.position, state.heading, bending)
    arc = to_perigee.arc + way * Step.from_perigee(radius, d0, bending).arc
    return arc if way > 0 else arc % (2 * np.pi / np.abs(bending))


def _advance_to(state: TrackState, detector: Detector, radius: float, way: int, moves: Bools) -> TrackState:
    """In a field map, by equal shares of what is left of the way, each in the field at its middle."""
    if detector.field_map is None:
        return state.advanced(np.where(moves, _helix_arc(state, state.bending, radius, way), 0))
    for shares in range(_FIELD_STEPS[way], 0, -1):
        half = Step.along(np.where(moves, _arc_to(state, detector, radius, way), 0) / (2 * shares), state.bending)
        middle = state.position + state.heading * (half.ahead + 1j * half.aside)
        field = detector.field_ratio(np.abs(middle), state.z + half.arc * state.cot_theta)
        local = state.rescaled(field, field)
        local = local.advanced(np.where(moves, _helix_arc(local, local.bending, radius, way) / shares, 0))
        state = local.rescaled(1 / field, 1 / field)
    return state
