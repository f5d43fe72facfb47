"""Fitting candidates for triplets, and keeping those within the χ² cut."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from tripletfit.model.base.arrays import Ints
from tripletfit.model.finding.cuts import CHAIN_STATE
from tripletfit.model.finding.plan import Extension, Label, Plan
from tripletfit.model.finding.search import HitSearch

_POOL = 1 << 14


class Triplets(NamedTuple):
    rows: Ints  # (3, triplets), from the inside out
    fits: Ints  # (`CHAIN_STATE`, triplets)

    def take(self, index: Ints | slice) -> "Triplets":
        return Triplets(self.rows[:, index], self.fits[:, index])

    @staticmethod
    def join(parts: Iterable["Triplets"]) -> "Triplets":
        nothing = np.empty((3, 0), np.int32), np.empty((len(CHAIN_STATE), 0), np.int64)
        return Triplets(*(np.concatenate(columns, axis=1) for columns in zip(nothing, *parts, strict=True)))


def passing(search: HitSearch, rows: Ints) -> tuple[Ints, Triplets]:
    """Which candidates pass, and their fits."""
    words = search.arithmetic.fit_triplets(rows)
    search.tally.flag("triplets", words["flags"])
    good = np.flatnonzero(words["good"])
    return good, Triplets(rows[:, good], np.stack([words[name][good] for name in CHAIN_STATE]))


class TripletPool:
    """Takes the seeds' candidates as they come, and fits them in large blocks."""

    def __init__(self, search: HitSearch, plan: Plan) -> None:
        self._search, self._plan = search, plan
        self._waiting: list[tuple[Extension, Ints]] = []
        self._found: dict[Label, list[Triplets]] = {each.triple: [] for seed in plan.seeds for each in seed.extensions}

    def add(self, extension: Extension, rows: Ints) -> None:
        if are_first := self._search.are_first_twins:
            far, _, third = rows if extension.outwards else rows[::-1]
            rows = rows[:, np.flatnonzero(are_first(third, far))]
        self._waiting.append((extension, self._search.admitted("candidates", self._plan.counter(extension), rows)))
        if sum(rows.shape[1] for _, rows in self._waiting) >= _POOL:
            self._fit()

    def triplets(self) -> dict[Label, Triplets]:
        if self._waiting:
            self._fit()
        return {triple: Triplets.join(parts) for triple, parts in self._found.items()}

    def _fit(self) -> None:
        parts: Sequence[Ints] = [rows for _, rows in self._waiting]
        good, triplets = passing(self._search, np.concatenate(parts, axis=1))
        ends = np.searchsorted(good, np.cumsum([0, *(rows.shape[1] for rows in parts)]))
        for (extension, _), start, stop in zip(self._waiting, ends, ends[1:], strict=False):
            own = triplets.take(slice(start, stop))
            kept = self._search.admit("triplets", self._plan.counter(extension), own.rows)
            self._found[extension.triple].append(own.take(kept))
        self._waiting = []
