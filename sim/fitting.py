"""Fitting labelled hits with any method on any engine."""

from collections.abc import Callable, Iterator
from functools import partial
from time import perf_counter
from typing import Any

from tripletfit.model.arrays import Columns, join_columns
from tripletfit.model.config import Config
from tripletfit.model.errors import InputError, suggestion
from tripletfit.model.fitting import Fitter, fit_in_chunks
from tripletfit.model.fixed.track.fit import TRACK_METHODS
from tripletfit.model.hits import Hits, without_own_errors
from tripletfit.model.names import DEFAULT_METHOD, ENGINES
from tripletfit.model.reference.methods import FLOAT_METHODS
from tripletfit.sim.engines.counting import CountingFitter
from tripletfit.sim.engines.track import TrackEngine
from tripletfit.sim.engines.triplet import TripletEngine

FIXED_METHODS: dict[str, Callable[[Config, str], CountingFitter]] = {
    "triplet": TripletEngine,
    **{method: partial(TrackEngine, method) for method in TRACK_METHODS},
}


class FitRun:
    """One method on one engine, with a tally of what it has fitted."""

    def __init__(self, config: Config, method: str, engine: str) -> None:
        if engine not in ENGINES:
            raise InputError(f"unknown engine {engine!r}; {suggestion(engine, ENGINES)}")
        if method not in FLOAT_METHODS:
            raise InputError(f"unknown method {method!r}; {suggestion(method, FLOAT_METHODS)}")
        if engine != "float" and method not in FIXED_METHODS:
            raise InputError(
                f"the method {method} runs on the float engine only; {engine} has {', '.join(FIXED_METHODS)}"
            )
        self._config, self._method, self._engine = config, method, engine
        self.summary: dict[str, Any] = {"rows": 0, "ok": 0, "seconds": 0.0}

    def tables(self, hits: Hits) -> Iterator[Columns]:
        """The track table in pieces. Neither building the engine nor what the caller does with a piece is timed."""
        detector = self._config.detector
        fitter: Fitter
        if self._engine == "float":
            fitter, counters = lambda tracks: FLOAT_METHODS[self._method](tracks, detector), dict[str, int]()
        else:
            hits = without_own_errors(hits, self._engine)
            fitter = engine = FIXED_METHODS[self._method](self._config, self._engine)
            counters = engine.counters
        started = perf_counter()
        for table in fit_in_chunks(hits, detector, fitter, per_triplet=self._method == "triplet"):
            self.summary["seconds"] += perf_counter() - started
            self.summary["rows"] += len(table["status"])
            self.summary["ok"] += int((table["status"] == 0).sum())
            self.summary |= counters
            yield table
            started = perf_counter()


def fit(hits: Hits, config: Config, *, method: str = DEFAULT_METHOD, engine: str = "float") -> Columns:
    """Fit the tracks that `hits.track_id` labels, and return the columns of a track file."""
    return join_columns(list(FitRun(config, method, engine).tables(hits)))
