"""From hits to fitted triplets: pairs and third hits through the window tables, then the χ² cut."""

from collections.abc import Iterator, Mapping
from copy import copy

import numpy as np

from tripletfit.model.base.arrays import Bools, Ints
from tripletfit.model.config import Config
from tripletfit.model.finding.cells import per_item, ranges
from tripletfit.model.finding.plan import Extension, Plan
from tripletfit.model.finding.planning import plan_of
from tripletfit.model.finding.search import HitSearch
from tripletfit.model.finding.seed_hits import SeedHits, Turns, seed_hits
from tripletfit.model.finding.tally import STEPS, Tally
from tripletfit.model.finding.triplets import TripletPool, Triplets
from tripletfit.model.finding.twins import Twins, has_twins
from tripletfit.model.finding.windows import WindowTables

_TRIAL_HITS, _TRIAL_STRIDE = 12_000, 128
_PIECE = 1 << 16


def seed_layers(plan: Plan) -> dict[int, int]:
    """The number of each seed's pair table, and the layer whose hits it is for."""
    return {number: seed.inner for number, seed in enumerate(plan.seeds) if seed.extensions}


def twin_layers(config: Config) -> dict[int, int]:
    """The same for twins, which are sought like the pairs of a seed from a layer to itself."""
    plan = plan_of(config)
    layers = [] if plan.exhaustive else np.flatnonzero(has_twins(config.detector)).tolist()
    return {len(plan.seeds) + layer: layer for layer in layers}


class WindowSource:
    """A `CandidateSource`. A candidate is three hits, of which each lies in the window of those before it."""

    steps: tuple[str, ...] = STEPS
    advice = "narrow [tracks], or check that the hits have the right event_id"

    def __init__(self, tables: WindowTables, config: Config) -> None:
        self.tables, self._config, self._numbers = tables, config, plan_of(config).extensions

    def triplets(self, search: HitSearch, plan: Plan) -> Triplets:
        if not plan.exhaustive:
            search.are_first_twins = Twins(search, self._config, self._neighbours(search, plan)).are_first
        pool = TripletPool(search, plan)
        grow = _Growth(search, plan, self.tables, self._numbers, pool)
        for hits in seed_hits(search, seed_layers(plan), at_once=not plan.exhaustive):
            if len(hits.rows) >= _TRIAL_HITS and search.tally.hardware is None:
                # A trial on a sample refuses at once what would pass a limit twice over.
                trial = copy(search)
                trial.tally, trial.observer = Tally(search.tally.events, None, weight=_TRIAL_STRIDE // 2), None
                sample, few = (
                    TripletPool(trial, plan),
                    SeedHits(*(per_item(each, slice(None, None, _TRIAL_STRIDE)) for each in hits)),
                )
                _Growth(trial, plan, self.tables, self._numbers, sample)(few)
                sample.triplets()
            grow(hits)
        return pool.triplets()

    def _neighbours(self, search: HitSearch, plan: Plan) -> Iterator[Ints]:
        for hits in seed_hits(search, twin_layers(self._config), twins=True, at_once=True):
            for place, partner in _partners(search, self.tables, "twins", hits, hits.table - len(plan.seeds)):
                yield np.stack([hits.rows[place], partner])

    def most_clocks(self, counts: Mapping[str, int], walk: int) -> int:
        return (8 * counts["hits"] + 8 * counts["pairs"]) * walk


def _partners(
    search: HitSearch, tables: WindowTables, part: str, hits: SeedHits, layer: Ints | int
) -> Iterator[tuple[Ints, Ints]]:
    windows = tables.pairs(hits.table, search.arithmetic.points.at(hits.rows))
    return search.inside(layer, search.in_time(part, hits.lane, layer, windows, search.events_of(hits.rows)), hits.rows)


def _oriented(outwards: Bools, rows: Ints) -> Ints:
    """Those that are not `outwards` are turned round."""
    return np.where(outwards, rows, rows[::-1]) if np.ndim(outwards) else rows[:: 1 if outwards else -1]


class _Growth:
    """From the hits of seeds to candidates, in the order of hit, partner, extension and third hit.

    The second extension of a chained seed gets only the pairs that the first grew, and has lanes of its own.
    """

    def __init__(
        self, search: HitSearch, plan: Plan, tables: WindowTables, numbers: Mapping[Extension, int], pool: TripletPool
    ) -> None:
        self._search, self._plan, self._tables, self._pool = search, plan, tables, pool
        sizes = np.array([len(seed.extensions) for seed in plan.seeds])
        self._first, self._outer = np.cumsum(sizes) - sizes, np.array([seed.outer for seed in plan.seeds])
        self._at_once = np.array([len(plan.at_once(seed)) for seed in range(len(sizes))])
        self._leads = np.isin(np.arange(len(plan.seeded)) + 1, plan.chained)
        described = [(numbers[each], each.third, each.outwards) for each in plan.seeded]
        self._table, self._third, self._outwards = np.array(described, np.int32).T
        self._chained_turns = Turns(search.tally.events)

    def __call__(self, hits: SeedHits) -> None:
        search, labels = self._search, [self._plan.pair_label(seed) for seed in self._plan.seeds]
        for place, partner in _partners(search, self._tables, "pairs", hits, self._outer[hits.table]):
            pairs, seed, lane = (
                np.stack([hits.rows[place], partner]),
                per_item(hits.table, place),
                per_item(hits.lane, place),
            )
            live = np.zeros(len(place), bool)
            live[search.admit_each("pairs", labels, seed, pairs)] = True
            if are_first := search.are_first_twins:
                live &= are_first(pairs.ravel(), pairs[::-1].ravel()).reshape(2, -1).all(axis=0)
            if not search.tally.budget:  # a lane spends clocks on the others too, since it cannot know
                at = np.flatnonzero(live)
                pairs, seed, live = pairs.take(at, axis=1), per_item(seed, at), live[at]
            if np.ndim(seed):
                for pair, extension in ranges(self._first[seed], self._at_once[seed], _PIECE):
                    self._extend("thirds", per_item(lane, pair), pairs.take(pair, axis=1), extension, live[pair])
            else:
                for number in range(self._first[seed], self._first[seed] + self._at_once[seed]):
                    self._extend("thirds", lane, pairs, number, live)

    def _extend(self, part: str, lane: Ints | int, pairs: Ints, extension: Ints | int, live: Bools) -> None:
        search, points = self._search, self._search.arithmetic.points
        outwards, layer = self._outwards[extension], self._third[extension]
        far, near = _oriented(outwards, pairs)
        windows = self._tables.thirds(self._table[extension], points.at(far), points.at(near))
        windows, grown = search.in_time(part, lane, layer, windows, search.events_of(far)), np.zeros(len(live), bool)
        for pair, third in search.inside(layer, windows if live.all() else windows.where(live), far):
            grown[pair] = True
            if search.are_first_twins:
                first = np.flatnonzero(search.are_first_twins(third, far[pair]))
                pair, third = pair[first], third[first]
            rows = np.stack([far[pair], near[pair], third])
            self._pool.add(per_item(extension, pair), _oriented(per_item(outwards, pair), rows))
        if len(onward := np.flatnonzero(grown & self._leads[extension])):
            lanes = search.tally.hardware.side_lanes if search.tally.hardware else 1
            lane = self._chained_turns(search.event[far[onward]], lanes) if search.tally.budget else 0
            self._extend("chained", lane, pairs.take(onward, axis=1), per_item(extension, onward) + 1, live[onward])
