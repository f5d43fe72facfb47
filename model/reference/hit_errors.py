"""How the errors of the hits move the kinks of each triplet, and the start of the track."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tripletfit.model.base.arrays import Bools, Floats
from tripletfit.model.event_data.track_hits import TrackHits
from tripletfit.model.geometry.helix import Points
from tripletfit.model.reference.geometry import TripletGeometry
from tripletfit.model.reference.segment import ARRIVING, LEAVING, POLAR, Segment


@dataclass(frozen=True)
class HitSource:
    """What one σ of the hits in one direction does in one plane, with its sign."""

    c0: Floats  # (triplets, tracks): tk or zk, the change of the kink by the triplet's hit 0
    c1: Floats
    c2: Floats
    offset: Floats  # (tracks): that of the start's offset by the track's first hit
    aim0: Floats  # that of the start's angle by the first hit
    aim1: Floats  # and by the second

    def only(self, tracks: Bools) -> "HitSource":
        return HitSource(*(np.where(tracks, values, 0) for values in vars(self).values()))


Sources = tuple[HitSource, ...]


def hit_variance(sources: Sources) -> Floats:
    first, *others = (source.c0 * source.c0 + source.c1 * source.c1 + source.c2 * source.c2 for source in sources)
    return sum(others, start=first)


def hit_sources(hits: TrackHits, geometry: TripletGeometry) -> tuple[Sources, Sources, Floats]:
    """The independent sources of the transverse and of the longitudinal plane, and each middle hit's incidence."""
    first, second = geometry.first, geometry.second
    radius = np.sqrt(hits.x * hits.x + hits.y * hits.y)
    normal_x, normal_y = hits.x / radius, hits.y / radius
    start, middle, end = slice(None, -2), slice(1, -1), slice(2, None)

    def tilt(segment: Segment, hit: slice) -> tuple[Floats, Floats]:
        """Cosine and sine of a chord's azimuth less a hit's."""
        return (
            segment.along_x * normal_x[hit] + segment.along_y * normal_y[hit],
            segment.along_y * normal_x[hit] - segment.along_x * normal_y[hit],
        )

    def source(sigma: Floats, arm: Floats, levers: Sequence[Floats]) -> HitSource:
        """`levers` turn a chord for each mm that its end moves: the first chord's two ends, then the second's."""
        c0, c1, c2 = sigma[start] * levers[0], -sigma[middle] * (levers[1] + levers[2]), sigma[end] * levers[3]
        return HitSource(c0, c1, c2, c0[0] * arm, -c0[0], sigma[1] * levers[1][0])

    segments = (first, first, second, second)
    cosines, sines = zip(*map(tilt, segments, (start, middle, middle, end)), strict=True)
    sin2_theta = geometry.sin_theta * geometry.sin_theta
    arm_phi, arm_theta = first.chord[0], -first.arc[0] / sin2_theta[0]
    phi = [source(hits.sigma_t, arm_phi, [cos / s.chord for cos, s in zip(cosines, segments, strict=True)])]
    theta = [source(hits.sigma_z, arm_theta, [-sin2_theta / s.arc for s in segments])]
    if hits.sigma_r.any():
        sin_cos = geometry.sin_theta * geometry.cos_theta
        phi.append(source(hits.sigma_r, arm_phi, [-sin / s.chord for sin, s in zip(sines, segments, strict=True)]))
        along = [sin_cos * cos / s.arc for cos, s in zip(cosines, segments, strict=True)]
        theta.append(source(hits.sigma_r, arm_theta, along))

    if (course := geometry.course) is not None and course.large.any():
        normal = normal_x + 1j * normal_y
        moves = [(1j * normal * hits.sigma_t, 0 * radius), (0 * normal, hits.sigma_z)]
        moves += [(normal * hits.sigma_r, 0 * radius)] if hits.sigma_r.any() else []
        exact = zip(*(_exact_sources(course.path, *move) for move in moves), strict=True)
        phi, theta = (
            [source.only(~course.large) for source in short] + [source.only(course.large) for source in long]
            for short, long in zip((phi, theta), exact, strict=True)
        )

    # The track reaches the middle hit turned by the half bend from its chord.
    incidence = geometry.sin_theta * (cosines[1] * first.cos_bend - sines[1] * first.sin_bend)
    return tuple(phi), tuple(theta), incidence


def _exact_sources(path: Segment, shift: Points, rise: Floats) -> tuple[HitSource, HitSource]:
    """For large segments, whose bend hangs on the length of the chord, so that every error acts in both planes."""
    by_start = -path.by_shift(shift[:-1] * path.along.conj(), rise[:-1])
    by_end = path.by_shift(shift[1:] * path.along.conj(), rise[1:])
    seen = shift[0] * path.leaving[0].conj()

    def source(leaving: int, arriving: int, offset: Floats) -> HitSource:
        c0, c1, c2 = -by_start[arriving, :-1], by_start[leaving, 1:] - by_end[arriving, :-1], by_end[leaving, 1:]
        return HitSource(c0, c1, c2, offset, by_start[leaving, 0], by_end[leaving, 0])

    offset_z = rise[0] - seen.real * path.cos_theta[0] / path.sin_theta[0]
    return source(LEAVING, ARRIVING, seen.imag), source(POLAR, POLAR, offset_z)
