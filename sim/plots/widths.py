"""The plots of the word-length studies."""

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from tripletfit.model.arrays import Columns


def widths_figure(table: Columns) -> Figure:
    figure = Figure(figsize=(10, 4), layout="constrained")
    error, resolution = figure.subplots(1, 2, sharex=True)
    momenta = np.unique(table["p"])
    for p, colour in zip(momenta, colormaps["viridis"](np.linspace(0, 0.85, len(momenta))), strict=True):
        rows = table["p"] == p
        bits = table["bits"][rows]
        error.semilogy(bits, table["error_sigma"][rows], "o-", color=colour, label=f"{p:g} GeV")
        resolution.semilogy(bits, 100 * table["sigma_p_rel"][rows], "o-", color=colour)
        resolution.axhline(100 * table["sigma_p_rel_float"][rows][0], color=colour, linestyle=":")
    error.set(xlabel="bits", ylabel="error of κ against float (σ, rms)")
    resolution.set(xlabel="bits", ylabel="σp/p (%); dotted: float")
    error.xaxis.set_major_locator(MaxNLocator(integer=True))
    error.legend(title="p", frameon=False)
    return figure
