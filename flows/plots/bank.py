"""The plots of the study of pattern banks."""

from itertools import cycle
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from tripletfit.model.base.arrays import Columns

_DASHES: tuple[Any, ...] = ("-", "--", "-.", ":")
_WORK = {"patterns": "patterns of one sector", "roads": "roads an event", "fits": "triplet fits an event"}


def _labels(table: Columns) -> np.ndarray:
    return np.array([f"{phi} × {z}" for phi, z in zip(table["phi_strips"], table["z_strips"], strict=True)])


def _colours(count: int) -> np.ndarray:
    return np.asarray(colormaps["viridis"](np.linspace(0, 0.85, count)))


def coverage_figure(curves: Columns) -> Figure:
    figure = Figure(figsize=(10, 4.5), layout="constrained")
    axes, label = figure.subplots(), _labels(curves)
    names = list(dict.fromkeys(label))
    colours = dict(zip(names, _colours(len(names)), strict=True))
    dashes = dict(zip(np.unique(curves["dont_care_bits"]), cycle(_DASHES)))
    for name, colour in colours.items():
        for bits, dash in dashes.items():
            rows = (label == name) & (curves["dont_care_bits"] == bits) & (curves["coverage"] < 1)
            axes.plot(curves["patterns"][rows], curves["coverage"][rows], color=colour, linestyle=dash)
    axes.set(xscale="log", yscale="logit", ylim=(0.05, 0.9995), xlabel=_WORK["patterns"], ylabel="coverage (%)")
    ticks = (0.1, 0.5, 0.9, 0.99, 0.999)
    axes.set_yticks(ticks, [f"{100 * tick:g}" for tick in ticks])
    axes.yaxis.set_minor_formatter(NullFormatter())
    axes.grid(alpha=0.3)
    handles = [Line2D([], [], color=colour, label=f"{name} superstrips") for name, colour in colours.items()]
    handles += [
        Line2D([], [], color="grey", linestyle=dash, label=f"{n} don't-care bits") for n, dash in dashes.items()
    ]
    figure.legend(handles=handles, loc="outside right upper", frameon=False)
    return figure


def work_figure(table: Columns) -> Figure:
    """The first row of `table` is the window tables'."""
    figure = Figure(figsize=(10, 4), layout="constrained")
    banks = {name: values[1:] for name, values in table.items()}
    label = _labels(banks)
    names = list(dict.fromkeys(label))
    all_bits = np.unique(banks["dont_care_bits"][np.isfinite(banks["dont_care_bits"])])
    for axes, (column, title) in zip(figure.subplots(1, 3), _WORK.items(), strict=True):
        for bits, colour in zip(all_bits, _colours(len(all_bits)), strict=True):
            rows = banks["dont_care_bits"] == bits
            places = [names.index(name) for name in label[rows]]
            axes.plot(places, banks[column][rows], "o-", color=colour, label=f"{bits:.0f} don't-care bits")
        if np.isfinite(table[column][0]):
            axes.axhline(table[column][0], color="black", linestyle=":", label="window tables")
        axes.set(xlabel="superstrips, φ × z", ylabel=title)
        axes.set_xticks(range(len(names)), names, rotation=30, ha="right")
        if (shown := table[column][table[column] > 0]).size and shown.max() > 5 * shown.min():
            axes.set_yscale("log")
            axes.yaxis.set_major_locator(LogLocator(subs=(1, 3)))
            axes.yaxis.set_minor_formatter(NullFormatter())
        else:
            axes.set_ylim(bottom=0)
        axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.10g}"))
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=5, frameon=False)
    return figure
