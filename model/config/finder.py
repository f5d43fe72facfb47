"""`[finder]`: the windows and cuts of track finding."""

import math
from typing import Any

from pydantic import Field

from tripletfit.model.config.detector import Detector
from tripletfit.model.config.section import Section

# A Gaussian track fails the default χ² cut as rarely as it lies this many σ out on one side: 1 in 2,000.
_CHI2_SIGMAS = 3.3


class Finder(Section):
    window_sigmas: float = Field(default=3.5, ge=0, le=20)
    triplet_chi2_max: float = Field(default=16.0, gt=0, le=1000)
    track_chi2_max: float = Field(gt=0, le=1000)
    cut_sigmas: float = Field(default=4.0, ge=0, le=1000)
    error_weight: int = Field(default=4, ge=0, le=64)
    max_holes: int = Field(default=0, ge=0, le=1)


def complete_finder(given: dict[str, Any], detector: Detector) -> Finder:
    """`[finder]`, with the track's χ² cut derived from its degrees of freedom if the user left it out."""
    ndf = 2 * len(detector.layers) - 5
    spread = 2 / (9 * ndf)  # Wilson and Hilferty: the cube root of χ²/ndf is nearly Gaussian, with this variance
    quantile = ndf * (1 - spread + _CHI2_SIGMAS * math.sqrt(spread)) ** 3
    return Finder.model_validate({"track_chi2_max": float(round(quantile))} | given)
