"""Running a fit over all tracks of a hit list, chunk by chunk, whatever the method and the engine."""

from collections.abc import Callable, Iterator

import numpy as np

from tripletfit.model.arrays import Columns, Ints, blocks
from tripletfit.model.config.detector import Detector
from tripletfit.model.estimates import Estimates, track_table
from tripletfit.model.grouping import TrackGroups, group_tracks
from tripletfit.model.hits import Hits, layers_of
from tripletfit.model.progress import progress_bar
from tripletfit.model.status import Status
from tripletfit.model.track_hits import TrackHits, gather_tracks

Fitter = Callable[[TrackHits], Estimates]
"""Fits tracks that all have the same number of hits, three or more. There may be no tracks."""

_CHUNK_TRACKS = 1 << 16


def fit_in_chunks(hits: Hits, detector: Detector, fitter: Fitter, *, per_triplet: bool) -> Iterator[Columns]:
    """Pieces of the track table, at least one: a row for each track, or for each of its triplets."""
    layer = layers_of(hits, detector)
    groups = group_tracks(hits, layer)
    with progress_bar("fitting", len(groups), "tracks") as bar:
        for chunk in blocks(len(groups), _CHUNK_TRACKS):
            yield _fit_chunk(hits, layer, groups, chunk, detector, fitter, per_triplet)
            bar.update(chunk.stop - chunk.start)


def _fit_chunk(
    hits: Hits, layer: Ints, groups: TrackGroups, chunk: slice, detector: Detector, fitter: Fitter, per_triplet: bool
) -> Columns:
    track = np.arange(chunk.start, chunk.stop)
    first, count = groups.first[chunk], groups.count[chunk]
    if per_triplet:
        repeats = np.maximum(count - 2, 1)
        place_in_track = np.arange(repeats.sum()) - np.repeat(np.cumsum(repeats) - repeats, repeats)
        track, first, count = (np.repeat(values, repeats) for values in (track, first, np.minimum(count, 3)))
        first = first + place_in_track

    columns: Columns = {"status": Status.TOO_FEW_HITS.where(count < 3)}
    # With nothing to fit, an empty batch still tells which columns the fitter gives.
    for length in np.unique(count[count >= 3]).tolist() or [3]:
        members = np.flatnonzero(count == length)
        rows = groups.rows[first[members] + np.arange(length)[:, None]]
        for name, values in fitter(gather_tracks(hits, layer, rows, detector)).columns().items():
            columns.setdefault(name, np.full(len(track), np.nan))[members] = values

    fit = Estimates.from_columns(columns)
    table = track_table(groups.event_id[track], groups.track_id[track], count, fit, detector)
    if per_triplet:
        table["layer"] = np.full(len(track), np.nan)
        table["layer"][count > 0] = layer[groups.rows[first[count > 0]]]
    return table
