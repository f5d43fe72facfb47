"""Tracks with a point wherever they scatter, for the fits that follow them from point to point."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from tripletfit.model.base.arrays import Bools, Floats, Ints, map_arrays
from tripletfit.model.config.detector import Detector
from tripletfit.model.event_data.measurements import Measurements
from tripletfit.model.reference.geometry import TripletGeometry

Result = TypeVar("Result")


@dataclass(frozen=True)
class Nodes:
    """Arrays of shape (nodes, tracks). A node without a hit lies on its segment."""

    points: Measurements
    measured: Bools
    half_bend: Floats  # from each node to the next
    tracks: Ints | slice  # which ones these are

    def at_hits(self, values: Floats, nodes: slice = slice(None)) -> Floats:
        """From an array of shape (kinds, `nodes`, tracks), the entries of the nodes that have a hit."""
        measured = self.measured[nodes]
        if measured.all():
            return values
        return np.stack([kind.T[measured.T].reshape(measured.shape[1], -1).T for kind in values])


def solve_on_nodes(
    solve: Callable[[Nodes], Result], hits: Measurements, geometry: TripletGeometry, detector: Detector
) -> Result:
    """Run `solve` on the tracks of each number of nodes. It gives a dataclass whose arrays end in the tracks' axis."""
    trajectory = geometry.trajectory
    if trajectory is None or not len(crossings := trajectory.crossings):
        return solve(Nodes(hits, np.ones(hits.x.shape, bool), geometry.half_bend, slice(None)))

    on = crossings.segment, crossings.track
    position = hits.position[on] + trajectory.crossed.way_to(crossings.fraction)[0]
    z = hits.z[on] + crossings.fraction * np.diff(hits.z, axis=0)[on]
    between = Measurements.unmeasured(position, z, crossings.scatterer, detector)
    bend_before = np.concatenate([np.zeros((1, hits.tracks)), np.cumsum(np.nan_to_num(trajectory.half_bend), axis=0)])
    bend_between = bend_before[on] + crossings.fraction * trajectory.half_bend[on]

    def listed(at_hits: NDArray[Any], at_crossings: NDArray[Any]) -> NDArray[Any]:
        return np.concatenate([at_hits.ravel(), at_crossings])

    step, track = np.meshgrid(np.arange(hits.hits_per_track), np.arange(hits.tracks), indexing="ij")
    slot = listed(np.full(step.shape, -1), crossings.slot)
    order = np.lexsort((slot, listed(step, crossings.segment), listed(track, crossings.track)))
    points, bend = hits.map(listed, between), listed(bend_before, bend_between)
    count = hits.hits_per_track + np.bincount(crossings.track, minlength=hits.tracks)
    first = np.cumsum(count) - count
    groups = [np.flatnonzero(count == nodes) for nodes in np.unique(count)]
    results = []
    for tracks in groups:
        rows = order[first[tracks] + np.arange(count[tracks[0]])[:, None]]
        results.append(solve(Nodes(points[rows], slot[rows] < 0, np.diff(bend[rows], axis=0), tracks)))
    return map_arrays(partial(_joined, np.argsort(np.concatenate(groups))), *results)


def _joined(order: Ints, *parts: NDArray[Any]) -> NDArray[Any]:
    return np.concatenate(parts, axis=-1)[..., order]
