"""What the floating-point fits know beyond a track file: fitted positions, search windows and rigid errors."""

import math

import numpy as np

from tripletfit.model.base.arrays import Columns, Ints, blocks
from tripletfit.model.base.errors import InputError
from tripletfit.model.config import Config
from tripletfit.model.event_data.grouping import TrackGroups, group_tracks
from tripletfit.model.event_data.hits import Hits, as_hits
from tripletfit.model.event_data.measurements import Measurements
from tripletfit.model.event_data.status import Status
from tripletfit.model.event_data.track_hits import TrackHits
from tripletfit.model.io.tables import Source
from tripletfit.model.reference.extrapolation import extrapolate
from tripletfit.model.reference.gbl import solve_gbl
from tripletfit.model.reference.rigid_errors import rigid_errors
from tripletfit.model.reference.track_fit import block_tracks

_POSITION_COLUMNS = (
    "x",
    "y",
    "z",
    "residual_t",
    "residual_z",
    "sigma_residual_t",
    "sigma_residual_z",
    "kink_phi",
    "kink_theta",
    "residual_r",
    "sigma_residual_r",
)


def fitted_positions(hits: Hits | Source, config: Config) -> Columns:
    """The broken-line fit's result at every hit of the labelled tracks, in order along each track.

    `x`, `y`, `z` are the fitted point. The residuals are measured less fitted, along the azimuth and along z on a
    cylinder or r on a disc, with the σ that they should have. The first and the last hit have no kink.
    """
    hits = as_hits(hits, config)
    tracks = group_tracks(hits, config.detector)
    status = tracks.length_status()
    numbers = np.full((len(_POSITION_COLUMNS), len(tracks.rows)), np.nan)
    for members, rows in tracks.batches():
        for block in blocks(len(members), block_tracks(len(rows))):
            places = tracks.first[members[block]] + np.arange(len(rows))[:, None]
            batch = tracks.gather(rows[:, block])
            numbers[:, places], status[members[block]] = _positions(batch, config)
    table = {name: np.repeat(getattr(tracks, name), tracks.count) for name in ("event_id", "track_id")}
    table |= {"hit_id": tracks.rows if hits.hit_id is None else hits.hit_id[tracks.rows]}
    table["layer"] = tracks.layer[tracks.rows]
    return table | _blanked(dict(zip(_POSITION_COLUMNS, numbers, strict=True)), np.repeat(status, tracks.count))


@np.errstate(all="ignore")
def _positions(hits: TrackHits, config: Config) -> tuple[np.ndarray, Ints]:
    measured = Measurements.of(hits, config.detector)
    fit = solve_gbl(measured, config.detector, config.beam)
    (fine, coarse), (sigma_fine, sigma_coarse) = fit.offsets, np.sqrt(fit.residual_variance)
    point = [
        getattr(hits, name) + fine * getattr(measured.fine, name) + coarse * getattr(measured.coarse, name)
        for name in "xyz"
    ]
    kinks = np.pad(fit.kinks, ((0, 0), (1, 1), (0, 0)), constant_values=np.nan)
    surface = config.detector.surfaces[hits.layer]
    (r, z), (sigma_r, sigma_z) = surface.point(-coarse, 0.0), surface.point(sigma_coarse, 0.0)
    return np.stack([*point, -fine, z, sigma_fine, sigma_z, *kinks, r, sigma_r]), fit.status()


def search_windows(hits: Hits | Source, config: Config, layer: int, *, sigmas: float = 3.0) -> Columns:
    """Where each labelled track crosses `layer`, which lies inside its first hit or outside its last.

    `phi`, `z` and `r` are that point. A hit of the track lies within ± `window_phi` of it, and within ± `window_z` on a
    cylinder or ± `window_r` on a disc, at `sigmas` standard deviations and with the layer's spread allowed for.
    """
    detector = config.detector
    if not isinstance(layer, int | np.integer) or not 0 <= layer < len(detector.layers):
        raise InputError(f"layer is {layer!r}, in a detector of {len(detector.layers)} layers")
    if not 0 <= sigmas < math.inf:
        raise InputError(f"sigmas must be a finite number of at least 0, not {sigmas}")
    surface = detector.layers[layer].surface

    def windows(batch: TrackHits) -> Columns:
        outwards = surface.coordinates(batch.x[-1], batch.y[-1], batch.z[-1])[2] < surface.position
        columns: Columns = {}
        for direction in (False, True):
            chosen = outwards == direction
            there = extrapolate(batch[:, chosen], detector, layer, outwards=direction)
            window_phi, window = there.window(sigmas)
            (r, z), (sigma_r, sigma_z) = surface.point(there.along), surface.point(there.sigma_along, 0.0)
            window_r, window_z = np.abs(surface.point(window, surface.spread))
            found = {"phi": there.phi, "z": z, "sigma_phi": there.sigma_phi, "sigma_z": sigma_z, "status": there.status}
            found |= {"window_phi": window_phi, "window_z": window_z, "r": r, "sigma_r": sigma_r, "window_r": window_r}
            for name, values in found.items():
                columns.setdefault(name, np.empty(batch.tracks, values.dtype))[chosen] = values
        return columns

    tracks = group_tracks(as_hits(hits, config, labelled=True), detector)
    return _table(tracks, tracks.per_track(windows))


def triplet_errors(hits: Hits | Source, config: Config) -> Columns:
    """For every three consecutive hits of the labelled tracks: how far hit errors rotate and shift them, as σ."""
    triplets = group_tracks(as_hits(hits, config, labelled=True), config.detector).triplets()
    columns = triplets.per_track(lambda batch: rigid_errors(batch, config.detector))
    return _table(triplets, columns) | {"layer": triplets.first_layer()}


def _table(tracks: TrackGroups, columns: Columns) -> Columns:
    status = columns.pop("status")
    return {"event_id": tracks.event_id, "track_id": tracks.track_id} | _blanked(columns, status)


def _blanked(numbers: Columns, status: Ints) -> Columns:
    return {name: np.where(status == Status.OK, values, np.nan) for name, values in numbers.items()} | {
        "status": status
    }
