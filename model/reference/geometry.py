"""The geometry of triplets: their two kinks as linear functions of the 3D curvature κ.

Tracks of k hits give arrays of shape (k − 2, tracks), a row for each triplet.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate
from typing import Any

import numpy as np

from tripletfit.model.base.arrays import Bools, Floats, Ints
from tripletfit.model.config.beam import Beam
from tripletfit.model.config.detector import Detector
from tripletfit.model.event_data.measurements import Measurements
from tripletfit.model.event_data.status import Status
from tripletfit.model.geometry.vector import Vector, nothing
from tripletfit.model.reference.crossings import Crossings, find_crossings, may_cross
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
class Trajectory:
    """What lies between the hits, where that is more than a short helix. Arrays have a row for each segment."""

    half_bend: Floats
    crossings: Crossings
    crossed: Segment  # that of each crossing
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
    sin_theta: Floats  # of ϑm, the mean of the two segments
    cos_theta: Floats
    status: Ints
    large: Bools  # (tracks): those with a large segment, whose triplets are all linearised around the trajectory
    trajectory: Trajectory | None = None

    @cached_property
    def circle_kappa(self) -> Floats:
        """κc, which leaves no kink in the transverse plane."""
        return -self.kink_phi / self.slope_phi

    @cached_property
    def start_axes(self) -> tuple[Vector, Vector]:
        """What a move of the first hit adds to the track's offset to the left, and to its z at the same path."""
        start = self.first[0]
        x = start.along_x * start.cos_bend + start.along_y * start.sin_bend
        y = start.along_y * start.cos_bend - start.along_x * start.sin_bend
        falling = -start.cos_theta / start.sin_theta
        return Vector(-y, x, nothing(x.shape)), Vector(falling * x, falling * y, np.broadcast_to(1.0, x.shape))

    @property
    def half_bend(self) -> Floats:
        """Of each segment of the track."""
        if self.trajectory is not None:
            return self.trajectory.half_bend
        return self.per_segment("half_bend")

    def per_segment(self, name: str) -> Floats:
        """A field of `Segment` for each segment of the track, from a triplet that has it."""
        return np.concatenate([getattr(self.first, name), getattr(self.second, name)[-1:]])


def triplet_geometry(hits: Measurements, detector: Detector, *, backwards: bool = False) -> TripletGeometry:
    """`backwards` says that the particle flew from the last hit to the first.

    Where `status` is set the numbers may be NaN: call this under `np.errstate(all="ignore")`.
    """
    first, second, status, sharpest = _circles(hits, detector)
    large = np.asarray((sharpest > LARGE_HALF_BEND).any(axis=0) & ~status.any(axis=0))
    geometry = _linearised(first, second, status, large)
    followed = large | may_cross(hits, detector).any(axis=0) | detector.varies_curvature
    if not followed.any():
        return geometry

    # Close hits make a triplet's circle noisy, so the helices between the hits are those of one curvature.
    half_bend, gain, length = map(geometry.per_segment, ("half_bend", "bend_gain", "length"))
    half_bend = half_bend + np.where(followed, gain * (_sagitta_kappa(geometry) * length / 2 - half_bend), 0)
    if large.any():
        # An inner segment lies on the circles of two triplets.
        before, after = first.half_bend[:, large], second.half_bend[:, large]
        start = np.concatenate([before[:1], (before[1:] + after[:-1]) / 2, after[-1:]])
        half_bend[:, large] = _settled_bends(hits[:, large], start, detector, backwards)
        path = _path(hits, half_bend)
        first, second = (
            Segment(**{name: np.where(large, values, vars(circle)[name]) for name, values in vars(common).items()})
            for circle, common in ((first, path[:-1]), (second, path[1:]))
        )
        geometry = _off_the_circles(_linearised(first, second, status, large))
    return _along(geometry, _trajectory(hits, half_bend, detector, backwards))


def reference_kappa(hits: Measurements, geometry: TripletGeometry, beam: Beam) -> Floats:
    """The one curvature at which all scattering of a track is taken. It needs no errors."""
    if beam.constrain:
        start = geometry.first[0]
        chord = hits.x[0] + 1j * hits.y[0] - beam.position
        slope = -(np.abs(chord) / start.sin_theta + start.length) / 2
        kappa = _sagitta_kappa(geometry, (np.abs(chord), np.angle(start.along * chord.conj()), slope))
    else:
        kappa = _sagitta_kappa(geometry)
    if not geometry.large.any():
        return kappa
    # Past a half turn, slopes of both signs would cancel.
    least_kinks = -(geometry.kink_phi * geometry.slope_phi).sum(axis=0) / (geometry.slope_phi**2).sum(axis=0)
    return np.where(geometry.large, least_kinks, kappa)


def _sagitta_kappa(geometry: TripletGeometry, beam: tuple[Floats, Floats, Floats] | None = None) -> Floats:
    """The κ at which the transverse kinks add up to 0, with weights that rise as a parabola from the track's ends.

    The noise of a short chord enters two kinks with opposite signs and nearly equal weights, and so cancels.
    `beam` has the chord, the kink and the slope of a further triplet that starts there.
    """
    chords, kinks, slopes = [*geometry.first.chord], [*geometry.kink_phi], [*geometry.slope_phi]
    if beam is not None:
        chords, kinks, slopes = ([more, *values] for more, values in zip(beam, (chords, kinks, slopes), strict=True))
    paths = list(accumulate(chords))
    whole = paths[-1] + geometry.second.chord[-1]
    weights = [path * (whole - path) for path in paths]
    return np.asarray(-sum(map(np.multiply, weights, kinks)) / sum(map(np.multiply, weights, slopes)))


