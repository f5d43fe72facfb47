"""Extending found tracks to the hits that they leave on their way back in."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tripletfit.model.base.arrays import Columns, Ints, blocks
from tripletfit.model.base.errors import InputError
from tripletfit.model.config import Config
from tripletfit.model.event_data.estimates import Estimates
from tripletfit.model.finding.arithmetic import FloatArithmetic
from tripletfit.model.finding.batches import Batch
from tripletfit.model.finding.extrapolating import hits_at
from tripletfit.model.finding.finder import Found
from tripletfit.model.finding.search import HitSearch
from tripletfit.model.finding.tally import TooDenseError
from tripletfit.model.finding.track_rows import HOLE, by_hit_count, hit_counts
from tripletfit.model.reference.extrapolation import extrapolate

_BLOCK_TRACKS = 1 << 15


@dataclass(frozen=True, kw_only=True)
class Recurled(Found):
    """`fit` holds the returning hits too."""

    returns: Ints  # (returning layers, tracks), all `HOLE` for a track that was not extended

    def table(self, config: Config) -> Columns:
        table, returns = super().table(config), self.returns[:, self.ranking(config)]
        count = hit_counts(returns)
        hit_ids = np.hstack([table.pop("hit_ids"), np.where(returns == HOLE, -1, self.batch.hit_id[returns]).T])
        return table | {"ndf": table["ndf"] + 2 * count, "recurl_hits": count, "hit_ids": hit_ids}


@dataclass(frozen=True)
class RecurlFinder:
    """A track is extended if it has a hit in each of the `layers` outermost layers, and else stays as it is."""

    finder: Callable[[Batch], list[Found]]
    config: Config
    method: str
    layers: int

    def __call__(self, batch: Batch) -> list[Found]:
        try:
            return [self._extended(found) for found in self.finder(batch)]
        except TooDenseError as error:
            raise InputError(f"the events are too dense to follow recurling tracks: too many {error.step}") from None

    def _extended(self, found: Found) -> Recurled:
        arithmetic = FloatArithmetic(found.batch, self.config, self.method)
        search = HitSearch(found.batch, arithmetic, self.config, None)
        tracks, returns, fits = [], [], []
        for alike, own in by_hit_count(found.rows):
            track, rows = self._candidates(search, arithmetic, own)
            tracks.append(alike[track])
            returns.append(rows[len(own) :])
            fits.append(arithmetic.fit(rows))
        track, rows, fit = np.concatenate(tracks), np.concatenate(returns, axis=1), Estimates.join(fits)

        chosen = _best(track, rows, fit)
        columns = {name: values.copy() for name, values in found.fit.columns().items()}
        for name, values in fit.columns().items():
            columns[name][track[chosen]] = values[chosen]
        added = np.full((self.layers, found.rows.shape[1]), HOLE)
        added[:, track[chosen]] = rows[:, chosen]
        return Recurled(
            found.batch,
            found.rows,
            found.missed,
            Estimates.from_columns(columns),
            found.counts,
            found.flagged,
            returns=added,
        )

    def _candidates(self, search: HitSearch, arithmetic: FloatArithmetic, rows: Ints) -> tuple[Ints, Ints]:
        """Every way to go on from layer to layer: which track each is of, and all its hits."""
        detector, track = self.config.detector, np.arange(rows.shape[1])
        for layer in reversed(range(len(detector.layers) - self.layers, len(detector.layers))):
            parts = [np.empty((2, 0), np.intp)]
            for block in blocks(len(track), _BLOCK_TRACKS):
                own = rows[:, block]
                crossing = extrapolate(arithmetic.track_hits(own), detector, layer, outwards=True, returning=True)
                for place, row in hits_at(search, self.config, crossing, layer, own[0]):
                    search.tally.expect("links", len(row))
                    parts.append(np.stack([block.start + place, row])[:, (own[:, place] != row).all(axis=0)])
            place, row = np.concatenate(parts, axis=1)
            track, rows = track[place], np.vstack([rows[:, place], row])
        return track, rows


def _best(track: Ints, returns: Ints, fit: Estimates) -> list[int]:
    """By rising χ², the candidates whose track and returning hits no better one has taken."""
    regular = np.flatnonzero(fit.status == 0)
    extended: set[int] = set()
    taken: set[int] = set()
    chosen = []
    for candidate in regular[np.argsort(fit.chi2[regular], kind="stable")].tolist():
        rows = returns[:, candidate].tolist()
        if track[candidate] not in extended and taken.isdisjoint(rows):
            extended.add(track[candidate])
            taken.update(rows)
            chosen.append(candidate)
    return chosen
