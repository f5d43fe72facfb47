"""The search for the cheapest widths.

Rounding errors add in quadrature and costs add up, nearly. So each knob is measured alone, an integer program picks
a width for each, and the pick is measured. But a guard bit counts from its word's last, so knobs do interact, and a
pick can miss its budget widely. The same step is then repeated around the most promising pick, kept or missed. It
measures each knob's error anew, and keeps the costs from the first scan.
"""

import math
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import compress, count
from pathlib import Path
from typing import NamedTuple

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
# A refinement that saves less than this share of the price is the last.
_LEAST_SAVING = 0.003
# A further bit takes away a quarter of what one less adds. It is tried where that is this share of the squared budget.
_WORTH_WIDENING = 0.02
_NO_COST = -1.0


class _Move(NamedTuple):
    """One knob turned alone."""

    knob: str
    width: int
    point: Point


def price(point: Point) -> int:
    return point.size + _PRICE_OF_DSP_OR_RAM * (point.cost["dsp"] + point.cost["bram"])


class Search:
    """`seen` collects every point whose cost was estimated."""

    def __init__(self, trial: Trial, bench: Workbench) -> None:
        self._trial, self._bench, self._knobs = trial, bench, independent_knobs(methods_of(trial.samples))
        self.seen: list[Point] = []
        self._scanned: dict[tuple[str, int], Point] = {}  # the start, with one knob at some width

    def measure(self, configs: Sequence[Config], activity: str, costed_up_to: float = math.inf) -> list[Point]:
        points = self._bench.points(self._trial, configs, activity, costed_up_to)
        self.seen += (point for point in points if point.costs)
        return points

    def cheapest(self, max_error: float, max_dsp: int) -> Point | None:
        allowed = (point for point in self.seen if point.worst_error <= max_error and point.cost["dsp"] <= max_dsp)
        return min(allowed, key=price, default=None)

    def descend(self, start: Point, max_error: float, max_dsp: int) -> None:
        """From `start`, which has every signal pinned and errors well within `max_error`."""
        moves = self._scan(start, max_error)
        self._scanned = {(knob, width_of_knob(start.config, knob)): start for knob in self._knobs}
        self._scanned |= {(knob, width): point for knob, width, point in moves}
        self._pick(start, moves, [max_error * scale for scale in _FRONT], max_dsp)

        def price_once_mended(point: Point) -> float:
            return price(point) * (1 + _PRICE_OF_A_BIT * math.log2(max(point.worst_error / max_error, 1)))

        bases: list[Config] = []
        for _ in range(_MAX_REFINEMENTS):
            pinned = (point for point in self.seen if point.config.formats.signals and point.cost["dsp"] <= max_dsp)
            near = (point for point in pinned if point.worst_error <= _REACH * max_error and point.config not in bases)
            if (base := min(near, key=price_once_mended, default=None)) is None:
                return
            bases.append(base.config)
            before = self.cheapest(max_error, max_dsp)
            self._pick(base, self._around(base, max_error), [max_error * scale for scale in _NEARBY], max_dsp)
            after = self.cheapest(max_error, max_dsp)
            if before and after and price(after) > (1 - _LEAST_SAVING) * price(before) and len(bases) > 1:
                return

    def _scan(self, start: Point, max_error: float) -> list[_Move]:
        """Narrow each knob alone until that spoils the fit, and widen those that cause much of the error."""
        narrower = self._step(start, self._knobs, -1, f"narrowing {len(self._knobs)} signals", max_error)
        moves = self._step(start, _sensitive(start, narrower, max_error), 1, "widening", max_error)
        for depth in count(2):
            if not (kept := [move for move in narrower if move.point.costs]):
                break
            moves += kept
            knobs = [move.knob for move in kept]
            narrower = self._step(start, knobs, -depth, f"narrowing {len(knobs)} signals", max_error)
        return [move for move in moves if move.point.costs]

    def _around(self, base: Point, max_error: float) -> list[_Move]:
        """A bit less and a bit more, within the widths that were scanned."""

        def scanned(change: int) -> list[str]:
            return [knob for knob in self._knobs if (knob, width_of_knob(base.config, knob) + change) in self._scanned]

        narrower = self._step(base, scanned(-1), -1, "refining", _NO_COST)
        calm = {move.knob for move in narrower} - set(_sensitive(base, narrower, max_error))
        return narrower + self._step(base, [knob for knob in scanned(1) if knob not in calm], 1, "refining", _NO_COST)

    def _step(self, base: Point, knobs: Sequence[str], change: int, activity: str, costed_up_to: float) -> list[_Move]:
        widths = {knob: width_of_knob(base.config, knob) + change for knob in knobs}
        widths = {knob: width for knob, width in widths.items() if LIMITS[knob][0] <= width <= LIMITS[knob][1]}
        configs = [with_widths(base.config, {knob: width}) for knob, width in widths.items()]
        return list(map(_Move, widths, widths.values(), self.measure(configs, activity, costed_up_to)))

    def _pick(self, base: Point, moves: list[_Move], budgets: Sequence[float], max_dsp: int) -> None:
        if not (moves := [move for move in moves if not move.point.saturates]):
            return
        narrower = np.array([move.width < width_of_knob(base.config, move.knob) for move in moves])
        added = np.array([(move.point.errors**2 - base.errors**2).ravel() for move in moves]).T
        # A narrower word that seems to lower an error does so by chance.
        added = np.where(narrower, np.maximum(added, 0), added)
        scanned = [
            (self._scanned[knob, width_of_knob(base.config, knob)], self._scanned[knob, width])
            for knob, width, _ in moves
        ]
        rules = [
            LinearConstraint([[move.knob == knob for move in moves] for knob in self._knobs], ub=1),
            LinearConstraint(
                [new.cost["dsp"] - old.cost["dsp"] for old, new in scanned], ub=max_dsp - base.cost["dsp"]
            ),
        ]
        prices = [price(new) - price(old) for old, new in scanned]

        def solve(room: Floats) -> Bools | None:
            limit = LinearConstraint(added / budgets[0] ** 2, ub=room / budgets[0] ** 2)
            with _standard_output_muted():
                solution = milp(prices, constraints=[*rules, limit], integrality=1, bounds=Bounds(0, 1))
            return solution.x > 0.5 if solution.success else None

        def moved(taken: Bools) -> Config:
            return with_widths(base.config, {knob: width for knob, width, _ in compress(moves, taken)})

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


def _sensitive(base: Point, narrower: Sequence[_Move], max_error: float) -> list[str]:
    gains = {move.knob: (move.point.errors**2 - base.errors**2).max() / 4 for move in narrower}
    return [knob for knob, gain in gains.items() if gain > _WORTH_WIDENING * max_error**2]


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
