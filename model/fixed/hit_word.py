"""The hit word, and the one quantiser that makes it."""

import math
from dataclasses import dataclass, field

import numpy as np

from tripletfit.model.arith.cordic import TURNS, to_polar
from tripletfit.model.arith.logarithm import Log
from tripletfit.model.arith.value import Fixed, Op, constant, port, table
from tripletfit.model.arith.words import Format, Layout
from tripletfit.model.base.arrays import Bools, Columns, Floats, Ints
from tripletfit.model.config import Config
from tripletfit.model.config.formats import coordinate_step_mm
from tripletfit.model.event_data.track_hits import TrackHits

# Of x and y, for a hit's radius: one multiplier each.
_RADIUS_BITS = 18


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


def triplet_layout(hit: Layout) -> Layout:
    return {f"{name}{index}": word for index in range(3) for name, word in hit.items()}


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
    """A hit word as inputs of a graph, or a hit that a track fit has made of one."""

    layer: Fixed
    x: Fixed
    y: Fixed
    z: Fixed
    slide: Fixed = field(default_factory=lambda: constant(0))  # from here along the strip to where it was measured
    is_beam: Fixed = field(default_factory=lambda: constant(0))  # a point of the beam line, with the layer of outside

    @staticmethod
    def numbered(config: Config, index: int | str, layout: Layout | None = None) -> "HitPorts":
        return HitPorts(**{name: port(f"{name}{index}", word) for name, word in (layout or hit_layout(config)).items()})

    def ports(self) -> list[Fixed]:
        return [value for value in vars(self).values() if value.op is Op.INPUT]

    def in_no_layer(self, config: Config) -> Fixed:
        return (self.layer > len(config.detector.layers) - 1) & ~self.is_beam


def hit_azimuth(x: Fixed, y: Fixed, name: str, config: Config, more_bits: int = 0) -> Fixed:
    """ψ in turns, from no more bits of x and y than the innermost layer needs for it."""
    bits, angle_guard = config.formats.width("hit_azimuth") + more_bits, config.formats.width("angle_guard")
    frac = min(x.frac, bits - 2 - math.floor(math.log2(config.detector.surfaces.ends()[0].min())))
    polar = to_polar(
        x.floor(frac), y.floor(frac), bits, TURNS, name, guard_bits=0, angle_guard_bits=angle_guard, length_bits=0
    )
    return polar.angle(bits)


def squared_radius(hit: HitPorts) -> Fixed:
    x, y = (part.floor(part.frac - max(part.format.bits - _RADIUS_BITS, 0)) for part in (hit.x, hit.y))
    square = x * x + y * y
    return square.floor(square.frac - max(square.format.bits - _RADIUS_BITS - 6, 0))


def layer_log(values: Floats, hit: HitPorts, config: Config) -> Log:
    """One of `values`, by the hit's layer."""
    return Log.from_table(hit.layer, values.tolist(), config.formats.width("weight"))


def layer_word(values: Floats | Bools, hit: HitPorts, frac: int = 0) -> Fixed:
    """The same as a plain number, or a condition."""
    words = [constant(float(value), frac).lo for value in values]
    return table(hit.layer, words + words[-1:] * (hit.layer.hi + 1 - len(words)), frac)
