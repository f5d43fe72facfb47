"""The whole chain for a batch of events: candidates, linking, track fit, cuts and arbitration."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from tripletfit.model.base.arrays import Bools, Columns, Ints, blocks
from tripletfit.model.base.errors import InputError
from tripletfit.model.config import Config
from tripletfit.model.config.hardware import Hardware
from tripletfit.model.event_data.estimates import Estimates, track_table
from tripletfit.model.finding.arbitration import arbitrate, rounds_within
from tripletfit.model.finding.arithmetic import Arithmetic
from tripletfit.model.finding.batches import Batch
from tripletfit.model.finding.chains import Chains
from tripletfit.model.finding.counters import counters_of
from tripletfit.model.finding.cuts import TrackCuts, best_first
from tripletfit.model.finding.dealing import dealt
from tripletfit.model.finding.linking import Linker
from tripletfit.model.finding.plan import NOT_MISSED, Label, Plan
from tripletfit.model.finding.planning import plan_of
from tripletfit.model.finding.search import HitSearch, Observer
from tripletfit.model.finding.sources import CandidateSource
from tripletfit.model.finding.tally import LATE, LIMITS, TooDenseError, dropped_of
from tripletfit.model.finding.track_limits import category_of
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
    rows: Ints  # (places, tracks). An exhaustive plan has a place for each layer; in another, `HOLE` follows the hits
    missed: Ints  # each track's layer, or `NOT_MISSED`
    fit: Estimates
    counts: dict[tuple[str, Label], Ints]
    flagged: Mapping[tuple[str, str], int] = field(default_factory=dict)  # fits of triplets or tracks, by their reason
    timing: Timing | None = None
    truncated: Bools | None = None  # for each frame of the block, whether it dropped anything
    clocks: Mapping[str, Ints] = field(default_factory=dict)  # with a budget: what each part had to do, in each frame

    @property
    def event(self) -> Ints:
        return _event_of(self.batch, self.rows)

    def dropped(self, hardware: Hardware, *steps: str) -> Ints:
        return dropped_of(self.counts, hardware, steps)

    @property
    def truncated_events(self) -> Ints:
        """The first frame of each."""
        return np.unique(self.batch.whole_event[self.truncated] if self.truncated is not None else np.empty(0, int))

    def ranking(self, config: Config) -> Ints:
        return _ranking(self.batch, self.rows, self.fit, config)

    def table(self, config: Config) -> Columns:
        """The columns of a track file. Each event's tracks are numbered from the best."""
        order = self.ranking(config)
        rows, event = self.rows[:, order], self.batch.whole_event[self.event[order]]
        track_id = np.arange(len(event)) - np.searchsorted(event, event)
        missed, hit_count = self.missed[order], hit_counts(rows)
        table = track_table(self.batch.event_ids[event], track_id, hit_count, _chosen(self.fit, order), config)
        if config.finder.max_holes:
            table["holes"] = (missed != NOT_MISSED).astype(np.int64)
            table["missed_layer"] = np.where(missed == NOT_MISSED, np.nan, missed)
        if not plan_of(config).exhaustive:
            table["hits"] = hit_count
        table["hit_ids"] = np.where(rows == HOLE, -1, self.batch.hit_id[rows]).T
        if self.truncated is not None:
            table["truncated"] = np.isin(event, self.truncated_events).astype(np.int64)
        return table


