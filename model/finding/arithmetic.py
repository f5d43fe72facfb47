"""What the finder asks of its arithmetic, and the answer in floating point."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Protocol

import numpy as np

from tripletfit.model.base.arrays import Bools, Columns, Ints, blocks
from tripletfit.model.config import Config
from tripletfit.model.event_data.estimates import Estimates
from tripletfit.model.event_data.track_hits import TrackHits, gather_tracks
from tripletfit.model.finding.batches import Batch
from tripletfit.model.finding.cuts import FINE_TRIPLET, fine_triplet_cut, fit_words
from tripletfit.model.finding.planning import plan_of
from tripletfit.model.finding.points import Grid, Points
from tripletfit.model.finding.sagitta import SagittaFit
from tripletfit.model.fixed.bounds import UNMEASURED_SIGMAS, physical_bounds
from tripletfit.model.reference.methods import FLOAT_METHODS
from tripletfit.model.reference.triplet import lone_triplets, solve_triplets

_BLOCK_TRIPLETS = 1 << 13


class Arithmetic(Protocol):
    """Made for one batch. `rows` are places in it, with shape (hits, tracks)."""

    inside: Bools
    """Which hits lie in the detector's envelope. The `points` of the others mean nothing."""
    points: Points

    def fit_triplets(self, rows: Ints) -> Columns:
        """The words `kappa`, `sigma_kappa`, `chi2` and `flags`, and whether each triplet is `good`."""

    def fit(self, rows: Ints) -> Estimates: ...


class FloatArithmetic:
    def __init__(self, batch: Batch, config: Config, method: str) -> None:
        self._batch, self._config, self._method = batch, config, method
        hits, self._cut = batch.hits, fine_triplet_cut(config)
        self.inside = config.detector.encloses(hits.x, hits.y, hits.z)
        about_beam = hits.x - config.beam.x_mm, hits.y - config.beam.y_mm, hits.z
        coordinates = (np.where(self.inside, values, 0) for values in about_beam)
        self.points = Grid.of(config.detector).points(*coordinates)

    def track_hits(self, rows: Ints) -> TrackHits:
        return gather_tracks(self._batch.hits, self._batch.layer, rows, self._config.detector)

    def fit_triplets(self, rows: Ints) -> Columns:
        parts = [self._triplet_fit(rows[:, block]) for block in blocks(rows.shape[1], _BLOCK_TRIPLETS)]
        words = fit_words(Estimates.join(parts), FINE_TRIPLET)
        return words | self._cut(words)

    @cached_property
    def _triplet_fit(self) -> Callable[[Ints], Estimates]:
        if plan_of(self._config).exhaustive:
            return self._reference_triplets
        return SagittaFit(self.track_hits(np.arange(len(self.inside))), self._config)

    @cached_property
    def _unmeasured(self) -> bool:
        return physical_bounds(self._config).has_unmeasured_triplets

    @np.errstate(all="ignore")
    def _reference_triplets(self, rows: Ints) -> Estimates:
        geometry, errors = lone_triplets(self.track_hits(rows), self._config.detector)
        if self._unmeasured:
            softest = self._config.max_transverse_curvature * geometry.sin_theta[0]
            blur = UNMEASURED_SIGMAS * np.sqrt(errors.variances(softest)[0][0]) / np.abs(geometry.slope_phi[0])
            errors = replace(errors, kappa=np.maximum(np.abs(errors.kappa), np.minimum(blur, softest)))
        fit = solve_triplets(geometry, errors)
        return Estimates(fit.kappa[0], np.sqrt(fit.variance[0]), fit.chi2[0], fit.status[0])

    def fit(self, rows: Ints) -> Estimates:
        return FLOAT_METHODS[self._method](self.track_hits(rows), self._config.detector, self._config.beam)
