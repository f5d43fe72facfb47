"""From a list of labelled hits to tracks with their hits in order."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tripletfit.model.arrays import Bools, Ints
from tripletfit.model.errors import InputError
from tripletfit.model.hits import NO_LAYER, NO_TRACK, Hits


@dataclass(frozen=True)
class TrackGroups:
    """Tracks in the order of (event_id, track_id). Track i has the hits `rows[first[i] : first[i] + count[i]]`."""

    event_id: Ints
    track_id: Ints
    first: Ints
    count: Ints
    rows: Ints

    def __len__(self) -> int:
        return len(self.first)


def group_tracks(hits: Hits, layer: Ints) -> TrackGroups:
    """Group by event and track. A hit in no layer is left out, but its track stays, even with no hit."""
    if hits.track_id is None:
        raise InputError("hits: fitting needs the column track_id")
    identity = [hits.track_id] if hits.event_id is None else [hits.event_id, hits.track_id]
    rows = _ordered_rows(hits, [*identity, layer if hits.step is None else hits.step])
    rows = rows[(hits.track_id != NO_TRACK)[rows]]
    starts = np.flatnonzero(_changes(identity, rows)).astype(np.int32)
    leaders = rows[starts]
    placed = (layer != NO_LAYER)[rows]
    count = np.add.reduceat(placed, starts, dtype=np.int32)
    return TrackGroups(
        event_id=np.zeros(len(starts), np.int64) if hits.event_id is None else hits.event_id[leaders],
        track_id=hits.track_id[leaders],
        first=np.cumsum(count, dtype=np.int32) - count,
        count=count,
        rows=rows[placed],
    )


def _ordered_rows(hits: Hits, keys: list[NDArray[Any]]) -> Ints:
    """Rows sorted by `keys`. Ties go by position, so that the order of the file does not matter."""
    if _ascend_strictly(keys):
        return np.arange(len(hits), dtype=np.int32)
    rows = np.lexsort(keys[::-1]).astype(np.int32)
    new = _changes(keys, rows)
    tied = np.flatnonzero(~(new & np.append(new[1:], True)))
    x, y, z = (values[rows[tied]] for values in (hits.x, hits.y, hits.z))
    with np.errstate(over="ignore"):
        rows[tied] = rows[tied][np.lexsort((x, y, z, np.hypot(x, y), np.cumsum(new[tied])))]
    return rows


def _ascend_strictly(keys: list[NDArray[Any]]) -> bool:
    ascends = np.zeros(max(len(keys[0]) - 1, 0), bool)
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
