"""Finding tracks among unlabelled hits, with any way of linking on any engine."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from tripletfit.flows.advice import advice
from tripletfit.flows.engines import engine_named
from tripletfit.flows.recommendation import MomentumWatch, warn_of_other_use
from tripletfit.luts.bank.files import check_fits, load_bank
from tripletfit.luts.sources import candidate_source, window_source
from tripletfit.model.base.arrays import Columns, join_columns
from tripletfit.model.base.clock import computing_seconds
from tripletfit.model.base.errors import InputError
from tripletfit.model.base.names import DEFAULT_LINK, DEFAULT_METHOD
from tripletfit.model.base.parallel import parallel_map
from tripletfit.model.base.progress import log, progress_bar, silenced
from tripletfit.model.config import Config, config_toml, load_config
from tripletfit.model.event_data.hits import Hits, as_hits
from tripletfit.model.event_data.status import Status
from tripletfit.model.event_data.tracks import Tracks
from tripletfit.model.finding.batches import EventList
from tripletfit.model.finding.counters import counters_of
from tripletfit.model.finding.finder import Found
from tripletfit.model.finding.patterns import PatternBank
from tripletfit.model.finding.planning import check_bankable, needs_small_barrel, plan_of
from tripletfit.model.finding.recurling import Recurled
from tripletfit.model.finding.tally import CAPACITY_KEYS, FLAGGED, capacity_of
from tripletfit.model.finding.track_rows import HOLE
from tripletfit.model.io.atomic import atomic_file
from tripletfit.model.io.tables import Source

_IGNORED_BY_CHI2 = {"helix": "scattering", "scattering": "hit errors"}
_FEW_FLAGS, _FLAGGED_SHARE = 10, 0.05


def check_bank_finding(config: Config) -> None:
    check_bankable(config)
    if config.finder.max_holes:
        raise InputError("finder.max_holes: a bank finds only tracks with a hit in every layer; use window tables")


class FindRun:
    """One way of finding on one engine, with a tally of what it has found. All that is built once is built here."""

    def __init__(
        self,
        config: Config,
        link: str,
        method: str,
        engine: str,
        luts: Path | None,
        jobs: int,
        bank: Path | None = None,
        recurl: int = 0,
    ) -> None:
        self._config, self._engine, self._jobs = config, engine_named(engine), jobs
        self._engine.check(config, method, link)
        if method == "triplet":
            raise InputError("the method triplet gives no whole track; find with global or merged")
        if ignored := _IGNORED_BY_CHI2.get(method):
            log.warning("the χ² of %s ignores %s, so true tracks can fail finder.track_chi2_max", method, ignored)
        if recurl not in range(len(config.detector.layers) + 1):
            raise InputError(f"recurl is {recurl!r}, in a detector of {len(config.detector.layers)} layers")
        if recurl:
            needs_small_barrel(config, "following recurling tracks")
        plan_of(config, link)
        if bank is not None and luts is not None:
            raise InputError("a bank takes the place of the window tables; give bank or luts, not both")
        source = candidate_source(config, self._bank(bank)) if bank else window_source(config, luts)
        self._source, self._method = source, method
        steps = [step for step, _ in counters_of(config, source.steps, self._engine.has_capacities)]
        self._capacity_keys = {step: key for step, key in CAPACITY_KEYS.items() if step in source.steps}
        self.summary: dict[str, Any] = {"link": link, "method": method, "engine": engine}
        self.summary |= dict.fromkeys(("events", *source.steps, *steps, "overflows"), 0) | {"seconds": 0.0}
        self.summary["flagged"] = {"triplets": {}, "tracks": {}}
        self.finder = self._engine.finder(config, source, method, link, int(recurl))
        if engine != "float":
            warn_of_other_use(config, method)
        if recurl:
            self.summary["recurled"] = 0
        if self._engine.has_capacities:
            self.summary["events_overflowed"] = 0
            self.summary["memories"] = {
                key: {"capacity": capacity_of(step, config.hardware), "needed": 0, "dropped": 0}
                for step, key in self._capacity_keys.items()
            }
        if self._engine.counts_clocks:
            self.summary |= {"cycles": 0, "latency": 0, "mean_latency": 0.0}
            self._timed = 0

    def _bank(self, folder: Path) -> PatternBank:
        check_bank_finding(self._config)
        bank = load_bank(folder, self._config)
        if self._engine.has_capacities:
            check_fits(bank, self._config, folder)
        return bank

    def tables(self, hits: Hits) -> Iterator[Columns]:
        """The track table in pieces, at least one. What the caller does with a piece is not timed."""
        started = computing_seconds()
        events = EventList(self._engine.usable(hits, self._config), self._config.detector)
        self.summary["outside"] += events.strays
        if astray := events.off_their_layers():
            log.warning("%d hits lie beyond their layer's spread_mm or length, and may be missed", astray)
        momenta = MomentumWatch(self._config, self._engine.name)
        with progress_bar("finding", len(events.event_ids), "events") as bar:
            for results in parallel_map(self.finder, events.batches(), self._jobs):
                for found in results:
                    table = found.table(self._config)
                    self._count(found)
                    momenta.add(table)
                    bar.update(len(np.unique(found.batch.event_ids)))
                    self.summary["seconds"] += computing_seconds() - started
                    yield table
                    started = computing_seconds()
        momenta.warn()
        self._warn_of_flags()
        if self.summary["overflows"]:
            log.warning(
                "%d of %d events overflowed, and may lack tracks: %s",
                self.summary["events_overflowed"],
                self.summary["events"],
                advice(self._config, self.summary),
            )

    def write_sized(self, hits: Hits, path: Path) -> None:
        """The configuration, with the `[hardware]` that these hits need."""
        from tripletfit.flows.sizing import size_hardware  # with Amaranth, which finding does not need

        with atomic_file(path) as scratch:
            with silenced():
                events = EventList(engine_named("fixed").usable(hits, self._config), self._config.detector)
            sizing = size_hardware(list(events.batches()), self._config, self._method, self._source)
            scratch.write_text(config_toml(sizing.config), encoding="utf-8")
        self.summary["sized"] = {"path": str(path)} | sizing.summary()

    def _warn_of_flags(self) -> None:
        """A χ² past its word's range is past the cut too, so it tells of no loss."""
        for what, step in (("triplets", "triplets"), ("tracks", "accepted")):
            reasons = Counter(self.summary["flagged"][what])
            del reasons[Status.CHI2_RANGE.text]
            if reasons.total() > max(_FEW_FLAGS, _FLAGGED_SHARE * self.summary[step]):
                log.warning(
                    "%d fits of %s are flagged and dropped, beside %d that pass (%s); if tracks are missing, %s",
                    *(reasons.total(), what, self.summary[step]),
                    ", ".join(f"{count} {reason}" for reason, count in reasons.most_common()),
                    "compare with --engine float" if self._engine.has_capacities else "check the hits and the layers",
                )

    def _count(self, found: Found) -> None:
        summary, hardware = self.summary, self._config.hardware
        summary["events"] += len(np.unique(found.batch.event_ids))
        for (step, _), counts in found.counts.items():
            if step != FLAGGED:
                summary[step] += int(counts.sum())
        for (what, reason), count in found.flagged.items():
            summary["flagged"][what][reason] = summary["flagged"][what].get(reason, 0) + count
        if isinstance(found, Recurled):
            summary["recurled"] += int((found.returns[0] != HOLE).sum())
        if not self._engine.has_capacities:
            return
        summary["overflows"] += int(found.dropped(hardware).sum())
        summary["events_overflowed"] += len(found.truncated_events)
        for step, key in self._capacity_keys.items():
            memory = summary["memories"][key]
            memory["dropped"] += int(found.dropped(hardware, step).sum())
            needs = (int(counts.max(initial=0)) for (name, _), counts in found.counts.items() if name == step)
            memory["needed"] = max([memory["needed"], *needs])
        if found.timing:
            summary["cycles"] += found.timing.cycles
            summary["latency"] = max(summary["latency"], int(found.timing.latencies.max()))
            self._timed += len(found.timing.latencies)
            summary["mean_latency"] += float((found.timing.latencies - summary["mean_latency"]).sum()) / self._timed


def find(
    hits: Hits | Source,
    config: Config,
    *,
    link: str = DEFAULT_LINK,
    method: str = DEFAULT_METHOD,
    engine: str = "float",
    luts: str | Path | None = None,
    bank: str | Path | None = None,
    jobs: int = 1,
    recurl: int = 0,
) -> Tracks:
    """Find the tracks in each event, and return the columns of a track file. `hit_ids` has a row for each track.

    Their `summary` is that of the command.
    """
    luts, bank = (None if folder is None else Path(folder) for folder in (luts, bank))
    config = load_config(config)
    run = FindRun(config, link, method, engine, luts, jobs, bank, recurl)
    tracks = Tracks(join_columns(list(run.tables(as_hits(hits, config, labelled=False)))))
    tracks.summary = run.summary
    return tracks