@dataclass(frozen=True)
class TrackFinder:
    """With `hardware`, events are dealt out to sectors, and what the block has no room or time for is dropped.

    `ownership` then tells whether a track belongs to its sector.
    """

    config: Config
    source: CandidateSource
    arithmetic: Callable[[Batch], Arithmetic]
    plan: Plan
    linker: Linker
    cuts: TrackCuts
    hardware: Hardware | None = None
    ownership: Callable[[Estimates, Ints], Bools] | None = None
    observer: Observer | None = None

    def __call__(self, batch: Batch) -> list[Found]:
        """One result, or several if the batch is too dense to be worked on at once."""
        try:
            return [self._find(dealt(batch, self.config) if self.hardware else batch)]
        except TooDenseError as error:
            step, events = error.step, len(batch.event_ids)
        if events > 1:
            return self(batch.events(0, events // 2)) + self(batch.events(events // 2, events))
        advice = "split it" if step == "hits" else self.source.advice
        what = "accepted tracks" if step == "accepted" else step
        raise InputError(f"event {batch.event_ids[0]} has more than the limit of {LIMITS[step]:,} {what}; {advice}")

    def _find(self, batch: Batch) -> Found:
        search = HitSearch(batch, self.arithmetic(batch), self.config, self.hardware, self.observer)
        chains, tally = self.linker(search, self.source.triplets(search, self.plan)), search.tally
        parts, fits = zip(*self._accepted(search, chains), strict=True)
        tracks, fit = Chains.join(parts), Estimates.join(fits)
        rows, event = _by_layer(tracks) if self.plan.exhaustive else tracks.rows, batch.event[tracks.rows[0]]

        order = best_first(fit, event, tracks.count, self.config)
        rounds = rounds_within(tally.budget, np.bincount(event))[event[order]] if tally.budget else None
        stays, undecided = arbitrate(rows[:, order], len(batch.event), rounds)
        if tally.budget:
            tally.admit(LATE, "_arbiter", event[order[undecided]])
        kept = np.sort(order[stays])
        kept = kept[np.argsort(event[kept], kind="stable")]
        if self.ownership and batch.sector is not None:
            kept = kept[self.ownership(_chosen(fit, kept), batch.sector[event[kept]])]
        search.admit("tracks", 0, tracks.rows[:, kept])
        nothing = np.zeros(tally.events, np.int64)
        counters = counters_of(self.config, self.source.steps, bool(self.hardware))
        counts = {name: tally.counts.get(name, nothing) for name in counters}
        truncated = dropped_of(counts, self.hardware) > 0 if self.hardware else None
        found = rows[:, kept], tracks.missed[kept], _chosen(fit, kept)
        return Found(batch, *found, counts, tally.flagged, truncated=truncated, clocks=dict(tally.spent))

    def _accepted(self, search: HitSearch, chains: Chains) -> Iterator[tuple[Chains, Estimates]]:
        """In at least one piece: the tracks within the cuts, and their fits.

        A wrong last hit, or a hard kink before it, must not cost a track. So one that does not fit is tried again
        without that hit, after all others, unless the plan has a chain for each choice anyway.
        """
        config, plan = self.config, self.plan
        labels = plan.labels("accepted", 0) * (1 if plan.exhaustive else 2)
        if plan.exhaustive and config.finder.max_holes:
            chains = chains[np.argsort(chains.missed, kind="stable")]
        while True:
            if search.tally.budget:
                clocks = (chains.count - 2) * config.hardware.track_interval
                chains = chains[np.flatnonzero(search.tally.in_time("fit", search.event[chains.rows[0]], clocks))]
            category = category_of(config, chains.missed)
            within, fits, fit = self._judged(search, chains, category)
            good = np.flatnonzero(within)
            good = good[search.admit_each("accepted", labels, category[good], chains.rows[:, good])]
            yield chains[good], _chosen(fit, good)
            if plan.exhaustive:
                return
            chains = chains[np.flatnonzero(~fits)].shortened()
            chains = chains[np.flatnonzero(chains.count >= config.min_hits + (chains.missed != NOT_MISSED))]
            chains = chains[search.admit_each("retries", [0], 0, chains.rows)]
            if not len(chains):
                return

    def _judged(self, search: HitSearch, chains: Chains, category: Ints) -> tuple[Bools, Bools, Estimates]:
        """Which tracks are within the cuts, which at least fit, and their fits."""
        places, fits = [], []
        for hits in np.flatnonzero(np.bincount(chains.count)).tolist() or [self.config.min_hits]:
            alike = np.flatnonzero(chains.count == hits)
            for block in blocks(len(alike), _BLOCK_TRACKS):
                search.observe("fitted", rows := chains.rows[:hits].take(alike[block], axis=1))
                fits.append(search.arithmetic.fit(rows))
                places.append(alike[block])
        fit = _chosen(Estimates.join(fits), np.argsort(np.concatenate(places), kind="stable"))
        search.tally.flag("tracks", fit.status, search.event, chains.rows[0])
        return *self.cuts(fit, category, chains.count), fit


def _by_layer(tracks: Chains) -> Ints:
    """The rows of a barrel's tracks, with `HOLE` in the missed layer."""
    layer = np.arange(len(tracks.rows))[:, None]
    moved = (tracks.missed != NOT_MISSED) & (layer > tracks.missed)
    return np.where(layer == tracks.missed, HOLE, np.where(moved, np.roll(tracks.rows, 1, axis=0), tracks.rows))


def _event_of(batch: Batch, rows: Ints) -> Ints:
    return np.asarray(batch.event[rows.max(axis=0)])


def _ranking(batch: Batch, rows: Ints, fit: Estimates, config: Config) -> Ints:
    return best_first(fit, batch.whole_event[_event_of(batch, rows)], hit_counts(rows), config)


def _chosen(fit: Estimates, tracks: Ints) -> Estimates:
    return Estimates.from_columns({name: values[tracks] for name, values in fit.columns().items()})
