"""A quick triplet fit in floating point, for plans in which only the best chains go on.

It measures how far the middle hit lies from the line between the other two, in each plane. To first order that is the
reference's fit of the two kinks, but it needs no search for the material between the hits, and it stays linear where
two hits are closer than their errors. The track fit has the last word.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from tripletfit.model.base.arrays import Floats, Ints
from tripletfit.model.config import Config
from tripletfit.model.event_data.estimates import Estimates
from tripletfit.model.event_data.status import Status
from tripletfit.model.event_data.track_hits import TrackHits
from tripletfit.model.finding.sequences import example_tracks
from tripletfit.model.fixed.bounds import UNMEASURED_SIGMAS
from tripletfit.model.geometry.surface import Surface
from tripletfit.model.native.kernel import Doubles, Int32s, Kernel, doubles, int32s, records_of
from tripletfit.model.reference.compiled.track import (
    Material,
    Vec,
    dot,
    material_of,
    moved,
    scaled,
    scattering_scale,
    strength,
)

_MOST_BETWEEN = 3  # active layers between two hits of a triplet: the halves of two stacks, and a hole
_LEAST_INCIDENCE = 0.02
_BLOCK = 64


class _Setup(NamedTuple):
    """`before` and `after` have an entry for each two layers."""

    layers: int
    x_over_x0: Doubles
    is_disc: Doubles
    before: Doubles
    after: Doubles
    material: Material
    softest: float
    shortest_chord: float


class _Hit(NamedTuple):
    """About the beam."""

    x: float
    y: float
    z: float
    r: float
    variance_t: float
    variance_r: float
    variance_z: float
    field: float


# The rows of a block of triplets: eight for each hit, and then these.
_X_OVER_X0, _BETWEEN, _IS_DISC, _ROWS = (_BLOCK * row for row in range(24, 28))


class SagittaFit:
    def __init__(self, hits: TrackHits, config: Config) -> None:
        """`hits` has all of a batch, on one axis."""
        detector, columns = config.detector, np.empty((len(hits.x), len(_Hit._fields)))
        x, y = hits.x - config.beam.x_mm, hits.y - config.beam.y_mm
        with np.errstate(over="ignore", invalid="ignore"):
            r = np.sqrt(x * x + y * y)
            fields = x, y, hits.z, r, hits.sigma_t**2, hits.sigma_r**2, hits.sigma_z**2, detector.field_ratio(r, hits.z)
        for number, values in enumerate(fields):
            columns[:, number] = values
        self._hits, self._layer = records_of(_Hit, columns), int32s(hits.layer)
        before, after = material_between(config)
        self._setup = _Setup(
            len(detector.layers),
            doubles(detector.per_layer("x_over_x0")),
            doubles(detector.surfaces.is_disc),
            doubles(before),
            doubles(after),
            material_of(detector),
            config.max_transverse_curvature,
            detector.shortest_chord_mm,
        )

    def __call__(self, rows: Ints) -> Estimates:
        kappa, sigma_kappa, chi2 = fits = np.empty((3, rows.shape[1]))
        work = np.empty(_ROWS)
        _the_quick_triplet_fit(self._setup, self._hits, self._layer, int32s(rows), rows.shape[1], work, fits)
        return Estimates(kappa, sigma_kappa, chi2, Status.DEGENERATE.where(~np.isfinite(chi2 + sigma_kappa)))


@Kernel
def _the_quick_triplet_fit(
    setup: _Setup, hits: list[_Hit], layer: Int32s, rows: Int32s, count: int, work: Doubles, fits: Doubles
) -> int:
    """The triplets of a block are gathered first, so that the compiler can fit several at once."""
    done = 0
    while done < count:
        block = min(_BLOCK, count - done)
        for place in range(block):
            inner, middle, outer = rows[done + place], rows[count + done + place], rows[2 * count + done + place]
            own = layer[middle]
            for k in range(3):
                _put(work, 8 * _BLOCK * k + place, hits[rows[k * count + done + place]])
            work[_X_OVER_X0 + place], work[_IS_DISC + place] = setup.x_over_x0[own], setup.is_disc[own]
            work[_BETWEEN + place] = (
                setup.before[layer[inner] * setup.layers + own] + setup.after[own * setup.layers + layer[outer]]
            )
        if setup.material.highland_log:
            for at in range(done, done + block):
                fits[at], fits[count + at], fits[2 * count + at] = _fit(setup, work, at - done, True)
        else:
            for at in range(done, done + block):
                fits[at], fits[count + at], fits[2 * count + at] = _fit(setup, work, at - done, False)
        done += block
    return 0


def _put(work: Doubles, at: int, hit: _Hit) -> None:
    work[at], work[at + _BLOCK], work[at + 2 * _BLOCK], work[at + 3 * _BLOCK] = hit[:4]
    work[at + 4 * _BLOCK], work[at + 5 * _BLOCK], work[at + 6 * _BLOCK], work[at + 7 * _BLOCK] = hit[4:]


def _got(work: Doubles, at: int) -> _Hit:
    x, y, z, r = work[at], work[at + _BLOCK], work[at + 2 * _BLOCK], work[at + 3 * _BLOCK]
    return _Hit(x, y, z, r, work[at + 4 * _BLOCK], work[at + 5 * _BLOCK], work[at + 6 * _BLOCK], work[at + 7 * _BLOCK])


def _fit(setup: _Setup, work: Doubles, place: int, highland_log: bool) -> tuple[float, float, float]:
    """κ, its σ and χ². Without the logarithm, it calls nothing."""
    a, b, c = _got(work, place), _got(work, 8 * _BLOCK + place), _got(work, 16 * _BLOCK + place)
    highland = Material(setup.material.highland, setup.material.mass_mm, 0, 1 if highland_log else 0)
    x1, y1, z1, x2, y2, z2 = b.x - a.x, b.y - a.y, b.z - a.z, c.x - a.x, c.y - a.y, c.z - a.z
    chord = math.sqrt(x2 * x2 + y2 * y2)
    ahead, left = (x1 * x2 + y1 * y2) / chord, (y1 * x2 - x1 * y2) / chord
    sides = math.sqrt((x1 * x1 + y1 * y1) * ((x2 - x1) ** 2 + (y2 - y1) ** 2))
    per_offset = 2 / math.copysign(sides, ahead * (chord - ahead))
    bending = -left * per_offset

    # The circle from the beam through the outer hits is known even where that of the triplet is not.
    prompt = 2 * (a.x * y2 - a.y * x2) / (a.r * c.r * chord)
    share = _clipped((ahead * chord + z1 * z2) / (chord * chord + z2 * z2), 0.0)
    weights = Vec((1 - share) ** 2, 1.0, share**2)
    turned = Vec(_turned(a, prompt), _turned(b, prompt), _turned(c, prompt))
    from_hits = dot(weights, moved(Vec(a.variance_t, b.variance_t, c.variance_t), turned, 1.0))
    blur2, softest = from_hits * per_offset**2, setup.softest
    known = prompt + (bending - prompt) * softest**2 / (softest**2 + blur2)
    sine, from_centre = _clipped(known * chord / 2, -1.0), ahead - chord / 2
    stretch = _arcsine_ratio(sine)
    half_bend, arc = sine * stretch, chord * stretch
    first_arc = arc / 2 + from_centre * _arcsine_ratio(_clipped(known * from_centre, -1.0))
    length = math.sqrt(arc * arc + z2 * z2)
    sin_theta, cos_theta = arc / length, z2 / length
    residual = z1 * sin_theta - first_arc * cos_theta

    material = work[_X_OVER_X0 + place]
    if setup.material.path_length:
        incidence = abs(cos_theta) if work[_IS_DISC + place] else sin_theta * math.sqrt(1 - _tilt2(b, prompt))
        material /= max(incidence, _LEAST_INCIDENCE)
    material, per_bending, lever2 = (
        material + work[_BETWEEN + place],
        sin_theta / b.field,
        (share * (1 - share) * length) ** 2,
    )
    at_most = _scattering(highland, material, softest * per_bending) * lever2
    unmeasured = UNMEASURED_SIGMAS * math.sqrt(blur2 + at_most * per_offset**2)
    scattered = _scattering(highland, material, max(abs(known), min(unmeasured, softest)) * per_bending) * lever2
    # A kink in the transverse plane moves the middle hit along the track's circle too.
    across = (scattered + from_hits) * (cos_theta * half_bend * (1 - 2 * share) * (2 / 3)) ** 2
    radial = moved(Vec(a.variance_r, b.variance_r, c.variance_r), turned, -1.0)
    along = moved(scaled(Vec(a.variance_z, b.variance_z, c.variance_z), sin_theta**2), radial, cos_theta**2)
    chi2 = residual**2 / (scattered + dot(weights, along) + across) if chord >= setup.shortest_chord else math.nan
    # Strips leave ϑ in doubt, and with it the κ that goes with a bending.
    by_theta = (known * cos_theta / arc) ** 2 * (along.x + along.z)
    return bending * per_bending, math.sqrt(blur2 + scattered * per_offset**2 + by_theta) * per_bending, chi2


def _arcsine_ratio(sine: float) -> float:
    """The arcsine over the sine, with no branch, from a quarter of the angle. It is good to 3e-7."""
    half_cosine = math.sqrt((1 + math.sqrt(1 - sine * sine)) / 2)
    inverse = 1 / (half_cosine * math.sqrt((1 + half_cosine) / 2))
    s = (sine * inverse / 4) ** 2
    return inverse * (1 + s * (1 / 6 + s * (3 / 40 + s * (5 / 112 + s * (35 / 1152 + s * (63 / 2816))))))


def _clipped(value: float, least: float) -> float:
    return min(max(value, least), 1.0)


def _tilt2(hit: _Hit, bending: float) -> float:
    """sin² of the track's angle to the radial direction."""
    return min((hit.r * bending / 2) ** 2, 1.0)


