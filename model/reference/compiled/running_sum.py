"""The running sum of one plane."""

from typing import NamedTuple

from tripletfit.model.reference.compiled.crossings import Between
from tripletfit.model.reference.compiled.hit_errors import Row
from tripletfit.model.reference.compiled.track import Hit, Vec, dot, scaled
from tripletfit.model.reference.running_sum import LEAST_VARIANCE


class Plane(NamedTuple):
    """Room for each row. `between` is of the segment that starts at its hit."""

    rows: list[Row]
    at_middle: list[float]
    offsets: list[float]
    between: list[Between]


class Columns(NamedTuple):
    slope: float
    kink: float
    line_z: float
    line_theta: float


class PlaneSums(NamedTuple):
    """The start's offset is `share` times its angle, and a part of `offset_variance`."""

    with_slope: Columns
    chi2: float
    offset: Columns
    angle: Columns
    offset_variance: float
    angle_variance: float
    share: float


class _Pending(NamedTuple):
    """L·D·Lᵀ of three rows, the outermost first."""

    d0: float
    d1: float
    d2: float
    l10: float
    l20: float
    l21: float


def _plus(a: Columns, b: Columns, factor: float) -> Columns:
    return Columns(
        a.slope + b.slope * factor,
        a.kink + b.kink * factor,
        a.line_z + b.line_z * factor,
        a.line_theta + b.line_theta * factor,
    )


def _added(rows: _Pending, parts: Vec, variance: float) -> _Pending:
    """An error that enters the three rows with these factors."""
    d0 = rows.d0 + variance * parts.x * parts.x
    gain, variance = variance * parts.x / d0, variance * rows.d0 / d0
    second, third = parts.y - parts.x * rows.l10, parts.z - parts.x * rows.l20
    l10, l20, d1 = rows.l10 + gain * second, rows.l20 + gain * third, rows.d1 + variance * second * second
    gain, variance, third = variance * second / d1, variance * rows.d1 / d1, third - second * rows.l21
    return _Pending(d0, d1, rows.d2 + variance * third * third, l10, l20, rows.l21 + gain * third)


def running_sums(
    plane: Plane, columns: list[Columns], hits: list[Hit], count: int, scale: float, transverse: bool, crossed: bool
) -> PlaneSums:
    """`plane.rows` must go on for two rows of 0."""
    pending, chi2 = _Pending(1.0, 1.0, 1.0, 0.0, 0.0, 0.0), 0.0
    with_slope = first_mean = second_mean = nothing = Columns(0.0, 0.0, 0.0, 0.0)
    for k in range(count - 1, -1, -1):
        hit, own, material, carried = hits[k], plane.at_middle[k], 0.0, 0.0
        if crossed and k:
            between = plane.between[k - 1]
            if k < count - 1:
                material, carried = between.at_end, between.shared / (between.at_end + LEAST_VARIANCE)
            own += max(between.at_start - carried * between.shared, 0.0)
        pending = _Pending(pending.d1, pending.d2, own * scale + LEAST_VARIANCE, pending.l21, 0.0, 0.0)
        if material:
            pending = _added(pending, Vec(0.0, 1.0, carried), material * scale)
        row = Row(plane.rows[k + 2].inner, plane.rows[k + 1].middle, plane.rows[k].outer)
        error = scaled(hit.fine, hit.sigma_fine) if transverse else scaled(hit.coarse, hit.sigma_coarse)
        pending = _added(pending, _parts(row, error), 1.0)
        if hit.sigma_normal:
            pending = _added(pending, _parts(row, scaled(hit.normal, hit.sigma_normal)), 1.0)
        if k < count - 2:
            new = _plus(columns[k + 2], first_mean, -1.0)
            with_slope, chi2 = _plus(with_slope, new, new.slope / pending.d0), chi2 + new.kink**2 / pending.d0
            first_mean, second_mean = _plus(second_mean, new, pending.l10), _plus(nothing, new, pending.l20)
    return PlaneSums(with_slope, chi2, second_mean, first_mean, pending.d2, pending.d1, pending.l21)


def _parts(gradients: Row, error: Vec) -> Vec:
    return Vec(dot(gradients.inner, error), dot(gradients.middle, error), dot(gradients.outer, error))


def from_hits(row: Row, hits: list[Hit], transverse: bool) -> float:
    """The variance of a lone triplet's kink."""
    variance = 0.0
    for k in range(3):
        hit, gradient = hits[k], row.inner if k == 0 else row.middle if k == 1 else row.outer
        error = scaled(hit.fine, hit.sigma_fine) if transverse else scaled(hit.coarse, hit.sigma_coarse)
        variance += dot(gradient, error) ** 2 + (dot(gradient, hit.normal) * hit.sigma_normal) ** 2
    return variance
