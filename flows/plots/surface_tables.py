"""The window tables of a plan through any surfaces: the most used of each kind, with simulated tracks in them."""

from collections import defaultdict

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tripletfit.luts.coverage import Coverage, Probe, probes
from tripletfit.model.base.arrays import Bools, Floats
from tripletfit.model.config import Config
from tripletfit.model.event_data.track_hits import TrackHits
from tripletfit.model.finding.plan import Extension, Seed
from tripletfit.model.finding.points import PHI_STEP, Grid, signed_turn
from tripletfit.model.finding.windows import WindowTables

_TRACKS_SHOWN, _COLUMNS = 2000, 5


def draw_surface_tables(config: Config, tables: WindowTables, tracks: TrackHits, coverage: Coverage) -> Figure:
    """For each sequence of shapes a pair of panels, with φ above and z or r below, taken from the window's middle."""
    grid, layers = Grid.of(config.detector), config.detector.layers
    by_step: dict[Seed | Extension, list[Probe]] = defaultdict(list)
    for probe in (probe for route in probes(config, tables, tracks) for probe in route):
        by_step[probe.step].append(probe)
    by_use = sorted(by_step, key=lambda step: coverage.users[step.table])
    shown = dict(sorted({tuple(layers[at].shape for at in _layers(step)): step for step in by_use}.items()))
    columns = max(min(len(shown), _COLUMNS), 1)
    rows = max(-(-len(shown) // columns), 1)
    figure = Figure(figsize=(4.4 * columns, 7 * rows), layout="constrained")
    for number, (shapes, step) in enumerate(shown.items()):
        first = 2 * (number // columns) * columns + number % columns + 1
        around, along = (figure.add_subplot(2 * rows, columns, first + below) for below in (0, columns))
        source, target = (layers[at].surface for at in _layers(step)[-2:])
        parts = []
        for probe in by_step[step]:
            windows, length = probe.windows, abs(target.along(grid.r_step_mm, grid.z_step_mm))
            place = source.along(probe.source.r * grid.r_step_mm, probe.source.z * grid.z_step_mm)
            turn = signed_turn(probe.phi - windows.phi_start - windows.phi_width // 2), windows.phi_width / 2
            rise = probe.along - (windows.low + windows.high) / 2, (windows.high - windows.low) / 2
            parts.append(np.array([place, probe.inside, *np.multiply(turn, PHI_STEP), *np.multiply(rise, length)]))
        every = np.hstack(parts)
        place, held, *ends = every[:, :: -(-every.shape[1] // _TRACKS_SHOWN)]
        _panel(around, place, ends[0], ends[1], held > 0)
        _panel(along, place, ends[2], ends[3], held > 0)
        title = f"{' → '.join(shapes)}\n{step.table}: keeps {coverage.tables[step.table]:.2%}"
        around.set(title=title, ylabel="φ from the window's middle (rad)")
        along.set(
            xlabel=f"{'r' if source.is_disc else 'z'} in layer {_layers(step)[-2]} (mm)",
            ylabel=f"{'r' if target.is_disc else 'z'} from the window's middle (mm)",
        )
    if shown:
        figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, markerscale=3)
    return figure


def _layers(step: Seed | Extension) -> tuple[int, ...]:
    return (step.inner, step.outer) if isinstance(step, Seed) else (step.far, step.near, step.third)


def _panel(axes: Axes, place: Floats, offset: Floats, reach: Floats, held: Bools) -> None:
    filled = reach >= 0
    axes.vlines(place[filled], -reach[filled], reach[filled], "tab:blue", alpha=0.06, label="each track's window")
    axes.plot(place[held], offset[held], ".", color="0.15", markersize=1.5, label="its hit")
    axes.plot(place[~held & filled], offset[~held & filled], "x", color="tab:red", markersize=3, label="lost")
