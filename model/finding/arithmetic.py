"""What the finder asks of its arithmetic, and the answer in floating point."""

from typing import Protocol

import numpy as np

from tripletfit.model.base.arrays import Bools, Ints
from tripletfit.model.config import Config
from tripletfit.model.event_data.estimates import Estimates
from tripletfit.model.event_data.track_hits import TrackHits, gather_tracks
from tripletfit.model.finding.batches import Batch
from tripletfit.model.finding.points import Grid, Points
from tripletfit.model.reference.methods import FLOAT_METHODS
from tripletfit.model.reference.track_fit import track_blocks
from tripletfit.model.reference.triplet import lone_triplets, solve_triplets


class Arithmetic(Protocol):
    """Made for one batch. `rows` are places in it, with shape (hits, tracks)."""

    inside: Bools
    """Which hits lie in the detector's envelope. The `points` of the others mean nothing."""
    points: Points

    def passes(self, rows: Ints) -> Bools:
        """Which triplets have a regular fit within the χ² cut."""

    def fit(self, rows: Ints) -> Estimates: ...


class FloatArithmetic:
    def __init__(self, batch: Batch, config: Config, method: str) -> None:
        self._batch, self._config, self._method = batch, config, method
        hits = batch.hits
        self.inside = config.detector.encloses(hits.x, hits.y, hits.z)
        coordinates = (np.where(self.inside, values, 0) for values in (hits.x, hits.y, hits.z))
        self.points = Grid.of(config.detector).points(*coordinates)

    def track_hits(self, rows: Ints) -> TrackHits:
        return gather_tracks(self._batch.hits, self._batch.layer, rows, self._config.detector)

    @np.errstate(all="ignore")
    def passes(self, rows: Ints) -> Bools:
        detector, verdicts = self._config.detector, []
        for hits in track_blocks(self.track_hits(rows)):
            fit = solve_triplets(*lone_triplets(hits, detector))
            verdicts.append((fit.status[0] == 0) & (fit.chi2[0] <= self._config.finder.triplet_chi2_max))
        return np.concatenate(verdicts)

    def fit(self, rows: Ints) -> Estimates:
        return FLOAT_METHODS[self._method](self.track_hits(rows), self._config.detector, self._config.beam)
