"""The global fit: the broken-line result as a sum that grows by one row for each triplet, from the outside in."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tripletfit.model.base.arrays import Floats
from tripletfit.model.config.beam import Beam
from tripletfit.model.config.detector import Detector
from tripletfit.model.event_data.measurements import Measurements
from tripletfit.model.geometry.helix import KAPPA, LEFT, PHI, THETA, Z
from tripletfit.model.reference.geometry import triplet_geometry
from tripletfit.model.reference.hit_errors import line_errors
from tripletfit.model.reference.kink_errors import PlaneErrors, kink_errors, with_second_order
from tripletfit.model.reference.kink_planes import PLANE_AXES, start_state
from tripletfit.model.reference.sliding import slide
from tripletfit.model.reference.track_fit import TrackFit

# The columns that go through the recursion: P, Y, and in the transverse plane what an error of the strips' line does.
_SLOPE, _KINK, _LINE = 0, 1, slice(2, None)
# So that a row with no error at all divides nothing by 0.
LEAST_VARIANCE = 1e-80
_NONE: Floats = np.zeros(())


def solve_global(hits: Measurements, detector: Detector, beam: Beam, *, backwards: bool = False) -> TrackFit:
    hits = slide(hits, detector, beam)
    geometry = triplet_geometry(hits, detector, backwards=backwards)
    errors = kink_errors(hits, geometry, detector, beam)
    reference, line = errors.kappa, line_errors(hits, geometry)
    scale = errors.scattering_scale(reference)
    planes, start = [], np.zeros((4, hits.tracks))
    for axes, plane, kink, slope, further in (
        (PLANE_AXES[0], errors.phi, geometry.kink_phi, geometry.slope_phi, line),
        (PLANE_AXES[1], errors.theta, geometry.kink_theta, geometry.slope_theta, ()),
    ):
        kink = kink + slope * reference
        for offset in plane.sources.offsets:
            kink += offset.kink
            start[axes] += offset.start
        planes.append(running_sums(np.stack([slope, kink, *(shift.kink for shift in further)], axis=1), plane, scale))
    phi, theta = planes

    variance = 1 / (phi.with_slope[_SLOPE] + theta.with_slope[_SLOPE])
    mixed = phi.with_slope[_KINK] + theta.with_slope[_KINK]
    step = -mixed * variance
    chi2 = np.maximum(phi.chi2 + theta.chi2 + mixed * step, 0)

    by_kappa = np.ones((5, hits.tracks))
    for axes, sums in zip(PLANE_AXES, planes, strict=True):
        by_kappa[axes] = -sums.start[:, _SLOPE]
        start[axes] += by_kappa[axes] * step - sums.start[:, _KINK]
    covariance = by_kappa[:, None] * (by_kappa * variance)
    for axes, sums in zip(PLANE_AXES, planes, strict=True):
        covariance[axes, axes] += sums.start_covariance
    if line:
        # The line is as wrong as the fitted z and ϑ, and takes the transverse results with it.
        kappa_by_line = -phi.with_slope[_LINE] * variance
        direct = np.stack([shift.start for shift in line], axis=1) - phi.start[:, _LINE]
        by_line = dict(zip((LEFT, PHI), direct + by_kappa[PLANE_AXES[0], None] * kappa_by_line, strict=True))
        for matrix in (covariance, covariance.swapaxes(0, 1)):
            for axis, (by_z, by_theta) in (by_line | {KAPPA: kappa_by_line}).items():
                matrix[axis] += by_z * matrix[Z] + by_theta * matrix[THETA]
    sigma_kappa = with_second_order(np.sqrt(covariance[KAPPA, KAPPA]), reference, geometry, errors)
    state = start_state(hits, geometry, reference + step, start, covariance)
    return TrackFit(state, sigma_kappa, chi2, geometry.status, reference)


@dataclass(frozen=True)
class PlaneSums:
    with_slope: Floats  # (columns, tracks): Σ P·column/D
    chi2: Floats  # Σ Y²/D
    start: Floats  # (2, columns, tracks): the errors of the start's offset and angle that each column shows
    start_covariance: Floats  # (2, 2, tracks): of what is left of those


def running_sums(columns: Floats, errors: PlaneErrors, scattering_scale: Floats) -> PlaneSums:
    """`columns` has shape (triplets, columns, tracks).

    A hit's error enters three rows. The start's angle and offset are two further rows, after the innermost kink.
    """
    triplets = len(columns)
    own = [0.0, 0.0, *(errors.at_middle * scattering_scale)]
    # The three rows of hit k stand at k + 2, k + 1 and k of these lists, and the two of segment k at k + 2 and k + 1.
    hits = [
        (error.c0, (error.aim0, *error.c1), (error.offset, error.aim1, *error.c2)) for error in errors.sources.errors
    ]
    if errors.between is not None:
        material = errors.between.at_end * scattering_scale
        carried = errors.between.shared / (errors.between.at_end + LEAST_VARIANCE)
        carried[-1] = 0
        rest = np.maximum(errors.between.at_start - carried * errors.between.shared, 0) * scattering_scale
        own[1:] = (variance + more for variance, more in zip(own[1:], rest, strict=True))

    pending, with_slope, chi2 = _PendingRows(), np.zeros(columns.shape[1:]), np.zeros(columns.shape[2:])
    for row in reversed(range(triplets + 2)):
        pending.open(own[row])
        if errors.between is not None and 0 < row <= triplets:
            pending.add([1.0, carried[row - 1]], material[row - 1])
        for parts in hits:
            pending.add([part[row] for part in parts if row < len(part)])
        if row < triplets:
            innovation, variance = pending.close(columns[row])
            with_slope += innovation * (innovation[_SLOPE] / variance)
            chi2 += innovation[_KINK] ** 2 / variance
    (angle, offset), (_, (share,)) = pending.variances, pending.factors
    covariance = np.array([[offset + share * share * angle, share * angle], [share * angle, angle]])
    return PlaneSums(with_slope, chi2, np.stack(pending.means[::-1]), covariance)


class _PendingRows:
    """What is known of the errors of the next rows: their means, and their covariance as L·D·Lᵀ.

    D changes only by sums and products of positive numbers, so it cannot cancel however close two hits are.
    """

    def __init__(self) -> None:
        self.variances: list[Floats] = []
        self.factors: list[list[Floats]] = []  # of each row, on those before it
        self.means: list[Floats] = []

    def open(self, variance: Floats | float) -> None:
        """One more row, with an error that it shares with no other."""
        self.factors.append([_NONE] * len(self.variances))
        self.variances.append(np.asarray(variance + LEAST_VARIANCE))
        self.means.append(_NONE)

    def add(self, parts: Sequence[Floats | float], variance: Floats | float = 1.0) -> None:
        """An error that enters the last rows with these factors: the rank-one update of Agee and Turner."""
        rows = len(self.variances)
        left = dict(zip(range(rows - len(parts), rows), parts, strict=True))
        for row, part in left.items():
            weighted, before = variance * part, self.variances[row]
            self.variances[row] = after = before + weighted * part
            if row + 1 < rows:
                gain, variance = weighted / after, variance * before / after
            for later in range(row + 1, rows):
                if (factor := self.factors[later][row]) is _NONE:
                    self.factors[later][row] = gain * left[later]
                else:
                    left[later] = left[later] - part * factor
                    self.factors[later][row] = factor + gain * left[later]

    def close(self, columns: Floats) -> tuple[Floats, Floats]:
        """Take the first row's values. Returns what is new in them, and its variance."""
        innovation = columns - self.means.pop(0)
        del self.factors[0]
        self.means = [
            mean + factors.pop(0) * innovation for mean, factors in zip(self.means, self.factors, strict=True)
        ]
        return innovation, self.variances.pop(0)
