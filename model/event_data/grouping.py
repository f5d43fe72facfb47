"""From a list of labelled hits to tracks with their hits in order."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tripletfit.model.base.arrays import Bools, Columns, Floats, Ints, lexical_order
from tripletfit.model.base.errors import InputError
from tripletfit.model.config.detector import Detector
from tripletfit.model.event_data.hits import NO_LAYER, NO_TRACK, Hits, layers_of
from tripletfit.model.event_data.ordering import follows_layers, path_keys
from tripletfit.model.event_data.status import Status
from tripletfit.model.event_data.track_hits import TrackHits, gather_tracks

# More hits than this are no track, but a label for noise or a mistake.
MOST_LABELLED_HITS = 100


@dataclass(frozen=True)
class TrackGroups:
    """Tracks in the order of (event_id, track_id). Track i has the hits `rows[first[i] : first[i] + count[i]]`."""

    hits: Hits
    detector: Detector
    layer: Ints  # of each of the `hits`
    event_id: Ints
    track_id: Ints
    first: Ints
    count: Ints
    rows: Ints

    def __len__(self) -> int:
        return len(self.first)

    def __getitem__(self, tracks: slice | Ints) -> "TrackGroups":
        return replace(
            self, **{name: getattr(self, name)[tracks] for name in ("event_id", "track_id", "first", "count")}
        )

    def triplets(self) -> "TrackGroups":
        """Every three consecutive hits as a track of its own. A shorter track stays as it is."""
        repeats = np.maximum(self.count - 2, 1)
        place_in_track = np.arange(repeats.sum()) - np.repeat(np.cumsum(repeats) - repeats, repeats)
        fields = self.event_id, self.track_id, self.first, np.minimum(self.count, 3)
        event_id, track_id, first, count = (np.repeat(values, repeats) for values in fields)
        return replace(self, event_id=event_id, track_id=track_id, first=first + place_in_track, count=count)

    def length_status(self) -> Ints:
        return Status.TOO_FEW_HITS.where(self.count < 3) | Status.TOO_MANY_HITS.where(self.count > MOST_LABELLED_HITS)

    def batches(self) -> Iterator[tuple[Ints, Ints]]:
        """For each length that can be fitted: which tracks have it, and their rows, of shape (hits, tracks)."""
        lengths = np.flatnonzero(np.bincount(self.count[self.length_status() == 0]))
        # With nothing to fit, an empty batch still tells which columns a fit gives.
        for length in lengths.tolist() or [3]:
            members = np.flatnonzero(self.count == length)
            yield members, self.rows[self.first[members] + np.arange(length)[:, None]]

    def gather(self, rows: Ints) -> TrackHits:
        return gather_tracks(self.hits, self.layer, rows, self.detector)

    def per_track(self, compute: Callable[[TrackHits], Columns]) -> Columns:
        """Run `compute`, which gives a `status` and numbers, on the tracks of each length. The others get NaN."""
        columns: Columns = {"status": self.length_status()}
        for members, rows in self.batches():
            computed = compute(self.gather(rows))
            if len(members) == len(self):
                return computed
            for name, values in computed.items():
                columns.setdefault(name, np.full(len(self), np.nan))[members] = values
        return columns

    def first_layer(self) -> Floats:
        """That of each track's first hit, or NaN if it has none."""
        first_layer = np.full(len(self), np.nan)
        first_layer[self.count > 0] = self.layer[self.rows[self.first[self.count > 0]]]
        return first_layer


def group_tracks(hits: Hits, detector: Detector) -> TrackGroups:
    """Group by event and track. A hit in no layer is left out, but its track stays, even with no hit."""
    if hits.track_id is None:
        raise InputError("hits: fitting needs the column track_id")
    layer = layers_of(hits, detector)
    identity = [hits.track_id] if hits.event_id is None else [hits.event_id, hits.track_id]
    by_path = hits.step is None and not follows_layers(detector)
    keys = identity if by_path else [*identity, layer if hits.step is None else hits.step]
    rows = _grouped_rows(keys) if by_path else _ordered(hits, np.arange(len(hits), dtype=np.int32), keys)
    rows = rows[(hits.track_id != NO_TRACK)[rows]]
    starts = np.flatnonzero(_changes(identity, rows)).astype(np.int32)
    leaders = rows[starts]
    placed = (layer != NO_LAYER)[rows]
    count = np.add.reduceat(placed, starts, dtype=np.int32)
    rows = rows[placed]
    if by_path:
        rows = _ordered(hits, rows, path_keys(hits, layer, rows, count, detector))
    return TrackGroups(
        hits,
        detector,
        layer,
        event_id=np.zeros(len(starts), np.int64) if hits.event_id is None else hits.event_id[leaders],
        track_id=hits.track_id[leaders],
        first=np.cumsum(count, dtype=np.int32) - count,
        count=count,
        rows=rows,
    )


def _grouped_rows(keys: list[NDArray[Any]]) -> Ints:
    return (np.arange(len(keys[0])) if ascend(keys, strictly=False) else lexical_order(keys)).astype(np.int32)


def _ordered(hits: Hits, rows: Ints, keys: list[NDArray[Any]]) -> Ints:
    """`rows` sorted by their `keys`. Ties go by position, so that the order of the file does not matter."""
    if ascend(keys, strictly=True):
        return rows
    order = lexical_order(keys)
    new, rows = _changes(keys, order), rows[order]
    tied = np.flatnonzero(~(new & np.append(new[1:], True)))
    x, y, z = (values[rows[tied]] for values in (hits.x, hits.y, hits.z))
    with np.errstate(over="ignore"):
        rows[tied] = rows[tied][np.lexsort((x, y, z, np.hypot(x, y), np.cumsum(new[tied])))]
    return rows


def ascend(keys: list[NDArray[Any]], *, strictly: bool) -> bool:
    ascends = np.full(max(len(keys[0]) - 1, 0), not strictly)
    for key in reversed(keys):
        ascends = (key[1:] > key[:-1]) | ((key[1:] == key[:-1]) & ascends)
    return bool(ascends.all())


def _changes(keys: list[NDArray[Any]], rows: Ints) -> Bools:
    """Where some key differs from the row before. True for the first row."""
    changed = np.zeros(len(rows), bool)
    changed[:1] = True
    for key in keys:
        ordered = key[rows]
        changed[1:] |= ordered[1:] != ordered[:-1]
    return changed
