"""The settings that `hardware.registers` turns from constants of the graphs into registers."""

import math
from functools import lru_cache

from tripletfit.model.arith.functions import frac_for
from tripletfit.model.arith.logarithm import Log
from tripletfit.model.arith.parameters import Parameter
from tripletfit.model.arith.value import MULTIPLIER_BITS, Fixed
from tripletfit.model.arith.words import Format
from tripletfit.model.config import Config
from tripletfit.model.config.hardware import BUDGET_BITS
from tripletfit.model.config.registers import FIELD_RANGE
from tripletfit.model.fixed.hit_word import hit_layout

_CUT_BITS = MULTIPLIER_BITS - 2  # so that the difference of two cuts fits one multiplier
_CHI2 = Format(17, False, 7)
_LEAST_CUT_MM = 1e-3


@lru_cache(maxsize=16)
def parameters_of(config: Config) -> dict[str, Parameter]:
    """Of a configuration with registers. Their formats follow `[registers]` alone."""
    assert config.registers
    built, finder, tracks, beam = config.registers, config.finder, config.tracks, config.beam

    def cut(name: str, value: float, most: float, unit: str, meaning: str) -> Parameter:
        word = Format(_CUT_BITS, False, frac_for(most, _CUT_BITS))
        return Parameter(name, word, min(math.floor(value / word.step), word.hi), unit, meaning)

    def chi2(name: str, meaning: str) -> Parameter:
        return Parameter(name, _CHI2, min(math.floor(getattr(finder, name) / _CHI2.step), _CHI2.hi), "", meaning)

    xy = hit_layout(config)["x"]
    reach = max(math.ceil(built.beam_max_mm / xy.step), 1)
    position, precision = Format.holding(-reach, reach, xy.frac), config.formats.width("weight")
    octaves = round(math.log2(FIELD_RANGE)) << precision
    scale = round(math.ldexp(math.log2(abs(config.detector.field_t) / built.field_t), precision))
    curvatures = config.max_transverse_curvature, config.widest.max_transverse_curvature
    parameters = (
        chi2("triplet_chi2_max", "The cut on a triplet's chi-squared"),
        chi2("track_chi2_max", "The cut on a track's chi-squared"),
        cut("curvature_max", *curvatures, "1/mm", "The cut on pT, as 0.0002998 B[T] / pT[GeV]"),
        cut("d0_max", tracks.d0_max_mm, max(built.d0_max_mm, _LEAST_CUT_MM), "mm", "The cut on d0"),
        cut("z0_max", tracks.z0_max_mm, max(built.z0_max_mm, _LEAST_CUT_MM), "mm", "The cut on z0"),
        Parameter("beam_x", position, round(beam.x_mm / xy.step), "mm", "The beam's x"),
        Parameter("beam_y", position, round(beam.y_mm / xy.step), "mm", "The beam's y"),
        Parameter(
            "field_scale",
            Format.holding(-octaves, octaves, precision),
            scale,
            "octave",
            "log2 of the field over the one that was built for",
        ),
        Parameter(
            "budget", Format(BUDGET_BITS), config.hardware.budget, "clocks", "The budget of a sector; 0 for none"
        ),
    )
    return {parameter.name: parameter for parameter in parameters}


def beam_position(config: Config) -> tuple[Fixed | float, Fixed | float]:
    if not config.registers:
        return config.beam.x_mm, config.beam.y_mm
    return parameters_of(config)["beam_x"](), parameters_of(config)["beam_y"]()


def in_built_field(kappa: Log, config: Config) -> Log:
    """The curvature that the same momentum has in the field for which the graphs' constants are worked out."""
    return kappa / Log(parameters_of(config)["field_scale"](), kappa.precision) if config.registers else kappa
