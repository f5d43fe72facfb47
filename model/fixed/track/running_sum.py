"""The global fit: a running sum that cannot cancel, taken from the outside in.

In each plane it carries what the hits so far say of the track at the latest one: its offset w from that hit, and its
angle t to the chord that led there. Their covariance is held as

    var w = q        t = u·w + a part of variance s

so that every variance is a sum or a product of positive numbers, which suits logarithms. One triplet adds its
scattering m², goes on by its inner segment d, and meets a hit of variance V:

    c = (1 + d·u)·q                 e = d·u·c + d²·(s + m²)
    α = c + e                       D = α + V
    q ← α·V/D       u ← e/(d·α)     s ← q·(s + m²)/α

The means run twice: for the kinks y at the reference curvature, and for their slopes ρ by κ.

    r = w + d·(t + y)               w ← r·V/D       t ← t + y − r·e/(d·D)

The floating-point fit carries the same in another basis: see "The running sum" in docs/method.md.
"""

from dataclasses import dataclass

from tripletfit.model.arith.bundles import select_all
from tripletfit.model.arith.functions import limited
from tripletfit.model.arith.logarithm import Log
from tripletfit.model.arith.program import Recorder
from tripletfit.model.arith.value import Fixed, constant, port, select
from tripletfit.model.arith.words import Format
from tripletfit.model.fixed.planes import Planes, in_both
from tripletfit.model.fixed.track.record import Kink
from tripletfit.model.fixed.track.residuals import Residual
from tripletfit.model.fixed.track.sums import Row, any_log


@dataclass(frozen=True)
class Covariance:
    offset: Log  # q
    angle_by_offset: Log  # u
    angle: Log  # s

    @property
    def angle_variance(self) -> Log:
        return self.angle_by_offset.squared() * self.offset + self.angle


@dataclass(frozen=True)
class Means:
    """Angles of close hits are far larger than their errors and cancel in the next kink, so they are no logarithms."""

    offset: Log  # w, to the right in the transverse plane and towards smaller ϑ in the other
    angle: Fixed  # t
    offset_slope: Log  # both by κ
    angle_slope: Log


@dataclass(frozen=True)
class State:
    means: Means
    covariance: Covariance


@dataclass(frozen=True)
class _Midway:
    """All that scatters inside a segment, as one scatterer m at the share x of the way, and a rest at the hit."""

    rest: Log  # with the hit's own layer
    near: Log  # x²·m²
    shared: Log  # x·(1 − x)·m²


@dataclass(frozen=True)
class _Triplet:
    """What a triplet brings in one plane, and what is known if it is the outermost."""

    kink: Fixed  # y
    kink_slope: Log  # ρ
    scattering: Log  # m²; with material midway, its (1 − x)·m² too
    midway: _Midway | None
    length: Log  # d
    variance: Log  # V
    offset: Log | None  # of a slid hit
    offset_angle: Fixed  # the same over d
    covariance: Covariance
    means: Means


@dataclass(frozen=True)
class _Gains:
    """Shares of the miss r."""

    variance: Log  # D
    left: Log  # V/D, by which the track still misses the hit
    taken: Log  # α/D
    turn: Log  # e/D, by which it turns
    unturned: Log  # 1 − e/D


@dataclass(frozen=True)
class _Misses:
    rows: Planes[Row]
    overflow: Fixed


@dataclass(frozen=True)
class Filtered:
    rows: Planes[Row]
    states: Planes[State]  # at the triplet's first hit
    overflow: Fixed


