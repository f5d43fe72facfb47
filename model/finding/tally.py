"""Counting what each step of the finder yields in each event, and cutting it to the capacities and the limits."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from tripletfit.model.base.arrays import Ints
from tripletfit.model.config import Config
from tripletfit.model.config.hardware import Hardware
from tripletfit.model.finding.schedule import Place, routes_of, seeds_of, triples_of

STEPS = ("outside", "hits", "pairs", "candidates", "triplets", "links", "accepted", "tracks")
CAPACITY_KEYS = {"hits": "hits", "pairs": "pairs", "triplets": "triplets", "links": "links", "accepted": "tracks"}
"""The key of `[hardware]` that bounds a step."""
BANK_STEPS, BANK_CAPACITY_KEYS = (*STEPS[:2], "roads", *STEPS[2:]), CAPACITY_KEYS | {"roads": "roads"}
"""The same with a pattern bank."""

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
    """`counts[step, place]` has an entry for each event: what was offered, before any of it was dropped.

    `place` is a hit's layer, the schedule's name for a pair, a triple or a route, or 0 if a step has one counter.
    Against the limits, each item counts `weight` times.
    """

    def __init__(self, events: int, hardware: Hardware | None, weight: int = 1) -> None:
        self.counts: dict[tuple[str, Place], Ints] = {}
        self.events, self.hardware, self._weight = events, hardware, weight
        self._totals: dict[str, int] = defaultdict(int)

    def expect(self, step: str, count: int) -> None:
        """Refuse work that would pass a limit."""
        self._totals[step] += count * self._weight
        if self._totals[step] > LIMITS.get(step, np.inf):
            raise TooDenseError(step)

    def admit(self, step: str, place: Place, event: Ints) -> Ints | slice:
        """Count the next items of a step, whose events must not fall, and tell which of them find room."""
        self.expect(step, len(event))
        before = self.counts.get((step, place), np.zeros(self.events, np.int64))
        starts = np.searchsorted(event, np.arange(self.events + 1, dtype=event.dtype))
        self.counts[step, place] = after = before + np.diff(starts)
        capacity = capacity_of(step, self.hardware)
        if capacity is None or after.max(initial=0) <= capacity:
            return slice(None)
        return np.flatnonzero(np.arange(len(event)) + (before - starts[:-1])[event] < capacity)


def capacity_of(step: str, hardware: Hardware | None) -> int | None:
    return int(getattr(hardware, BANK_CAPACITY_KEYS[step])) if hardware and step in BANK_CAPACITY_KEYS else None


def counter_names(config: Config, roads: bool = False) -> list[tuple[str, Place]]:
    """All counters of the search by intersection, in the order of the steps."""
    routes = routes_of(config)
    places: dict[str, Iterable[Place]] = {
        "hits": routes[0].layers,
        "pairs": [seed.pair for seed in seeds_of(config)],
        "candidates": triples_of(config),
        "triplets": triples_of(config),
        "links": [route.place(layer) for route in routes for layer in route.layers[3:]],
        "accepted": [route.place() for route in routes],
    }
    return [(step, place) for step in (BANK_STEPS if roads else STEPS) for place in places.get(step, [0])]
