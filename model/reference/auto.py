"""The paper's choice by momentum: merged triplets below, the single helix above, and broken lines in between."""

from functools import lru_cache

import numpy as np

from tripletfit.model.config.detector import Detector
from tripletfit.model.event_data.estimates import Estimates
from tripletfit.model.event_data.hits import Hits
from tripletfit.model.event_data.track_hits import TrackHits, gather_tracks
from tripletfit.model.reference.gbl import solve_gbl
from tripletfit.model.reference.helix import solve_helix
from tripletfit.model.reference.merging import solve_merged
from tripletfit.model.reference.track_fit import Solver, estimate

# A simpler fit is used where none of its five errors is more than this factor above the broken lines'.
_TOLERATED_LOSS = 1.05


def fit_auto(hits: TrackHits, detector: Detector) -> Estimates:
    columns = estimate(solve_merged, hits, detector).columns()
    merged_below, helix_above = auto_thresholds(detector)
    sin_theta = np.sin(columns["theta"])
    with np.errstate(divide="ignore"):
        pt = detector.gev_per_mm * sin_theta / np.abs(columns["kappa"])
    refitted = (pt >= merged_below) & (columns["status"] == 0)
    # Against the hit errors, a steep track scatters as much in z as a slower one at 90°.
    stiff = (pt * sin_theta**1.5 >= helix_above) & np.isfinite(helix_above)
    for solve, chosen in ((solve_gbl, refitted & ~stiff), (solve_helix, refitted & stiff)):
        for name, values in estimate(solve, hits[:, chosen], detector).columns().items():
            columns[name][chosen] = values
    return Estimates.from_columns(columns)


@lru_cache(maxsize=16)
def auto_thresholds(detector: Detector) -> tuple[float, float]:
    """The pT in GeV below which merged triplets suffice, and that above which the helix does. Either may be endless.

    Both come from the errors that the fits give for ideal tracks at ϑ = 90°.
    """
    radius = detector.per_layer("radius_mm")
    bending_radius = radius[-1] * np.geomspace(1, 1e6, 601)
    azimuth = np.arcsin(radius[:, None] / (2 * bending_radius))
    x, y = (radius[:, None] * along(azimuth) for along in (np.cos, np.sin))
    rows = np.arange(x.size).reshape(x.shape)
    ideal = Hits(x=x.ravel(), y=y.ravel(), z=np.zeros(x.size))
    hits = gather_tracks(ideal, rows.ravel() // len(bending_radius), rows, detector)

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
