"""The fit of one track after the other."""

import math
from typing import NamedTuple

from tripletfit.model.config.module_table import UNKNOWN
from tripletfit.model.native.kernel import Doubles, Int32s, Int64s, Kernel
from tripletfit.model.reference.compiled.angles import sine_and_cosine, turned
from tripletfit.model.reference.compiled.crossings import Between, may_cross, scattering_between
from tripletfit.model.reference.compiled.geometry import Triplet, heading, helix_segment, linearise, segment_of
from tripletfit.model.reference.compiled.helix import Helix
from tripletfit.model.reference.compiled.hit_errors import displace, fill_rows, line_steps, offset_steps
from tripletfit.model.reference.compiled.perigee import Deviations, Errors, Perigee, follow, variance_of
from tripletfit.model.reference.compiled.running_sum import Columns, Plane, PlaneSums, from_hits, running_sums
from tripletfit.model.reference.compiled.sliding import Sliding, is_strip, mark_close, slide
from tripletfit.model.reference.compiled.track import (
    Hit,
    Layers,
    Material,
    Place,
    Vec,
    dot,
    moved,
    scattering_scale,
    strength,
)
from tripletfit.model.reference.geometry import LARGE_HALF_BEND


class Axes(NamedTuple):
    fine: Vec
    coarse: Vec
    normal: Vec


class Setup(NamedTuple):
    layers: Layers
    scatterer_of: Int64s  # each active layer
    module_axes: list[Axes]
    envelope_radius: float
    envelope_half_length: float
    shortest_chord: float
    strip_rounds: int
    beam: Vec


class Given(NamedTuple):
    """The fields of `TrackHits`. `rows` has their places if they are `taken`. `module` counts if they are `placed`."""

    x: Doubles
    y: Doubles
    z: Doubles
    layer: Int64s
    sigma_t: Doubles
    sigma_z: Doubles
    sigma_r: Doubles
    module: Int64s
    placed: int
    rows: Int32s
    taken: int
    hits: int
    tracks: int


class Work(NamedTuple):
    """Room for each hit, and two more. It must start as 0."""

    hits: list[Hit]
    places: list[Place]
    sliding: Sliding
    triplets: list[Triplet]
    phi: Plane
    theta: Plane
    steps: list[Vec]
    other_steps: list[Vec]
    line_z: list[float]
    line_theta: list[float]
    columns: list[Columns]


class Lone(NamedTuple):
    """If `wanted`, tracks are triplets, and are not slid. See `solve_lone_triplets` for the others."""

    wanted: int
    softest_bending: float
    unmeasured_sigmas: float


class Result(NamedTuple):
    kappa: float
    variance: float
    chi2: float


@Kernel
def the_global_fit(setup: Setup, given: Given, lone: Lone, work: Work, fits: Doubles, left: Int64s) -> int:
    """`fits` has a row for κ, σκ and χ², and for whole tracks for the perigee and its errors.

    Returns the number of the tracks that are `left`.
    """
    count, tracks, left_over = given.hits, given.tracks, 0
    for track in range(tracks):
        inside, strips = _load(setup, given, track, work)
        slid = inside and not lone.wanted and (strips or mark_close(work.hits, work.places, count, work.sliding) > 0)
        if slid:
            slide(work.hits, work.places, count, work.sliding, setup.strip_rounds if strips else 1, setup.beam)
        total = math.nan
        if inside and linearise(work.places, count, work.triplets, setup.shortest_chord):
            reference, crossed = _kink_errors(setup.layers, work, count, slid)
            if lone.wanted:
                fit, total = _solve_triplet(setup.layers.material, work, reference, crossed, lone), 0.0
            else:
                fit, values, variances = _solve_track(setup, work, count, reference, crossed, strips)
                sigmas = Perigee(
                    math.sqrt(variances.phi),
                    math.sqrt(variances.theta),
                    math.sqrt(variances.d0),
                    math.sqrt(variances.z0),
                )
                total = _store(fits, 3 * tracks + track, tracks, values) + _store(
                    fits, 7 * tracks + track, tracks, sigmas
                )
            fits[track], fits[tracks + track], fits[2 * tracks + track] = fit.kappa, math.sqrt(fit.variance), fit.chi2
            total += fit.kappa + fit.variance + fit.chi2 if fit.variance > 0 else math.nan
        if not math.isfinite(total):
            left[left_over] = track
            left_over += 1
    return left_over


def _store(fits: Doubles, at: int, stride: int, values: Perigee) -> float:
    """Returns their sum."""
    fits[at], fits[at + stride], fits[at + 2 * stride], fits[at + 3 * stride] = values
    return values.phi + values.theta + values.d0 + values.z0


