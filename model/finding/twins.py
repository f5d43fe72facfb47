"""Twins: the two hits that a particle leaves where the modules of a layer overlap. A chain takes only the first."""

import math
from collections.abc import Iterable

import numpy as np

from tripletfit.model.arith.graph import Graph, build_graph
from tripletfit.model.arith.integer_backend import Evaluator
from tripletfit.model.arith.value import Fixed, port
from tripletfit.model.arith.words import Format
from tripletfit.model.base.arrays import Bools, Ints
from tripletfit.model.config import Config
from tripletfit.model.finding.points import PHI_BITS, PHI_STEP, Grid, Points
from tripletfit.model.finding.surface_windows import fields_at, hit_columns, hit_ports

# No two modules lie closer than this.
_LEAST_GAP_MM = 0.25
_SIGMAS = 4
# Among the hits that complete the same triplet, by depth, so many neighbours are compared.
_NEIGHBOURS = 2


def twin_graph(config: Config) -> Graph:
    """Whether `second` lies in another module of its `layer` than `first`, on the line from `origin` through that."""
    detector, grid = config.detector, Grid.of(config.detector)
    surfaces, blur = detector.surfaces, _SIGMAS * math.sqrt(2)
    along_step, depth_step = (abs(part(grid.r_step_mm, grid.z_step_mm)) for part in (surfaces.along, surfaces.depth))
    radius = surfaces.corners()[0].min(axis=0)
    per_layer = {
        "is_disc": surfaces.is_disc,
        "least_gap": np.ceil(_LEAST_GAP_MM / depth_step + 0.5),
        "along_error": np.ceil(blur * detector.per_layer("sigma_along_mm") / along_step + 1),
        "phi_error": np.ceil(blur * detector.per_layer("sigma_t_mm") / radius / PHI_STEP + 1),
    }
    layer, hits = (
        port("layer", Format.holding(0, len(surfaces) - 1)),
        list(map(hit_ports, ("origin", "first", "second"))),
    )
    origin, first, second = hits
    word = fields_at(layer.clamp(0, len(surfaces) - 1), {key: each.astype(int) for key, each in per_layer.items()})
    is_disc = word["is_disc"]
    run, gap = first.depth(is_disc) - origin.depth(is_disc), second.depth(is_disc) - first.depth(is_disc)

    def in_line(steps: Iterable[Fixed], error: Fixed, bend_bits: int) -> Fixed:
        """The gap is known to a step, and a bent track's slope differs from its chord's."""
        long, short = steps
        expected = long * gap
        return ~(abs(short * run - expected) > error * abs(run) + abs(long) + abs(expected).scaled(-bend_bits).floor(0))

    turns = ((later.phi - earlier.phi).wrap(PHI_BITS, signed=True) for earlier, later in (hits[:2], hits[1:]))
    rises = (later.along(is_disc) - earlier.along(is_disc) for earlier, later in (hits[:2], hits[1:]))
    twins = ~(abs(gap) < word["least_gap"]) & in_line(turns, word["phi_error"], 2)
    twins &= in_line(rises, word["along_error"], 3)
    return build_graph([layer, *(field for hit in hits for field in hit)], {"twins": twins})


class Twins:
    def __init__(self, config: Config) -> None:
        surfaces = config.detector.surfaces
        self._evaluator, self._is_disc = Evaluator(twin_graph(config)), surfaces.is_disc
        self._overlaps = 2 * surfaces.spread >= _LEAST_GAP_MM

    def seconds(self, points: Points, layers: Ints, group: Ints, origin: Ints, hit: Ints) -> Bools:
        """Which of the rows `hit` are the second twin of another in their `group`, which has one `origin`."""
        second = np.zeros(len(hit), bool)
        known = np.flatnonzero(self._overlaps[layers[hit]])
        rows, layer = hit[known], layers[hit[known]]
        depth = np.where(self._is_disc[layer], np.abs(points.z[rows]), points.r[rows])
        key = group[known].astype(np.int64) * len(self._is_disc) + layer
        order = np.lexsort((depth, key))
        known, key = known[order], key[order]
        alike = [np.flatnonzero(key[lag:] == key[:-lag]) for lag in range(1, _NEIGHBOURS + 1)]
        earlier = known[np.concatenate(alike)]
        later = known[np.concatenate([places + lag for lag, places in enumerate(alike, 1)])]
        if len(later):
            inputs = {"layer": layers[hit[later]]} | hit_columns("origin", points[origin[later]])
            inputs |= hit_columns("first", points[hit[earlier]]) | hit_columns("second", points[hit[later]])
            second[later[self._evaluator(inputs)["twins"] > 0]] = True
        return second