def _turned(hit: _Hit, bending: float) -> float:
    """What that angle adds to the hit's variance across the track."""
    return _tilt2(hit, bending) * (hit.variance_r - hit.variance_t)


def _scattering(material: Material, x_over_x0: float, kappa: float) -> float:
    return strength(material, x_over_x0, 1.0, kappa) * scattering_scale(material, kappa)


@lru_cache(maxsize=16)
def material_between(config: Config) -> Floats:
    """For each two layers, the most X/X0 between them that acts like a kink at the outer one, and at the inner one."""
    detector = config.detector
    surfaces, x_over_x0 = (
        Surface.stack(each.surface for each in detector.scatterers),
        detector.per_scatterer("x_over_x0"),
    )
    layer_of = {scatterer: layer for layer, scatterer in enumerate(detector.layer_scatterers)}
    most = np.zeros((2, len(layer_of), len(layer_of)))
    for arcs, cot_theta in zip(*example_tracks(config, surfaces), strict=True):
        crossed = np.argsort(arcs)[: np.isfinite(arcs).sum()]
        incidence = np.abs(surfaces.depth(1.0, cot_theta)) / np.hypot(1, cot_theta) if detector.path_length else 1
        material, arc = (x_over_x0 / np.maximum(incidence, _LEAST_INCIDENCE))[crossed], arcs[crossed]
        active = [(place, layer_of[each]) for place, each in enumerate(crossed.tolist()) if each in layer_of]
        for number, (start, inner) in enumerate(active):
            for end, outer in active[number + 1 : number + 2 + _MOST_BETWEEN]:
                if end > start + 1:
                    share = (arc[start + 1 : end] - arc[start]) / (arc[end] - arc[start])
                    sums = np.array([share, 1 - share]) ** 2 @ material[start + 1 : end]
                    most[:, inner, outer] = np.maximum(most[:, inner, outer], sums)
    return most
