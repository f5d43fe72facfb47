"""The bit-accurate model. The simulators share its way in and its way out, and differ only in the middle."""

from collections.abc import Callable

import numpy as np

from tripletfit.flows.engines.interface import Engine, Finder, Fitter
from tripletfit.luts.sources import fixed_finder
from tripletfit.model.arith.words import Layout
from tripletfit.model.base.arrays import Columns
from tripletfit.model.base.errors import InputError
from tripletfit.model.base.names import DEFAULT_LINK, FIXED_POINT_METHODS
from tripletfit.model.base.progress import log
from tripletfit.model.config import Config
from tripletfit.model.event_data.estimates import Estimates
from tripletfit.model.event_data.grouping import TrackGroups
from tripletfit.model.event_data.hits import Hits, without_own_errors
from tripletfit.model.event_data.track_hits import TrackHits
from tripletfit.model.finding.finder import TrackFinder
from tripletfit.model.finding.sources import CandidateSource
from tripletfit.model.fixed.hit_word import quantise_hits
from tripletfit.model.fixed.models import decode_fits, fit_model


class FixedEngine(Engine):
    methods = FIXED_POINT_METHODS
    links = (DEFAULT_LINK,)
    has_capacities = True

    def usable(self, hits: Hits) -> Hits:
        return without_own_errors(hits, self.name)

    def config_for(self, tracks: TrackGroups, config: Config) -> Config:
        """The logic for a skipped layer changes no bit of the other tracks."""
        skipping = 0
        for members, rows in tracks.batches():
            steps = np.diff(tracks.layer[rows], axis=0)
            returns = (np.logical_or.accumulate(steps > 0) & (steps < 0)).any(axis=0)
            if returns.any():
                track = members[returns.argmax()]
                raise InputError(
                    f"track {tracks.track_id[track]} of event {tracks.event_id[track]} comes back in: "
                    f"recurling tracks are fitted on the float engine only, not on {self.name}"
                )
            skipping += int((np.abs(steps) > 1).any(axis=0).sum())
        if config.finder.max_holes or not skipping:
            return config
        log.warning(
            "%d of %d tracks skip a layer, so the fit is built with finder.max_holes = 1", skipping, len(tracks)
        )
        return config.model_copy(update={"finder": config.finder.model_copy(update={"max_holes": 1})})

    def fitter(self, config: Config, method: str) -> Fitter:
        model = fit_model(config, method)
        return Fitter(through_words(config, model.fit_hits, model.output_layout))

    def finder(self, config: Config, source: CandidateSource, method: str, link: str, recurl: int) -> Finder:
        return self._model_finder(config, source, method, recurl)

    def _model_finder(self, config: Config, source: CandidateSource, method: str, recurl: int) -> TrackFinder:
        if recurl:
            raise InputError(f"recurling tracks are followed on the float engine only, not on {self.name}")
        return fixed_finder(config, method, source)


def through_words(
    config: Config, compute: Callable[[Columns], Columns], layout: Layout
) -> Callable[[TrackHits], Estimates]:
    """`compute` turns hit words of shape (hits, tracks) into output words."""
    return lambda hits: decode_fits(layout, compute(quantise_hits(config, hits.layer, hits.x, hits.y, hits.z)))


ENGINE = FixedEngine("fixed")
