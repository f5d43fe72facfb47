"""The search for the finder's cuts with the best efficiency under a limit on fakes.

Efficiency is a step function of five keys, a trial takes up to seconds, and each window needs its own tables. So the
keys move on short ladders, by a pattern search: an optimizer for smooth or cheap functions would not serve.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import combinations, product
from typing import NamedTuple


class Cuts(NamedTuple):
    """Keys of `[finder]`."""

    triplet_chi2_max: float
    track_chi2_max: float
    cut_sigmas: float
    window_sigmas: float
    error_weight: int


Trials = dict[Cuts, dict[str, float]]
"""Each has at least `found`, `fakes` and `tracks_above_threshold`."""

_RUNGS: dict[str, tuple[float, ...]] = {
    "triplet_chi2_max": (2, 3, 4, 6, 9, 12, 16, 24, 40, 80),
    "cut_sigmas": (0, 1, 2, 3, 4, 6, 10),
    "window_sigmas": (1.5, 2, 2.5, 3, 3.5, 4.5, 6),
    "error_weight": (0, 2, 4, 8, 16),
}
_TRACK_CHI2_FACTORS = (0.2, 0.3, 0.45, 0.6, 0.8, 1, 1.3, 1.7, 2.5, 4)  # of the default, which follows the layers
_MOST_CHI2 = 1000
# Each rung away from the start must win more particles than this, or the cuts would follow the sample's accidents.
_PARTICLES_FOR_A_RUNG = 1
# For the same reason, a fake that chance may have put above the limit is worth no more than so many particles.
_CHANCE_SIGMAS, _PARTICLES_FOR_A_FAKE = 2, 10


class CutSearch:
    """`run` tries several cuts. `trials` has all that were tried, in order."""

    def __init__(
        self, run: Callable[[list[Cuts]], Iterable[dict[str, float]]], max_fakes: float, most_trials: int
    ) -> None:
        self._run, self._max_fakes, self._most_trials = run, max_fakes, most_trials
        self.trials: Trials = {}

    def best(self, given: Cuts, default: Cuts) -> Cuts:
        """From the better of two starts, along each key in turn, and then in two keys at once, until nothing gains."""
        self._try([given, default])
        start = min(given, default, key=lambda cuts: self._demerit(cuts, 0))
        chi2 = [min(round(factor * default.track_chi2_max, 1), _MOST_CHI2) for factor in _TRACK_CHI2_FACTORS]
        rungs = _RUNGS | {"track_chi2_max": chi2}
        ladders = {key: sorted({*rungs[key], getattr(given, key), getattr(default, key)}) for key in Cuts._fields}

        def rank(cuts: Cuts) -> tuple[float, ...]:
            away = (
                ladder.index(getattr(cuts, key)) - ladder.index(getattr(start, key)) for key, ladder in ladders.items()
            )
            return self._demerit(cuts, sum(map(abs, away)))

        while True:
            before = min(self.trials, key=rank)
            for key, ladder in ladders.items():
                best = min(self.trials, key=rank)
                self._try(best._replace(**{key: value}) for value in ladder)
            if min(self.trials, key=rank) == before:
                self._try(_diagonals(before, ladders))
            if min(self.trials, key=rank) == before:
                return before

    def keeps_limit(self, trial: Mapping[str, float]) -> bool:
        return bool(trial["found"]) and not self._excess(trial, _CHANCE_SIGMAS)

    def _excess(self, trial: Mapping[str, float], sigmas: float) -> float:
        """The fakes beyond the limit, which is raised by so many of its statistical errors and rounded up."""
        allowed = self._max_fakes * trial["tracks_above_threshold"]
        return max(trial["fakes"] - math.ceil(allowed + sigmas * math.sqrt(allowed) - 1e-9), 0)

    def _demerit(self, cuts: Cuts, rungs: int) -> tuple[float, ...]:
        trial = self.trials[cuts]
        # As a rate, or finding fewer tracks would be a way towards the limit.
        beyond_chance = self._excess(trial, _CHANCE_SIGMAS) / max(trial["tracks_above_threshold"], 1)
        price = _PARTICLES_FOR_A_RUNG * rungs + _PARTICLES_FOR_A_FAKE * self._excess(trial, 0)
        above_limit = trial["fakes"] > self._max_fakes * trial["tracks_above_threshold"]
        return not trial["found"], beyond_chance, price - trial["found"], above_limit, rungs

    def _try(self, wanted: Iterable[Cuts]) -> None:
        new = [cuts for cuts in dict.fromkeys(wanted) if cuts not in self.trials]
        new = new[: self._most_trials - len(self.trials)]
        self.trials.update(zip(new, self._run(new), strict=True))


def _diagonals(cuts: Cuts, ladders: Mapping[str, list[float]]) -> Iterator[Cuts]:
    """One cut a rung looser and another a rung tighter, which is the way along the limit on fakes."""
    for keys, (first, second) in product(combinations(ladders, 2), ((1, -1), (-1, 1))):
        places = {
            key: ladders[key].index(getattr(cuts, key)) + step for key, step in zip(keys, (first, second), strict=True)
        }
        if all(0 <= place < len(ladders[key]) for key, place in places.items()):
            yield cuts._replace(**{key: ladders[key][place] for key, place in places.items()})  # type: ignore[arg-type]
