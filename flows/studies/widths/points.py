"""Measuring one set of formats, and many of them in parallel, with each result saved as it finishes."""

import json
import math
import pickle
import shutil
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from tripletfit.flows.studies.widths.judgement import CRITERIA, judge
from tripletfit.flows.studies.widths.samples import Sample, fixed_fits, methods_of
from tripletfit.hdl.fit_cost import fit_cost
from tripletfit.model.base.arrays import Floats
from tripletfit.model.base.garbage import without_garbage_collection
from tripletfit.model.base.parallel import parallel_map, standing_workers
from tripletfit.model.base.progress import log, progress_bar
from tripletfit.model.config import Config
from tripletfit.model.io.atomic import atomic_file
from tripletfit.model.io.cache import code_key, content_key

MAX_SATURATED_SHARE = 1e-3


@dataclass(frozen=True)
class Point:
    """One configuration: each method's `lut`, `ff`, `dsp`, `bram` and `latency`, and the figures of each sample."""

    config: Config
    costs: dict[str, dict[str, int]]
    figures: list[dict[str, Any]]

    @property
    def cost(self) -> dict[str, int]:
        """Of the methods' blocks side by side."""
        blocks = list(self.costs.values())
        return {name: (max if name == "latency" else sum)([cost[name] for cost in blocks]) for name in blocks[0]}

    @property
    def errors(self) -> Floats:
        """Of shape (samples, criteria). What the method does not give counts as right."""
        return np.nan_to_num([[row[name] for name in CRITERIA] for row in self.figures])

    @property
    def saturates(self) -> bool:
        return any(row["saturated_share"] > MAX_SATURATED_SHARE for row in self.figures)

    @property
    def worst_error(self) -> float:
        return math.inf if self.saturates else float(self.errors.max())

    @property
    def size(self) -> int:
        return self.cost["lut"] + self.cost["ff"]


@dataclass(frozen=True)
class Trial:
    """Fits the same samples with any formats."""

    samples: Sequence[Sample]

    def __call__(self, config: Config, costed_up_to: float = math.inf) -> dict[str, Any]:
        """The cost takes most of the time, so it is left out where the error is above `costed_up_to`."""
        fits = zip(self.samples, fixed_fits(config, self.samples), strict=True)
        figures = [{"p": sample.p, **judge(sample, fit), "method": sample.method} for sample, fit in fits]
        methods = methods_of(self.samples) if Point(config, {}, figures).worst_error <= costed_up_to else []
        blocks = {method: fit_cost(config, method) for method in methods}
        costs = {method: asdict(cost) | {"latency": latency} for method, (cost, latency) in blocks.items()}
        return {"costs": costs, "figures": figures}


def _measured(measure: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    with without_garbage_collection():
        return measure(*arguments)


class Workbench:
    """Runs a study's points. Until `finish`, they are kept below its output folder, and a second run takes them up."""

    def __init__(self, output: Path, jobs: int) -> None:
        self._folder, self._jobs = output / ".points", jobs
        self._known: dict[str, Any] = {}
        self._standing: dict[int, Callable[[Iterable[tuple[Any, ...]]], Iterator[Any]]] = {}

    @contextmanager
    def keeping_workers(self, trial: Trial) -> Iterator[None]:
        with standing_workers(partial(_measured, trial), self._jobs) as self._standing[id(trial)]:
            yield
        del self._standing[id(trial)]

    def points(
        self, trial: Trial, configs: Sequence[Config], activity: str, costed_up_to: float = math.inf
    ) -> list[Point]:
        results = self.results(trial, configs, activity, costed_up_to)
        return [Point(config, **result) for config, result in zip(configs, results, strict=True)]

    def results(self, measure: Callable[..., Any], configs: Sequence[Config], activity: str, *more: float) -> list[Any]:
        """`measure(config, *more)` must pickle, with all that it depends on, and return what JSON can hold."""
        fingerprint = code_key(pickle.dumps(measure), repr(more))
        keys = [content_key(fingerprint, config.model_dump_json()) for config in configs]
        new = {key: config for key, config in zip(keys, configs, strict=True) if key not in self._known}
        missing = {key: config for key, config in new.items() if not self._load(key)}
        if damaged := sum((self._folder / f"{key}.json").exists() for key in missing):
            log.warning("%s: measuring %d damaged or edited points in %s again", activity, damaged, self._folder)
        if len(missing) < len(new):
            log.info("%s: resuming with %d of %d points done", activity, len(new) - len(missing), len(new))
        mapped = self._standing.get(id(measure)) or partial(parallel_map, partial(_measured, measure), jobs=self._jobs)
        with progress_bar(activity, len(missing), "points") as bar:
            for key, result in zip(missing, mapped((config, *more) for config in missing.values()), strict=True):
                with atomic_file(self._folder / f"{key}.json") as scratch:
                    scratch.write_text(json.dumps(_sealed(key, result)))
                self._known[key] = result
                bar.update()
        return [self._known[key] for key in keys]

    def finish(self) -> None:
        shutil.rmtree(self._folder, ignore_errors=True)

    def _load(self, key: str) -> bool:
        try:
            saved = json.loads((self._folder / f"{key}.json").read_bytes())
            if saved["checksum"] != _sealed(key, saved["result"])["checksum"]:
                return False
        except (OSError, ValueError, LookupError, TypeError, RecursionError):
            return False
        self._known[key] = saved["result"]
        return True


def _sealed(key: str, result: Any) -> dict[str, Any]:
    """The checksum covers the key, so that one point's file cannot stand for another's."""
    return {"checksum": content_key(key, json.dumps(result)), "result": result}
