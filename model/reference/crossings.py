"""The layers that a track crosses between its hits: passive ones, and those in which it left no hit."""

from dataclasses import dataclass

import numpy as np

from tripletfit.model.base.arrays import Bools, Floats, Ints
from tripletfit.model.config.detector import Detector
from tripletfit.model.event_data.track_hits import TrackHits
from tripletfit.model.geometry.helix import Points, Step
from tripletfit.model.reference.segment import Segment

NO_SHELL = -1


@dataclass(frozen=True)
class Crossings:
    """Arrays of shape (slots, segments, tracks), in order along each segment. Unused slots stand at its end."""

    shell: Ints  # the place in `detector.scatterers`, or `NO_SHELL`
    fraction: Floats  # of the segment's arc
    incidence: Floats

    @staticmethod
    def empty(slots: int, segments: int, tracks: int) -> "Crossings":
        shape = slots, segments, tracks
        return Crossings(np.full(shape, NO_SHELL), np.ones(shape), np.ones(shape))

    def values(self, detector: Detector, key: str) -> Floats:
        """A key of the crossed layers, and 0 in unused slots."""
        return np.append(detector.per_scatterer(key), 0)[self.shell]


def shells_of(hits: TrackHits, detector: Detector) -> Ints:
    plain = len(detector.scatterers) == len(detector.layers)
    return hits.layer if plain else np.array(detector.layer_scatterers)[hits.layer]


def incidence_at(position: Points, heading: Points, sin_theta: Floats) -> Floats:
    """The cosine of the angle between a track and a layer's normal: negative on the way in."""
    return np.asarray(sin_theta * (heading * position.conj()).real / np.abs(position))


def find_crossings(hits: TrackHits, shell: Ints, path: Segment, searched: Bools, detector: Detector) -> Crossings:
    """Where the `searched` segments of `path` cross a layer within its length, outwards or inwards."""
    segment, track = np.nonzero(searched)
    arcs, start = path[segment, track], hits.x[segment, track] + 1j * hits.y[segment, track]
    bending = 2 * arcs.half_bend / arcs.arc
    to_perigee, d0 = Step.to_perigee(start, arcs.leaving, bending)
    full_turn = 2 * np.pi / np.abs(bending)
    # The hits are crossings too. Each is known by its layer and by whether it lies beyond the nearest perigee.
    ends = [
        (shell[segment + end, track], np.sin(bending * (end * arcs.arc - to_perigee.arc)) * bending >= 0)
        for end in (0, 1)
    ]
    found: list[tuple[Ints, Ints, Floats]] = []
    for index, layer in enumerate(detector.scatterers):
        from_perigee = Step.from_perigee(layer.radius_mm, d0, bending).arc
        for way in (1, -1):
            arc = to_perigee.arc + way * from_perigee
            fraction = np.where(arc < 0, arc + full_turn, arc) / arcs.arc
            crosses = (fraction > 0) & (fraction < 1)
            for own, outwards in ends:
                crosses &= (own != index) | (outwards != (way > 0))
            which = np.flatnonzero(crosses)
            z = hits.z[segment[which], track[which]] + (fraction * arcs.length * arcs.cos_theta)[which]
            which = which[np.abs(z) <= layer.z_reach_mm]
            found.append((which, np.full(len(which), index), fraction[which]))

    which, crossed, fraction = map(np.concatenate, zip(*found, strict=True))
    order = np.lexsort((fraction, which))
    which, crossed, fraction = which[order], crossed[order], fraction[order]
    slot = np.arange(len(which)) - np.searchsorted(which, which)
    way_there, heading = arcs[which].course_to(fraction)
    crossings, place = Crossings.empty(slot.max(initial=-1) + 1, *searched.shape), (slot, segment[which], track[which])
    crossings.shell[place], crossings.fraction[place] = crossed, fraction
    crossings.incidence[place] = incidence_at(start[which] + way_there, heading, arcs.sin_theta[which])
    return crossings
