"""Finding tracks among unlabelled hits, with any way of linking on any engine."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from time import perf_counter
from typing import Any

from tripletfit.luts.window_tables import as_tables, load_memories
from tripletfit.model.arrays import Columns, join_columns
from tripletfit.model.config import Config
from tripletfit.model.errors import InputError, suggestion
from tripletfit.model.finding.arithmetic import FloatArithmetic
from tripletfit.model.finding.batches import EventList
from tripletfit.model.finding.cuts import track_limits
from tripletfit.model.finding.finder import Found, TrackFinder
from tripletfit.model.finding.tally import STEPS
from tripletfit.model.hits import Hits
from tripletfit.model.names import DEFAULT_LINK, DEFAULT_METHOD, ENGINES, LINKS, METHODS
from tripletfit.model.parallel import parallel_map
from tripletfit.model.progress import log, progress_bar


class FindRun:
    def __init__(self, config: Config, link: str, method: str, engine: str, luts: Path | None, jobs: int) -> None:
        _check_choices(link, method, engine)
        self._config, self._jobs = config, jobs
        tables = as_tables(config, load_memories(config, luts))
        track_limits(config)
        self._finder = TrackFinder(config, tables, partial(FloatArithmetic, config=config, method=method), link)
        self.summary: dict[str, Any] = dict.fromkeys(("events", "outside", *STEPS, "overflows"), 0) | {"seconds": 0.0}

    def tables(self, hits: Hits) -> Iterator[Columns]:
        started = perf_counter()
        events = EventList(hits, self._config.detector)
        self.summary["outside"] += events.strays
        if astray := events.off_their_layers():
            log.warning("%d hits lie beyond their layer's spread_mm or length, and may be missed", astray)
        with progress_bar("finding", len(events.event_ids), "events") as bar:
            for results in parallel_map(self._finder, events.batches(), self._jobs):
                for found in results:
                    table = found.table(self._config)
                    self._count(found)
                    bar.update(len(found.batch.event_ids))
                    self.summary["seconds"] += perf_counter() - started
                    yield table
                    started = perf_counter()

    def _count(self, found: Found) -> None:
        self.summary["events"] += len(found.batch.event_ids)
        self.summary["outside"] += int(found.outside.sum())
        for (step, _), counts in found.counts.items():
            self.summary[step] += int(counts.sum())


def _check_choices(link: str, method: str, engine: str) -> None:
    for what, name, known in (("link", link, LINKS), ("method", method, METHODS), ("engine", engine, ENGINES)):
        if name not in known:
            raise InputError(f"unknown {what} {name!r}; {suggestion(name, known)}")
    if method == "triplet":
        raise InputError("the method triplet gives no whole track; find with global or merged")
    if engine != "float":
        raise InputError(f"find does not run on the engine {engine}; use float")


def find(
    hits: Hits,
    config: Config,
    *,
    link: str = DEFAULT_LINK,
    method: str = DEFAULT_METHOD,
    engine: str = "float",
    luts: str | Path | None = None,
    jobs: int = 1,
) -> Columns:
    """Find the tracks in each event, and return the columns of a track file. `hit_ids` has a row for each track."""
    run = FindRun(config, link, method, engine, None if luts is None else Path(luts), jobs)
    return join_columns(list(run.tables(hits)))
