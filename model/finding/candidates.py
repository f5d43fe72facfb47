"""From hits to fitted triplets: binning, pairs and third hits through the window tables, then the χ² cut."""

from collections.abc import Mapping, Sequence
from copy import copy

import numpy as np

from tripletfit.model.arith.words import Format, Layout, width_of
from tripletfit.model.base.arrays import Ints
from tripletfit.model.finding.plan import Extension, Label, Seed
from tripletfit.model.finding.search import HitSearch
from tripletfit.model.finding.tally import STEPS, Tally
from tripletfit.model.finding.track_rows import joined
from tripletfit.model.finding.windows import WindowTables

_TRIAL_HITS, _TRIAL_STRIDE = 12_000, 128


class WindowSource:
    """A `CandidateSource`. A candidate is three hits, of which each lies in the window of those before it."""

    steps: tuple[str, ...] = STEPS
    advice = "narrow [tracks], or check that the hits have the right event_id"

    def __init__(self, tables: WindowTables) -> None:
        self.tables = tables
        for table in tables.values():
            table.evaluator  # noqa: B018 - built here, so that finding can be timed and processes share it

    @property
    def load_layout(self) -> Layout:
        """It writes one entry. `table` is its table's place in the plan."""
        return {
            "word": Format(max(width_of(table.layout) for table in self.tables.values())),
            "address": Format.holding(0, max(table.depth for table in self.tables.values()) - 1),
            "table": Format.holding(0, len(self.tables) - 1),
            "last": Format(1),
        }

    def triplets(self, search: HitSearch, seeds: Sequence[Seed]) -> dict[Label, Ints]:
        return {triple: rows for seed in seeds for triple, rows in _find_triplets(search, self.tables, seed).items()}

    def most_clocks(self, counts: Mapping[str, int], walk: int) -> int:
        return (counts["hits"] + 2 * counts["pairs"]) * walk


def _find_triplets(search: HitSearch, tables: WindowTables, seed: Seed) -> dict[Label, Ints]:
    first = search.stores[seed.inner].rows
    if len(first) >= _TRIAL_HITS and search.tally.hardware is None:
        # A trial on a sample refuses at once what would pass a limit twice over.
        trial = copy(search)
        trial.tally = Tally(search.tally.events, None, weight=_TRIAL_STRIDE // 2)
        _triplets_from(trial, tables, seed, first[::_TRIAL_STRIDE])
    return _triplets_from(search, tables, seed, first)


def _triplets_from(search: HitSearch, tables: WindowTables, seed: Seed, first: Ints) -> dict[Label, Ints]:
    points = search.arithmetic.points
    found: dict[Label, list[Ints]] = {extension.triple: [np.empty((3, 0), np.int32)] for extension in seed.extensions}
    for place, partner in search.inside(seed.outer, tables[seed.table].windows(points[first]), first):
        pairs = search.admitted("pairs", seed.pair, np.stack([first[place], partner]))
        for extension in seed.extensions:
            grown = _grow(search, tables, extension, pairs, found[extension.triple])
            pairs = grown if seed.chained else pairs
    return {triple: np.concatenate(parts, axis=1) for triple, parts in found.items()}


def _grow(search: HitSearch, tables: WindowTables, extension: Extension, pairs: Ints, triplets: list[Ints]) -> Ints:
    """Add the passing triplets of `pairs` to `triplets`, and return the pairs that had any third hit."""
    far, near = pairs if extension.outwards else pairs[::-1]
    points = search.arithmetic.points
    grown = np.zeros(pairs.shape[1], bool)
    for pair, third in search.inside(extension.third, tables[extension.table].windows(points[far], points[near]), near):
        grown[pair] = True
        rows = search.admitted("candidates", extension.triple, joined(pairs[:, pair], third, extension.outwards))
        triplets.append(search.admitted("triplets", extension.triple, rows[:, search.arithmetic.passes(rows)]))
    return pairs[:, grown]
