"""The plots of a score. Each overlays several track tables, which come by their labels."""

from collections.abc import Iterator, Mapping
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, StrMethodFormatter
from scipy.special import chdtrc

from tripletfit.model.base.arrays import Columns, Floats
from tripletfit.model.scoring.matching import Score
from tripletfit.model.scoring.particles import PARAMETERS
from tripletfit.model.scoring.profiles import QUANTITIES, RATES, VARIABLES, residuals

Tables = Mapping[str, Columns]

_AXES = {"pt": "pT (GeV)", "eta": "η", "phi": "φ (rad)", "d0": "d0 (mm)"}
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "black")
_MARKS = {6: (1, 1.5, 2, 3, 4, 5, 7), 100: (1, 2, 5), np.inf: (1,)}  # in each decade, by the span of an axis
_FEWEST_FOR_A_WIDTH = 5
# The standard errors of a Gaussian sample's median and of its central half width, in σ/√n.
_MEDIAN_ERROR, _WIDTH_ERROR = 1.25, 0.96


def rate_figure(rates: Tables) -> Figure:
    figure, panels = _grid(len(RATES), len(VARIABLES))
    for row, rate in zip(panels, RATES, strict=True):
        for axes, variable in zip(row, VARIABLES, strict=True):
            for table, style in _styled(rates):
                _draw_rate(axes, _rows(table, rate=rate, variable=variable), variable, style)
            axes.set_xlabel(f"{'fitted' if rate == 'fake_rate' else 'true'} {_AXES[variable]}")
        row[0].set_ylabel(f"{rate.replace('_', ' ')} (%)")
    return _finished(figure, "Efficiency, fakes and duplicates", rates)


def turn_on_figure(rates: Tables, threshold: float) -> Figure:
    figure, panels = _grid(1, 2)
    titles = {"matched": "with a track (%)", "turn_on": f"with a track above {threshold:g} GeV (%)"}
    for axes, (rate, title) in zip(panels, titles.items(), strict=True):
        for table, style in _styled(rates):
            _draw_rate(axes, _rows(table, rate=rate), "linear", style)
        axes.axvline(threshold, color="black", linestyle=":")
        axes.set(xlabel=f"true {_AXES['pt']}", ylabel=f"particles {title}", ylim=(-3, 103))
    return _finished(figure, "The turn-on at the threshold (dotted)", rates)


def residual_figure(tables: Tables, column: str) -> Figure:
    """One column of residuals.csv, for each parameter, against pT and η."""
    (figure, panels), of_pulls = _grid(3, 4), column.startswith("pull")
    names, panels = PARAMETERS if of_pulls else tuple(QUANTITIES), panels.reshape(-1, 2)
    for pair, name in zip(panels, names, strict=False):
        symbol, unit, scale = QUANTITIES[name]
        pair[0].set_ylabel(f"pull of {symbol}" if of_pulls else f"{symbol} ({unit})")
        pair[1].sharey(pair[0])
        for axes, variable in zip(pair, ("pt", "eta"), strict=True):
            for table, style in _styled(tables):
                bins = _rows(table, parameter=name, variable=variable)
                count = np.where(bins["count"] < _FEWEST_FOR_A_WIDTH, np.nan, bins["count"])
                error = bins["pull_width" if of_pulls else "resolution"] / np.sqrt(count)
                error *= _MEDIAN_ERROR if column == "bias" else _WIDTH_ERROR
                factor = np.where(np.isnan(error), np.nan, 1 if of_pulls else scale)
                _draw(axes, bins, factor * bins[column], factor * error, variable, style)
            axes.axhline(1 if of_pulls else 0, color="black", linestyle=":", linewidth=1)
            axes.set_xlabel(f"true {_AXES[variable]}")
    for axes in panels[len(names) :].ravel():
        axes.remove()
    titles = {"bias": "Bias: the median of fitted less true", "resolution": "Resolution", "pull_width": "Pull widths"}
    return _finished(figure, titles[column], tables)


def pull_figure(scores: Mapping[str, Score]) -> Figure:
    (figure, panels), edges = _grid(1, len(PARAMETERS)), np.linspace(-5, 5, 41)
    for score, style in _styled(scores):
        for axes, (_, _, pull) in zip(panels, residuals(score), strict=False):
            _histogram(axes, pull, edges, style)
    for axes, name in zip(panels, PARAMETERS, strict=True):
        fine = np.linspace(edges[0], edges[-1], 201)
        axes.plot(fine, np.exp(-fine * fine / 2) / np.sqrt(2 * np.pi), "k:")
        axes.set_xlabel(f"pull of {QUANTITIES[name][0]}")
    panels[0].set_ylabel("density")
    return _finished(figure, "Pulls, and a Gaussian of width 1 (dotted)", scores)


