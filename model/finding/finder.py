"""The whole chain for a batch of events: candidates, linking, track fit, cuts and arbitration."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tripletfit.model.arrays import Columns, Ints, blocks
from tripletfit.model.config import Config
from tripletfit.model.config.hardware import Hardware
from tripletfit.model.errors import InputError
from tripletfit.model.estimates import Estimates, track_table
from tripletfit.model.finding.arbitration import arbitrate
from tripletfit.model.finding.arithmetic import Arithmetic
from tripletfit.model.finding.batches import Batch
from tripletfit.model.finding.candidates import HitSearch
from tripletfit.model.finding.cuts import best_first, passes_cuts
from tripletfit.model.finding.linking import link_candidates
from tripletfit.model.finding.roads import RoadSource
from tripletfit.model.finding.tally import LIMITS, TooDenseError, capacity_of
from tripletfit.model.finding.windows import WindowTables

_BLOCK_TRACKS = 1 << 15


@dataclass(frozen=True)
class Timing:
    """A simulator's clocks: for a whole batch, and for each event from its end going in to its trailer coming out."""

    cycles: int
    latencies: Ints


@dataclass(frozen=True)
class Found:
    """The tracks of a batch, in the order in which the finder block sends them, and the counters of its events."""

    batch: Batch
    rows: Ints  # (layers, tracks)
    fit: Estimates
    counts: dict[tuple[str, int], Ints]
    timing: Timing | None = None

    def dropped(self, hardware: Hardware, *steps: str) -> Ints:
        """For each event, the items of some steps, by default all, that found no room."""
        total = np.zeros(len(self.batch.event_ids), np.int64)
        for (step, _), counts in self.counts.items():
            if (capacity := capacity_of(step, hardware)) and step in (steps or [step]):
                total += np.maximum(counts - capacity, 0)
        return total

    def table(self, config: Config) -> Columns:
        """The columns of a track file. Each event's tracks are numbered from the best."""
        order = best_first(self.fit, self.batch.event[self.rows[0]], config)
        rows = self.rows[:, order]
        event = self.batch.event[rows[0]]
        track_id = np.arange(len(event)) - np.searchsorted(event, event)
        hit_count = np.full(len(event), len(rows))
        table = track_table(self.batch.event_ids[event], track_id, hit_count, _chosen(self.fit, order), config.detector)
        return table | {"hit_ids": self.batch.hit_id[rows.T]}


@dataclass(frozen=True)
class TrackFinder:
    """With `hardware`, what its memories cannot hold is dropped just as the finder block drops it."""

    config: Config
    tables: WindowTables | RoadSource
    arithmetic: Callable[[Batch], Arithmetic]
    link: str
    hardware: Hardware | None = None

    def __call__(self, batch: Batch) -> list[Found]:
        """One result, or several if the batch is too dense to be worked on at once."""
        try:
            return [self._find(batch)]
        except TooDenseError as error:
            step, events = error.step, len(batch.event_ids)
        if events > 1:
            return self(batch.events(0, events // 2)) + self(batch.events(events // 2, events))
        advice = "split it" if step == "hits" else "narrow [tracks], or check that the hits have the right event_id"
        if step != "hits" and isinstance(self.tables, RoadSource):
            advice = f"train the bank with more bank.phi_strips and bank.z_strips, {advice}"
        what = "accepted tracks" if step == "accepted" else step
        raise InputError(f"event {batch.event_ids[0]} has more than the limit of {LIMITS[step]:,} {what}; {advice}")

    def _find(self, batch: Batch) -> Found:
        arithmetic = self.arithmetic(batch)
        search = HitSearch(batch, arithmetic, self.config.detector, self.hardware)
        candidates = link_candidates(search, self.tables, self.config, self.link)
        row_parts, fit_parts = [], []
        for block in blocks(candidates.shape[1], _BLOCK_TRACKS):
            rows = candidates[:, block]
            fit = arithmetic.fit(rows)
            good = np.flatnonzero(passes_cuts(fit, self.config))
            good = good[search.tally.admit("accepted", 0, batch.event[rows[0, good]])]
            row_parts.append(rows[:, good])
            fit_parts.append(_chosen(fit, good))
        rows, fit = np.concatenate(row_parts, axis=1), Estimates.join(fit_parts)

        order = best_first(fit, batch.event[rows[0]], self.config)
        kept = np.sort(order[arbitrate(rows[:, order], len(batch.event))])
        return Found(batch, search.admitted("tracks", 0, rows[:, kept]), _chosen(fit, kept), search.tally.counts)


def _chosen(fit: Estimates, tracks: Ints) -> Estimates:
    return Estimates.from_columns({name: values[tracks] for name, values in fit.columns().items()})
