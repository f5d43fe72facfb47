"""The finder's arithmetic in fixed point: what the finder block computes."""

import math
from functools import lru_cache

import numpy as np

from tripletfit.model.arith.cordic import TURNS, to_polar
from tripletfit.model.arith.graph import Graph, build_graph
from tripletfit.model.arith.integer_backend import Evaluator
from tripletfit.model.arith.taken import Taken
from tripletfit.model.arith.value import port
from tripletfit.model.arith.words import Format
from tripletfit.model.base.arrays import Bools, Columns, Ints
from tripletfit.model.config import Config
from tripletfit.model.event_data.estimates import Estimates
from tripletfit.model.finding.batches import Batch
from tripletfit.model.finding.points import LENGTH_BITS, PHI_BITS, Grid, Points
from tripletfit.model.finding.verdict import verdict_graph
from tripletfit.model.fixed.hit_word import hit_layout, quantise_hits
from tripletfit.model.fixed.models import decode_fits
from tripletfit.model.fixed.parameters import beam_position
from tripletfit.model.fixed.track.fit import TrackModel
from tripletfit.model.native.kernel import int32s


@lru_cache(maxsize=16)
def point_graph(config: Config) -> Graph:
    """From a hit word's `x`, `y` and `z` to `phi`, `r` and `along`, which is z: its coordinates in the windows."""
    x, y, z = (port(name, hit_layout(config)[name]) for name in "xyz")
    grid = Grid.of(config.detector)
    r_frac, z_frac = (-round(math.log2(step)) for step in (grid.r_step_mm, grid.z_step_mm))
    beam_x, beam_y = beam_position(config)
    polar, along = (
        to_polar(x - beam_x, y - beam_y, PHI_BITS, TURNS, "hit"),
        Format(LENGTH_BITS, True, z_frac),
    )
    outputs = {
        "phi": polar.angle(PHI_BITS).floor(PHI_BITS).wrap(PHI_BITS, signed=False),
        "r": polar.length(r_frac + 1, LENGTH_BITS).floor(r_frac),
        "along": z.floor(z_frac).clamp(along.lo * along.step, along.hi * along.step),
    }
    return build_graph([x, y, z], outputs)


@lru_cache(maxsize=16)
def point_model(config: Config) -> Evaluator:
    return Evaluator(point_graph(config), np.int32)


def hit_points(batch: Batch, config: Config) -> tuple[Columns, Bools, Points]:
    """The hits' words, which of them lie in the detector, and their points."""
    words = quantise_hits(config, batch.layer, batch.hits.x, batch.hits.y, batch.hits.z)
    point = point_model(config)(words)
    points = Points(*(point[name] for name in ("phi", "r", "along")))
    return words, words["layer"] < len(config.detector.layers), points


@lru_cache(maxsize=16)
def finder_models(config: Config, method: str) -> tuple[Evaluator, Evaluator, TrackModel]:
    """Of a hit's point, of a triplet's verdict and of a track."""
    return point_model(config), Evaluator(verdict_graph(config)), TrackModel(config, method)


class FixedArithmetic:
    def __init__(self, batch: Batch, config: Config, method: str) -> None:
        _, self._triplets, self._tracks = finder_models(config, method)
        self.words, self.inside, self.points = hit_points(batch, config)

    def fit_triplets(self, rows: Ints) -> Columns:
        hits = int32s(rows)
        return self._triplets(
            {f"{name}{k}": Taken(each, hits[k]) for k in range(3) for name, each in self.words.items()}
        )

    def fit_words(self, rows: Ints) -> Columns:
        return self._tracks.fit_hits({name: values[rows] for name, values in self.words.items()})

    def fit(self, rows: Ints) -> Estimates:
        return decode_fits(self._tracks.output_layout, self.fit_words(rows))
