"""How well tracks agree with the truth. docs/tracks.md has the definitions."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from tripletfit.model.base.arrays import Bools, Columns, Floats, Ints, blocks
from tripletfit.model.base.errors import InputError
from tripletfit.model.base.progress import log, silenced
from tripletfit.model.config import Config, load_config
from tripletfit.model.event_data.grouping import group_tracks
from tripletfit.model.event_data.hits import Hits
from tripletfit.model.event_data.identifiers import ABSENT, Ids, track_hit_rows
from tripletfit.model.event_data.truth_files import TRACK_NUMBERS, read_tracks
from tripletfit.model.io.tables import Source, name_of
from tripletfit.model.scoring.particles import REASONS
from tripletfit.model.scoring.sample import Sample

_BLOCK_TRACKS = 1 << 16


@dataclass(frozen=True)
class Score:
    """A verdict on each row of the particles and of the tracks. docs/python.md lists the columns."""

    particles: Columns
    tracks: Columns
    purity: float = 1.0
    engine: str = "unknown"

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

    @property
    def left_out(self) -> dict[str, int]:
        """How many particles do not count, for each reason."""
        return {reason: int((self.particles["left_out"] == reason).sum()) for reason in REASONS}

    def summary(self) -> dict[str, Any]:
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
            "left_out": self.left_out,
        }


def score(
    tracks: Source, hits: Hits | Source, truth: Source, particles: Source, config: Config, *, purity: float = 1.0
) -> Score:
    """Score the tracks of `find` or `fit`. A particle must own the share `purity` of its track's hits."""
    return score_tracks(tracks, Sample(hits, truth, particles, load_config(config)), purity)


def score_tracks(tracks: Source, sample: Sample, purity: float = 1.0) -> Score:
    check_purity(purity)
    source = name_of(tracks, "tracks")
    # A dictionary may have its `hit_ids` as a matrix or end to end, which no other table can.
    tracks = dict(tracks) if isinstance(tracks, Mapping) else read_tracks(tracks)
    if "pt" not in tracks:
        raise InputError(f"{source}: missing column pt")
    rows, count = _hits_of(tracks, sample, source)
    if unknown := np.count_nonzero(~sample.owners.in_truth[rows]):
        log.warning("%d hits of tracks are not in %s, and count as noise", unknown, sample.sources.truth)
    owner, counted = owner_of_tracks(rows, count, sample, purity), sample.particles["counted"]
    particle = np.where(owner < len(counted), owner, ABSENT)
    matched = np.flatnonzero(particle != ABSENT)
    first_track = np.full(len(counted), len(particle))
    np.minimum.at(first_track, particle[matched], matched)
    matches = np.bincount(particle[matched], minlength=len(counted))
    fitted = {name: _numbers(tracks, name, source) for name in TRACK_NUMBERS}
    above = fitted["pt"] > sample.config.tracks.pt_min_gev
    return Score(
        sample.particles
        | {
            "found": counted & (matches > 0),
            "duplicates": np.maximum(matches - 1, 0) * counted,
            "track": np.where(matches > 0, first_track, ABSENT),
        },
        fitted
        | _directions(fitted, sample.hits, rows, count)
        | {"above_threshold": above, "fake": above & (owner == ABSENT), "particle": particle},
        purity,
        # Only the float engine gives the errors of the perigee. The others write equal files.
        "float" if "sigma_phi" in tracks else "fixed" if "sigma_kappa" in tracks else "unknown",
    )


def _numbers(tracks: Columns, name: str, source: str) -> Floats:
    try:
        return np.broadcast_to(np.asarray(tracks.get(name, np.nan), float), len(tracks["pt"]))
    except (ValueError, TypeError):
        raise InputError(f"{source}: {name} must hold a number for each track") from None


def check_purity(purity: float) -> None:
    if not isinstance(purity, Real) or not 0 < purity <= 1:
        raise InputError(f"purity is a share of a track's hits, above 0 and at most 1, not {purity!r}")


def owner_of_tracks(rows: Ints, count: Ints, sample: Sample, purity: float) -> Ints:
    """The particle with the most hits of each track, if they are enough, or `ABSENT`. A tie goes to one that counts."""
    owner, edges = np.full(len(count), ABSENT), np.append(0, np.cumsum(count))
    counts = np.append(sample.particles["counted"], False)
    for block in blocks(len(count), _BLOCK_TRACKS):
        place, particle = sample.owners.of(rows[edges[block.start] : edges[block.stop]])
        track = np.repeat(np.arange(block.start, block.stop), count[block])[place]
        pairs, owned = np.unique(track << 32 | particle, return_counts=True)
        enough = owned >= purity * count[pairs >> 32] - 1e-9
        track, particle = np.divmod(pairs[enough], 1 << 32)
        order = np.lexsort((~counts[np.minimum(particle, len(counts) - 1)], -owned[enough], track))
        best = order[np.diff(track[order], prepend=-1) > 0]
        owner[track[best]] = particle[best]
    return owner


def _hits_of(tracks: Columns, sample: Sample, source: str) -> tuple[Ints, Ints]:
    """As `track_hit_rows`. A track of `fit` lists no hits: it has those with its `track_id`."""
    if "hit_ids" in tracks:
        return track_hit_rows(tracks, sample.ids, source)
    if "track_id" not in tracks or sample.hits.track_id is None:
        raise InputError(
            f"{source}: missing column hit_ids; without it, both it and {sample.sources.hits} need track_id"
        )
    if len({len(values) for values in tracks.values()}) > 1:
        raise InputError(f"{source}: the columns differ in length")
    with silenced():  # the sample has told of the hits in no layer
        groups = group_tracks(sample.hits, sample.config.detector)
    event = np.asarray(tracks["event_id"]) if "event_id" in tracks else None
    wanted = Ids(source, "track_id", np.asarray(tracks["track_id"]), event)
    group = Ids(sample.sources.hits, "track_id", groups.track_id, groups.event_id).rows_of(wanted)
    if (group == ABSENT).any():
        raise InputError(f"{source}: {wanted.describe(int(group.argmin()))} is not in {sample.sources.hits}")
    count = groups.count[group]
    offset = np.repeat(groups.first[group] - np.cumsum(count) + count, count)
    return groups.rows[offset + np.arange(len(offset))], count


@np.errstate(divide="ignore", invalid="ignore", over="ignore")
def _directions(tracks: Columns, hits: Hits, rows: Ints, count: Ints) -> Columns:
    """η and `azimuth` from the fit, or where it has none, from the chord between the first and the last hit."""
    end, chord = np.cumsum(count)[count > 0], np.full((3, len(count)), np.nan)
    first, last = rows[end - count[count > 0]], rows[end - 1]
    chord[:, count > 0] = [values[last] - values[first] for values in (hits.x, hits.y, hits.z)]
    theta, phi = tracks["theta"], (tracks["phi"] + np.pi) % (2 * np.pi) - np.pi
    return {
        "eta": np.arcsinh(np.where(np.isnan(theta), chord[2] / np.hypot(chord[0], chord[1]), 1 / np.tan(theta))),
        "azimuth": np.where(np.isnan(phi), np.arctan2(chord[1], chord[0]), phi),
    }


def _share(part: Ints | Bools, whole: Bools, of_nothing: float) -> float:
    return int(part.sum()) / int(whole.sum()) if whole.any() else of_nothing
