"""The floating-point fits by name."""

from dataclasses import replace
from functools import lru_cache, partial
from typing import Protocol

import numpy as np

from tripletfit.model.base.errors import InputError
from tripletfit.model.base.progress import log
from tripletfit.model.config import Config
from tripletfit.model.config.beam import Beam
from tripletfit.model.config.detector import Detector
from tripletfit.model.event_data.estimates import Estimates
from tripletfit.model.event_data.hits import HIT_ERRORS
from tripletfit.model.event_data.measurements import Measurements
from tripletfit.model.event_data.track_hits import TrackHits
from tripletfit.model.geometry.helix import KAPPA
from tripletfit.model.reference.auto import fit_auto
from tripletfit.model.reference.compiled.fits import fit_global
from tripletfit.model.reference.gbl import solve_gbl
from tripletfit.model.reference.helix import solve_helix
from tripletfit.model.reference.ideal import ideal_tracks
from tripletfit.model.reference.merging import solve_merged
from tripletfit.model.reference.radius_form import solve_cubic_triplets, solve_scattering
from tripletfit.model.reference.running_sum import solve_global
from tripletfit.model.reference.track_fit import estimate
from tripletfit.model.reference.triplet import fit_triplets

# The paper's radius forms and the single helix know only one curvature for a whole track.
_CONSTANT_CURVATURE = ("scattering", "cubic", "helix")
# These take the triplets as independent, and the hits where they were measured.
_MERGING = ("scattering", "cubic", "merged")
_TOLERATED_LOSS = 1.5
# Scattering is taken at the measured κ. Where it alone blurs κ by this share, the pulls of pions grow past 1.5.
_BLURRED_KAPPA = 0.2


class Method(Protocol):
    def __call__(self, hits: TrackHits, detector: Detector, beam: Beam = ...) -> Estimates: ...


FLOAT_METHODS: dict[str, Method] = {
    "triplet": fit_triplets,
    "scattering": partial(estimate, solve_scattering),
    "cubic": partial(estimate, partial(solve_merged, solve=solve_cubic_triplets)),
    "merged": partial(estimate, solve_merged),
    "global": fit_global,
    "gbl": partial(estimate, solve_gbl),
    "helix": partial(estimate, solve_helix),
    "auto": fit_auto,
}


def methods_for(detector: Detector) -> list[str]:
    """The methods that allow for all that the detector does to a track."""
    return [name for name in FLOAT_METHODS if not (detector.varies_curvature and name in _CONSTANT_CURVATURE)]


def check_method(method: str, config: Config) -> None:
    """Refuse a method that lacks an effect of the detector, and warn of results that will be poor."""
    if method not in (able := methods_for(config.detector)):
        key = "energy_loss_gev" if config.detector.field_map is None else "detector.field_map"
        raise InputError(f"the method {method} cannot allow for {key}; choose from {', '.join(able)}")
    for warning in _shortcomings(method in _MERGING, config):
        log.warning("%s", warning.format(method=method))


@lru_cache(maxsize=16)
@np.errstate(all="ignore")
def _shortcomings(merging: bool, config: Config) -> list[str]:
    """From the fits of an ideal track of the lowest pT that gets through the detector."""
    detector, warnings = config.detector, list[str]()
    bending = min(config.max_transverse_curvature, 1 / detector.outer_radius_mm)
    hits = ideal_tracks(detector, np.array([bending]), config.beam.position)
    if hits.hits_per_track < 3:
        return warnings
    if merging and detector.has_strips:
        warnings.append(
            "the method {method} does not allow for strips, so its results and errors can be far off; use global"
        )
    elif merging:
        measurements = Measurements.of(hits, detector)
        merged, best = (
            solve(measurements, detector, config.beam).start.covariance[KAPPA, KAPPA, 0]
            for solve in (solve_merged, solve_global)
        )
        if (loss := np.sqrt(merged / best)) > _TOLERATED_LOSS:
            warnings.append(
                f"the method {{method}} measures the momentum {loss:.1f} times worse than this detector can, because "
                "its triplets share close hits; use global"
            )
    slight = {name: 1e-3 * getattr(hits, name) for name in HIT_ERRORS}
    fit = estimate(solve_global, replace(hits, **slight), detector, config.beam)
    if (blur := float(fit.sigma_kappa[0] / abs(fit.kappa[0]))) > _BLURRED_KAPPA:
        warnings.append(
            f"this detector cannot measure the momentum at pT = {detector.gev_per_mm / bending:.3g} GeV: "
            f"scattering alone blurs it by {blur:.0%}. A track that comes out too straight gets too small errors "
            "and too large a chi2, and the finder can lose it. "
            "That needs a stronger field, a longer lever arm or less material"
        )
    return warnings
