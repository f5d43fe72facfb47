"""The floating-point fits by name."""

from collections.abc import Callable
from functools import partial

from tripletfit.model.config.detector import Detector
from tripletfit.model.estimates import Estimates
from tripletfit.model.reference.merging import solve_merged
from tripletfit.model.reference.running_sum import solve_global
from tripletfit.model.reference.track_fit import estimate
from tripletfit.model.reference.triplet import fit_triplets
from tripletfit.model.track_hits import TrackHits

FLOAT_METHODS: dict[str, Callable[[TrackHits, Detector], Estimates]] = {
    "triplet": fit_triplets,
    "merged": partial(estimate, solve_merged),
    "global": partial(estimate, solve_global),
}
