"""The bit-accurate model. The simulators share its way in and its way out, and differ only in the middle."""

from collections.abc import Callable

import numpy as np

from tripletfit.flows.engines.interface import Engine, Finder, Fitter
from tripletfit.luts.sources import fixed_finder
from tripletfit.model.arith.words import Layout
from tripletfit.model.base.arrays import Columns, Ints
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
from tripletfit.model.fixed.gaps import holes_of, with_holes
from tripletfit.model.fixed.hit_word import quantise_hits
from tripletfit.model.fixed.models import decode_fits, fit_model
from tripletfit.model.fixed.placement import placed


class FixedEngine(Engine):
    methods = FIXED_POINT_METHODS
    links = (DEFAULT_LINK,)
    has_capacities = True

    def check(self, config: Config, method: str, link: str = DEFAULT_LINK) -> None:
        super().check(config, method, link)
        if method == "merged" and config.beam.constrain:
            log.warning(
                "on the %s engine the method merged takes the beam's triplet as independent of the others, "
                "which gives away much of beam.constrain; use global",
                self.name,
            )

    def usable(self, hits: Hits, config: Config) -> Hits:
        return placed(without_own_errors(hits, self.name), config)

    def config_for(self, tracks: TrackGroups, config: Config) -> Config:
        """The logic for skipped layers changes no bit of the other tracks."""
        allowed, holes = config.finder.max_holes, [np.zeros(0, int)]
        for members, rows in tracks.batches():
            if tracks.hits.step is not None:
                self._refuse_recurling(tracks[members], rows)
            holes.append(holes_of(tracks.hits, tracks.layer, rows, config))
        skipping = np.concatenate(holes)
        if (most := int(skipping.max(initial=0))) <= allowed:
            return config
        log.warning(
            "%d of %d tracks skip %s, so the fit is built for segments that skip %d",
            *(
                (skipping > allowed).sum(),
                len(tracks),
                "more layers than finder.max_holes" if allowed else "a layer",
                most,
            ),
        )
        return with_holes(config, most)

    def _refuse_recurling(self, tracks: TrackGroups, rows: Ints) -> None:
        surfaces = tracks.detector.surfaces[tracks.layer[rows]]
        steps = np.diff(np.where(surfaces.is_disc, np.nan, surfaces.position), axis=0)
        # Stacked sensors that are staggered can come in either order.
        steps[np.abs(steps) < surfaces.spread[1:] + surfaces.spread[:-1]] = 0
        returns = (np.logical_or.accumulate(steps > 0) & (steps < 0)).any(axis=0)
        if returns.any():
            raise InputError(
                f"track {tracks.track_id[returns][0]} of event {tracks.event_id[returns][0]} comes back in: "
                f"recurling tracks are fitted on the float engine only, not on {self.name}"
            )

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
