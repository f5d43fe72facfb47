"""Twins: the two hits that a particle leaves where the modules of a layer overlap. A chain takes only the first."""

from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from tripletfit.model.arith.graph import Graph, build_graph
from tripletfit.model.arith.integer_backend import Evaluator
from tripletfit.model.arith.taken import Column
from tripletfit.model.arith.value import Fixed, port
from tripletfit.model.arith.words import Format
from tripletfit.model.base.arrays import Bools, Floats, Ints
from tripletfit.model.config import Config
from tripletfit.model.config.detector import Detector
from tripletfit.model.finding.points import PHI_BITS, PHI_STEP, Grid, hit_columns
from tripletfit.model.finding.search import HitSearch
from tripletfit.model.finding.surface_windows import fields_at, hit_ports
from tripletfit.model.native.kernel import Int32s, Int64s, Kernel, int32s

# No two modules lie closer than this.
_LEAST_GAP_MM = 0.25
_SIGMAS = 3.5
# Of a layer's area. Where a twin can lie within more than this, another particle's hit would too often pass for one.
_MOST_AREA = 1e-6
_PIECE = 1 << 15


def twin_errors(detector: Detector) -> tuple[Floats, Floats]:
    """For each layer, how far in mm a twin can be measured from the track: along the azimuth, and along the layer."""
    return _SIGMAS * 2**0.5 * detector.per_layer("sigma_t_mm"), _SIGMAS * 2**0.5 * detector.per_layer("sigma_along_mm")


def has_twins(detector: Detector) -> Bools:
    """The layers that have room for overlapping modules, and are fine enough to tell a twin."""
    surfaces, (around, along) = detector.surfaces, twin_errors(detector)
    area = 2 * np.pi * surfaces.ends()[0].mean(axis=0) * (surfaces.high - surfaces.low)
    return np.asarray((2 * surfaces.spread >= _LEAST_GAP_MM) & (4 * around * along <= _MOST_AREA * area))


def twin_graph(config: Config) -> Graph:
    """Whether the hit `second` lies on the line from `origin` through `first`, which is in the same `layer`."""
    config = config.widest
    detector, grid = config.detector, Grid.of(config.detector)
    surfaces, (around, along) = detector.surfaces, twin_errors(detector)
    radii = surfaces.corners()[0]
    least, most = radii.min(axis=0), radii.max(axis=0)
    # A track's slope in a layer differs from its chord's by its d0, and by a share that grows with its tilt.
    by_d0 = config.tracks.d0_max_mm * surfaces.normal_r * surfaces.spread / least
    tilt = np.arcsin(np.minimum(most * config.max_transverse_curvature / 2, 0.9))
    per_layer = {
        "is_disc": surfaces.is_disc,
        "along_error": np.ceil(along / surfaces.along(grid.r_step_mm, grid.z_step_mm) + 1),
        "phi_error": np.ceil((around + by_d0) / least / PHI_STEP + 1),
        "bend_shift": np.clip(-np.log2(1 / np.cos(tilt) - 1 + 2**-6), 1, None),
    }
    layer, hits = (
        port("layer", Format.holding(0, len(surfaces) - 1)),
        list(map(hit_ports, ("origin", "first", "second"))),
    )
    origin, first, second = hits
    word = fields_at(layer.clamp(0, len(surfaces) - 1), {key: each.astype(int) for key, each in per_layer.items()})
    is_disc = word["is_disc"]
    run, gap = first.depth(is_disc) - origin.depth(is_disc), second.depth(is_disc) - first.depth(is_disc)

    def in_line(steps: Iterable[Fixed], error: Fixed) -> Fixed:
        """The gap is known to a step, and a bent track's slope differs from its chord's."""
        long, short = steps
        expected = long * gap
        return ~(abs(short * run - expected) > error * abs(run) + abs(long) + (abs(expected) >> word["bend_shift"]))

    turns = ((later.phi - earlier.phi).wrap(PHI_BITS, signed=True) for earlier, later in (hits[:2], hits[1:]))
    rises = (later.along(is_disc) - earlier.along(is_disc) for earlier, later in (hits[:2], hits[1:]))
    twins = in_line(turns, word["phi_error"])
    twins &= in_line(rises, word["along_error"])
    return build_graph([layer, *(field for hit in hits for field in hit)], {"twins": twins})


