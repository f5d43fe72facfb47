"""The plots of the resolution study. Each takes its table, with a row for each method and momentum."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter

from tripletfit.model.base.arrays import Columns, Floats

PULL_BINS = np.linspace(-5, 5, 41)
PROBABILITY_BINS = np.linspace(0, 1, 21)
_STYLES: dict[str, dict[str, Any]] = {
    "merged": {"label": "triplets (merged)", "color": "#0072b2", "marker": "o", "markersize": 4},
    "helix": {"label": "single helix", "color": "#d55e00", "marker": "s", "markersize": 4, "linestyle": "--"},
    "gbl": {"label": "broken lines (gbl)", "color": "black"},
    "global": {"label": "running sum (global)", "color": "#009e73", "marker": "x", "linestyle": ""},
}
_RESOLUTIONS = {"sigma_p_rel": ("σp/p (%)", 100), "sigma_phi": ("σφ (mrad)", 1e3), "sigma_theta": ("σϑ (mrad)", 1e3)}
_SYMBOLS = ("κ", "φ", "ϑ", "d0", "z0")


def resolution_figure(table: Columns) -> Figure:
    """The paper's figure, and below it each fit's ratio to the broken lines."""
    figure = Figure(figsize=(10, 4.8), layout="constrained")
    panels = figure.subplots(2, len(_RESOLUTIONS), sharex=True, height_ratios=(2, 1))
    for (name, (label, scale)), (top, bottom) in zip(_RESOLUTIONS.items(), panels.T, strict=True):
        for method, style in _styles(table).items():
            rows = table["method"] == method
            top.loglog(table["p"][rows], scale * table[name][rows], **style)
            bottom.plot(table["p"][rows], table[name][rows] / table[name][table["method"] == "gbl"], **style)
        top.set_ylabel(label)
        bottom.set(xlabel="p (GeV)", ylabel="ratio to gbl")
        top.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        for axis in (top.yaxis, bottom.xaxis):
            axis.set_major_formatter(FormatStrFormatter("%g"))
            axis.set_minor_formatter(NullFormatter())
        for panel in (top, bottom):
            panel.grid(alpha=0.3)
    panels[0, 0].legend(frameon=False)
    return figure


def pull_figure(table: Columns, densities: Floats) -> Figure:
    figure = Figure(figsize=(11, 8), layout="constrained")
    panels = figure.subplots(len(_styles(table)), len(_SYMBOLS), sharex=True, sharey="row")
    fine = np.linspace(PULL_BINS[0], PULL_BINS[-1], 201)
    for method, row in zip(_styles(table), panels, strict=True):
        row[0].set_ylabel(f"{method}: density")
        for index, panel in enumerate(row):
            _histograms(panel, table, method, densities[:, index], PULL_BINS)
            panel.plot(fine, np.exp(-fine * fine / 2) / np.sqrt(2 * np.pi), "k:")
    for symbol, panel in zip(_SYMBOLS, panels[-1], strict=True):
        panel.set_xlabel(f"pull of {symbol}")
    return _with_legend(figure, "Pulls, and a Gaussian of width 1 (dotted)")


def probability_figure(table: Columns, densities: Floats) -> Figure:
    figure = Figure(figsize=(11, 3.4), layout="constrained")
    panels = figure.subplots(1, len(_styles(table)), sharey=True)
    for method, panel in zip(_styles(table), panels, strict=True):
        _histograms(panel, table, method, densities, PROBABILITY_BINS)
        panel.axhline(1, color="black", linestyle=":")
        panel.set(title=method, xlabel="χ² probability", xlim=(0, 1), ylim=(0, 2.5))
    panels[0].set_ylabel("density")
    return _with_legend(figure, "χ² probability, which is flat if the errors are right")


def _styles(table: Columns) -> dict[str, dict[str, Any]]:
    return {method: style for method, style in _STYLES.items() if method in table["method"]}


def _histograms(panel: Axes, table: Columns, method: str, densities: Floats, bins: Floats) -> None:
    """One for each momentum, coloured from low to high."""
    shade = LogNorm(table["p"].min(), table["p"].max() * 1.5)
    for row in np.flatnonzero(table["method"] == method):
        momentum = table["p"][row]
        panel.stairs(densities[row], bins, color=colormaps["viridis"](shade(momentum)), label=f"{momentum:g} GeV")


def _with_legend(figure: Figure, title: str) -> Figure:
    figure.suptitle(title)
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside right center", frameon=False)
    return figure