def _load(setup: Setup, given: Given, track: int, work: Work) -> tuple[bool, bool]:
    """Whether all hits are inside the detector, and whether any is a strip's."""
    inside, strips = True, False
    for k in range(given.hits):
        at = given.rows[k * given.tracks + track] if given.taken else k * given.tracks + track
        point, scatterer = Vec(given.x[at], given.y[at], given.z[at]), setup.scatterer_of[given.layer[at]]
        layer, radius = setup.layers.scatterers[scatterer], math.sqrt(point.x**2 + point.y**2)
        cos, sin = point.x / radius, point.y / radius
        coarse = Vec(layer.along_r * cos, layer.along_r * sin, layer.along_z)
        axes = Axes(Vec(-sin, cos, 0.0), coarse, Vec(layer.normal_r * cos, layer.normal_r * sin, layer.normal_z))
        if given.placed and given.module[at] != UNKNOWN:
            axes = setup.module_axes[given.module[at]]
        along = layer.along_r * given.sigma_r[at] + layer.along_z * given.sigma_z[at]
        depth = abs(layer.normal_r * given.sigma_r[at] + layer.normal_z * given.sigma_z[at])
        work.hits[k] = hit = Hit(point, axes.fine, axes.coarse, axes.normal, given.sigma_t[at], along, depth, scatterer)
        work.places[k], work.sliding.blur[k] = Place(point, 0.0, 0.0), along
        inside &= (radius <= setup.envelope_radius) & (abs(point.z) <= setup.envelope_half_length)
        strips |= is_strip(hit)
    return inside, strips


def _kink_errors(layers: Layers, work: Work, count: int, slid: bool) -> tuple[float, bool]:
    """Fill both planes. Returns the reference κ, which is NaN for a large segment, and whether `between` counts."""
    phi, theta, hits, triplets = work.phi, work.theta, work.hits, work.triplets
    fill_rows(triplets, count, phi.rows, theta.rows)
    if slid:
        offset_steps(hits, work.places, count, work.steps, work.other_steps)
        displace(phi.rows, count, work.steps, phi.offsets)
        displace(theta.rows, count, work.other_steps, theta.offsets)
    whole, path, kinks, offsets, slopes = triplets[count - 3].second.chord, 0.0, 0.0, 0.0, 0.0
    for k in range(count):
        whole += triplets[k].first.chord  # 0 beyond the last
        if not slid:
            phi.offsets[k] = theta.offsets[k] = 0.0
    for k in range(count - 2):
        path += triplets[k].first.chord
        weight = path * (whole - path)
        kinks, slopes = kinks + weight * triplets[k].kink_phi, slopes + weight * triplets[k].slope_phi
        offsets += weight * phi.offsets[k + 2]
    reference, crossed = -(kinks + offsets) / slopes, False
    for k in range(count - 2):
        triplet, hit = triplets[k], hits[k + 1]
        (x, y), x_over_x0 = heading(triplet.first, 1.0), layers.scatterers[hit.scatterer].x_over_x0
        incidence = dot(Vec(x * triplet.sin_theta, y * triplet.sin_theta, triplet.cos_theta), hit.normal)
        theta.at_middle[k + 2] = variance = strength(layers.material, x_over_x0, incidence, reference)
        phi.at_middle[k + 2] = variance / triplet.sin_theta**2
    for k in range(count - 1):
        crossed |= may_cross(layers, hits[k].scatterer, hits[k + 1].scatterer)
    if crossed and not _fill_between(layers, work, count, -kinks / slopes, reference):
        return math.nan, crossed
    return reference, crossed


def _fill_between(layers: Layers, work: Work, count: int, kappa: float, reference: float) -> bool:
    """Along the helices of `kappa`. Returns whether none of those is large."""
    for k in range(count - 1):
        first, second, circle = work.hits[k].scatterer, work.hits[k + 1].scatterer, segment_of(work.triplets, count, k)
        half_bend = circle.half_bend + circle.bend_gain * (kappa * circle.length / 2 - circle.half_bend)
        if abs(half_bend) > LARGE_HALF_BEND:
            return False
        phi = theta = Between(0.0, 0.0, 0.0)
        if may_cross(layers, first, second):
            start, end, (sine, cosine) = work.places[k].point, work.places[k + 1].point, sine_and_cosine(half_bend)
            path = helix_segment(moved(end, start, -1.0), circle.chord, sine, cosine)
            phi, theta = scattering_between(layers, path, start, end, first, second, reference)
        work.phi.between[k], work.theta.between[k] = phi, theta
    return True


def _scattering(plane: Plane, crossed: bool) -> float:
    """Of a lone triplet."""
    return plane.at_middle[2] + (plane.between[0].at_end + plane.between[1].at_start if crossed else 0.0)


