"""A track's points as they go through the passes of the preparation."""

from dataclasses import dataclass

from tripletfit.model.arith.bundles import map_values
from tripletfit.model.arith.program import Recorder
from tripletfit.model.arith.value import Fixed, constant, select

PRECISION = 11
"""Of the logarithms. Their errors move points by micrometres, and only change where the fit is linearised."""


@dataclass(frozen=True)
class Point:
    x: Fixed
    y: Fixed
    z: Fixed


def first_point(hits: Recorder, point: Point) -> Point:
    """For every hit, the point of the track's first."""
    only_first = map_values(lambda _, value: select(hits.opens, value, constant(0, value.frac)), point)
    terms = hits.step("first_point", only_first)
    return map_values(lambda axis, term: hits.running_sum(f"first_{axis}", term, term.magnitude), terms)
