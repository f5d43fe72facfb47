"""Counting what each step of the finder yields in each event, and cutting it to the capacities and the limits."""

from collections import Counter, defaultdict
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from tripletfit.model.base.arrays import Bools, Ints
from tripletfit.model.config.hardware import Hardware
from tripletfit.model.event_data.status import Status
from tripletfit.model.finding.plan import TOTAL, Label

STEPS = ("outside", "hits", "pairs", "candidates", "triplets", "links", "retries", "accepted", "tracks")
CAPACITY_KEYS = {
    "hits": "hits",
    "pairs": "pairs",
    "triplets": "triplets",
    "links": "links",
    "retries": "tracks",
    "accepted": "tracks",
    "roads": "roads",
}
"""The key of `[hardware]` that bounds a step."""
MISDIRECTED, LATE = "misdirected", "late"
"""Hits in a frame of the wrong sector, and what a part of the block dropped because its budget of clocks was spent."""
FLAGGED = "flagged"
"""Fits that are not regular. A χ² past its word's range is past the cut too, so that alone does not count."""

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
        self.spent: dict[str, Ints] = defaultdict(lambda: np.zeros(events, np.int64))

    def expect(self, step: str, count: int) -> None:
        """Refuse work that would pass a limit."""
        self._totals[step] += count * self._weight
        if self._totals[step] > LIMITS.get(step, np.inf):
            raise TooDenseError(step)

    def flag(self, what: str, status: Ints, event: Ints, hit: Ints, label: Label = TOTAL) -> None:
        """Count the fits that are not regular, for the event of their `hit` and by the first of their reasons."""
        if not len(at := np.flatnonzero(status != 0)):
            return
        status = status[at]
        self.admit(FLAGGED, f"_{what}{label}", np.sort(event[hit[at[status != Status.CHI2_RANGE]]]))
        for reason, count in zip(*np.unique(status & -status, return_counts=True), strict=True):
            self.flagged[what, Status(int(reason)).text] += int(count)

    def admit(self, step: str, label: Label, event: Ints) -> Ints | slice:
        """Count the next items of a step, whose events must not fall, and tell which of them find room."""
        self.expect(step, len(event))
        before = self.counts.get((step, label), np.zeros(self.events, np.int64))
        starts = np.searchsorted(event, np.arange(self.events + 1, dtype=event.dtype))
        self.counts[step, label] = after = before + np.diff(starts)
        capacity = capacity_of(step, self.hardware)
        if capacity is None or step == LATE or after.max(initial=0) <= capacity:
            return slice(None)
        return np.flatnonzero(np.arange(len(event)) + (before - starts[:-1])[event] < capacity)

    def admit_each(self, step: str, labels: Sequence[Label], which: Ints | int, event: Ints) -> Ints | slice:
        """The same for items that each have their own label, `labels[which]`, and events in any order."""
        self.expect(step, len(event))
        distinct, capacity, excess = list(dict.fromkeys(labels)), capacity_of(step, self.hardware), []
        number = np.array(list(map(distinct.index, labels)))[which] if len(distinct) > 1 else 0
        counter = number * self.events + event if np.ndim(number) or number else event
        counters = len(distinct) * self.events
        offered = np.bincount(counter, minlength=counters) if counters != 1 else np.array([len(event)])
        offered = offered.reshape(len(distinct), self.events)
        for each in np.flatnonzero(offered.any(axis=1)).tolist():
            before = self.counts.get((step, distinct[each]), np.zeros(self.events, np.int64))
            self.counts[step, distinct[each]] = after = before + offered[each]
            if capacity is not None and after.max() > capacity:
                own = np.flatnonzero(np.broadcast_to(number == each, len(event)))
                own, starts = own[np.argsort(event[own], kind="stable")], np.cumsum(offered[each]) - offered[each]
                excess.append(own[np.arange(len(own)) + (before - starts)[event[own]] >= capacity])
        return np.delete(np.arange(len(event)), np.concatenate(excess)) if excess else slice(None)

    @property
    def budget(self) -> int:
        return self.hardware.budget if self.hardware else 0

    def in_time(self, part: str, event: Ints, clocks: Ints | int = 1) -> Bools:
        """Which of the next items a part of the block starts on before it has spent its budget. It finishes those."""
        if not self.budget:
            return np.ones(len(event), bool)
        order = np.argsort(event, kind="stable")
        ordered, spent = event[order], np.append(0, np.cumsum(np.broadcast_to(clocks, len(event))[order]))
        starts, timely = np.searchsorted(ordered, np.arange(self.events + 1)), np.empty(len(event), bool)
        timely[order] = spent[:-1] + (self.spent[part] - spent[starts[:-1]])[ordered] < self.budget
        self.spent[part] += np.diff(spent[starts])
        self.admit(LATE, f"_{part}", ordered[~timely[order]])
        return timely


def capacity_of(step: str, hardware: Hardware | None) -> int | None:
    """Whatever is late is dropped, as if it had no room."""
    if hardware and step == LATE:
        return 0
    return int(getattr(hardware, CAPACITY_KEYS[step])) if hardware and step in CAPACITY_KEYS else None


def dropped_of(counts: Mapping[tuple[str, Label], Ints], hardware: Hardware, steps: Collection[str] = ()) -> Ints:
    """For each event, the items of some steps, by default all, that found no room or time."""
    total = np.zeros_like(counts["outside", 0])
    for (step, _), offered in counts.items():
        if (capacity := capacity_of(step, hardware)) is not None and step in (steps or [step]):
            total += np.maximum(offered - capacity, 0)
    return total