def running_sum(
    triplets: Recorder, kinks: Planes[Kink], residuals: Planes[Residual], angles: Planes[Format]
) -> Filtered:
    given = triplets.step("prepare", in_both(_prepared, kinks, residuals, angles))
    precision = given.phi.length.precision
    positive, signed = any_log(precision), any_log(precision, signed=True)

    def add_covariances(before: Planes[Covariance]) -> tuple[Planes[Covariance], Planes[_Gains]]:
        both = in_both(_next_covariance, before, given)
        return Planes(both.phi[0], both.theta[0]), Planes(both.phi[1], both.theta[1])

    like = Covariance(positive, positive, positive)
    initial = Planes(given.phi.covariance, given.theta.covariance)
    covariances, gains = triplets.recurring("covariance", Planes(like, like), initial, add_covariances)

    def add_means(before: Planes[Means]) -> tuple[Planes[Means], _Misses]:
        both = in_both(_next_means, before, given, gains, angles)
        (phi, phi_row, phi_overflow), (theta, theta_row, theta_overflow) = both.phi, both.theta
        return Planes(phi, theta), _Misses(Planes(phi_row, theta_row), phi_overflow | theta_overflow)

    likes = in_both(lambda word: Means(signed, port("angle", word), signed, signed), angles)
    means, misses = triplets.recurring("means", likes, Planes(given.phi.means, given.theta.means), add_means)
    return Filtered(misses.rows, in_both(State, means, covariances), misses.overflow)


def _prepared(kink: Kink, residual: Residual, word: Format) -> _Triplet:
    inner, outer = kink.lengths
    zero, material = inner.constant(0), residual.scattering
    v0, v1, v2 = (sigma.squared().with_precision(inner.precision) for sigma in kink.sigmas)
    scattering, midway, outermost = material.at_middle, None, v2 / outer.squared()
    if (between := material.inner) and material.outer:
        scattering += between.at_end
        midway = _Midway(
            abs(scattering - between.shared.squared() / between.at_start), between.at_start, between.shared
        )
        scattering, outermost = scattering + between.shared, outermost + material.outer.at_start
    offset, offset_angle, means = None, constant(0), Means(zero, constant(0), zero, zero)
    if kink.offsets:
        offset, o1, o2 = kink.offsets
        (offset_angle, _), (angle, _) = (
            each.linear(word.frac, word.bits - 1) for each in (offset / inner, (o1 - o2) / outer)
        )
        means = Means(o1, angle, zero, zero)
    covariance = Covariance(v1, 1 / outer, outermost)
    return _Triplet(
        residual.angle, residual.slope, scattering, midway, inner, v0, offset, offset_angle, covariance, means
    )


def _next_covariance(before: Covariance, triplet: _Triplet) -> tuple[Covariance, _Gains]:
    q, u, s, d, v = before.offset, before.angle_by_offset, before.angle, triplet.length, triplet.variance
    growth, scattered = 1 + d * u, s + triplet.scattering
    c = growth * q
    e = d * u * c + d.squared() * scattered
    determinant = q * scattered
    if midway := triplet.midway:
        c -= d.squared() * midway.shared
        determinant = (q + d.squared() * midway.near) * (s + midway.rest)
        determinant += q * (growth * midway.near + midway.shared).squared() / midway.near
    alpha, unturned = abs(c + e), c + v
    variance = abs(unturned + e).named("variance")  # D
    after = Covariance(alpha * v / variance, e / (d * alpha), determinant / alpha)
    return after, _Gains(variance, v / variance, alpha / variance, e / variance, unturned / variance)


def _next_means(before: Means, triplet: _Triplet, gains: _Gains, word: Format) -> tuple[Means, Row, Fixed]:
    d, precision = triplet.length, triplet.length.precision

    def as_angle(value: Log) -> tuple[Fixed, Fixed]:
        return value.linear(word.frac, word.bits - 1)

    angle = before.angle + triplet.kink
    lead, far = as_angle(before.offset / d)
    to_hit = triplet.offset_angle - lead  # the angle that would meet the hit
    miss = Log.of(angle - to_hit, precision).named("miss")  # r/d
    # From the nearer of the two angles, since a logarithm is good only to a share of the step.
    turns_far = gains.turn.exceeds(0.5)
    step, _ = as_angle(miss * select_all(turns_far, gains.unturned, -gains.turn))
    new_angle, steep = limited(select(turns_far, to_hit, angle) + step, word)
    if triplet.offset is None:
        offset = miss * d * gains.left
    else:
        offset = Log.of(angle + lead, precision) * d * gains.left + triplet.offset * gains.taken

    angle_slope = before.angle_slope + triplet.kink_slope
    miss_slope = before.offset_slope + d * angle_slope
    after = Means(offset, new_angle, miss_slope * gains.left, angle_slope - miss_slope * gains.turn / d)
    return after, Row(miss * d, miss_slope, gains.variance), far | steep
