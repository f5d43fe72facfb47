"""The floating-point fits by name."""

from collections.abc import Callable
from functools import partial

from tripletfit.model.base.errors import InputError
from tripletfit.model.config.detector import Detector
from tripletfit.model.event_data.estimates import Estimates
from tripletfit.model.event_data.track_hits import TrackHits
from tripletfit.model.reference.auto import fit_auto
from tripletfit.model.reference.gbl import solve_gbl
from tripletfit.model.reference.helix import solve_helix
from tripletfit.model.reference.merging import solve_merged
from tripletfit.model.reference.radius_form import solve_cubic_triplets, solve_scattering
from tripletfit.model.reference.running_sum import solve_global
from tripletfit.model.reference.track_fit import estimate
from tripletfit.model.reference.triplet import fit_triplets

# The paper's radius forms and the single helix know only one curvature for a whole track.
_CONSTANT_CURVATURE = ("scattering", "cubic", "helix")

FLOAT_METHODS: dict[str, Callable[[TrackHits, Detector], Estimates]] = {
    "triplet": fit_triplets,
    "scattering": partial(estimate, solve_scattering),
    "cubic": partial(estimate, partial(solve_merged, solve=solve_cubic_triplets)),
    "merged": partial(estimate, solve_merged),
    "global": partial(estimate, solve_global),
    "gbl": partial(estimate, solve_gbl),
    "helix": partial(estimate, solve_helix),
    "auto": fit_auto,
}


def methods_for(detector: Detector) -> list[str]:
    """The methods that allow for all that the detector does to a track."""
    return [name for name in FLOAT_METHODS if not (detector.varies_curvature and name in _CONSTANT_CURVATURE)]


def check_method(method: str, detector: Detector) -> None:
    if method not in (able := methods_for(detector)):
        key = "energy_loss_gev" if detector.field_map is None else "detector.field_map"
        raise InputError(f"the method {method} cannot allow for {key}; choose from {', '.join(able)}")
