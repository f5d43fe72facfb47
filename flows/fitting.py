"""Fitting labelled hits with any method on any engine."""

from collections.abc import Callable, Iterator
from functools import partial
from time import perf_counter
from typing import Any

import numpy as np

from tripletfit.flows.engines.counting import CountingFitter
from tripletfit.flows.engines.track import TrackEngine
from tripletfit.flows.engines.triplet import TripletEngine
from tripletfit.model.base.arrays import Columns, join_columns
from tripletfit.model.base.errors import InputError, suggestion
from tripletfit.model.base.names import DEFAULT_METHOD, ENGINES, TRACK_METHODS
from tripletfit.model.base.progress import log
from tripletfit.model.config import Config
from tripletfit.model.event_data.fitting import Fitter, fit_in_chunks, refuse_recurling
from tripletfit.model.event_data.grouping import group_tracks
from tripletfit.model.event_data.hits import Hits, layers_of, without_own_errors
from tripletfit.model.event_data.status import Status
from tripletfit.model.reference.methods import FLOAT_METHODS, check_method

_SUSPICIOUS_SHARE = 0.01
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
            fitter = engine = FIXED_METHODS[self._method](suited_to(hits, self._config, self._engine), self._engine)
            counters = engine.counters
        started, out_of_range = perf_counter(), 0
        for table in fit_in_chunks(hits, detector, fitter, per_triplet=self._method == "triplet"):
            self.summary["seconds"] += perf_counter() - started
            self.summary["rows"] += len(table["status"])
            self.summary["ok"] += int((table["status"] == 0).sum())
            self.summary |= counters
            out_of_range += int((table["status"] == Status.SUM_RANGE).sum())
            yield table
            started = perf_counter()
        if out_of_range > _SUSPICIOUS_SHARE * self.summary["rows"]:
            log.warning(
                "%d tracks have the status sum_range. If their hits are right, some layers are too close for this fit: "
                "raise formats.signals.track_sum, or use the method merged",
                out_of_range,
            )


def suited_to(hits: Hits, config: Config, engine: str) -> Config:
    """For a fixed-point fit of these tracks. The logic for a skipped layer changes no bit of the other tracks."""
    refuse_recurling(hits, config.detector, engine)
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
