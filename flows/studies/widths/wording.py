"""The sentences that the reports on word lengths share."""

import numpy as np

from tripletfit.flows.studies.widths.points import Point
from tripletfit.flows.studies.widths.samples import Sampling

_SYMBOLS = ("κ", "φ", "ϑ", "d0", "z0", "σκ", "χ²")  # in the order of CRITERIA
BUDGET = (
    "In the error budget, a signal's error is what it causes alone, with all others four bits wider. "
    "The rounding of the inputs stands apart: no arithmetic can mend it."
)


def describe_point(point: Point) -> str:
    sample, criterion = np.unravel_index(point.errors.argmax(), point.errors.shape)
    worst, saturated = point.figures[sample], max(row["saturated_share"] for row in point.figures)
    target = point.config.hardware.target
    costs = (
        f"On {target} the {method} fit takes an estimated {cost['lut']:,} LUTs, {cost['ff']:,} flip-flops, "
        f"{cost['dsp']} multipliers and {cost['bram']} block RAMs, with a latency of {cost['latency']} clocks."
        for method, cost in point.costs.items()
    )
    return (
        f"the largest error is {point.errors.max():.3g} σ, "
        f"on {_SYMBOLS[criterion]} of the {worst['method']} fit at {worst['p']:g} GeV"
        + (f", and {saturated:.1%} of the fits saturate. " if point.saturates else ". ")
        + " ".join(costs)
    )


def method_notes(sampling: Sampling) -> list[str]:
    tracks = (
        f"{sampling.tracks:,} simulated tracks at each momentum"
        if sampling.hits is None
        else "the given tracks, in bins of fitted momentum. They have no truth, so a resolution here is the float "
        "fit's own σ with the error against float added in quadrature"
    )
    return [
        f"The bit-accurate model of the {' and of the '.join(sampling.methods)} fit is compared with the float one, "
        f"at every width on the same {tracks}. Error bars are statistical.",
        "An error is the rms difference from the float fit in units of that fit's σ, input rounding included. "
        "On σκ an error of 2 %, and on χ² one of 0.05 + 3 %, counts as 0.05 σ.",
    ]
