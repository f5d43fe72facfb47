"""The layers that a track crosses between its hits: passive ones, and those in which it left no hit."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from tripletfit.model.base.arrays import Bools, Floats, Ints
from tripletfit.model.config.detector import Detector
from tripletfit.model.event_data.measurements import Measurements
from tripletfit.model.geometry.helix import Helix
from tripletfit.model.geometry.order import lie_between
from tripletfit.model.reference.segment import Segment


@dataclass(frozen=True)
class Crossings:
    """An entry for each crossing. Along a segment of a track, they have the slots 0, 1 and so on."""

    slot: Ints
    segment: Ints
    track: Ints
    scatterer: Ints
    fraction: Floats  # of the segment's arc
    incidence: Floats  # the cosine of the angle to the normal

    @staticmethod
    def none() -> "Crossings":
        places, values = np.zeros(0, int), np.zeros(0)
        return Crossings(places, places, places, places, values, values)

    def __len__(self) -> int:
        return len(self.slot)

    def in_slots(self, values: Floats | Ints, unused: float, shape: tuple[int, ...]) -> Floats:
        """As an array of shape (slots, segments, tracks), where `shape` is that of the segments."""
        slots = np.full((self.slot.max(initial=-1) + 1, *shape), unused, values.dtype)
        slots[self.slot, self.segment, self.track] = values
        return slots


@lru_cache(maxsize=16)
def scatterers_between(detector: Detector) -> Bools:
    return lie_between(detector.scatterer_surfaces)


@lru_cache(maxsize=16)
def _have_any_between(detector: Detector) -> Bools:
    """A track can also leave a layer and come back to it."""
    return np.asarray(scatterers_between(detector)[:-1].any(axis=2) | np.eye(len(detector.scatterers), dtype=bool))


def may_cross(hits: Measurements, detector: Detector) -> Bools:
    """Which segments do not lead to a neighbouring layer."""
    return np.asarray(_have_any_between(detector)[hits.scatterer[:-1], hits.scatterer[1:]])


def find_crossings(
    hits: Measurements, segment: Ints, track: Ints, path: Segment, large: Bools, detector: Detector
) -> Crossings:
    """Where some segments, whose helices are `path`, cross a layer within its length, outwards or inwards."""
    ends = [(segment + end, track) for end in (0, 1)]
    start, end = (hits.x[at] + 1j * hits.y[at] for at in ends)
    helix = Helix(start, hits.z[ends[0]], path.leaving, 2 * path.half_bend / path.arc, path.cos_theta / path.sin_theta)
    outwards = [(heading * point.conj()).real >= 0 for point, heading in ((start, path.leaving), (end, path.arriving))]
    own = [hits.scatterer[at] for at in ends]
    surfaces, turns_back = detector.scatterer_surfaces, large | (outwards[0] != outwards[1])

    row, scatterer = np.nonzero(scatterers_between(detector)[own[0], own[1]] & ~turns_back[:, None])
    out = outwards[0][row]
    if turns_back.any():
        # Any layer may be met, and a cylinder both ways. The hits are crossings too, known by their layer and way.
        possible = np.stack(
            [np.outer(turns_back, ~surfaces.is_disc), np.outer(turns_back, np.ones(len(surfaces), bool))]
        )
        for layer, own_way in zip(own, outwards, strict=True):
            possible[(own_way | surfaces.is_disc[layer]).astype(int), np.arange(len(layer)), layer] = False
        way, rows, scatterers = np.nonzero(possible)
        row, scatterer, out = np.append(row, rows), np.append(scatterer, scatterers), np.append(out, way > 0)

    helix, surface = helix[row], surfaces[scatterer]
    arc = helix.arc_to(surface, np.where(out, 1, -1), ahead=True)
    which = np.flatnonzero((arc > 0) & (arc < path.arc[row]))
    there, surface = helix[which].advanced(arc[which]), surface[which]
    crosses = there.lies_within(surface)
    incidence, which = there.incidence(surface)[crosses], which[crosses]
    order = np.lexsort((arc[which], row[which]))
    which, incidence = which[order], incidence[order]
    row = row[which]
    slot = np.arange(len(row)) - np.searchsorted(row, row)
    return Crossings(slot, segment[row], track[row], scatterer[which], arc[which] / path.arc[row], incidence)
