"""The geometry of triplets: their two kinks as linear functions of the 3D curvature κ.

Tracks of k hits give arrays of shape (k − 2, tracks), a row for each triplet.
"""

from dataclasses import dataclass

import numpy as np

from tripletfit.model.base.arrays import Bools, Floats, Ints
from tripletfit.model.config.detector import Detector
from tripletfit.model.event_data.status import Status
from tripletfit.model.event_data.track_hits import TrackHits
from tripletfit.model.reference.crossings import Crossings, find_crossings, shells_of
from tripletfit.model.reference.profile import Profile, curvature_profile
from tripletfit.model.reference.segment import ARRIVING, LEAVING, POLAR, Segment, helix_segment, segments_between

# Hits that double back along a line lie on a circle of endless arc.
_MAX_HALF_BEND = np.pi - 1e-3
# From here on, `bend_gain` grows too fast for each triplet to be linearised around a circle of its own.
LARGE_HALF_BEND = 1.2
_ITERATIONS, _LARGEST_STEP = 3, 0.1
# `bend_gain` has a pole just past a half turn. Beyond this it would only couple the two planes, and tell no more of κ.
_MAX_BEND_GAIN = 50


@dataclass(frozen=True)
class Course:
    """What lies between the hits, where that is more than a short helix. Arrays have a row for each segment."""

    path: Segment
    large: Bools  # (tracks): those with a large segment, whose triplets are all linearised around `path`
    crossings: Crossings
    profile: Profile | None


@dataclass(frozen=True)
class TripletGeometry:
    """The kinks at the middle hit are `kink_phi + slope_phi·κ` and `kink_theta + slope_theta·κ`."""

    first: Segment
    second: Segment
    kink_phi: Floats  # Φ̃
    slope_phi: Floats  # ρΦ
    kink_theta: Floats  # Θ̃
    slope_theta: Floats  # ρΘ
    circle_kappa: Floats  # κc, which leaves no kink in the transverse plane
    sin_theta: Floats  # of ϑm, the mean of the two segments
    cos_theta: Floats
    status: Ints
    course: Course | None


def triplet_geometry(hits: TrackHits, detector: Detector, *, backwards: bool = False) -> TripletGeometry:
    """`backwards` says that the particle flew from the last hit to the first.

    Where `status` is set the numbers may be NaN: call this under `np.errstate(all="ignore")`.
    """
    first, second, status, sharpest = _circles(hits, detector)
    large, shell = np.asarray((sharpest > LARGE_HALF_BEND).any(axis=0) & ~status.any(axis=0)), shells_of(hits, detector)
    if not (detector.varies_curvature or large.any() or _skips(shell).any()):
        return _linearised(first, second, status, None)

    # An inner segment lies on the circles of two triplets.
    before, after = first.half_bend, second.half_bend
    half_bend = np.concatenate([before[:1], (before[1:] + after[:-1]) / 2, after[-1:]])
    if large.any():
        half_bend[:, large] = _settled_bends(hits[:, large], half_bend[:, large], detector, backwards)
    course = _course(hits, half_bend, large, detector, backwards)
    if large.any():
        first, second = (
            Segment(**{name: np.where(large, values, vars(circle)[name]) for name, values in vars(common).items()})
            for circle, common in ((first, course.path[:-1]), (second, course.path[1:]))
        )
    if course.profile is not None:
        status = status | Status.STOPPED.where(course.profile.stopped & ~status.any(axis=0))
    return _linearised(first, second, status, course)


def _circles(hits: TrackHits, detector: Detector) -> tuple[Segment, Segment, Ints, Floats]:
    """Each triplet's two segments on the circle through its hits, its status, and its larger half bend."""
    dx, dy, dz = (np.diff(values, axis=0) for values in (hits.x, hits.y, hits.z))
    chord = np.sqrt(dx * dx + dy * dy)
    span_x, span_y = dx[:-1] + dx[1:], dy[:-1] + dy[1:]
    cross = dx[:-1] * dy[1:] - dy[:-1] * dx[1:]
    span = np.sqrt(span_x * span_x + span_y * span_y)

    def segment(own: slice, other: slice) -> Segment:
        # Inscribed angles: a segment's half bend is the angle under which the third hit sees it.
        scale = 1 / (span * chord[other])
        cos_bend = (span_x * dx[other] + span_y * dy[other]) * scale
        return helix_segment(dx[own], dy[own], dz[own], chord[own], cross * scale, cos_bend)

    earlier, later = slice(None, -1), slice(1, None)
    first, second = segment(earlier, later), segment(later, earlier)

    inside = detector.encloses(hits.x, hits.y, hits.z)
    outside = ~(inside[:-2] & inside[1:-1] & inside[2:])
    shortest = np.minimum(np.minimum(first.chord, second.chord), span)
    degenerate = (shortest < detector.shortest_chord_mm) & ~outside
    sharpest = np.maximum(np.abs(first.half_bend), np.abs(second.half_bend))
    overbent = (sharpest > _MAX_HALF_BEND) & ~outside & ~degenerate
    status = Status.OUTSIDE.where(outside) | Status.DEGENERATE.where(degenerate) | Status.BEND_RANGE.where(overbent)
    return first, second, status, sharpest


