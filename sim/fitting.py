"""Fitting labelled hits with any method on any engine."""

from collections.abc import Callable, Iterator
from functools import partial
from time import perf_counter
from typing import Any

import numpy as np

from tripletfit.model.arrays import Columns, join_columns
from tripletfit.model.config import Config
from tripletfit.model.errors import InputError, suggestion
from tripletfit.model.fitting import Fitter, fit_in_chunks, refuse_recurling
from tripletfit.model.fixed.track.fit import TRACK_METHODS
from tripletfit.model.grouping import group_tracks
from tripletfit.model.hits import Hits, layers_of, without_own_errors
from tripletfit.model.names import DEFAULT_METHOD, ENGINES
from tripletfit.model.progress import log
from tripletfit.model.reference.methods import FLOAT_METHODS, check_method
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
        check_method(method, config.detector)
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
            refuse_recurling(hits, detector, self._engine)
            fitter = engine = FIXED_METHODS[self._method](_allowing_holes(self._config, hits), self._engine)
            counters = engine.counters
        started = perf_counter()
        for table in fit_in_chunks(hits, detector, fitter, per_triplet=self._method == "triplet"):
            self.summary["seconds"] += perf_counter() - started
            self.summary["rows"] += len(table["status"])
            self.summary["ok"] += int((table["status"] == 0).sum())
            self.summary |= counters
            yield table
            started = perf_counter()


def _allowing_holes(config: Config, hits: Hits) -> Config:
    """The logic for a skipped layer is built only on demand. It changes no bit of the other tracks."""
    if config.finder.max_holes:
        return config
    layer = layers_of(hits, config.detector)
    tracks = group_tracks(hits, layer)
    skipping = sum(int((np.abs(np.diff(layer[rows], axis=0)) > 1).any(axis=0).sum()) for _, rows in tracks.batches())
    if not skipping:
        return config
    log.warning("%d of %d tracks skip a layer, so the fit is built with finder.max_holes = 1", skipping, len(tracks))
    return config.model_copy(update={"finder": config.finder.model_copy(update={"max_holes": 1})})


def fit(hits: Hits, config: Config, *, method: str = DEFAULT_METHOD, engine: str = "float") -> Columns:
    """Fit the tracks that `hits.track_id` labels, and return the columns of a track file."""
    return join_columns(list(FitRun(config, method, engine).tables(hits)))
