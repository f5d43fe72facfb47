"""Tracks with a point wherever they scatter, for the fits that follow them from point to point."""

from collections.abc import Callable
from dataclasses import dataclass, fields, is_dataclass, replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from tripletfit.model.base.arrays import Bools, Floats, Ints
from tripletfit.model.config.detector import Detector
from tripletfit.model.event_data.track_hits import TrackHits
from tripletfit.model.reference.crossings import NO_SHELL, shells_of
from tripletfit.model.reference.geometry import TripletGeometry

Result = TypeVar("Result")


@dataclass(frozen=True)
class Nodes:
    """Arrays of shape (nodes, tracks). A node without a hit lies on its segment, and borrows that of the hit before."""

    points: TrackHits
    shell: Ints
    measured: Bools
    half_bend: Floats  # from each node to the next
    tracks: Ints | slice  # which ones these are

    def at_hits(self, values: Floats, nodes: slice = slice(None)) -> Floats:
        """From an array of shape (kinds, `nodes`, tracks), the entries of the nodes that have a hit."""
        measured = self.measured[nodes]
        return values if measured.all() else np.stack([_packed(kind, measured) for kind in values])


def solve_on_nodes(
    solve: Callable[[Nodes], Result], hits: TrackHits, geometry: TripletGeometry, detector: Detector
) -> Result:
    """Run `solve` on the tracks of each number of nodes. It gives a dataclass whose arrays end in the tracks' axis."""
    shell, course = shells_of(hits, detector), geometry.course
    half_bend = np.concatenate([geometry.first.half_bend, geometry.second.half_bend[-1:]])
    if course is None or not course.crossings.shell.size:
        return solve(Nodes(hits, shell, np.ones(shell.shape, bool), half_bend, slice(None)))

    def along(at_hits: NDArray[Any], between: Any) -> NDArray[Any]:
        """Each hit, followed by the slots of its segment."""
        pieces = np.concatenate([at_hits[None, :-1], np.broadcast_to(between, course.crossings.shell.shape)])
        return np.concatenate([pieces.swapaxes(0, 1).reshape(-1, hits.tracks), at_hits[-1:]])

    fraction = course.crossings.fraction
    position = hits.x[:-1] + 1j * hits.y[:-1] + course.path.course_to(fraction)[0]
    placed = {"x": position.real, "y": position.imag, "z": hits.z[:-1] + fraction * np.diff(hits.z, axis=0)}
    points = {name: along(values, placed.get(name, values[:-1])) for name, values in vars(hits).items()}
    bend_before = np.concatenate([np.zeros((1, hits.tracks)), np.cumsum(np.nan_to_num(course.path.half_bend), axis=0)])
    bend_before = along(bend_before, bend_before[:-1] + fraction * course.path.half_bend)
    shell, measured = along(shell, course.crossings.shell), along(np.ones(shell.shape, bool), False)

    count = (shell != NO_SHELL).sum(axis=0)
    groups = [np.flatnonzero(count == nodes) for nodes in np.unique(count)]
    results = []
    for tracks in groups:
        *columns, shells, is_hit, bend = (
            _packed(values[:, tracks], shell[:, tracks] != NO_SHELL)
            for values in (*points.values(), shell, measured, bend_before)
        )
        results.append(solve(Nodes(TrackHits(*columns), shells, is_hit, np.diff(bend, axis=0), tracks)))
    joined: Result = _joined(results, np.argsort(np.concatenate(groups)))
    return joined


def _packed(values: NDArray[Any], kept: Bools) -> NDArray[Any]:
    """Every track keeps as many rows."""
    return np.ascontiguousarray(values.T[kept.T].reshape(kept.shape[1], -1).T)


def _joined(parts: list[Any], order: Ints) -> Any:
    if not is_dataclass(type(parts[0])):
        return np.concatenate(parts, axis=-1)[..., order]
    names = [field.name for field in fields(parts[0])]
    return replace(parts[0], **{name: _joined([getattr(part, name) for part in parts], order) for name in names})
