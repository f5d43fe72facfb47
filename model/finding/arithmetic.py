"""What the finder asks of its arithmetic, and the answer in floating point."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Protocol

import numpy as np

from tripletfit.model.base.arrays import Bools, Columns, Ints
from tripletfit.model.config import Config
from tripletfit.model.event_data.estimates import Estimates
from tripletfit.model.event_data.track_hits import TrackHits, gather_tracks
from tripletfit.model.finding.batches import Batch
from tripletfit.model.finding.cuts import FINE_TRIPLET, fine_triplet_cut, fit_words
from tripletfit.model.finding.planning import plan_of
from tripletfit.model.finding.points import Grid, Points
from tripletfit.model.finding.sagitta import SagittaFit
from tripletfit.model.fixed.bounds import UNMEASURED_SIGMAS, physical_bounds
from tripletfit.model.reference.compiled.fits import fit_global, fit_lone_triplets
from tripletfit.model.reference.methods import FLOAT_METHODS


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
        self._config, self._method = config, method
        self._hits = gather_tracks(batch.hits, batch.layer, slice(None), config.detector)
        hits, self._cut = batch.hits, fine_triplet_cut(config)
        self.inside = config.detector.encloses(hits.x, hits.y, hits.z)
        about_beam = hits.x - config.beam.x_mm, hits.y - config.beam.y_mm, hits.z
        coordinates = (np.where(self.inside, values, 0) for values in about_beam)
        self.points = Grid.of(config.detector).points(*coordinates)

    def track_hits(self, rows: Ints) -> TrackHits:
        return self._hits[rows]

    def fit_triplets(self, rows: Ints) -> Columns:
        words = fit_words(self._triplet_fit(rows), FINE_TRIPLET)
        return words | self._cut(words)

    @cached_property
    def _triplet_fit(self) -> Callable[[Ints], Estimates]:
        config = self._config
        if not plan_of(config).exhaustive:
            return SagittaFit(self._hits, config)
        softest = config.max_transverse_curvature if physical_bounds(config).has_unmeasured_triplets else 0.0
        return partial(fit_lone_triplets, self._hits, config.detector, softest=softest, sigmas=UNMEASURED_SIGMAS)

    def fit(self, rows: Ints) -> Estimates:
        detector, beam = self._config.detector, self._config.beam
        if (method := FLOAT_METHODS[self._method]) is fit_global:
            return fit_global(self._hits, detector, beam, rows)
        return method(self._hits[rows], detector, beam)
