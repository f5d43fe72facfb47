"""The plots of the study of cuts. Each takes its table, with a row for each trial."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import StrMethodFormatter

from tripletfit.model.base.arrays import Columns

_COLOUR = "#0072b2"
_CHOSEN: dict[str, Any] = {"marker": "*", "markersize": 14, "color": "#d55e00", "linestyle": "", "label": "chosen"}
_LIMIT: dict[str, Any] = {"color": "black", "linestyle": ":", "label": "limit on fakes"}
_FIGURES = {
    "efficiency": ("efficiency (%)", 100),
    "fake_rate": ("fakes (%)", 100),
    "candidates": ("triplet fits an event", 1),
    "links": ("links an event", 1),
}


def scan_figure(table: Columns, keys: Sequence[str], max_fakes: float) -> Figure:
    """The trials that differ from the chosen one in one key."""
    figure, chosen = Figure(figsize=(12, 8), layout="constrained"), table["chosen"].argmax()
    panels = figure.subplots(len(_FIGURES), len(keys), sharex="col")
    for key, column in zip(keys, panels.T, strict=True):
        same = np.logical_and.reduce([table[other] == table[other][chosen] for other in keys if other != key])
        rows = np.flatnonzero(same)[np.argsort(table[key][same])]
        for axes, (name, (_, scale)) in zip(column, _FIGURES.items(), strict=True):
            axes.plot(table[key][rows], scale * table[name][rows], "o-", markersize=4, color=_COLOUR)
            axes.plot(table[key][chosen], scale * table[name][chosen], **_CHOSEN)
            axes.yaxis.set_major_formatter(StrMethodFormatter("{x:,g}"))
            axes.grid(alpha=0.3)
        column[0].set_ylim(100 - 1.1 * (lost := max(100 * (1 - table["efficiency"][rows].min()), 0.5)), 100 + lost / 10)
        column[1].axhline(100 * max_fakes, **_LIMIT)
        column[-1].set_xlabel(key)
        for axes in column[1:]:
            axes.set_ylim(0, 1.05 * axes.get_ylim()[1])
    for axes, (label, _) in zip(panels[:, 0], _FIGURES.values(), strict=True):
        axes.set_ylabel(label)
    figure.suptitle("Each key about the chosen cuts (star), and the limit on fakes (dotted)")
    return figure


def trial_figure(table: Columns, max_fakes: float) -> Figure:
    figure, chosen = Figure(figsize=(12, 4.2), layout="constrained"), table["chosen"] == 1
    panels, allowed = figure.subplots(1, 2, sharey=True), table["fake_rate"] <= max_fakes
    lost = 100 * (1 - table["efficiency"])
    for axes, name in zip(panels, ("fake_rate", "candidates"), strict=True):
        label, scale = _FIGURES[name]
        values = scale * table[name]
        axes.plot(values[allowed], lost[allowed], "o", markersize=4, color=_COLOUR, label="within the limit")
        axes.plot(values[~allowed], lost[~allowed], "x", markersize=4, color="grey", label="above it")
        axes.plot(values[chosen], lost[chosen], **_CHOSEN)
        axes.set_xlabel(label)
        axes.grid(alpha=0.3)
    panels[0].axvline(100 * max_fakes, **_LIMIT)
    panels[0].set_yscale("symlog", linthresh=0.1)
    panels[0].set(ylabel="particles lost (%)", ylim=(-0.02, 120))
    panels[0].yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right center", frameon=False)
    figure.suptitle("All trials")
    return figure
