"""The point of the beam line that a constrained track is given as a further hit."""

import numpy as np

from tripletfit.model.arith.functions import limited
from tripletfit.model.arith.logarithm import Log
from tripletfit.model.arith.program import Recorder
from tripletfit.model.arith.value import Fixed
from tripletfit.model.config import Config
from tripletfit.model.fixed.parameters import beam_position
from tripletfit.model.fixed.preparation.points import PRECISION, Point, first_point

_OPERAND_BITS, _SINE_BITS = 18, 10


def beam_z(hits: Recorder, point: Point, config: Config) -> Fixed:
    """On the helix from the beam through the track's first and last point. The fit takes only lengths from it."""
    first = first_point(hits, point)
    hits.last()

    def chord(x: Fixed, y: Fixed) -> tuple[Fixed, Fixed, Log]:
        x, y = x.narrowed(_OPERAND_BITS), y.narrowed(_OPERAND_BITS)
        return x, y, Log.of(x * x + y * y, PRECISION).root()

    beam_x, beam_y = beam_position(config)
    inner_x, inner_y, inner = chord(first.x - beam_x, first.y - beam_y)
    outer_x, outer_y, outer = chord(point.x - first.x, point.y - first.y)
    *_, span = chord(point.x - beam_x, point.y - beam_y)
    half_bending = abs(Log.of(inner_x * outer_y - inner_y * outer_x, PRECISION)) / (inner * outer * span)

    def arc(length: Log) -> Log:
        sine, _ = (half_bending * length).linear(_SINE_BITS, _SINE_BITS)
        return length * Log.tabulated(lambda at: 1 / np.sinc(np.arcsin(at) / np.pi), sine, _SINE_BITS, PRECISION)

    word = point.z.format
    drop, _ = (Log.of(point.z - first.z, PRECISION) * arc(inner) / arc(outer)).linear(word.frac, word.bits)
    z = hits.step("beam", limited(first.z - drop, word)[0])
    hits.again()
    return z
