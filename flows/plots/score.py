"""Efficiency and fake rate against pT and η."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from tripletfit.model.base.arrays import Columns, Floats, join_columns
from tripletfit.model.config import Config
from tripletfit.model.io.atomic import atomic_folder
from tripletfit.model.io.csv_writer import write_csv
from tripletfit.model.scoring.matching import Score

_BINS = 12
_TITLES = {"efficiency": "efficiency", "fake_rate": "fake rate"}
_LABELS = {"pt": "$p_T$ (GeV)", "eta": "η"}


def write_score(folder: Path, score: Score, config: Config) -> None:
    """Write score.png, and its points as score.csv."""
    table = binned_rates(score, config)
    figure = Figure(figsize=(10, 7), layout="constrained")
    summary = score.summary()
    figure.suptitle(
        f"{summary['found']:,} of {summary['particles']:,} particles found; "
        f"{summary['fakes']:,} of {summary['tracks_above_threshold']:,} tracks "
        f"above {config.tracks.pt_min_gev:g} GeV are fakes"
    )
    for row, rate in zip(figure.subplots(2, 2, sharey="row"), _TITLES, strict=True):
        for axes, variable in zip(row, _LABELS, strict=True):
            chosen = (table["rate"] == rate) & (table["variable"] == variable)
            _draw(axes, {name: values[chosen] for name, values in table.items()}, rate, variable)
    with atomic_folder(folder) as scratch:
        write_csv(scratch / "score.csv", table)
        figure.savefig(scratch / "score.png", dpi=110)


def binned_rates(score: Score, config: Config) -> Columns:
    """One row for each bin. The outermost bins also take what lies beyond them."""
    samples = {
        "efficiency": (score.particles, score.particles["counted"], score.particles["found"]),
        "fake_rate": (score.tracks, score.tracks["above_threshold"], score.tracks["fake"]),
    }
    parts = []
    for rate, (table, among, passed) in samples.items():
        for variable in _LABELS:
            values = np.nan_to_num(table[variable][among])
            edges = _edges(variable, values, config)
            index = np.searchsorted(edges[1:-1], values, side="right")
            total, count = (np.bincount(rows, minlength=_BINS) for rows in (index, index[passed[among]]))
            names = {"rate": np.full(_BINS, rate), "variable": np.full(_BINS, variable)}
            value = count / np.where(total > 0, total, np.nan)
            parts.append(names | {"low": edges[:-1], "high": edges[1:], "count": count, "total": total, "value": value})
    return join_columns(parts)


def _edges(variable: str, values: Floats, config: Config) -> Floats:
    if variable == "eta":
        reach = np.clip(np.abs(values).max(initial=0), 0.1, config.tracks.eta_max + 0.5)
        return np.linspace(-reach, reach, _BINS + 1)
    least = config.tracks.pt_min_gev
    most = np.quantile(values, 0.99, method="lower") if len(values) else least
    return np.geomspace(least, np.clip(most, 2 * least, 1e4 * least), _BINS + 1)


def _draw(axes: Axes, bins: Columns, rate: str, variable: str) -> None:
    filled = bins["total"] > 0
    low, high, value, total = (bins[name][filled] for name in ("low", "high", "value", "total"))
    middle = np.sqrt(low * high) if variable == "pt" else (low + high) / 2
    # Wilson's interval at one standard deviation, which stays inside 0 to 1.
    centre = (value * total + 0.5) / (total + 1)
    half = np.sqrt(value * (1 - value) * total + 0.25) / (total + 1)
    errors = 100 * np.maximum([value - centre + half, centre + half - value], 0)
    colour = "tab:blue" if rate == "efficiency" else "tab:red"
    axes.errorbar(middle, 100 * value, errors, [middle - low, high - middle], fmt="o", markersize=4, color=colour)
    axes.set(xlabel=_LABELS[variable], ylabel=f"{_TITLES[rate]} (%)", xlim=(bins["low"][0], bins["high"][-1]))
    if variable == "pt":
        axes.set_xscale("log")
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 3, 5)))
        axes.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
        axes.xaxis.set_minor_formatter(NullFormatter())
    axes.grid(alpha=0.3)
