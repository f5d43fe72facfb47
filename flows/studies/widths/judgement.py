"""A fixed-point fit against the float one: the figures of one width at one momentum."""

import math

import numpy as np
from scipy.special import chdtri

from tripletfit.flows.studies.widths.samples import Sample
from tripletfit.model.base.arrays import Bools, Floats
from tripletfit.model.event_data.estimates import PERIGEE, Estimates
from tripletfit.model.event_data.status import Status

Figures = dict[str, float]

CRITERIA = ("error_sigma", *(f"error_{name}" for name in PERIGEE), "error_sigma_kappa", "error_chi2")
"""What an error budget limits. Without the last two, the cheapest design would give κ alone, and no usable χ²."""

_CUT_PROBABILITY = 0.01
_TAIL_SIGMAS = 0.25
# As much as 0.05 σ on a parameter: 2 % on σκ, and 0.05 + 3 % on χ².
_SIGMA_SCALE = 0.02 / 0.05
_CHI2_SLOPE = 0.03 / 0.05


def errors_against(fit: Estimates, reference: Estimates, exact: Estimates) -> dict[str, Floats]:
    """For each criterion that the fit has, each row's distance from `reference`, in the σ of the float fit `exact`."""
    ours, theirs, sigmas = fit.columns(), reference.columns(), exact.columns()
    errors: dict[str, Floats] = {
        criterion: _difference(name, ours[name], theirs[name]) / sigmas[f"sigma_{name}"]
        for criterion, name in zip(CRITERIA, ("kappa", *PERIGEE), strict=False)
        if name in ours and name in theirs
    }
    errors["error_sigma_kappa"] = (fit.sigma_kappa - reference.sigma_kappa) / exact.sigma_kappa / _SIGMA_SCALE
    errors["error_chi2"] = (fit.chi2 - reference.chi2) / (1 + _CHI2_SLOPE * exact.chi2)
    return errors


def judge(sample: Sample, fixed: Estimates) -> Figures:
    """Each figure has its statistical error in `…_err`. Flagged rows are left out of the errors and resolutions."""
    exact, good, count = sample.exact, fixed.status == 0, sample.tracks
    figures: Figures = {}

    def put_mean(name: str, values: Floats | Bools) -> None:
        figures[name], figures[f"{name}_err"] = _mean_and_error(values, count)

    def put_rms(name: str, values: Floats) -> None:
        square, error = _mean_and_error(values[good] ** 2, count)
        figures[name], figures[f"{name}_err"] = math.sqrt(square), error / (2 * math.sqrt(square)) if square else 0.0

    errors, missing = errors_against(fixed, exact, exact), np.full(len(good), np.nan)
    put_rms("error_sigma", errors["error_sigma"])
    scales = {"sigma_p_rel": ("kappa", rms(sample.truth.get("kappa", exact.kappa)))}
    for column, (name, scale) in (scales | {"sigma_phi": ("phi", 1.0), "sigma_theta": ("theta", 1.0)}).items():
        put_rms(column, _misses(sample, fixed, name) / scale if name in fixed.columns() else missing)
        figures[f"{column}_float"] = rms(_misses(sample, exact, name)) / scale
    for criterion in CRITERIA[1:]:
        put_rms(criterion, errors.get(criterion, missing))
    put_mean("bias_sigma", errors["error_sigma"][good])
    put_mean("tail_share", np.abs(errors["error_sigma"][good]) > _TAIL_SIGMAS)
    cut = chdtri(sample.ndf, _CUT_PROBABILITY)
    put_mean("chi2_flip_share", (good & (fixed.chi2 < cut)) != (exact.chi2 < cut))
    # A χ² that is huge in float too is no fault of the word lengths.
    put_mean("saturated_share", ~good & ~((fixed.status == Status.CHI2_RANGE) & (exact.chi2 > fixed.chi2 / 2)))
    return figures


def rms(values: Floats) -> float:
    return math.sqrt(np.mean(values * values)) if len(values) else math.nan


def _misses(sample: Sample, fit: Estimates, name: str) -> Floats:
    """Each row's distance from the truth. Without one: that from the float fit, and its σ, in quadrature."""
    values, exact = fit.columns()[name], sample.exact.columns()
    if sample.truth:
        return _difference(name, values, sample.truth[name])
    return np.asarray(np.hypot(exact[f"sigma_{name}"], _difference(name, values, exact[name])))


def _difference(name: str, values: Floats, reference: Floats) -> Floats:
    return (values - reference + np.pi) % (2 * np.pi) - np.pi if name == "phi" else values - reference


def _mean_and_error(values: Floats | Bools, count: int) -> tuple[float, float]:
    return (float(values.mean()), float(values.std()) / math.sqrt(count)) if len(values) else (math.nan, math.nan)
