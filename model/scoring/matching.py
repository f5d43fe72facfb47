"""How well found tracks agree with the truth. docs/scoring.md has the definitions."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tripletfit.model.base.arrays import Bools, Columns, Floats, Ints
from tripletfit.model.base.constants import GEV_PER_TESLA_MM
from tripletfit.model.base.errors import InputError
from tripletfit.model.base.progress import log
from tripletfit.model.config import Config
from tripletfit.model.event_data.hits import NO_LAYER, Hits, layers_of
from tripletfit.model.event_data.identifiers import ABSENT, Ids, hit_ids, track_hit_rows
from tripletfit.model.event_data.truth_files import PARTICLE_NUMBERS

_NOISE_IDS = (0, -1)
# A particle that was made exactly at a limit of [tracks] stays inside it when its momentum is rounded.
_ROUNDING = 1e-9


class Sources(NamedTuple):
    """What messages call the four tables."""

    tracks: str = "tracks"
    hits: str = "hits"
    truth: str = "truth"
    particles: str = "particles"


@dataclass(frozen=True)
class Score:
    """A verdict on each row of the input.

    `particles` has `pt`, `eta`, `counted`, `found` and `duplicates`. `tracks` has `pt`, `eta`, `above_threshold`,
    `fake`, and `particle`: the row of the particle that owns all its hits, or −1.
    """

    particles: Columns
    tracks: Columns

    @property
    def efficiency(self) -> float:
        """Found over counted particles; NaN if none counts."""
        return _share(self.particles["found"], self.particles["counted"], math.nan)

    @property
    def fake_rate(self) -> float:
        """Fakes over the tracks above the threshold."""
        return _share(self.tracks["fake"], self.tracks["above_threshold"], 0.0)

    @property
    def duplicate_rate(self) -> float:
        """Duplicates over found particles."""
        return _share(self.particles["duplicates"], self.particles["found"], 0.0)

    def summary(self) -> dict[str, float]:
        return {
            "efficiency": self.efficiency,
            "fake_rate": self.fake_rate,
            "duplicate_rate": self.duplicate_rate,
            "particles": int(self.particles["counted"].sum()),
            "found": int(self.particles["found"].sum()),
            "duplicates": int(self.particles["duplicates"].sum()),
            "tracks": len(self.tracks["fake"]),
            "tracks_above_threshold": int(self.tracks["above_threshold"].sum()),
            "fakes": int(self.tracks["fake"].sum()),
        }


def score(
    tracks: Columns, hits: Hits, truth: Columns, particles: Columns, config: Config, sources: Sources | None = None
) -> Score:
    """Score `tracks`, which need `hit_ids` and `pt`. The tables have the columns of their files, and any events."""
    sources = sources or Sources()
    _require(tracks, sources.tracks, ("hit_ids", "pt"))
    truth = _table(truth, sources.truth, ("hit_id", "particle_id"))
    particles = _table(particles, sources.particles, ("particle_id", *PARTICLE_NUMBERS))
    ids = hit_ids(hits, sources.hits)
    rows, count = track_hit_rows(tracks, ids, sources.tracks)
    first = np.cumsum(count) - count
    owner, owner_row, has_truth = _owners(ids, truth, particles, sources)
    if unknown := np.count_nonzero(~has_truth[rows]):
        log.warning("%d hits of tracks are not in %s, and count as noise", unknown, sources.truth)

    leader = rows[first]
    agrees = (owner[rows] == np.repeat(owner[leader], count)) & (owner[rows] != 0)
    if hits.event_id is not None:
        agrees &= hits.event_id[rows] == np.repeat(hits.event_id[leader], count)
    pure = np.logical_and.reduceat(agrees, first)
    particle = np.where(pure, owner_row[leader], ABSENT)

    pt, eta, inside = _kinematics(particles, config)
    counted = inside & (_missed_layers(hits, owner_row, len(pt), config) <= config.finder.max_holes)
    matches = np.bincount(particle[particle != ABSENT], minlength=len(pt)) * counted
    track_pt = np.asarray(tracks["pt"], float)
    above = track_pt > config.tracks.pt_min_gev
    track_eta = _track_eta(tracks, hits, leader, rows[first + count - 1])
    return Score(
        {"pt": pt, "eta": eta, "counted": counted, "found": matches > 0, "duplicates": np.maximum(matches - 1, 0)},
        {"pt": track_pt, "eta": track_eta, "above_threshold": above, "fake": above & ~pure, "particle": particle},
    )


def _require(table: Columns, source: str, names: Sequence[str]) -> None:
    if missing := [name for name in names if name not in table]:
        raise InputError(f"{source}: missing column {', '.join(missing)}")


def _table(table: Columns, source: str, names: Sequence[str]) -> Columns:
    _require(table, source, names)
    columns = {name: np.asarray(table[name]) for name in (*names, "event_id") if name in table}
    for name, values in columns.items():
        if values.ndim != 1 or values.shape != columns[names[0]].shape:
            raise InputError(f"{source}: {name} must be one-dimensional and as long as {names[0]}")
        if values.dtype.kind not in "iuf" or not np.isfinite(values).all():
            raise InputError(f"{source}: {name} must hold finite numbers")
    return columns


def _owners(hits: Ids, truth: Columns, particles: Columns, sources: Sources) -> tuple[Ints, Ints, Bools]:
    """For each hit: its particle's id (0 for noise), that particle's row or `ABSENT`, and whether truth lists it."""
    labels = Ids(sources.truth, "hit_id", truth["hit_id"], truth.get("event_id"))
    if labels.event is None:
        hits.rows_of(labels)  # refuses hit ids that start anew in each event
    truth_row = labels.rows_of(hits)
    has_truth = truth_row != ABSENT
    if len(has_truth) and not has_truth.any():
        raise InputError(f"{sources.truth}: has none of the hits of {sources.hits}")
    owner = np.zeros(len(has_truth), truth["particle_id"].dtype)
    owner[has_truth] = truth["particle_id"][truth_row[has_truth]]
    real = np.logical_and.reduce([owner != noise for noise in _NOISE_IDS])
    owner[~real] = 0

    wanted = Ids(sources.truth, "particle_id", owner, hits.event).take(real)
    if wanted.event is None and labels.event is not None:
        wanted = Ids(sources.truth, "particle_id", wanted.values, labels.event[truth_row[real]])
    listed = Ids(sources.particles, "particle_id", particles["particle_id"], particles.get("event_id"))
    rows = listed.rows_of(wanted)
    known = rows != ABSENT
    if len(known) and len(listed.values) and not known.any():
        raise InputError(f"{sources.particles}: has none of the particles of {sources.truth}")
    if not known.all():
        log.warning("%d hits belong to particles that are not in %s", np.count_nonzero(~known), sources.particles)
    if listed.event is None and wanted.event is not None:
        event = np.zeros(len(listed.values), wanted.event.dtype)
        event[rows[known]] = wanted.event[known]
        if (event[rows[known]] != wanted.event[known]).any():
            raise InputError(f"{sources.particles}: needs an event_id, as a particle_id is used in several events")
    owner_row = np.full(len(owner), ABSENT)
    owner_row[real] = rows
    return owner, owner_row, has_truth


def _missed_layers(hits: Hits, owner_row: Ints, particles: int, config: Config) -> Ints:
    layer = layers_of(hits, config.detector)
    placed = (layer != NO_LAYER) & (owner_row != ABSENT)
    seen = np.zeros((len(config.detector.layers), particles), bool)
    seen[layer[placed], owner_row[placed]] = True
    return np.asarray((~seen).sum(axis=0))


def _kinematics(particles: Columns, config: Config) -> tuple[Floats, Floats, Bools]:
    """pT, η, and which particles start inside the first layer on a helix that is inside `[tracks]`."""
    vx, vy, vz, px, py, pz, charge = (particles[name].astype(float) for name in PARTICLE_NUMBERS)
    limits, slack = config.tracks, 1 + _ROUNDING
    # A particle without pT gets NaN, which passes no limit.
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        pt = np.hypot(px, py)
        eta = np.arcsinh(pz / pt)
        field = config.detector.field_t * config.detector.field_ratio(np.hypot(vx, vy), vz)
        curvature = -charge * GEV_PER_TESLA_MM * field / pt
        along, across = (vx * px + vy * py) / pt, (vy * px - vx * py) / pt
        sine, cosine = curvature * along, 1 + curvature * across
        arc = np.where(curvature == 0, along, np.arctan2(sine, cosine) / curvature)
        d0 = (2 * across + curvature * (vx * vx + vy * vy)) / (1 + np.hypot(sine, cosine))
        z0 = vz - arc * pz / pt
        inside = (
            (pt * slack >= limits.pt_min_gev)
            & (np.abs(eta) <= limits.eta_max * slack)
            & (np.abs(d0) <= limits.d0_max_mm + _ROUNDING)
            & (np.abs(z0) <= limits.z0_max_mm + _ROUNDING)
            & (np.hypot(vx, vy) < config.detector.layers[0].radius_mm)
        )
    return pt, eta, inside


def _track_eta(tracks: Columns, hits: Hits, first: Ints, last: Ints) -> Floats:
    """From `theta`, or where there is none, from the chord between the first and the last hit."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        dx, dy, dz = (values[last] - values[first] for values in (hits.x, hits.y, hits.z))
        theta = np.asarray(tracks.get("theta", np.nan), float)
        return np.asarray(np.arcsinh(np.where(np.isnan(theta), dz / np.hypot(dx, dy), 1 / np.tan(theta))))


def _share(part: Ints | Bools, whole: Bools, of_nothing: float) -> float:
    return int(part.sum()) / int(whole.sum()) if whole.any() else of_nothing
