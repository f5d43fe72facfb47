"""The geometry of triplets: their two kinks as linear functions of the 3D curvature κ.

Tracks of k hits give arrays of shape (k − 2, tracks), a row for each triplet.
"""

from dataclasses import dataclass

import numpy as np

from tripletfit.model.arrays import Floats, Ints
from tripletfit.model.config.detector import Detector
from tripletfit.model.status import Status
from tripletfit.model.track_hits import TrackHits

# The linearisation fails around the pole of `bend_gain`, which a segment meets just past a half turn.
_MAX_BEND_GAIN = 50
# Hits that double back along a line lie on a circle of endless arc.
_MAX_HALF_BEND = np.pi - 1e-3


@dataclass(frozen=True)
class Segment:
    """The helix between two hits, on the circle through all three."""

    along_x: Floats  # the chord's unit vector: cos φ01
    along_y: Floats
    chord: Floats  # d
    half_bend: Floats  # a
    sin_bend: Floats
    cos_bend: Floats
    arc: Floats  # s, transverse
    length: Floats  # L, in space
    sin_theta: Floats
    cos_theta: Floats
    bend_gain: Floats  # n
    polar_gain: Floats  # g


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


def triplet_geometry(hits: TrackHits, detector: Detector) -> TripletGeometry:
    """Where `status` is set the numbers may be NaN: call this under `np.errstate(all="ignore")`."""
    dx, dy, dz = (np.diff(values, axis=0) for values in (hits.x, hits.y, hits.z))
    chord = np.sqrt(dx * dx + dy * dy)
    span_x, span_y = dx[:-1] + dx[1:], dy[:-1] + dy[1:]
    cross = dx[:-1] * dy[1:] - dy[:-1] * dx[1:]
    span = np.sqrt(span_x * span_x + span_y * span_y)

    def segment(own: slice, other: slice) -> Segment:
        # Inscribed angles: a segment's half bend is the angle under which the third hit sees it.
        scale = 1 / (span * chord[other])
        cos_bend = (span_x * dx[other] + span_y * dy[other]) * scale
        return _segment(dx[own], dy[own], dz[own], chord[own], cross * scale, cos_bend)

    earlier, later = slice(None, -1), slice(1, None)
    first, second = segment(earlier, later), segment(later, earlier)

    kink_phi = first.half_bend * first.bend_gain + second.half_bend * second.bend_gain
    slope_phi = -(first.bend_gain * first.length + second.bend_gain * second.length) / 2
    tilt = first.polar_gain * first.half_bend - second.polar_gain * second.half_bend
    # The sum of the two directions in the s–z plane points along their mean, and their difference across it.
    sum_s, sum_z = first.sin_theta + second.sin_theta, first.cos_theta + second.cos_theta
    sum_length = np.sqrt(sum_s * sum_s + sum_z * sum_z)
    polar_step = 2 * np.arcsin((second.sin_theta * first.cos_theta - second.cos_theta * first.sin_theta) / sum_length)

    inside = detector.encloses(hits.x, hits.y, hits.z)
    outside = ~(inside[:-2] & inside[1:-1] & inside[2:])
    shortest = np.minimum(np.minimum(first.chord, second.chord), span)
    degenerate = (shortest < detector.shortest_chord_mm) & ~outside
    overbent = (np.maximum(np.abs(first.half_bend), np.abs(second.half_bend)) > _MAX_HALF_BEND) | (
        np.maximum(np.abs(first.bend_gain), np.abs(second.bend_gain)) > _MAX_BEND_GAIN
    )
    return TripletGeometry(
        first=first,
        second=second,
        kink_phi=kink_phi,
        slope_phi=slope_phi,
        kink_theta=polar_step + tilt,
        slope_theta=(second.polar_gain * second.length - first.polar_gain * first.length) / 2,
        circle_kappa=-kink_phi / slope_phi,
        sin_theta=sum_s / sum_length,
        cos_theta=sum_z / sum_length,
        status=Status.OUTSIDE.where(outside)
        | Status.DEGENERATE.where(degenerate)
        | Status.BEND_RANGE.where(overbent & ~outside & ~degenerate),
    )


def _segment(dx: Floats, dy: Floats, dz: Floats, chord: Floats, sin_bend: Floats, cos_bend: Floats) -> Segment:
    half_bend = np.arctan2(sin_bend, cos_bend)
    # Series take over near a straight line, where the closed forms cancel.
    square = half_bend * half_bend
    bent = square > 1e-4
    stretch = np.divide(half_bend, sin_bend, out=1 + square * (1 / 6 + square * (7 / 360)), where=bent)
    series = half_bend * (1 / 3 + square * (1 / 45 + square * (2 / 945)))
    stretch_rate = np.divide(1 - stretch * cos_bend, half_bend, out=series, where=bent)  # u, the derivative of its log
    arc = chord * stretch
    length = np.sqrt(arc * arc + dz * dz)
    sin_theta, cos_theta = arc / length, dz / length
    bend_gain = 1 / (1 - half_bend * stretch_rate * sin_theta * sin_theta)
    polar_gain = bend_gain * stretch_rate * sin_theta * cos_theta
    along = dx / chord, dy / chord
    return Segment(
        *along, chord, half_bend, sin_bend, cos_bend, arc, length, sin_theta, cos_theta, bend_gain, polar_gain
    )
