"""The whole chain for a batch of events: candidates, linking, track fit, cuts and arbitration."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tripletfit.model.base.arrays import Columns, Ints, blocks
from tripletfit.model.base.errors import InputError
from tripletfit.model.config import Config
from tripletfit.model.config.hardware import Hardware
from tripletfit.model.event_data.estimates import Estimates, track_table
from tripletfit.model.finding.arbitration import arbitrate
from tripletfit.model.finding.arithmetic import Arithmetic
from tripletfit.model.finding.batches import Batch
from tripletfit.model.finding.cuts import TrackCuts, best_first
from tripletfit.model.finding.linking import link_candidates
from tripletfit.model.finding.plan import Label
from tripletfit.model.finding.search import HitSearch
from tripletfit.model.finding.sources import CandidateSource
from tripletfit.model.finding.tally import LIMITS, TooDenseError, capacity_of
from tripletfit.model.finding.track_rows import HOLE, hit_counts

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
    rows: Ints  # (layers, tracks), with `HOLE` in a missed layer
    fit: Estimates
    counts: dict[tuple[str, Label], Ints]
    timing: Timing | None = None

    @property
    def event(self) -> Ints:
        return _event_of(self.batch, self.rows)

    def dropped(self, hardware: Hardware, *steps: str) -> Ints:
        """For each event, the items of some steps, by default all, that found no room."""
        total = np.zeros(len(self.batch.event_ids), np.int64)
        for (step, _), counts in self.counts.items():
            if (capacity := capacity_of(step, hardware)) and step in (steps or [step]):
                total += np.maximum(counts - capacity, 0)
        return total

    def ranking(self, config: Config) -> Ints:
        return _ranking(self.batch, self.rows, self.fit, config)

    def table(self, config: Config) -> Columns:
        """The columns of a track file. Each event's tracks are numbered from the best."""
        order = self.ranking(config)
        rows, event = self.rows[:, order], self.event[order]
        track_id = np.arange(len(event)) - np.searchsorted(event, event)
        missed = rows == HOLE
        hit_count = len(rows) - missed.sum(axis=0)
        table = track_table(self.batch.event_ids[event], track_id, hit_count, _chosen(self.fit, order), config)
        if config.finder.max_holes:
            table["holes"] = missed.sum(axis=0)
            table["missed_layer"] = np.where(missed.any(axis=0), missed.argmax(axis=0), np.nan)
        return table | {"hit_ids": np.where(missed, -1, self.batch.hit_id[rows]).T}


@dataclass(frozen=True)
class TrackFinder:
    """With `hardware`, what its memories cannot hold is dropped just as the finder block drops it."""

    config: Config
    source: CandidateSource
    arithmetic: Callable[[Batch], Arithmetic]
    cuts: TrackCuts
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
        advice = "split it" if step == "hits" else self.source.advice
        what = "accepted tracks" if step == "accepted" else step
        raise InputError(f"event {batch.event_ids[0]} has more than the limit of {LIMITS[step]:,} {what}; {advice}")

    def _find(self, batch: Batch) -> Found:
        arithmetic = self.arithmetic(batch)
        search = HitSearch(batch, arithmetic, self.config.detector, self.hardware)
        row_parts, fit_parts = [], []
        for category, (sequence, candidates) in enumerate(link_candidates(search, self.source, self.config, self.link)):
            for block in blocks(candidates.shape[1], _BLOCK_TRACKS):
                rows = candidates[:, block]
                fit = arithmetic.fit(rows)
                good = np.flatnonzero(self.cuts(fit, category))
                good = good[search.tally.admit("accepted", sequence.label(), batch.event[rows[0, good]])]
                rows = rows[:, good]
                row_parts.append(rows if sequence.missed is None else np.insert(rows, sequence.missed, HOLE, axis=0))
                fit_parts.append(_chosen(fit, good))
        rows, fit = np.concatenate(row_parts, axis=1), Estimates.join(fit_parts)

        order = _ranking(batch, rows, fit, self.config)
        kept = np.sort(order[arbitrate(rows[:, order], len(batch.event))])
        event = _event_of(batch, rows[:, kept])
        search.tally.admit("tracks", 0, np.sort(event))
        kept = kept[np.argsort(event, kind="stable")]
        return Found(batch, rows[:, kept], _chosen(fit, kept), search.tally.counts)


def _event_of(batch: Batch, rows: Ints) -> Ints:
    return np.asarray(batch.event[rows.max(axis=0)])


def _ranking(batch: Batch, rows: Ints, fit: Estimates, config: Config) -> Ints:
    return best_first(fit, _event_of(batch, rows), hit_counts(rows), config)


def _chosen(fit: Estimates, tracks: Ints) -> Estimates:
    return Estimates.from_columns({name: values[tracks] for name, values in fit.columns().items()})
