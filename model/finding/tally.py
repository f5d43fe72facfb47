"""Counting what each step of the finder yields in each event, and cutting it to the capacities and the limits."""

from collections import Counter, defaultdict

import numpy as np

from tripletfit.model.base.arrays import Ints
from tripletfit.model.config.hardware import Hardware
from tripletfit.model.event_data.status import Status
from tripletfit.model.finding.plan import Label

STEPS = ("outside", "hits", "pairs", "candidates", "triplets", "links", "accepted", "tracks")
CAPACITY_KEYS = {
    "hits": "hits",
    "pairs": "pairs",
    "triplets": "triplets",
    "links": "links",
    "accepted": "tracks",
    "roads": "roads",
}
"""The key of `[hardware]` that bounds a step."""

LIMITS = {
    "hits": 1_000_000,
    "cells": 1 << 24,  # more than any one event has, but a batch of small events can
    "roads": 20_000_000,
    "combinations": 30_000_000,
    "comparisons": 1_000_000_000,
    "candidates": 100_000_000,
    "triplets": 10_000_000,
    "links": 10_000_000,
    "accepted": 2_000_000,
}
"""For one event, summed over its layers. They bound the software's time and memory."""


class TooDenseError(Exception):
    def __init__(self, step: str) -> None:
        super().__init__(step)
        self.step = step


class Tally:
    """`counts[step, label]` has an entry for each event: what was offered, before any of it was dropped.

    `label` is a hit's layer, the plan's name for a pair, a triple or a sequence, or 0 if a step has one counter.
    Against the limits, each item counts `weight` times.
    """

    def __init__(self, events: int, hardware: Hardware | None, weight: int = 1) -> None:
        self.counts: dict[tuple[str, Label], Ints] = {}
        self.flagged: Counter[tuple[str, str]] = Counter()
        self.events, self.hardware, self._weight = events, hardware, weight
        self._totals: dict[str, int] = defaultdict(int)

    def expect(self, step: str, count: int) -> None:
        """Refuse work that would pass a limit."""
        self._totals[step] += count * self._weight
        if self._totals[step] > LIMITS.get(step, np.inf):
            raise TooDenseError(step)

    def flag(self, what: str, status: Ints) -> None:
        """Count the fits that are not regular, by the first of their reasons."""
        status = status[status != 0]
        for reason, count in zip(*np.unique(status & -status, return_counts=True), strict=True):
            self.flagged[what, Status(int(reason)).text] += int(count)

    def admit(self, step: str, label: Label, event: Ints) -> Ints | slice:
        """Count the next items of a step, whose events must not fall, and tell which of them find room."""
        self.expect(step, len(event))
        before = self.counts.get((step, label), np.zeros(self.events, np.int64))
        starts = np.searchsorted(event, np.arange(self.events + 1, dtype=event.dtype))
        self.counts[step, label] = after = before + np.diff(starts)
        capacity = capacity_of(step, self.hardware)
        if capacity is None or after.max(initial=0) <= capacity:
            return slice(None)
        return np.flatnonzero(np.arange(len(event)) + (before - starts[:-1])[event] < capacity)


def capacity_of(step: str, hardware: Hardware | None) -> int | None:
    return int(getattr(hardware, CAPACITY_KEYS[step])) if hardware and step in CAPACITY_KEYS else None
