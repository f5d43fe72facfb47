"""The paper's choice by momentum: merged triplets below, the single helix above, and broken lines in between."""

from functools import lru_cache

import numpy as np

from tripletfit.model.config.beam import NO_BEAM, Beam
from tripletfit.model.config.detector import Detector
from tripletfit.model.event_data.estimates import Estimates
from tripletfit.model.event_data.track_hits import TrackHits
from tripletfit.model.reference.gbl import solve_gbl
from tripletfit.model.reference.helix import solve_helix
from tripletfit.model.reference.ideal import ideal_tracks
from tripletfit.model.reference.merging import solve_merged
from tripletfit.model.reference.track_fit import Solver, estimate

# A simpler fit is used where none of its five errors is more than this factor above the broken lines'.
_TOLERATED_LOSS = 1.05


def fit_auto(hits: TrackHits, detector: Detector, beam: Beam = NO_BEAM) -> Estimates:
    merged_below, helix_above = auto_thresholds(detector, beam)
    # The first fit only has to be right where it is kept.
    columns = estimate(solve_merged if merged_below else solve_gbl, hits, detector, beam).columns()
    sin_theta = np.sin(columns["theta"])
    with np.errstate(divide="ignore"):
        pt = detector.gev_per_mm * sin_theta / np.abs(columns["kappa"])
    # Against the hit errors, a steep track scatters as much in z as a slower one at 90°.
    stiff = (pt * sin_theta**1.5 >= helix_above) & np.isfinite(helix_above) & (columns["status"] == 0)
    # The thresholds hold for one hit in each layer.
    doubled = (hits.layer[1:] == hits.layer[:-1]).any(axis=0)
    broken = ((pt >= merged_below) | doubled) & ~stiff & (merged_below > 0)
    for solve, chosen in ((solve_gbl, broken), (solve_helix, stiff)):
        for name, values in estimate(solve, hits[:, chosen], detector, beam).columns().items():
            columns[name][chosen] = values
    return Estimates.from_columns(columns)


@lru_cache(maxsize=16)
def auto_thresholds(detector: Detector, beam: Beam = NO_BEAM) -> tuple[float, float]:
    """The pT in GeV below which merged triplets suffice, and that above which the helix does. Either may be endless.

    Both come from the errors that the fits give for ideal tracks at ϑ = 90°. Those do not stand for tracks through
    discs, so with discs, as with strips or the beam as a measurement, all tracks get broken lines.
    """
    if not detector.is_barrel or detector.has_strips or beam.constrain:
        return 0, np.inf
    bending_radius = detector.outer_radius_mm * np.geomspace(1, 1e6, 601)
    hits = ideal_tracks(detector, 1 / bending_radius)

    def errors(solve: Solver) -> np.ndarray:
        columns = estimate(solve, hits, detector).columns()
        return np.array([values for name, values in columns.items() if name.startswith("sigma_")])

    best, pt = errors(solve_gbl), detector.gev_per_mm * bending_radius
    merged_fails, helix_fails = (
        (errors(solve) > _TOLERATED_LOSS * best).any(axis=0) for solve in (solve_merged, solve_helix)
    )
    merged_below = 0 if merged_fails[0] else pt[merged_fails].min(initial=np.inf)
    helix_above = np.inf if helix_fails[-1] or detector.varies_curvature else pt[helix_fails].max(initial=0)
    return float(merged_below), float(helix_above)
