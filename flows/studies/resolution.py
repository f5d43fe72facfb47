"""The resolution of every floating-point track fit against momentum, with its pulls and χ² probabilities."""

import math
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from scipy.special import chdtrc

from tripletfit.flows.plots.resolution import (
    PROBABILITY_BINS,
    PULL_BINS,
    probability_figure,
    pull_figure,
    resolution_figure,
)
from tripletfit.flows.report import write_report
from tripletfit.flows.studies.truth import deviations, true_parameters
from tripletfit.model.base.arrays import Columns, Floats
from tripletfit.model.base.errors import InputError
from tripletfit.model.base.parallel import parallel_map
from tripletfit.model.base.progress import progress_bar
from tripletfit.model.config import Config
from tripletfit.model.reference.auto import auto_thresholds
from tripletfit.model.reference.methods import FLOAT_METHODS, methods_for
from tripletfit.model.scoring.particles import PARAMETERS
from tripletfit.model.simulation.events import TrackSample, sample_tracks

TRACK_LIMITS = (100, 1_000_000)
_METHODS = tuple(method for method in FLOAT_METHODS if method != "triplet")
# By default the momenta rise until the global fit's resolution is worse than this.
_LAST_RESOLUTION = 0.2
_MOST_DECADES = 6


@dataclass(frozen=True)
class Resolution:
    """`table` has a row for each method and momentum, and so have the histograms."""

    table: Columns
    pulls: Floats  # (rows, parameters, bins), as densities
    probabilities: Floats  # (rows, bins)


def measure_resolution(
    config: Config,
    *,
    p: tuple[float, float] | None = None,
    theta_deg: float = 70,
    tracks: int = 20_000,
    seed: int = 0,
    jobs: int = 1,
) -> Resolution:
    """Fit the same simulated tracks with every method, at momenta of 1, 2 and 5 in each decade."""
    if not TRACK_LIMITS[0] <= tracks <= TRACK_LIMITS[1]:
        raise InputError(f"tracks must be {TRACK_LIMITS[0]} to {TRACK_LIMITS[1]:,}, not {tracks}")
    if seed < 0:
        raise InputError(f"seed must not be negative, but is {seed}")
    rng = np.random.default_rng(seed)
    sample_tracks(config, 0, rng, p=p, theta_deg=theta_deg)  # refuses impossible ranges before they are used
    rows: list[dict[str, object]] = []
    momenta = _momenta(config, p, theta_deg)
    samples = (sample_tracks(config, tracks, rng, p=momentum, theta_deg=theta_deg) for momentum in momenta)
    with progress_bar("measuring", None, "momenta") as bar:
        for momentum, point in zip(momenta, parallel_map(partial(_measure_all, config), samples, jobs), strict=True):
            rows += [{"method": method, "p": momentum, **row} for method, row in point.items()]
            bar.update()
            if p is None and len(rows) > 2 * len(point) and point["global"]["sigma_p_rel"] > _LAST_RESOLUTION:
                break
    rows.sort(key=lambda row: _METHODS.index(str(row["method"])))
    table = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    pulls, probabilities = table.pop("pulls"), table.pop("probabilities")
    return Resolution(table, pulls, probabilities)


def _momenta(config: Config, span: tuple[float, float] | None, theta_deg: float) -> list[float]:
    detector = config.detector
    # With a bending radius of half the last layer's, a track only touches it.
    least_pt = max(config.tracks.pt_min_gev, 0.55 * detector.gev_per_mm * detector.outer_radius_mm)
    lowest = least_pt / math.sin(math.radians(theta_deg))
    low, high = span or (lowest, lowest * 10**_MOST_DECADES)
    decades = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    marks = (float(f"{digit}e{decade}") for decade in decades for digit in (1, 2, 5))
    return sorted({mark for mark in marks if low <= mark <= high} | set(span or ()))


def _measure_all(config: Config, sample: TrackSample) -> dict[str, dict[str, Floats]]:
    return {method: _measure(method, sample, config) for method in _METHODS if method in methods_for(config.detector)}


def _measure(method: str, sample: TrackSample, config: Config) -> dict[str, Floats]:
    fit = sample.per_track(lambda hits: FLOAT_METHODS[method](hits, config.detector, config.beam).columns())
    ok = fit["status"] == 0
    errors = {name: values[ok] for name, values in deviations(fit, true_parameters(sample)).items()}
    pulls = {name: errors[name] / fit[f"sigma_{name}"][ok] for name in PARAMETERS}
    ndf, count = 2 * sample.count[ok] - 5 + config.beam.constrain, max(ok.sum(), 1)

    def width(values: Floats) -> Floats:
        return np.asarray(values.std() if ok.any() else np.nan)

    def density(values: Floats, bins: Floats) -> Floats:
        return np.asarray(np.histogram(values, bins)[0] / (count * np.diff(bins)))

    return {
        "sigma_p_rel": width(errors.pop("kappa") / sample.kappa[ok]),
        **{f"sigma_{name}": width(values) for name, values in errors.items()},
        **{f"pull_{name}": width(values) for name, values in pulls.items()},
        "chi2_per_ndf": np.asarray((fit["chi2"][ok] / ndf).mean() if ok.any() else np.nan),
        "ok_share": ok.mean(),
        "pulls": np.array([density(values, PULL_BINS) for values in pulls.values()]),
        "probabilities": density(chdtrc(ndf, fit["chi2"][ok]), PROBABILITY_BINS),
    }


def write_resolution(folder: Path, study: Resolution, config: Config, theta_deg: float, tracks: int) -> None:
    merged_below, helix_above = auto_thresholds(config.detector, config.beam)
    figures = {
        "resolution": resolution_figure(study.table),
        "pulls": pull_figure(study.table, study.pulls),
        "chi2_probability": probability_figure(study.table, study.probabilities),
    }
    paragraphs = [
        f"Every method fits the same {tracks:,} simulated tracks at each momentum, all at ϑ = {theta_deg:g}°. "
        f"A resolution is the standard deviation of fitted less true, and is itself uncertain by "
        f"{100 / math.sqrt(2 * tracks):.1f} %. That of p is taken in curvature. Units are GeV, mm and radians.",
        "Where a fit's errors are right, its pulls have a width of 1 and its χ² probability is flat. The σκ of merged "
        "triplets is too large where hit errors dominate, and the χ² of the helix is too large where scattering does.",
        f"At ϑ = 90°, the method auto merges triplets below pT = {merged_below:.3g} GeV, fits a helix above "
        f"{helix_above:.3g} GeV, and broken lines in between.",
    ]
    tables = {"resolution": study.table}
    write_report(folder, "tripletfit study resolution", paragraphs, figures, config, "float", tables=tables)
