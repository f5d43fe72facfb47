"""Rates and residuals in bins. The outermost bins also take what lies beyond them."""

from collections.abc import Iterable, Iterator
from itertools import pairwise

import numpy as np

from tripletfit.model.base.arrays import Bools, Columns, Floats, Ints, join_columns
from tripletfit.model.config import Config
from tripletfit.model.scoring.matching import Score

VARIABLES = ("pt", "eta", "phi", "d0")
RATES = ("efficiency", "fake_rate", "duplicate_rate")
QUANTITIES = {
    "kappa": ("κ", "1/m", 1e3),
    "phi": ("φ", "mrad", 1e3),
    "theta": ("ϑ", "mrad", 1e3),
    "d0": ("d0", "µm", 1e3),
    "z0": ("z0", "µm", 1e3),
    "kappa_rel": ("Δκ/κ", "%", 100),
}
"""Each residual's symbol, its unit on a page, and the factor that leads there."""

_BINS = 12
_TURN_ON = np.linspace(0.5, 2, 31)  # in units of the threshold
_ONE_SIGMA = 0.6826894921370859
_OUTLIER_WIDTHS = 5  # one pull of a thousand would move the mean of all


def bin_edges(scores: Iterable[Score], config: Config) -> dict[str, dict[str, Floats]]:
    """For each rate and variable. They are the same for all scores, so that these can be overlaid."""
    populations = [_populations(score) for score in scores]
    return {
        rate: {
            name: _edges(name, np.concatenate([one[rate][0][name][one[rate][1]] for one in populations]), config)
            for name in VARIABLES
        }
        for rate in RATES
    }


def binned_rates(score: Score, edges: dict[str, dict[str, Floats]], config: Config) -> Columns:
    """The columns of score.csv."""
    parts = [
        _rate(rate, name, edges[rate][name], table[name][among], counts[among])
        for rate, (table, among, counts) in _populations(score).items()
        for name in VARIABLES
    ]
    steps, pt, track = config.tracks.pt_min_gev * _TURN_ON, score.particles["pt"], score.particles["track"]
    near = score.particles["counted_at_any_pt"] & (pt >= steps[0]) & (pt < steps[-1])
    accepted = np.append(score.tracks["above_threshold"], False)[track]
    parts.append(_rate("matched", "pt", steps, pt[near], track[near] >= 0))
    parts.append(_rate("turn_on", "pt", steps, pt[near], accepted[near]))
    return join_columns(parts)


def binned_residuals(score: Score, edges: dict[str, Floats]) -> Columns:
    """The columns of residuals.csv, against the true variables. The variable `all` has one bin without edges."""
    true = {name: score.particles[name][score.particles["found"]] for name in VARIABLES}
    rows = []
    for parameter, residual, pull in residuals(score):
        rows.append((parameter, "all", np.nan, np.nan, *_statistics(residual, pull)))
        for name, limits in edges.items():
            index = _bin_of(true[name], limits)
            for place, (low, high) in enumerate(pairwise(limits)):
                inside = index == place
                rows.append((parameter, name, low, high, *_statistics(residual[inside], pull[inside])))
    names = ("parameter", "variable", "low", "high", "count", "bias", "resolution", "pull_mean", "pull_width")
    return dict(zip(names, map(np.array, zip(*rows, strict=True)), strict=True))


def residuals(score: Score) -> Iterator[tuple[str, Floats, Floats]]:
    """For each of `QUANTITIES`: fitted less true, and that over the fit's error, for each found particle's track."""
    found = score.particles["found"]
    track = score.particles["track"][found]
    for name in QUANTITIES:
        parameter = name.removesuffix("_rel")
        true, error = score.particles[parameter][found], score.tracks[f"sigma_{parameter}"][track]
        residual = score.tracks[parameter][track] - true
        with np.errstate(divide="ignore", invalid="ignore"):
            if name == "phi":
                residual = (residual + np.pi) % (2 * np.pi) - np.pi
            if name == "kappa_rel":
                residual, error = residual / true, error / np.abs(true)
            pull = residual / error
        yield name, residual, pull


def resolutions(score: Score) -> dict[str, float]:
    return {name: _median_and_width(residual)[1] for name, residual, _ in residuals(score)}


def _statistics(residual: Floats, pull: Floats) -> tuple[int, float, float, float, float]:
    median, width = _median_and_width(pull)
    core = pull[np.abs(pull - median) <= _OUTLIER_WIDTHS * width]
    mean = float(core.mean()) if len(core) else median
    return int(np.isfinite(residual).sum()), *_median_and_width(residual), mean, width


def _median_and_width(values: Floats) -> tuple[float, float]:
    """The width is half the central 68 % interval: a Gaussian's σ, which a few tracks with wrong hits do not spoil."""
    values = values[np.isfinite(values)]
    if len(values) < 2:
        return float(values[0]) if len(values) else np.nan, np.nan
    low, median, high = np.quantile(values, [(1 - _ONE_SIGMA) / 2, 0.5, (1 + _ONE_SIGMA) / 2])
    return float(median), float(high - low) / 2


def _populations(score: Score) -> dict[str, tuple[Columns, Bools, Ints | Bools]]:
    """For each rate: a table, the rows that it is taken over, and what each row adds."""
    particles, tracks = score.particles, score.tracks | {"phi": score.tracks["azimuth"]}
    return {
        "efficiency": (particles, particles["counted"], particles["found"]),
        "fake_rate": (tracks, tracks["above_threshold"], tracks["fake"]),
        "duplicate_rate": (particles, particles["found"], particles["duplicates"]),
    }


def _rate(rate: str, variable: str, edges: Floats, values: Floats, counts: Ints | Bools) -> Columns:
    bins, known = len(edges) - 1, ~np.isnan(values)
    index = _bin_of(values[known], edges)
    total, count = np.bincount(index, minlength=bins), np.bincount(index, counts[known], bins).astype(int)
    return {
        "rate": np.full(bins, rate),
        "variable": np.full(bins, variable),
        "low": edges[:-1],
        "high": edges[1:],
        "count": count,
        "total": total,
        "value": count / np.where(total > 0, total, np.nan),
    }


def _bin_of(values: Floats, edges: Floats) -> Ints:
    return np.searchsorted(edges[1:-1], values, side="right").astype(np.int8)


def _edges(variable: str, values: Floats, config: Config) -> Floats:
    limits, sizes = config.tracks, np.abs(values[~np.isnan(values)])
    most = np.quantile(sizes, 0.99, method="lower") if len(sizes) else 0
    if variable == "pt":
        least = limits.pt_min_gev
        return np.geomspace(least, np.clip(most, 2 * least, 1e4 * least), _BINS + 1)
    if variable == "d0":
        reach = np.clip(most, max(limits.d0_max_mm, 0.01), 1e4)
        return np.linspace(-reach, reach, _BINS)  # an odd number of bins, as prompt particles lie at 0
    reach = np.pi if variable == "phi" else np.clip(sizes.max(initial=0), 0.1, limits.eta_max + 0.5)
    return np.linspace(-reach, reach, _BINS + 1)
