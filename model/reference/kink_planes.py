"""The kinks of a whole track, plane by plane, with the correlations that shared hits and material cause."""

from dataclasses import dataclass

import numpy as np

from tripletfit.model.base.arrays import Floats
from tripletfit.model.event_data.measurements import Measurements
from tripletfit.model.geometry.helix import KAPPA, LEFT, PHI, THETA, Z
from tripletfit.model.reference.geometry import TripletGeometry
from tripletfit.model.reference.kink_errors import KinkErrors, PlaneErrors
from tripletfit.model.reference.segment import LEAVING, POLAR
from tripletfit.model.reference.state import TrackState

PLANE_AXES = (slice(LEFT, PHI + 1), slice(Z, THETA + 1))
"""Where the start of each plane, its offset and its angle, lies in a state's covariance."""


@dataclass(frozen=True)
class KinkPlane:
    """The kinks `kink + slope·κ` of one plane, of shape (triplets, tracks), and their pentadiagonal covariance.

    The plane's start is the measured offset of the first hit and the measured angle of the first chord.
    """

    kink: Floats
    slope: Floats
    variance: Floats
    with_previous: Floats  # row j − 1: the covariance of triplet j with triplet j − 1
    with_second_previous: Floats  # row j − 2: with triplet j − 2
    with_start: Floats  # (2, 2, tracks): of the first two triplets, with the start's offset and angle
    start_covariance: Floats  # (2, 2, tracks)

    @property
    def information(self) -> Floats:
        """What each kink alone adds to 1/σκ²."""
        return self.slope * self.slope / self.variance


Planes = tuple[KinkPlane, KinkPlane]


def kink_planes(geometry: TripletGeometry, errors: KinkErrors, kappa: Floats) -> Planes:
    """The transverse and the longitudinal plane, with the scattering of the curvature `kappa`."""
    (variance_phi, variance_theta), scattering_scale = errors.variances(kappa), errors.scattering_scale(kappa)
    return (
        KinkPlane(geometry.kink_phi, geometry.slope_phi, variance_phi, *_correlations(errors.phi, scattering_scale)),
        KinkPlane(
            geometry.kink_theta, geometry.slope_theta, variance_theta, *_correlations(errors.theta, scattering_scale)
        ),
    )


def _correlations(errors: PlaneErrors, scattering_scale: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """The last four fields of a plane."""
    triplets, tracks = errors.scattering.shape
    previous, second_previous = (np.zeros((max(triplets - lag, 0), tracks)) for lag in (1, 2))
    with_start, start = np.zeros((2, 2, 2, tracks))
    for source in errors.sources.errors:
        c0, c1, c2, offset, aim0, aim1 = vars(source).values()
        previous += c0[1:] * c1[:-1] + c1[1:] * c2[:-1]
        second_previous += c0[2:] * c2[:-2]
        with_start[0, 0] += c0[0] * offset
        with_start[0, 1] += c0[0] * aim0 + c1[0] * aim1
        if triplets > 1:
            with_start[1, 1] += c0[1] * aim1
        start[0, 0] += offset * offset
        start[0, 1] += offset * aim0
        start[1, 1] += aim0 * aim0 + aim1 * aim1
    start[1, 0] = start[0, 1]
    if errors.between is not None:
        shared = errors.between.shared * scattering_scale
        previous += shared[1:-1]
        with_start[0, 1] += shared[0]
        start[1, 1] += (errors.between.at_start * scattering_scale)[0]
    return previous, second_previous, with_start, start


def start_state(
    hits: Measurements, geometry: TripletGeometry, kappa: Floats, corrections: Floats, covariance: Floats
) -> TrackState:
    """The track that leaves the first hit with curvature `kappa`.

    `corrections`, of shape (4, tracks), move that hit and turn the first chord. `covariance` is theirs and κ's, and
    becomes that of the state, in place.
    """
    first = geometry.first
    half_length, half_bend = first.length[0] / 2, first.half_bend[0]
    excess = kappa * half_length - half_bend  # e, the bend beyond the circle's
    turns = {}
    for axis, angle, gain in ((PHI, LEAVING, -first.bend_gain[0]), (THETA, POLAR, first.polar_gain[0])):
        by_kappa, turns[axis] = gain * half_length, corrections[axis] + gain * excess
        if geometry.trajectory is not None and (profile := geometry.trajectory.profile) is not None:
            by_kappa += profile.slope[angle, 0]
            turns[axis] += profile.offset[angle, 0] + profile.slope[angle, 0] * kappa
        row = covariance[axis]
        row += by_kappa * covariance[KAPPA]
        row[axis] += by_kappa * row[KAPPA]
        for other in set(range(5)) - {axis}:
            covariance[other, axis] = row[other]
    on_circle = (first.along_x[0] + 1j * first.along_y[0]) * (first.cos_bend[0] - 1j * first.sin_bend[0])
    heading = on_circle * (np.cos(turns[PHI]) + 1j * np.sin(turns[PHI]))
    polar_turn = np.tan(turns[THETA])
    sin_theta, cos_theta = first.sin_theta[0], first.cos_theta[0]
    return TrackState(
        position=hits.x[0] + 1j * (hits.y[0] + heading * corrections[LEFT]),
        z=hits.z[0] + corrections[Z],
        heading=heading,
        cot_theta=(cos_theta - sin_theta * polar_turn) / (sin_theta + cos_theta * polar_turn),
        kappa=kappa,
        covariance=covariance,
    )


def measured_start(hits: Measurements, geometry: TripletGeometry, planes: Planes, kappa: Floats) -> TrackState:
    """The track through the first two hits as they were measured, for a `kappa` that is a weighted mean of triplets.

    The errors allow for the hits that the triplets share, although the weights of that mean do not.
    """
    covariance = np.zeros((5, 5, hits.tracks))
    variance = 1 / (planes[0].information + planes[1].information).sum(axis=0)
    covariance[KAPPA, KAPPA] = variance
    for axes, plane in zip(PLANE_AXES, planes, strict=True):
        gain = -plane.slope / plane.variance * variance  # of the mean, by each kink's error
        covariance[axes, axes] = plane.start_covariance
        covariance[axes, KAPPA] = covariance[KAPPA, axes] = (gain[:2, None] * plane.with_start[: len(gain)]).sum(axis=0)
        for lag, shared in {1: plane.with_previous, 2: plane.with_second_previous}.items():
            covariance[KAPPA, KAPPA] += 2 * (gain[lag:] * gain[:-lag] * shared).sum(axis=0)
    return start_state(hits, geometry, kappa, np.zeros((4, 1)), covariance)