def chi2_figure(scores: Mapping[str, Score]) -> Figure:
    figure, (real, probability, fake) = _grid(1, 3)
    for score, style in _styled(scores):
        chi2, ndf = score.tracks["chi2"], np.where(score.tracks["ndf"] > 0, score.tracks["ndf"], np.nan)
        own = score.particles["track"][score.particles["found"]]
        _histogram(real, chi2[own] / ndf[own], np.linspace(0, 8, 41), style)
        _histogram(probability, chdtrc(ndf[own], chi2[own]), np.linspace(0, 1, 21), style)
        _histogram(fake, (chi2 / ndf)[score.tracks["fake"]], np.linspace(0, 8, 21), style)
    probability.axhline(1, color="black", linestyle=":")
    real.set(xlabel="χ²/ndf of found particles", ylabel="density", xlim=(0, 8))
    probability.set(xlabel="χ² probability of found particles", xlim=(0, 1), ylim=(0, None))
    fake.set(xlabel="χ²/ndf of fakes", xlim=(0, 8))
    return _finished(figure, "χ², whose probability is flat if the errors are right", scores)


def _grid(rows: int, columns: int) -> tuple[Figure, Any]:
    """With fixed margins, as fitting them to the labels would take longer than all else."""
    height = 1.1 + 2.5 * rows
    margins = {"left": 0.07, "right": 0.985, "bottom": 0.8 / height, "top": 1 - 0.65 / height}
    figure = Figure(figsize=(12, height))
    return figure, figure.subplots(rows, columns, gridspec_kw=margins | {"wspace": 0.36, "hspace": 0.3})


def _styled(series: Mapping[str, Any]) -> Iterator[tuple[Any, dict[str, Any]]]:
    """Later markers are open and larger, so that equal points all stay visible."""
    for place, (one, colour, marker) in enumerate(zip(series.values(), cycle(_COLOURS), cycle("osD^v"))):
        shape = {"marker": marker, "markersize": 6 if place else 3.5, "markerfacecolor": "none" if place else colour}
        yield one, {"color": colour, **shape}


def _rows(table: Columns, **wanted: str) -> Columns:
    chosen = np.logical_and.reduce([table[name] == value for name, value in wanted.items()])
    return {name: values[chosen] for name, values in table.items()}


def _draw_rate(axes: Axes, bins: Columns, variable: str, style: dict[str, Any]) -> None:
    share, total = np.minimum(bins["value"], 1), bins["total"]  # a particle can have several duplicates
    # Wilson's interval at one standard deviation, which stays inside 0 to 1.
    centre = (share * total + 0.5) / (total + 1)
    half = np.sqrt(share * (1 - share) * total + 0.25) / (total + 1)
    errors = np.maximum([share - centre + half, centre + half - share], 0)
    _draw(axes, bins, 100 * bins["value"], 100 * errors, variable, style)


def _draw(axes: Axes, bins: Columns, values: Floats, errors: Floats, variable: str, style: dict[str, Any]) -> None:
    low, high = bins["low"], bins["high"]
    middle = np.sqrt(low * high) if variable == "pt" else (low + high) / 2
    axes.errorbar(middle, values, errors, [middle - low, high - middle], linestyle="", linewidth=0.8, **style)
    axes.set_xlim(low[0], high[-1])
    if variable == "pt":
        axes.set_xscale("log")
        marks = next(marks for span, marks in _MARKS.items() if high[-1] < span * low[0])
        axes.xaxis.set_major_locator(LogLocator(subs=marks))
        axes.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
        axes.minorticks_off()
    axes.ticklabel_format(axis="y", useOffset=False)
    axes.grid(alpha=0.3)


def _histogram(axes: Axes, values: Floats, edges: Floats, style: dict[str, Any]) -> None:
    if len(values := values[np.isfinite(values)]):
        counts = np.histogram(np.clip(values, edges[0], edges[-1]), edges)[0]
        dashes = "--" if style["markerfacecolor"] == "none" else "-"
        axes.stairs(counts / (len(values) * np.diff(edges)), edges, color=style["color"], linestyle=dashes)


def _finished(figure: Figure, title: str, series: Mapping[str, Any]) -> Figure:
    line = 0.3 / figure.get_figheight()
    figure.suptitle(title, y=1 - 0.25 * line)
    if len(series) > 1:
        handles = [Line2D([], [], **style) for _, style in _styled(series)]
        place = (0.5, 1 - 1.6 * line)
        figure.legend(handles, list(series), loc="center", bbox_to_anchor=place, ncols=len(series), frameon=False)
    return figure
