"""The whole chain for a batch of events: candidates, linking, track fit, cuts and arbitration."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from tripletfit.model.base.arrays import Columns, Ints, blocks
from tripletfit.model.base.errors import InputError
from tripletfit.model.config import Config
from tripletfit.model.config.hardware import Hardware
from tripletfit.model.event_data.estimates import Estimates, track_table
from tripletfit.model.finding.arbitration import arbitrate
from tripletfit.model.finding.arithmetic import Arithmetic
from tripletfit.model.finding.batches import Batch
from tripletfit.model.finding.chains import Chains
from tripletfit.model.finding.cuts import TrackCuts, best_first
from tripletfit.model.finding.linking import Linker
from tripletfit.model.finding.plan import NOT_MISSED, Label, Plan
from tripletfit.model.finding.planning import plan_of
from tripletfit.model.finding.search import HitSearch, Observer
from tripletfit.model.finding.sources import CandidateSource
from tripletfit.model.finding.tally import LIMITS, TooDenseError, capacity_of
from tripletfit.model.finding.track_limits import category_of
from tripletfit.model.finding.track_rows import HOLE, hit_counts
from tripletfit.model.finding.twins import Twins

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
    rows: Ints  # (places, tracks). An exhaustive plan has a place for each layer; in another, `HOLE` follows the hits
    missed: Ints  # each track's layer, or `NOT_MISSED`
    fit: Estimates
    counts: dict[tuple[str, Label], Ints]
    flagged: Mapping[tuple[str, str], int] = field(default_factory=dict)  # fits of triplets or tracks, by their reason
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
        missed, hit_count = self.missed[order], hit_counts(rows)
        table = track_table(self.batch.event_ids[event], track_id, hit_count, _chosen(self.fit, order), config)
        if config.finder.max_holes:
            table["holes"] = (missed != NOT_MISSED).astype(np.int64)
            table["missed_layer"] = np.where(missed == NOT_MISSED, np.nan, missed)
        if not plan_of(config).exhaustive:
            table["hits"] = hit_count
        return table | {"hit_ids": np.where(rows == HOLE, -1, self.batch.hit_id[rows]).T}


@dataclass(frozen=True)
class TrackFinder:
    """With `hardware`, what its memories cannot hold is dropped just as the finder block drops it."""

    config: Config
    source: CandidateSource
    arithmetic: Callable[[Batch], Arithmetic]
    plan: Plan
    linker: Linker
    cuts: TrackCuts
    hardware: Hardware | None = None
    observer: Observer | None = None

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
        search = HitSearch(batch, self.arithmetic(batch), self.config.detector, self.hardware, self.observer)
        if self.source.tables is not None and not self.plan.exhaustive:
            search.are_first_twins = Twins(search, self.config, self.source.tables, len(self.plan.seeds)).are_first
        chains = self.linker(search, self.source.triplets(search, self.plan))
        parts, fits = zip(*self._accepted(search, chains), strict=True)
        tracks, fit = Chains.join(parts), Estimates.join(fits)
        rows = _by_layer(tracks) if self.plan.exhaustive else tracks.rows

        order = _ranking(batch, rows, fit, self.config)
        kept = np.sort(order[arbitrate(rows[:, order], len(batch.event))])
        kept = kept[np.argsort(_event_of(batch, rows[:, kept]), kind="stable")]
        search.admit("tracks", 0, tracks.rows[:, kept])
        tally = search.tally
        return Found(batch, rows[:, kept], tracks.missed[kept], _chosen(fit, kept), tally.counts, tally.flagged)

    def _accepted(self, search: HitSearch, chains: Chains) -> Iterator[tuple[Chains, Estimates]]:
        """In at least one piece, the longest first: the tracks within the cuts, and their fits.

        A wrong last hit, or a hard kink before it, must not cost a track. So one that does not fit is tried again
        without that hit, unless the plan has a chain for each choice anyway.
        """
        config, exhaustive = self.config, self.plan.exhaustive
        labels: list[Label] = [sequence.label() for sequence in self.plan.sequences] if exhaustive else [0, "with_hole"]
        shortened: list[Chains] = []
        for hits in range(len(chains.rows), config.min_hits - 1, -1):
            alike, shortened = Chains.join([chains[np.flatnonzero(chains.count == hits)], *shortened]), []
            if not len(alike) and hits > config.min_hits:
                continue
            categories = category_of(config, alike.missed)
            order = np.argsort(categories, kind="stable")
            for block in blocks(len(alike), _BLOCK_TRACKS):
                tracks, category = alike[order[block]], categories[order[block]]
                search.observe("fitted", tracks.rows[:hits])
                fit = search.arithmetic.fit(tracks.rows[:hits])
                search.tally.flag("tracks", fit.status)
                within, fits = self.cuts(fit, category, hits)
                good = np.flatnonzero(within)
                good = good[search.admit_each("accepted", labels, category[good], tracks.rows[:hits, good])]
                yield tracks[good], _chosen(fit, good)
                if not exhaustive:
                    shorter = tracks[np.flatnonzero(~fits)].shortened()
                    enough = shorter.count >= config.min_hits + (shorter.missed != NOT_MISSED)
                    shortened.append(shorter[np.flatnonzero(enough)])


def _by_layer(tracks: Chains) -> Ints:
    """The rows of a barrel's tracks, with `HOLE` in the missed layer."""
    layer = np.arange(len(tracks.rows))[:, None]
    moved = (tracks.missed != NOT_MISSED) & (layer > tracks.missed)
    return np.where(layer == tracks.missed, HOLE, np.where(moved, np.roll(tracks.rows, 1, axis=0), tracks.rows))


def _event_of(batch: Batch, rows: Ints) -> Ints:
    return np.asarray(batch.event[rows.max(axis=0)])


def _ranking(batch: Batch, rows: Ints, fit: Estimates, config: Config) -> Ints:
    return best_first(fit, _event_of(batch, rows), hit_counts(rows), config)


def _chosen(fit: Estimates, tracks: Ints) -> Estimates:
    return Estimates.from_columns({name: values[tracks] for name, values in fit.columns().items()})
