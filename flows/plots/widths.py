"""The plots of the studies of word length."""

from collections.abc import Mapping

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from tripletfit.model.base.arrays import Columns

_INPUT_COLOUR, _COLOUR = "#d55e00", "#0072b2"


def error_figure(table: Columns, knob: str, max_error: float) -> Figure:
    errors = {"error_sigma": "κ", "error_theta": "ϑ", "error_chi2": "χ²"}
    labels = {name: (f"error of {symbol} against float (σ, rms)", 1.0) for name, symbol in errors.items()}
    shares = {
        "tail_share": "κ off by over 0.25 σ",
        "chi2_flip_share": "χ² decisions flipped",
        "saturated_share": "saturated",
    }
    figure, panels = _against_bits(table, knob, labels | {name: (f"{text} (%)", 100) for name, text in shares.items()})
    for panel in panels[:3]:
        panel.axhline(max_error, color="black", linestyle="--", linewidth=1)
        panel.annotate("budget", (0.02, max_error), xycoords=("axes fraction", "data"), va="bottom")
    for panel in panels[3:]:
        panel.set_yscale("symlog", linthresh=0.01)
        panel.set_ylim(-0.001, 120)
    return figure


def resolution_figure(table: Columns, knob: str) -> Figure:
    labels = {"sigma_p_rel": ("σp/p (%)", 100.0), "sigma_phi": ("σφ (mrad)", 1e3), "sigma_theta": ("σϑ (mrad)", 1e3)}
    figure, _ = _against_bits(
        table, knob, {name: label for name, label in labels.items() if np.isfinite(table[name]).any()}
    )
    figure.suptitle("Resolution, with the float fit's dotted")
    return figure


def cost_figure(table: Columns, knob: str, target: str) -> Figure:
    figure = Figure(figsize=(11, 3.3), layout="constrained")
    groups = {
        "cells": {"lut": "LUTs", "ff": "flip-flops"},
        "blocks": {"dsp": "multipliers", "bram": "block RAMs"},
        "clocks": {"latency": "latency"},
    }
    for panel, (unit, series) in zip(figure.subplots(1, 3), groups.items(), strict=True):
        for name, label in series.items():
            panel.plot(table["bits"], table[name], "o-", markersize=4, label=label)
        _finish(panel, knob, unit)
        panel.set_ylim(0, 1.1 * max(table[name].max() for name in series))
        panel.legend(frameon=False)
    figure.suptitle(f"Estimated cost on {target}")
    return figure


def finder_figure(table: Columns, knob: str) -> Figure:
    figure = Figure(figsize=(11, 3.3), layout="constrained")
    for panel, (name, label) in zip(
        figure.subplots(1, 2), {"efficiency": "efficiency", "fake_rate": "fakes"}.items(), strict=True
    ):
        panel.errorbar(table["bits"], 100 * table[name], 100 * table[f"{name}_err"], fmt="o-", markersize=4)
        panel.axhline(100 * table[f"{name}_float"][0], color="black", linestyle=":")
        _finish(panel, knob, f"{label} (%)")
    figure.suptitle("The finder, with the float engine dotted")
    return figure


def budget_figure(budget: Columns) -> Figure:
    figure = Figure(figsize=(11, 1.2 + 0.21 * len(budget["signal"])), layout="constrained")
    share, worst = figure.subplots(1, 2, sharey=True)
    colours = np.where(np.isnan(budget["bits"]), _INPUT_COLOUR, _COLOUR)
    names = [
        name if np.isnan(bits) else f"{name} ({bits:g})"
        for name, bits in zip(budget["signal"], budget["bits"], strict=True)
    ]
    share.barh(names, 100 * budget["share"], color=colours)
    worst.barh(names, np.nan_to_num(budget["worst_error"], posinf=0), color=colours)
    share.set(xlabel=f"share of the error variance of κ at {budget['p'][0]:g} GeV (%)", ylim=(len(names) - 0.4, -0.6))
    worst.set_xlabel("largest error of any output at any momentum (σ, rms)")
    figure.suptitle("Error budget: signal (bits)")
    return figure


def front_figure(table: Columns, max_error: float) -> Figure:
    figure = Figure(figsize=(9, 4.5), layout="constrained")
    panel, size = figure.subplots(), table["lut"] + table["ff"]
    shown = (table["error"] < 30 * max_error) | (table["design"] == "chosen")
    styles = {
        "uniform": ("s--", "grey", "one width for all: formats.bits"),
        "front": (".-", _COLOUR, "a width for each signal"),
        "chosen": ("*", _INPUT_COLOUR, "chosen, on fresh tracks"),
    }
    for design, (line, colour, label) in styles.items():
        rows = shown & (table["design"] == design)
        panel.semilogy(
            size[rows], table["error"][rows], line, color=colour, label=label, markersize=15 if line == "*" else 5
        )
    for row in np.flatnonzero(shown & (table["design"] == "uniform")):
        panel.annotate(str(table["bits"][row]), (size[row], table["error"][row]), (4, 4), textcoords="offset points")
    panel.axhline(max_error, color="black", linestyle=":", label="budget")
    panel.set(xlabel="LUTs + flip-flops (estimated)", ylabel="largest error against float (σ, rms)")
    panel.grid(alpha=0.3)
    panel.legend(frameon=False)
    return figure


def _against_bits(table: Columns, knob: str, columns: Mapping[str, tuple[str, float]]) -> tuple[Figure, list[Axes]]:
    """A panel for each column, given its label and scale, with a line for each momentum."""
    across = min(len(columns), 3)
    down = len(columns) // across
    figure = Figure(figsize=(11, 0.5 + 3.1 * down), layout="constrained")
    panels = list(figure.subplots(down, across, squeeze=False).ravel())
    momenta = np.unique(table["p"])
    for panel, (name, (label, scale)) in zip(panels, columns.items(), strict=True):
        for p, colour in zip(momenta, colormaps["viridis"](np.linspace(0, 0.85, len(momenta))), strict=True):
            rows = table["p"] == p
            values, errors = scale * table[name][rows], scale * table[f"{name}_err"][rows]
            panel.errorbar(table["bits"][rows], values, errors, fmt="o-", markersize=3, color=colour, label=f"{p:g}")
            if f"{name}_float" in table:
                panel.axhline(scale * table[f"{name}_float"][rows][0], color=colour, linestyle=":")
        if (table[name] > 0).any():
            panel.set_yscale("log")
        _finish(panel, knob, label)
    figure.legend(*panels[0].get_legend_handles_labels(), title="p (GeV)", loc="outside right center", frameon=False)
    return figure, panels


def _finish(panel: Axes, knob: str, label: str) -> None:
    panel.set(xlabel=f"formats.{knob}" if knob.endswith("bits") else f"bits of {knob}", ylabel=label)
    panel.xaxis.set_major_locator(MaxNLocator(7, integer=True))
    panel.grid(alpha=0.3)
