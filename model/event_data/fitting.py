"""Running a fit over all tracks of a hit list, chunk by chunk, whatever the method and the engine."""

from collections.abc import Callable, Iterator

import numpy as np

from tripletfit.model.base.arrays import Columns, Ints, blocks
from tripletfit.model.base.errors import InputError
from tripletfit.model.base.progress import progress_bar
from tripletfit.model.config.detector import Detector
from tripletfit.model.event_data.estimates import Estimates, track_table
from tripletfit.model.event_data.grouping import TrackGroups, group_tracks
from tripletfit.model.event_data.hits import Hits, layers_of
from tripletfit.model.event_data.track_hits import TrackHits, gather_tracks

Fitter = Callable[[TrackHits], Estimates]
"""Fits tracks that all have the same number of hits, three or more. There may be no tracks."""

_CHUNK_TRACKS = 1 << 16


def fit_in_chunks(hits: Hits, detector: Detector, fitter: Fitter, *, per_triplet: bool) -> Iterator[Columns]:
    """Pieces of the track table, at least one: a row for each track, or for each of its triplets."""
    layer = layers_of(hits, detector)
    groups = group_tracks(hits, layer)
    with progress_bar("fitting", len(groups), "tracks") as bar:
        for chunk in blocks(len(groups), _CHUNK_TRACKS):
            tracks = groups[chunk].triplets() if per_triplet else groups[chunk]
            columns = per_track(hits, layer, tracks, detector, lambda batch: fitter(batch).columns())
            table = track_table(
                tracks.event_id, tracks.track_id, tracks.count, Estimates.from_columns(columns), detector
            )
            yield table | {"layer": tracks.first_layer(layer)} if per_triplet else table
            bar.update(chunk.stop - chunk.start)


def refuse_recurling(hits: Hits, detector: Detector, engine: str) -> None:
    """Raise if the steps of some track lead outwards through the layers and then inwards."""
    if hits.step is None:
        return
    layer = layers_of(hits, detector)
    tracks = group_tracks(hits, layer)
    for members, rows in tracks.batches():
        steps = np.diff(layer[rows], axis=0)
        returns = (np.logical_or.accumulate(steps > 0) & (steps < 0)).any(axis=0)
        if returns.any():
            track = members[returns.argmax()]
            raise InputError(
                f"track {tracks.track_id[track]} of event {tracks.event_id[track]} comes back in: "
                f"recurling tracks are fitted on the float engine only, not on {engine}"
            )


def per_track(
    hits: Hits, layer: Ints, tracks: TrackGroups, detector: Detector, compute: Callable[[TrackHits], Columns]
) -> Columns:
    """Run `compute`, which gives a `status` and numbers, on the tracks of each length. The others get NaN."""
    columns: Columns = {"status": tracks.length_status()}
    for members, rows in tracks.batches():
        computed = compute(gather_tracks(hits, layer, rows, detector))
        if len(members) == len(tracks):
            return computed
        for name, values in computed.items():
            columns.setdefault(name, np.full(len(tracks), np.nan))[members] = values
    return columns
