"""Following a triplet or a track to another layer, and the window in which to look for its hit there."""

from dataclasses import dataclass

import numpy as np

from tripletfit.model.arrays import Bools, Columns, Floats, Ints, join_columns
from tripletfit.model.config.detector import Detector
from tripletfit.model.reference.running_sum import solve_global
from tripletfit.model.reference.state import TrackState
from tripletfit.model.reference.track_fit import track_blocks
from tripletfit.model.reference.transport import LEFT, Step, Z, variance_of
from tripletfit.model.status import Status
from tripletfit.model.track_hits import TrackHits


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
def extrapolate(hits: TrackHits, detector: Detector, layer: int, *, outwards: bool) -> Crossing:
    """Follow tracks of three or more hits from their last hit outwards, or from their first hit inwards, to `layer`.

    The errors hold the bending, shift and rotation of the global fit, and the scattering in the layer of that end
    hit and in all layers on the way. A track that turns back before `layer`, or is already past it, is `UNREACHED`.
    """
    # A fit gives the state at the first hit, so the far end comes from fitting the hits backwards.
    parts = [_cross(block, detector, layer, outwards) for block in track_blocks(hits[::-1] if outwards else hits)]
    target = detector.layers[layer]
    return Crossing(**join_columns(parts), radius_mm=target.radius_mm, spread_mm=target.spread_mm)


def _cross(hits: TrackHits, detector: Detector, layer: int, outwards: bool) -> Columns:
    fit = solve_global(hits, detector)
    end_layer, material = hits.layer[0], detector.per_layer("x_over_x0")
    # A track that came out too straight would otherwise get too narrow a window.
    margin = fit.sigma_kappa
    state = (fit.start.reversed() if outwards else fit.start).scattered(detector, material[end_layer], margin)
    step = 1 if outwards else -1
    farthest = end_layer.min(initial=layer) if outwards else end_layer.max(initial=layer)
    for crossed in range(farthest + step, layer, step):
        on_the_way = (crossed - end_layer) * step > 0
        state = _advance_to(state, detector.layers[crossed].radius_mm, on_the_way)
        state = state.scattered(detector, material[crossed] * on_the_way, margin)
    target = detector.layers[layer]
    ahead = (layer - end_layer) * step > 0
    state = _advance_to(state, target.radius_mm, ahead)

    # A track to the left of the expected one meets the cylinder after another path length.
    tilt = state.tilt
    sideways, upwards = tilt.imag / tilt.real, state.cot_theta / tilt.real
    variance_t = variance_of({LEFT: 1 / tilt.real}, state.covariance)
    variance_z = variance_of({LEFT: upwards * tilt.imag, Z: 1.0}, state.covariance)
    sigma_t = np.sqrt(variance_t + target.sigma_t_mm**2 + (sideways * target.sigma_r_mm) ** 2)
    sigma_z = np.sqrt(variance_z + target.sigma_z_mm**2 + (upwards * target.sigma_r_mm) ** 2)
    status = fit.status()
    return {
        "phi": np.angle(state.position),
        "z": state.z,
        "sigma_phi": sigma_t / target.radius_mm,
        "sigma_z": sigma_z,
        "phi_slope": sideways / target.radius_mm,
        "z_slope": upwards,
        "status": status | Status.UNREACHED.where((status == 0) & ~(ahead & np.isfinite(sigma_t + sigma_z))),
    }


def _advance_to(state: TrackState, radius: float, moves: Bools) -> TrackState:
    """To where the helix leaves a cylinder, on its way out from the nearest perigee."""
    to_perigee, d0 = state.closest_approach()
    return state.advanced(np.where(moves, to_perigee.arc + Step.from_perigee(radius, d0, state.bending).arc, 0))
