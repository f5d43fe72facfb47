"""The finder's efficiency against its budget of clocks, and against the density of hits."""

from collections.abc import Mapping

from matplotlib.figure import Figure


def draw_overload(by_budget: Mapping[int, float], by_density: Mapping[str, Mapping[float, float]]) -> Figure:
    figure = Figure(figsize=(8, 3.2), layout="constrained")
    time, density = figure.subplots(1, 2, sharey=True)
    time.plot(list(by_budget), list(by_budget.values()), marker="o")
    time.set(xlabel="hardware.budget, clocks a sector", ylabel="efficiency, %", xlim=(0, None), ylim=(0, 103))
    for (name, curve), marker in zip(by_density.items(), "os^", strict=False):
        density.plot(list(curve), list(curve.values()), marker=marker, label=name)
    density.set(xlabel="hits, relative to TrackML's event")
    density.legend()
    for axes in (time, density):
        axes.grid(alpha=0.3)
    return figure
