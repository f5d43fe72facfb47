"""The search for the cheapest widths.

Rounding errors add in quadrature and costs add up, nearly. So each knob is measured alone, an integer program picks
a width for each, and the pick is measured. The same step, on the pick's nearest neighbours, then mends the "nearly".
"""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

from tripletfit.model.config import Config
from tripletfit.sim.studies.widths.knobs import LIMITS, independent_knobs, width_of_knob, with_widths
from tripletfit.sim.studies.widths.points import Point, Trial, Workbench

# In LUTs and flip-flops. Small, because the aim is logic; not nothing, so that neither is spent idly.
_PRICE_OF_DSP_OR_RAM = 10
# The front is traced at these multiples of the budget. Those around 1 allow for the error of the sum.
_FRONT = (0.35, 0.5, 0.7, 0.85, 0.93, 1, 1.1, 1.4, 2, 3)
_NEARBY = (0.9, 0.95, 0.98, 1, 1.03)
_MAX_REFINEMENTS = 4

Options = dict[str, list[Point]]
"""For each knob, points that differ from one base in that knob alone."""


def price(point: Point) -> int:
    return point.size + _PRICE_OF_DSP_OR_RAM * (point.cost["dsp"] + point.cost["bram"])


class Search:
    """`seen` collects every point that was measured."""

    def __init__(self, trial: Trial, bench: Workbench) -> None:
        self._trial, self._bench, self._knobs = trial, bench, independent_knobs(trial.method)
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
        options = self._scan(start, max_error * _FRONT[-1])
        self._pick(start, options, [max_error * scale for scale in _FRONT], max_dsp)
        best = None
        for _ in range(_MAX_REFINEMENTS):
            earlier, best = best, self.cheapest(max_error, max_dsp)
            if best is None or best == earlier or not best.config.formats.signals:
                return
            options = self._step(best, self._knobs, (-1, 1), "refining")
            self._pick(best, options, [max_error * scale for scale in _NEARBY], max_dsp)

    def _scan(self, start: Point, max_error: float) -> Options:
        """Narrow each knob alone, a few bits at a time, until that spoils the fit."""
        options: Options = {knob: [] for knob in self._knobs}
        active, depth = self._knobs, 0
        while active:
            found = self._step(start, active, range(-depth - 1, -depth - 4, -1), f"narrowing {len(active)} signals")
            for knob, points in found.items():
                options[knob] += points
            active = [knob for knob, points in found.items() if points and points[-1].worst_error <= max_error]
            depth += 3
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
        picks = []
        for budget in budgets:
            solution = milp(
                [price(point) - price(base) for _, point in moves],
                constraints=[*rules, LinearConstraint(added / budget**2, ub=1 - (base.errors.ravel() / budget) ** 2)],
                integrality=1,
                bounds=Bounds(0, 1),
            )
            if solution.success:
                taken = [move for move, share in zip(moves, solution.x, strict=True) if share > 0.5]
                picks.append(with_widths(base.config, {knob: width_of_knob(p.config, knob) for knob, p in taken}))
        self.measure(picks, "checking")


def front(points: Sequence[Point]) -> list[Point]:
    """The points that no other beats in both size and error, from the smallest up."""
    kept: list[Point] = []
    for point in sorted(points, key=lambda point: (point.size, point.worst_error)):
        if point.worst_error < (kept[-1].worst_error if kept else np.inf):
            kept.append(point)
    return kept
