"""From a module's entry in the front end's table and a position on the module to the hit word."""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np

from tripletfit.model.arith.functions import any_of, limited
from tripletfit.model.arith.graph import Graph, build_graph
from tripletfit.model.arith.integer_backend import Evaluator
from tripletfit.model.arith.value import MULTIPLIER_BITS, port
from tripletfit.model.arith.words import Format, Layout
from tripletfit.model.base.arrays import Columns
from tripletfit.model.base.errors import InputError
from tripletfit.model.config import Config
from tripletfit.model.config.formats import ROUNDING_SHARE, coordinate_step_mm
from tripletfit.model.config.modules import Modules
from tripletfit.model.event_data.hits import Hits
from tripletfit.model.event_data.raw_hits import lie_on
from tripletfit.model.fixed.hit_word import hit_layout

_GUARD_BITS = 2


def modules_of(config: Config) -> Modules:
    if (modules := config.detector.placed_modules) is None:
        raise InputError("detector.modules is missing: the front end needs a table of the modules")
    return modules


def raw_layout(config: Config) -> Layout:
    """`module`, `u` and `v`. An address past the last marks an unknown module.

    A coordinate is no finer than the hit word, and has one multiplier's bits unless the hit errors ask for more.
    """
    modules, finest, local = modules_of(config), max(hit_layout(config)[name].frac for name in "xz"), {}
    for name, reach, sigma in zip("uv", modules.span, modules.sigma.min(axis=1), strict=True):
        needed = math.ceil(-math.log2(max(ROUNDING_SHARE * math.sqrt(12) * sigma, 2.0**-finest)))
        frac = min(finest, max(needed, -round(math.log2(coordinate_step_mm(reach, MULTIPLIER_BITS)))))
        most = math.ceil(math.ldexp(reach, frac))
        local[name] = Format.holding(-most, most, frac)
    return {"module": Format.holding(0, len(modules)), **local}


def entry_layout(config: Config) -> Layout:
    """A rotation has the bits of the coordinate that it turns, so its rounding moves a hit by at most a step."""
    hit, raw = hit_layout(config), raw_layout(config)
    return {
        **{f"c{axis}": hit[axis] for axis in "xyz"},
        **{
            f"rot_{axis}{local}": Format(raw[local].bits, True, raw[local].bits - 2) for axis in "xyz" for local in "uv"
        },
        "layer": hit["layer"],
        "masked": Format(1),
    }


@lru_cache(maxsize=16)
def module_entries(config: Config) -> Columns:
    """The integers of the table, by address."""
    modules = modules_of(config)
    numbers = {name: values[modules.rows] for name, values in modules.table.columns.items()}
    numbers |= {"layer": modules.layer, "masked": modules.masked}
    return {name: word.encode(numbers[name].astype(float)) for name, word in entry_layout(config).items()}


@lru_cache(maxsize=16)
def placement_graph(config: Config) -> Graph:
    """From `u`, `v` and an entry to `x`, `y` and `z`, and whether that lies `outside` the detector."""
    hit, raw, detector = hit_layout(config), raw_layout(config), config.detector
    given = {name: port(name, word) for name, word in {"u": raw["u"], "v": raw["v"], **entry_layout(config)}.items()}
    position, beyond = {}, [given["layer"] > len(detector.layers) - 1]
    for axis in "xyz":
        frac = hit[axis].frac
        by_u, by_v = ((given[f"rot_{axis}{local}"] * given[local]).floor(frac + _GUARD_BITS) for local in "uv")
        position[axis], saturated = limited((given[f"c{axis}"] + (by_u + by_v.centred())).round(frac), hit[axis])
        beyond.append(saturated)
    # The radius is judged by fewer bits, and so that no hit beyond the envelope passes.
    x, y = (position[axis].named(axis).truncated(MULTIPLIER_BITS) for axis in "xy")
    most = detector.envelope_radius_mm - math.sqrt(2) * (x.format.step - hit["x"].step)
    beyond += [x * x + y * y > most**2, position["z"] > detector.envelope_half_length_mm]
    beyond.append(position["z"] < -detector.envelope_half_length_mm)
    return build_graph(given.values(), position | {"outside": any_of(*beyond)})


def quantise_raw(config: Config, hits: Hits) -> Columns:
    """The fields of `raw_layout` as integers. A hit that does not lie on a known module is marked."""
    modules, layout, columns = modules_of(config), raw_layout(config), hits.columns()
    address = modules.addresses(columns)
    known = lie_on(config.detector, address, columns)
    return {
        "module": np.where(known, address, len(modules)),
        **{name: layout[name].encode(np.where(known, columns[name], 0)) for name in "uv"},
    }


def with_entries(config: Config, raw: Columns) -> Columns:
    """An unknown module reads the last entry, to no effect."""
    address = np.minimum(raw["module"], len(modules_of(config)) - 1)
    return raw | {name: values[address] for name, values in module_entries(config).items()}


def placed(hits: Hits, config: Config) -> Hits:
    """Raw hits at the positions of the hit words that the front end makes of them."""
    if hits.u is None or not config.detector.modules:
        return hits
    layout, raw = hit_layout(config), quantise_raw(config, hits)
    words, known = (
        Evaluator(placement_graph(config))(with_entries(config, raw)),
        raw["module"] < len(modules_of(config)),
    )
    x, y, z = (layout[axis].decode(words[axis]) * known for axis in "xyz")
    return replace(hits, x=x, y=y, z=z)
