"""The window tables: each one's window, with simulated tracks on top of it."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tripletfit.luts.coverage import Coverage, inside_windows
from tripletfit.model.base.arrays import Bools, Floats
from tripletfit.model.config import Config
from tripletfit.model.event_data.track_hits import TrackHits
from tripletfit.model.finding.barrel_windows import BarrelTables, Table
from tripletfit.model.finding.planning import plan_of
from tripletfit.model.finding.points import PHI_STEP, Grid, signed_turn
from tripletfit.model.finding.windows import GAIN_FRACTION_BITS

_TRACKS_SHOWN = 3000


def draw_tables(config: Config, tables: BarrelTables, tracks: TrackHits, coverage: Coverage) -> Figure:
    """A column for each table, with φ above and z below."""
    grid, tracks = Grid.of(config.detector), tracks[:, :_TRACKS_SHOWN]
    points, inside = grid.points(tracks.x, tracks.y, tracks.z), inside_windows(config, tables, tracks)
    figure = Figure(figsize=(4.4 * len(tables), 7.4), layout="constrained")
    columns = dict(zip(tables, figure.subplots(2, len(tables), squeeze=False).T, strict=True))

    def turn(start: int, end: int) -> Floats:
        return signed_turn(points.phi[end] - points.phi[start]) * PHI_STEP

    for seed in plan_of(config).seeds:
        table, (around, along), z = tables[seed.table], columns[seed.table], tracks.z[seed.inner]
        words, edges = _by_first_axis(table), table.axes[0].edges() * grid.z_step_mm
        held = inside[seed.table]
        filled = words["z_low"] <= words["z_high"]
        reach, z_low, z_high = (np.ma.array(words[name], mask=~filled) for name in ("phi_reach", "z_low", "z_high"))
        _panel(around, edges, -reach * PHI_STEP, reach * PHI_STEP, np.abs(z), turn(seed.inner, seed.outer), held)
        rise = (tracks.z[seed.outer] - z) * np.where(z < 0, -1, 1)
        _panel(along, edges, z_low * grid.z_step_mm, z_high * grid.z_step_mm, np.abs(z), rise, held)
        around.set(ylabel="Δφ to the partner (rad)")
        along.set(xlabel=f"|z| in layer {seed.inner} (mm)", ylabel="Δz to the partner, mirrored (mm)")

        for extension in seed.extensions:
            table, (around, along), held = tables[extension.table], columns[extension.table], inside[extension.table]
            words, edges = _by_first_axis(table), table.axes[0].edges() * PHI_STEP
            masked = {
                name: np.ma.array(word, mask=words["phi_low"] > words["phi_high"]) for name, word in words.items()
            }
            pair, third = turn(extension.far, extension.near), turn(extension.near, extension.third)
            low, high = (masked[name] * PHI_STEP for name in ("phi_low", "phi_high"))
            _panel(around, edges, low, high, np.abs(pair), third * np.where(pair < 0, -1, 1), held)
            # The ratio of a short Δz is all margin, so only the steeper half of the tracks is drawn.
            rise = tracks.z[extension.near] - tracks.z[extension.far]
            steep = np.abs(rise) > np.median(np.abs(rise))
            gain = (tracks.z[extension.third] - tracks.z[extension.near])[steep] / rise[steep]
            low, high = (masked[name] / 2**GAIN_FRACTION_BITS for name in ("gain_low", "gain_high"))
            _panel(along, edges, low, high, np.abs(pair)[steep], gain, held[steep])
            around.set(ylabel="Δφ to the third hit, mirrored (rad)")
            along.set(xlabel="|Δφ| of the pair (rad)", ylabel="Δz to the third hit / Δz of the pair")

    for name, (around, _) in columns.items():
        around.set_title(f"{name}: keeps {coverage.tables[name]:.2%}")
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, markerscale=3)
    return figure


def _by_first_axis(table: Table) -> dict[str, Floats]:
    return {name: words.reshape(len(table.axes[0]), -1).astype(float) for name, words in table.words.items()}


def _panel(axes: Axes, edges: Floats, low: Floats, high: Floats, x: Floats, y: Floats, held: Bools) -> None:
    """`low` and `high` have a column for each radial bin, and are masked where the window is empty."""
    bottom, top = np.ma.filled(low.min(axis=1), np.nan), np.ma.filled(high.max(axis=1), np.nan)
    band = (np.repeat(edges, 2)[1:-1], np.repeat(bottom, 2), np.repeat(top, 2))
    axes.fill_between(*band, color="#c6dbef", linewidth=0, label="window, over all radial bins")
    axes.plot(x[held], y[held], ".", markersize=1.5, color="#08519c", label="track inside")
    axes.plot(x[~held], y[~held], ".", markersize=3, color="#d62728", label="track outside")
