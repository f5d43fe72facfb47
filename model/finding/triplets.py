"""Fitting candidates for triplets, and keeping those within the χ² cut."""

from typing import NamedTuple

import numpy as np

from tripletfit.model.base.arrays import Ints
from tripletfit.model.finding.cuts import CHAIN_STATE
from tripletfit.model.finding.plan import TOTAL, Label, Plan
from tripletfit.model.finding.search import HitSearch

_POOL = 1 << 14


class Triplets(NamedTuple):
    rows: Ints  # (3, triplets), from the inside out
    fits: Ints  # (`CHAIN_STATE`, triplets)
    extension: Ints  # its place in `Plan.seeded`


def passing(search: HitSearch, rows: Ints, label: Label = TOTAL) -> tuple[Ints, Ints]:
    """Which candidates pass, and their fits."""
    words = search.arithmetic.fit_triplets(rows)
    search.tally.flag("triplets", words["flags"], search.event, rows[0], label)
    good = np.flatnonzero(words["good"])
    return good, np.stack([words[name][good] for name in CHAIN_STATE])


class TripletPool:
    """Takes the seeds' candidates as they come, and fits them in large blocks. They keep their order."""

    def __init__(self, search: HitSearch, plan: Plan) -> None:
        self._search, self._labels = search, [plan.triplet_label(extension) for extension in plan.seeded]
        self._waiting: list[tuple[Ints, Ints]] = []
        self._found = [
            Triplets(np.empty((3, 0), np.int32), np.empty((len(CHAIN_STATE), 0), np.int64), np.empty(0, int))
        ]

    def add(self, extension: Ints | int, rows: Ints) -> None:
        self._search.admit_each("candidates", self._labels, extension, rows)
        self._waiting.append((np.broadcast_to(extension, rows.shape[1]), rows))
        if sum(len(each) for each, _ in self._waiting) >= _POOL:
            self._fit()

    def triplets(self) -> Triplets:
        if self._waiting:
            self._fit()
        return Triplets(*(np.concatenate(columns, axis=-1) for columns in zip(*self._found, strict=True)))

    def _fit(self) -> None:
        extension, rows = (np.concatenate(columns, axis=-1) for columns in zip(*self._waiting, strict=True))
        good, fits = passing(self._search, rows)
        rows, extension = rows.take(good, axis=1), extension[good]
        kept = self._search.admit_each("triplets", self._labels, extension, rows)
        self._found.append(Triplets(rows[:, kept], fits[:, kept], extension[kept]))
        self._waiting = []
