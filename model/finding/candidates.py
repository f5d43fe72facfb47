"""From hits to fitted triplets: pairs and third hits through the window tables, then the χ² cut."""

from collections.abc import Mapping
from copy import copy

import numpy as np

from tripletfit.model.base.arrays import Ints
from tripletfit.model.finding.plan import Label, Plan
from tripletfit.model.finding.search import HitSearch
from tripletfit.model.finding.tally import STEPS, Tally
from tripletfit.model.finding.track_rows import joined
from tripletfit.model.finding.triplets import TripletPool, Triplets
from tripletfit.model.finding.windows import WindowTables

_TRIAL_HITS, _TRIAL_STRIDE = 12_000, 128


class WindowSource:
    """A `CandidateSource`. A candidate is three hits, of which each lies in the window of those before it.

    `plan` is the one that the tables are numbered by.
    """

    steps: tuple[str, ...] = STEPS
    advice = "narrow [tracks], or check that the hits have the right event_id"

    def __init__(self, tables: WindowTables, plan: Plan) -> None:
        self.tables, self._numbers = tables, plan.extensions

    def triplets(self, search: HitSearch, plan: Plan) -> dict[Label, Triplets]:
        pool = TripletPool(search, plan)
        for number, seed in enumerate(plan.seeds):
            first = search.store.rows[seed.inner]
            if len(first) >= _TRIAL_HITS and search.tally.hardware is None:
                # A trial on a sample refuses at once what would pass a limit twice over.
                trial = copy(search)
                trial.tally, trial.observer = Tally(search.tally.events, None, weight=_TRIAL_STRIDE // 2), None
                self._grow(trial, plan, number, first[::_TRIAL_STRIDE], sample := TripletPool(trial, plan))
                sample.triplets()
            if seed.extensions:
                self._grow(search, plan, number, first, pool)
        return pool.triplets()

    def _grow(self, search: HitSearch, plan: Plan, number: int, first: Ints, pool: TripletPool) -> None:
        points, seed = search.arithmetic.points, plan.seeds[number]
        for place, partner in search.inside(seed.outer, self.tables.pairs(number, points[first]), first):
            pairs = np.stack([first[place], partner])
            if are_first := search.are_first_twins:
                pairs = pairs[
                    :, np.flatnonzero(are_first(pairs.ravel(), pairs[::-1].ravel()).reshape(2, -1).all(axis=0))
                ]
            pairs = search.admitted("pairs", seed.pair, pairs)
            ends = points[pairs[0]], points[pairs[1]]
            for extension in seed.extensions:
                windows = self.tables.thirds(self._numbers[extension], *ends[:: 1 if extension.outwards else -1])
                grown = np.zeros(pairs.shape[1], bool)
                for pair, third in search.inside(extension.third, windows, pairs[0]):
                    grown[pair] = True
                    pool.add(extension, joined(pairs[:, pair], third, extension.outwards))
                if seed.chained:
                    pairs = pairs[:, np.flatnonzero(grown)]
                    ends = points[pairs[0]], points[pairs[1]]

    def most_clocks(self, counts: Mapping[str, int], walk: int) -> int:
        return (counts["hits"] + 2 * counts["pairs"]) * walk