def _skips(shell: Ints) -> Bools:
    """Which segments do not lead to a neighbouring layer."""
    return np.asarray(np.abs(shell[1:] - shell[:-1]) != 1)


def _course(hits: TrackHits, half_bend: Floats, large: Bools, detector: Detector, backwards: bool) -> Course:
    path, shell = segments_between(hits, half_bend).limited(_MAX_BEND_GAIN), shells_of(hits, detector)
    crossings = find_crossings(hits, shell, path, _skips(shell) | (np.abs(half_bend) > LARGE_HALF_BEND), detector)
    if not detector.varies_curvature:
        return Course(path, large, crossings, None)
    return Course(
        path, large, crossings, curvature_profile(hits, shell, path, crossings, detector, backwards=backwards)
    )


def _linearised(first: Segment, second: Segment, status: Ints, course: Course | None) -> TripletGeometry:
    kink_phi = first.half_bend * first.bend_gain + second.half_bend * second.bend_gain
    slope_phi = -(first.bend_gain * first.length + second.bend_gain * second.length) / 2
    tilt = first.polar_gain * first.half_bend - second.polar_gain * second.half_bend
    # The sum of the two directions in the s–z plane points along their mean, and their difference across it.
    sum_s, sum_z = first.sin_theta + second.sin_theta, first.cos_theta + second.cos_theta
    sum_length = np.sqrt(sum_s * sum_s + sum_z * sum_z)
    polar_step = 2 * np.arcsin((second.sin_theta * first.cos_theta - second.cos_theta * first.sin_theta) / sum_length)
    kink_theta = polar_step + tilt
    slope_theta = (second.polar_gain * second.length - first.polar_gain * first.length) / 2

    if course is not None and course.large.any():
        # Off the circle, the two helices already meet at an angle.
        arriving = first.along * (first.cos_bend + 1j * first.sin_bend)
        kink_phi += np.where(course.large, np.angle(second.leaving * arriving.conj()), 0)
    if course is not None and (profile := course.profile) is not None:
        for phi, theta, turns in ((kink_phi, kink_theta, profile.offset), (slope_phi, slope_theta, profile.slope)):
            phi += turns[LEAVING, 1:] - turns[ARRIVING, :-1]
            theta += np.diff(turns[POLAR], axis=0)
    direction = sum_s / sum_length, sum_z / sum_length
    return TripletGeometry(
        first, second, kink_phi, slope_phi, kink_theta, slope_theta, -kink_phi / slope_phi, *direction, status, course
    )


def _settled_bends(hits: TrackHits, half_bend: Floats, detector: Detector, backwards: bool) -> Floats:
    """Gauss–Newton steps towards the helices of one κ whose exact kinks are least.

    Near the pole no helix may exist for a given κ, so the half bends are what is carried from step to step.
    """
    large, status = np.ones(hits.tracks, bool), np.zeros(hits.x[2:].shape, np.int32)
    for _ in range(_ITERATIONS):
        course = _course(hits, half_bend, large, detector, backwards)
        path = course.path
        kinks = _linearised(path[:-1], path[1:], status, course)
        weighted = kinks.slope_phi * kinks.sin_theta**2
        stiffness = (weighted * kinks.slope_phi + kinks.slope_theta**2).sum(axis=0)
        kappa = -(weighted * kinks.kink_phi + kinks.slope_theta * kinks.kink_theta).sum(axis=0) / stiffness
        step = path.bend_gain * (kappa * path.length / 2 - path.half_bend)
        if course.profile is not None:
            turns = course.profile.turns(kappa)
            step += (turns[ARRIVING] - turns[LEAVING]) / 2
        step = np.clip(np.nan_to_num(step), -_LARGEST_STEP, _LARGEST_STEP)
        half_bend = np.clip(path.half_bend + step, -_MAX_HALF_BEND, _MAX_HALF_BEND)
    return half_bend
