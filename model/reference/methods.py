"""The floating-point fits by name."""

from collections.abc import Callable

from tripletfit.model.config.detector import Detector
from tripletfit.model.estimates import Estimates
from tripletfit.model.reference.triplet import fit_triplets
from tripletfit.model.track_hits import TrackHits

FLOAT_METHODS: dict[str, Callable[[TrackHits, Detector], Estimates]] = {"triplet": fit_triplets}