@lru_cache(maxsize=16)
def twin_test(config: Config) -> Evaluator:
    return Evaluator(twin_graph(config), np.int32)


class Twins:
    """Each hit's possible first twins: those in its own window that lie less deep in its layer.

    `neighbours` has, in pieces, each hit with each that lies in its window. The block remembers only a hit's last.
    """

    def __init__(self, search: HitSearch, config: Config, neighbours: Iterable[Ints]) -> None:
        self._test, self._points, self._layer = twin_test(config), search.arithmetic.points, search.batch.layer
        depth = np.where(config.detector.surfaces.is_disc[self._layer], np.abs(self._points.z), self._points.r)
        deepest, pieces = depth - least_gaps(config.detector)[self._layer], list[Ints]([np.empty((2, 0), np.int32)])
        for pairs in neighbours:
            pieces.append(pairs.compress(deepest.take(pairs[0]) >= depth.take(pairs[1]), axis=1))
        pairs = np.concatenate(pieces, axis=1)
        second, first = pairs[:, np.diff(pairs[0], append=-1) != 0] if search.tally.hardware else pairs
        count, order = np.bincount(second, minlength=len(self._layer)), np.argsort(second)
        self._firsts = _Firsts(*map(int32s, (np.append(0, np.cumsum(count)), first[order], self._layer)))
        self._most = int(count.max(initial=0))

    def are_first(self, hit: Ints, origin: Ints) -> Bools:
        """Which hits are no second twin, on a track that also has the hit `origin`."""
        first, points, hit, origin = np.ones(len(hit), bool), self._points, int32s(hit), int32s(origin)
        cases, listed, done = _Cases(*np.empty((5, _PIECE + self._most), np.int32)), np.zeros(1, np.int64), 0
        while done < len(hit):
            done = _list_possible_twins(self._firsts, hit, origin, done, len(hit), cases, listed)
            place, layer, *rows = (column[: listed[0]] for column in cases)
            inputs: dict[str, Column] = {"layer": layer}
            for name, each in zip(("origin", "first", "second"), rows, strict=True):
                inputs |= hit_columns(name, points.at(each))
            first[place[self._test(inputs)["twins"] > 0]] = False
        return first


class _Firsts(NamedTuple):
    """Those of hit h are `rows[start[h] : start[h + 1]]`."""

    start: Int32s
    rows: Int32s
    layer: Int32s


class _Cases(NamedTuple):
    place: Int32s
    layer: Int32s
    origin: Int32s
    first: Int32s
    second: Int32s


@Kernel
def _list_possible_twins(
    firsts: _Firsts, hit: Int32s, origin: Int32s, place: int, hits: int, cases: _Cases, listed: Int64s
) -> int:
    """From the hit at `place` on, until a piece is full. Returns the first that is left."""
    case = 0
    while place < hits and case < _PIECE:
        own = hit[place]
        for member in range(firsts.start[own], firsts.start[own + 1]):
            cases.place[case], cases.layer[case], cases.origin[case] = place, firsts.layer[own], origin[place]
            cases.first[case], cases.second[case] = firsts.rows[member], own
            case += 1
        place += 1
    listed[0] = case
    return place


def least_gaps(detector: Detector) -> Ints:
    """Between twins: in steps, and more than rounding can make of no gap."""
    grid = Grid.of(detector)
    return np.ceil(_LEAST_GAP_MM / np.abs(detector.surfaces.depth(grid.r_step_mm, grid.z_step_mm)) + 0.5).astype(int)
