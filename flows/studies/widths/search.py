"""The search for the cheapest widths.

Rounding errors add in quadrature and costs add up, nearly. So each knob is measured alone, an integer program picks
a width for each, and the pick is measured. But a guard bit counts from its word's last, so knobs do interact, and a
pick can miss its budget widely. The same step is then repeated around the most promising pick, kept or missed.
"""

import math
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import compress
from pathlib import Path

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

from tripletfit.flows.studies.widths.knobs import LIMITS, independent_knobs, width_of_knob, with_widths
from tripletfit.flows.studies.widths.points import Point, Trial, Workbench
from tripletfit.flows.studies.widths.samples import methods_of
from tripletfit.model.base.arrays import Bools, Floats
from tripletfit.model.config import Config

# In LUTs and flip-flops. Small, because the aim is logic; not nothing, so that neither is spent idly.
_PRICE_OF_DSP_OR_RAM = 10
# The share of the price that it takes to halve the error: about that of one more bit everywhere.
_PRICE_OF_A_BIT = 0.05
# The front is traced at these multiples of the budget. Those around 1 allow for the error of the sum.
_FRONT = (0.5, 0.6, 0.7, 0.85, 1, 1.4, 2)
_NEARBY = (0.9, 0.96, 1)
# One more bit for each signal can mend no more than this.
_REACH = 1.6
_MAX_REFINEMENTS, _CORRECTIONS = 4, 3

Options = dict[str, list[Point]]
"""For each knob, points that differ from one base in that knob alone."""


def price(point: Point) -> int:
    return point.size + _PRICE_OF_DSP_OR_RAM * (point.cost["dsp"] + point.cost["bram"])


class Search:
    """`seen` collects every point that was measured."""

    def __init__(self, trial: Trial, bench: Workbench) -> None:
        self._trial, self._bench, self._knobs = trial, bench, independent_knobs(methods_of(trial.samples))
        self.seen: list[Point] = []

    def measure(self, configs: Sequence[Config], activity: str) -> list[Point]:
        points = self._bench.points(self._trial, configs, activity)
        self.seen += points
        return points

    def cheapest(self, max_error: float, max_dsp: int) -> Point | None:
        allowed = (point for point in self.seen if point.worst_error <= max_error and point.cost["dsp"] <= max_dsp)
        return min(allowed, key=price, default=None)

    def descend(self, start: Point, max_error: float, max_dsp: int) -> None:
        """From `start`, which has every signal pinned and errors well within `max_error`."""
        options = self._scan(start, max_error)
        self._pick(start, options, [max_error * scale for scale in _FRONT], max_dsp)

        def price_once_mended(point: Point) -> float:
            return price(point) * (1 + _PRICE_OF_A_BIT * math.log2(max(point.worst_error / max_error, 1)))

        bases: list[Config] = []
        for _ in range(_MAX_REFINEMENTS):
            pinned = (point for point in self.seen if point.config.formats.signals and point.cost["dsp"] <= max_dsp)
            near = (point for point in pinned if point.worst_error <= _REACH * max_error and point.config not in bases)
            if (base := min(near, key=price_once_mended, default=None)) is None:
                return
            bases.append(base.config)
            options = self._step(base, self._knobs, (-1, 1), "refining")
            self._pick(base, options, [max_error * scale for scale in _NEARBY], max_dsp)

    def _scan(self, start: Point, max_error: float) -> Options:
        """Narrow each knob alone, two bits at a time, until that spoils the fit."""
        options: Options = {knob: [] for knob in self._knobs}
        active, depth = self._knobs, 0
        while active:
            found = self._step(start, active, (-depth - 1, -depth - 2), f"narrowing {len(active)} signals")
            for knob, points in found.items():
                options[knob] += points
            active = [knob for knob, points in found.items() if points and points[-1].worst_error <= max_error]
            depth += 2
        return options

    def _step(self, base: Point, knobs: Sequence[str], changes: Sequence[int], activity: str) -> Options:
        moves = [(knob, width_of_knob(base.config, knob) + change) for knob in knobs for change in changes]
        moves = [(knob, width) for knob, width in moves if LIMITS[knob][0] <= width <= LIMITS[knob][1]]
        points = self.measure([with_widths(base.config, {knob: width}) for knob, width in moves], activity)
        return {name: [point for (knob, _), point in zip(moves, points, strict=True) if knob == name] for name in knobs}

    def _pick(self, base: Point, options: Options, budgets: Sequence[float], max_dsp: int) -> None:
        moves = [(knob, point) for knob, points in options.items() for point in points if not point.saturates]
        if not moves:
            return
        narrower = np.array([width_of_knob(p.config, knob) < width_of_knob(base.config, knob) for knob, p in moves])
        added = np.array([(point.errors**2 - base.errors**2).ravel() for _, point in moves]).T
        # A narrower word that seems to lower an error does so by chance.
        added = np.where(narrower, np.maximum(added, 0), added)
        rules = [
            LinearConstraint([[knob == name for knob, _ in moves] for name in options], ub=1),
            LinearConstraint([p.cost["dsp"] - base.cost["dsp"] for _, p in moves], ub=max_dsp - base.cost["dsp"]),
        ]
        prices = [price(point) - price(base) for _, point in moves]

        def solve(room: Floats) -> Bools | None:
            limit = LinearConstraint(added / budgets[0] ** 2, ub=room / budgets[0] ** 2)
            with _standard_output_muted():
                solution = milp(prices, constraints=[*rules, limit], integrality=1, bounds=Bounds(0, 1))
            return solution.x > 0.5 if solution.success else None

        def moved(taken: Bools) -> Config:
            return with_widths(base.config, {knob: width_of_knob(p.config, knob) for knob, p in compress(moves, taken)})

        # A pick that misses its budget is made again, with half of the room that it lacked taken away.
        rooms = {budget: budget**2 - base.errors.ravel() ** 2 for budget in budgets}
        for _ in range(1 + _CORRECTIONS):
            picks = {budget: taken for budget, room in rooms.items() if (taken := solve(room)) is not None}
            points = self.measure([moved(taken) for taken in picks.values()], "checking")
            rooms = {
                budget: np.where(excess > 0, added @ taken - excess / 2, rooms[budget])
                for (budget, taken), point in zip(picks.items(), points, strict=True)
                if (excess := point.errors.ravel() ** 2 - budget**2).max() > 0
            }


@contextmanager
def _standard_output_muted() -> Iterator[None]:
    """HiGHS prints some of its steps whatever its options, which would spoil `--json`."""
    saved = os.dup(1)
    with Path(os.devnull).open("wb") as nowhere:
        os.dup2(nowhere.fileno(), 1)
    try:
        yield
    finally:
        os.dup2(saved, 1)
        os.close(saved)


def front(points: Sequence[Point]) -> list[Point]:
    """The points that no other beats in both size and error, from the smallest up."""
    kept: list[Point] = []
    for point in sorted(points, key=lambda point: (point.size, point.worst_error)):
        if point.worst_error < (kept[-1].worst_error if kept else np.inf):
            kept.append(point)
    return kept