def _solve_triplet(material: Material, work: Work, reference: float, crossed: bool, lone: Lone) -> Result:
    triplet, scattering = work.triplets[0], _scattering(work.phi, crossed)
    measured, softest, kappa = (
        from_hits(work.phi.rows[2], work.hits, True),
        lone.softest_bending * triplet.sin_theta,
        reference,
    )
    if softest:
        blur = math.sqrt(scattering * scattering_scale(material, softest) + measured) / abs(triplet.slope_phi)
        kappa = max(abs(reference), min(lone.unmeasured_sigmas * blur, softest))
    scale, coupling = scattering_scale(material, kappa), triplet.slope_theta / triplet.slope_phi
    phi, residual = scattering * scale + measured, triplet.kink_theta + triplet.slope_theta * reference
    theta = _scattering(work.theta, crossed) * scale + from_hits(work.theta.rows[2], work.hits, False)
    weight = 1 / (theta + coupling * coupling * phi)
    kappa = reference - coupling * phi * weight * residual / triplet.slope_phi
    return Result(kappa, phi * theta * weight / triplet.slope_phi**2, residual * residual * weight)


def _solve_track(
    setup: Setup, work: Work, count: int, reference: float, crossed: bool, strips: bool
) -> tuple[Result, Perigee, Perigee]:
    triplets, scale = work.triplets, scattering_scale(setup.layers.material, reference)
    if strips:
        rise = work.places[count - 1].point.z - work.places[0].point.z
        line_steps(work.hits, triplets, count, rise, work.steps, work.other_steps)
        displace(work.phi.rows, count, work.steps, work.line_z)
        displace(work.phi.rows, count, work.other_steps, work.line_theta)
    for k in range(2, count):
        slope, kink = triplets[k - 2].slope_phi, triplets[k - 2].kink_phi + work.phi.offsets[k]
        by_z, by_theta = (work.line_z[k], work.line_theta[k]) if strips else (0.0, 0.0)
        work.columns[k] = Columns(slope, kink + slope * reference, by_z, by_theta)
    phi = running_sums(work.phi, work.columns, work.hits, count, scale, True, crossed)
    for k in range(2, count):
        slope, kink = triplets[k - 2].slope_theta, triplets[k - 2].kink_theta + work.theta.offsets[k]
        work.columns[k] = Columns(slope, kink + slope * reference, 0.0, 0.0)
    theta = running_sums(work.theta, work.columns, work.hits, count, scale, False, crossed)

    variance, mixed = 1 / (phi.with_slope.slope + theta.with_slope.slope), phi.with_slope.kink + theta.with_slope.kink
    step, first = -mixed * variance, triplets[0].first
    by_line_z = by_line_theta = Deviations(0.0, 0.0, 0.0, 0.0, 0.0)
    if strips:
        by_line_z = _by_line(phi, work.line_z, phi.offset.line_z, phi.angle.line_z, -phi.with_slope.line_z * variance)
        by_line_theta = _by_line(
            phi, work.line_theta, phi.offset.line_theta, phi.angle.line_theta, -phi.with_slope.line_theta * variance
        )
    gains = -first.bend_gain * first.length / 2, first.polar_gain * first.length / 2
    errors = Errors(phi, theta, variance, by_line_z, by_line_theta, gains[0], gains[1])
    kappa, chi2 = reference + step, phi.chi2 + theta.chi2 + mixed * step
    start = _start(work, phi, theta, step, kappa)
    values, variances = follow(start, kappa, errors, work.hits[0], setup.layers, setup.beam)
    return Result(kappa, variance_of(Deviations(0.0, 0.0, 0.0, 0.0, 1.0), errors), max(chi2, 0.0)), values, variances


def _by_line(phi: PlaneSums, rows: list[float], offset: float, angle: float, kappa: float) -> Deviations:
    left, turn = rows[0] - offset - phi.offset.slope * kappa, rows[1] - angle - phi.angle.slope * kappa
    return Deviations(left, turn, 0.0, 0.0, kappa)


def _corrections(plane: Plane, sums: PlaneSums, step: float) -> tuple[float, float]:
    offset, angle = sums.offset.slope * step + sums.offset.kink, sums.angle.slope * step + sums.angle.kink
    return plane.offsets[0] - offset, plane.offsets[1] - angle


def _start(work: Work, phi: PlaneSums, theta: PlaneSums, step: float, kappa: float) -> Helix:
    (left, turn), (rise, tilt) = _corrections(work.phi, phi, step), _corrections(work.theta, theta, step)
    first, point = work.triplets[0].first, work.places[0].point
    excess, (x, y) = kappa * first.length / 2 - first.half_bend, heading(first, -1.0)
    sine, cosine = sine_and_cosine(turn - first.bend_gain * excess)
    x, y = turned(x, y, sine, cosine)
    sine, cosine = sine_and_cosine(tilt + first.polar_gain * excess)
    cos_theta, sin_theta = turned(first.cos_theta, first.sin_theta, sine, cosine)
    point = Vec(point.x - y * left, point.y + x * left, point.z + rise)
    return Helix(point, x, y, kappa / abs(sin_theta), cos_theta / sin_theta)
