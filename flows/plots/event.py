"""One event's hits and tracks, across the beam and along it."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Wedge
from matplotlib.ticker import LogLocator

from tripletfit.model.base.arrays import Columns, Floats
from tripletfit.model.base.errors import InputError
from tripletfit.model.config import Config
from tripletfit.model.config.detector import Detector
from tripletfit.model.event_data.hits import Hits
from tripletfit.model.event_data.identifiers import hit_ids, track_hit_rows

_HELIX = ("kappa", "phi", "theta", "d0", "z0")
_POINTS = 48
_COLOURS = colormaps["tab10"]([0, 1, 2, 3, 4, 5, 6, 8, 9])  # without its grey, which is for unused hits
_MAX_TRACKS_APART = 40


def draw_event(hits: Hits, tracks: Columns, config: Config, event_id: int | None = None) -> Figure:
    """The event `event_id`, by default that of the first hit. `tracks` has the columns of a track file.

    A track is its fitted helix from the beam line to its last hit, or a dashed line through its hits if it has no fit.
    """
    detector = config.detector
    in_event = np.ones(len(hits), bool)
    if hits.event_id is not None and len(hits):
        event_id = int(hits.event_id[0]) if event_id is None else event_id
        in_event = hits.event_id == event_id
        if not in_event.any():
            raise InputError(f"event {event_id} has no hits")
    points = np.array([hits.x, hits.y, hits.z])
    rows, count = track_hit_rows(tracks, hit_ids(hits))
    first = np.cumsum(count) - count
    shown = np.flatnonzero(in_event[rows[first]])
    members = [rows[first[track] : first[track] + count[track]] for track in shown]
    helices = np.array([np.asarray(tracks.get(name, np.full(len(count), np.nan)), float)[shown] for name in _HELIX]).T
    fitted = np.isfinite(helices).all(axis=1)
    curves = [
        _helix(helix, points[:, own], config.beam.position) if has_fit else points[:, own]
        for helix, own, has_fit in zip(helices, members, fitted, strict=True)
    ]
    visible = in_event & detector.encloses(*points)

    figure = Figure(figsize=(15, 6.8), layout="constrained")
    across, along = figure.subplots(1, 2, width_ratios=(1, 1.25))
    _draw_layers(across, along, detector)
    colours = _colours(figure, along, helices, config)
    used = np.concatenate([np.empty(0, int), *members])
    hit_colours = np.repeat(colours, count[shown], axis=0)
    hit_area = float(np.clip(4000 / max(visible.sum(), 1) ** 0.8, 0.8, 30))
    width = float(np.clip(6 / max(len(shown), 1) ** 0.4, 0.3, 1.4))
    styles = ["solid" if has_fit else "dashed" for has_fit in fitted] or ["solid"]
    for axes, project in ((across, _across), (along, _along)):
        # Rasterised, or a PDF of a large event would take minutes to show.
        axes.scatter(
            *project(points[:, visible]), hit_area, "0.45", linewidths=0, rasterized=bool(visible.sum() > 5000)
        )
        lines = [project(curve).T for curve in curves]
        axes.add_collection(LineCollection(lines, colors=colours, linewidths=width, linestyles=styles, zorder=2))
        axes.scatter(*project(points[:, used]), max(1.3 * hit_area, 3), hit_colours, linewidths=0, zorder=3)

    radius = 1.03 * detector.envelope_radius_mm
    reach = 1.08 * np.abs(hits.z[visible]).max(initial=radius / 2)
    across.set(xlabel="x (mm)", ylabel="y (mm)", xlim=(-radius, radius), ylim=(-radius, radius), aspect="equal")
    along.set(xlabel="z (mm)", ylabel="r (mm)", xlim=(-reach, reach), ylim=(0, radius))
    title = f"{visible.sum():,} hits, {len(shown):,} tracks"
    if outside := in_event.sum() - visible.sum():
        title += f" ({outside:,} more hits lie outside the layers)"
    figure.suptitle(title if event_id is None else f"Event {event_id}: {title}")
    return figure


def _across(points: Floats) -> Floats:
    return points[:2]


def _along(points: Floats) -> Floats:
    return np.array([points[2], np.hypot(points[0], points[1])])


def _helix(parameters: Floats, own_hits: Floats, beam: complex) -> Floats:
    """Points of shape (3, n) from the perigee to the last of the track's hits."""
    kappa, phi, theta, d0, z0 = parameters
    curvature, heading = kappa / np.sin(theta), np.exp(1j * phi)
    # In the plane as complex numbers, from the perigee and with the track's direction as the real axis.
    offset = (own_hits[0] + 1j * own_hits[1] - beam) / heading - 1j * d0
    turn = np.unwrap(np.angle(1 + 1j * curvature * offset))[-1]
    arc = np.linspace(0, turn / curvature if curvature else offset[-1].real, _POINTS)
    chord = arc * np.sinc(curvature * arc / (2 * np.pi)) * np.exp(0.5j * curvature * arc)
    place = beam + heading * (1j * d0 + chord)
    return np.array([place.real, place.imag, z0 + arc / np.tan(theta)])


def _colours(figure: Figure, axes: Axes, helices: Floats, config: Config) -> Floats:
    """Few tracks get colours that tell them apart in both views. Many are coloured by pT, with a scale."""
    if len(helices) <= _MAX_TRACKS_APART:
        return np.asarray(_COLOURS[np.arange(len(helices)) % len(_COLOURS)])
    least = config.tracks.pt_min_gev
    with np.errstate(divide="ignore"):
        pt = config.detector.gev_per_mm * np.sin(helices[:, 2]) / np.abs(helices[:, 0])
    pt = np.nan_to_num(pt, nan=least).clip(least, 1000 * least)
    scale = ScalarMappable(LogNorm(least, max(np.quantile(pt, 0.95), 2 * least)), "turbo")
    bar = figure.colorbar(scale, ax=axes, label="$p_T$ (GeV)", extend="both", fraction=0.03, pad=0.01)
    bar.set_ticks(LogLocator(subs=(1, 2, 3, 5)))
    bar.ax.yaxis.set_major_formatter("{x:g}")
    bar.minorticks_off()
    return np.asarray(scale.to_rgba(pt))


def _draw_layers(across: Axes, along: Axes, detector: Detector) -> None:
    """Seen along the beam, discs are rings, drawn once for each size. Passive layers are dotted."""
    rings = set()
    for layer in detector.scatterers:
        (r, z), style = layer.surface.ends(), "solid" if layer.active else "dotted"
        along.plot(z, r, color="0.82", linewidth=0.8, linestyle=style, zorder=0)
        if not layer.surface.is_disc:
            across.add_patch(Circle((0, 0), r[0], fill=False, color="0.82", linewidth=0.8, linestyle=style, zorder=0))
        elif layer.active:
            rings.add((r[0], r[1]))
    for inner, outer in sorted(rings):
        across.add_patch(Wedge((0, 0), outer, 0, 360, width=outer - inner, color="0.96", linewidth=0, zorder=-1))
