"""Where a bank's tracks come from: the simulator, or a labelled hit file."""

from dataclasses import replace

import numpy as np

from tripletfit.luts.bank.training import TRAINING
from tripletfit.model.base.errors import InputError
from tripletfit.model.base.progress import log
from tripletfit.model.config import Config
from tripletfit.model.event_data.grouping import group_tracks
from tripletfit.model.event_data.hits import Hits
from tripletfit.model.event_data.track_hits import TrackHits
from tripletfit.model.finding.points import PHI_MASK, Grid, Points
from tripletfit.model.simulation.events import sample_tracks

MIN_FILE_TRACKS = 100
_HELD_BACK = 10  # one track in so many, for each of the two samples that do not train
_MAX_TURNS = 16


class SimulatedTracks:
    """Tracks from `[source]` within `[tracks]`. Those from the beam fill the range of d0 that `[tracks]` allows."""

    def __init__(self, config: Config, seed: int) -> None:
        source = config.source.model_copy(update={"d0_mm": config.tracks.d0_max_mm})
        self._config, self._seed = config.model_copy(update={"source": source}), _checked(seed)

    def size(self, sample: int, wanted: int) -> int:
        return wanted

    def hits(self, sample: int, start: int, count: int) -> TrackHits:
        return sample_tracks(self._config, count, _generator(self._seed, sample, start)).hits

    def __call__(self, sample: int, start: int, count: int) -> Points:
        hits = self.hits(sample, start, count)
        return Grid.of(self._config.detector).points(hits.x, hits.y, hits.z)


class LabelledTracks:
    """The tracks that have a hit in every layer, with the first of each layer. Training sees each at several angles."""

    def __init__(self, config: Config, hits: Hits, seed: int) -> None:
        if hits.track_id is None:
            raise InputError("hits: training a bank needs the column track_id")
        detector, self._seed = config.detector, _checked(seed)
        groups = group_tracks(hits, detector)
        usable = detector.encloses(hits.x, hits.y, hits.z)[groups.rows]
        track, rows = np.repeat(np.arange(len(groups)), groups.count)[usable], groups.rows[usable]
        place, first = np.unique(track * len(detector.layers) + groups.layer[rows], return_index=True)
        table = np.full((len(groups), len(detector.layers)), -1)
        table.flat[place] = rows[first]
        rows = np.random.default_rng(seed).permutation(table[(table >= 0).all(axis=1)]).T
        self.tracks = rows.shape[1]
        if self.tracks < MIN_FILE_TRACKS:
            raise InputError(
                f"hits: {self.tracks} of {len(groups):,} tracks have a hit in every layer; "
                f"a bank needs at least {MIN_FILE_TRACKS}"
            )
        if self.tracks < len(groups):
            log.warning(
                "%d of %d tracks lack a hit in some layer and are left out", len(groups) - self.tracks, len(groups)
            )
        points, held = Grid.of(detector).points(hits.x[rows], hits.y[rows], hits.z[rows]), self.tracks // _HELD_BACK
        self._samples = points[:, 2 * held :], points[:, :held], points[:, held : 2 * held]

    def size(self, sample: int, wanted: int) -> int:
        tracks = self._samples[sample].phi.shape[1]
        # All of a file's tracks are used, however few are wanted.
        return int(tracks * (np.clip(wanted // tracks, 1, _MAX_TURNS) if sample == TRAINING else 1))

    def __call__(self, sample: int, start: int, count: int) -> Points:
        points = self._samples[sample]
        turn, track = np.divmod(np.arange(start, start + count), points.phi.shape[1])
        angle = _generator(self._seed, sample, start).integers(PHI_MASK + 1, size=count) * (turn > 0)
        return replace(chosen := points[:, track], phi=(chosen.phi + angle) & PHI_MASK)


def _generator(seed: int, sample: int, start: int) -> np.random.Generator:
    """With a spawn key, so that no stream here is one that `simulate` uses."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(sample, start)))


def _checked(seed: int) -> int:
    if seed < 0:
        raise InputError(f"seed must not be negative, but is {seed}")
    return seed
