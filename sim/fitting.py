"""Fitting labelled hits with any method on any engine."""

from collections.abc import Iterator
from time import perf_counter

from tripletfit.model.arrays import Columns, join_columns
from tripletfit.model.config import Config
from tripletfit.model.errors import InputError, suggestion
from tripletfit.model.fitting import fit_in_chunks
from tripletfit.model.hits import Hits
from tripletfit.model.names import DEFAULT_METHOD
from tripletfit.model.reference.methods import FLOAT_METHODS


class FitRun:
    def __init__(self, config: Config, method: str, engine: str) -> None:
        if method not in FLOAT_METHODS:
            raise InputError(f"unknown method {method!r}; {suggestion(method, FLOAT_METHODS)}")
        self._config, self._method = config, method
        self._fitter = lambda hits: FLOAT_METHODS[method](hits, config.detector)
        self.summary: dict[str, float] = {"rows": 0, "ok": 0, "seconds": 0.0}

    def tables(self, hits: Hits) -> Iterator[Columns]:
        started = perf_counter()
        for table in fit_in_chunks(hits, self._config.detector, self._fitter, per_triplet=self._method == "triplet"):
            self.summary["seconds"] += perf_counter() - started
            self.summary["rows"] += len(table["status"])
            self.summary["ok"] += int((table["status"] == 0).sum())
            yield table
            started = perf_counter()


def fit(hits: Hits, config: Config, *, method: str = DEFAULT_METHOD, engine: str = "float") -> Columns:
    """Fit the tracks that `hits.track_id` labels, and return the columns of a track file."""
    return join_columns(list(FitRun(config, method, engine).tables(hits)))