def _circles(hits: Measurements, detector: Detector) -> tuple[Segment, Segment, Ints, Floats]:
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

    outside = ~(hits.inside[:-2] & hits.inside[1:-1] & hits.inside[2:])
    shortest = np.minimum(np.minimum(first.chord, second.chord), span)
    degenerate = (shortest < detector.shortest_chord_mm) & ~outside
    sharpest = np.maximum(np.abs(first.half_bend), np.abs(second.half_bend))
    overbent = (sharpest > _MAX_HALF_BEND) & ~outside & ~degenerate
    status = Status.OUTSIDE.where(outside) | Status.DEGENERATE.where(degenerate) | Status.BEND_RANGE.where(overbent)
    return first, second, status, sharpest


def _path(hits: Measurements, half_bend: Floats, which: Any = ...) -> Segment:
    return segments_between(hits, half_bend, which).limited(_MAX_BEND_GAIN)


def _trajectory(hits: Measurements, half_bend: Floats, detector: Detector, backwards: bool) -> Trajectory:
    large = np.abs(half_bend) > LARGE_HALF_BEND
    searched = segment, track = np.nonzero(may_cross(hits, detector) | large)
    crossings = find_crossings(hits, segment, track, _path(hits, half_bend, searched), large[searched], detector)
    crossed, profile = _path(hits, half_bend, (crossings.segment, crossings.track)), None
    if detector.varies_curvature:
        profile = curvature_profile(hits, _path(hits, half_bend), crossings, detector, backwards=backwards)
    return Trajectory(half_bend, crossings, crossed, profile)


def _linearised(first: Segment, second: Segment, status: Ints, large: Bools) -> TripletGeometry:
    kink_phi = first.half_bend * first.bend_gain + second.half_bend * second.bend_gain
    slope_phi = -(first.bend_gain * first.length + second.bend_gain * second.length) / 2
    tilt = first.polar_gain * first.half_bend - second.polar_gain * second.half_bend
    # The sum of the two directions in the s–z plane points along their mean, and their difference across it.
    sum_s, sum_z = first.sin_theta + second.sin_theta, first.cos_theta + second.cos_theta
    sum_length = np.sqrt(sum_s * sum_s + sum_z * sum_z)
    polar_step = 2 * np.arcsin((second.sin_theta * first.cos_theta - second.cos_theta * first.sin_theta) / sum_length)
    kink_theta = polar_step + tilt
    slope_theta = (second.polar_gain * second.length - first.polar_gain * first.length) / 2
    direction = sum_s / sum_length, sum_z / sum_length
    return TripletGeometry(first, second, kink_phi, slope_phi, kink_theta, slope_theta, *direction, status, large)


def _off_the_circles(geometry: TripletGeometry) -> TripletGeometry:
    """There the two helices of a triplet already meet at an angle."""
    angle = np.angle(geometry.second.leaving * geometry.first.arriving.conj())
    return replace(geometry, kink_phi=geometry.kink_phi + np.where(geometry.large, angle, 0))


def _along(geometry: TripletGeometry, trajectory: Trajectory) -> TripletGeometry:
    if (profile := trajectory.profile) is None:
        return replace(geometry, trajectory=trajectory)
    return replace(
        geometry,
        kink_phi=geometry.kink_phi + profile.offset[LEAVING, 1:] - profile.offset[ARRIVING, :-1],
        slope_phi=geometry.slope_phi + profile.slope[LEAVING, 1:] - profile.slope[ARRIVING, :-1],
        kink_theta=geometry.kink_theta + np.diff(profile.offset[POLAR], axis=0),
        slope_theta=geometry.slope_theta + np.diff(profile.slope[POLAR], axis=0),
        status=geometry.status | Status.STOPPED.where(profile.stopped & ~geometry.status.any(axis=0)),
        trajectory=trajectory,
    )


def _settled_bends(hits: Measurements, half_bend: Floats, detector: Detector, backwards: bool) -> Floats:
    """Gauss–Newton steps towards the helices of one κ whose exact kinks are least.

    Near the pole no helix may exist for a given κ, so the half bends are what is carried from step to step.
    """
    large, status = np.ones(hits.tracks, bool), np.zeros(hits.x[2:].shape, np.int32)
    for _ in range(_ITERATIONS):
        path, trajectory = _path(hits, half_bend), _trajectory(hits, half_bend, detector, backwards)
        kinks = _along(_off_the_circles(_linearised(path[:-1], path[1:], status, large)), trajectory)
        weighted = kinks.slope_phi * kinks.sin_theta**2
        stiffness = (weighted * kinks.slope_phi + kinks.slope_theta**2).sum(axis=0)
        kappa = -(weighted * kinks.kink_phi + kinks.slope_theta * kinks.kink_theta).sum(axis=0) / stiffness
        step = path.bend_gain * (kappa * path.length / 2 - path.half_bend)
        if trajectory.profile is not None:
            turns = trajectory.profile.turns(kappa)
            step += (turns[ARRIVING] - turns[LEAVING]) / 2
        step = np.clip(np.nan_to_num(step), -_LARGEST_STEP, _LARGEST_STEP)
        half_bend = np.clip(path.half_bend + step, -_MAX_HALF_BEND, _MAX_HALF_BEND)
    return half_bend
