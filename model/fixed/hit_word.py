"""The hit word, and the one quantiser that makes it."""

import math
from dataclasses import dataclass

import numpy as np

from tripletfit.model.arith.logarithm import Log
from tripletfit.model.arith.value import Fixed, port
from tripletfit.model.arith.words import Format, Layout
from tripletfit.model.base.arrays import Columns, Floats, Ints
from tripletfit.model.config import Config
from tripletfit.model.config.formats import coordinate_step_mm
from tripletfit.model.event_data.track_hits import TrackHits


def hit_layout(config: Config) -> Layout:
    """`layer`, `x`, `y`, `z`, in steps of a power of two mm. A layer past the last marks a hit outside the detector."""
    config.check_fixed_point()
    detector = config.detector

    def coordinate(reach_mm: float, signal: str) -> Format:
        bits = config.formats.width(signal)
        return Format(bits, True, -round(math.log2(coordinate_step_mm(reach_mm, bits))))

    xy = coordinate(detector.envelope_radius_mm, "hit_xy")
    z = coordinate(detector.envelope_half_length_mm, "hit_z")
    return {"layer": Format.holding(0, len(detector.layers)), "x": xy, "y": xy, "z": z}


def quantise_hits(config: Config, layer: Ints, x: Floats, y: Floats, z: Floats) -> Columns:
    """The fields of the hit word as integers. A hit outside the detector, or in no layer, is saturated and marked."""
    layout, layers = hit_layout(config), len(config.detector.layers)
    layer, (x, y, z) = np.asarray(layer), (np.asarray(values) for values in (x, y, z))
    inside = config.detector.encloses(x, y, z) & (layer >= 0) & (layer < layers)
    return {
        "layer": np.where(inside, layer, layers).astype(np.int64),
        **{name: layout[name].encode(values) for name, values in {"x": x, "y": y, "z": z}.items()},
    }


def quantise_triplets(config: Config, hits: TrackHits) -> Columns:
    """Tracks of three hits as the inputs `layer0`, `x0`, … `z2` of a graph."""
    words = quantise_hits(config, hits.layer, hits.x, hits.y, hits.z)
    return {f"{name}{index}": values[index] for index in range(3) for name, values in words.items()}


@dataclass(frozen=True)
class HitPorts:
    """A hit word as inputs of a graph."""

    layer: Fixed
    x: Fixed
    y: Fixed
    z: Fixed

    @staticmethod
    def numbered(config: Config, index: int) -> "HitPorts":
        return HitPorts(**{name: port(f"{name}{index}", word) for name, word in hit_layout(config).items()})

    def ports(self) -> list[Fixed]:
        return [self.layer, self.x, self.y, self.z]


def per_layer(config: Config, key: str, hit: HitPorts) -> Log:
    """A key of `[[detector.layers]]` for the hit's layer."""
    values = config.detector.per_layer(key).tolist()
    return Log.from_table(hit.layer, values, config.formats.width("weight")).named(f"{key}_{hit.layer.name}")
