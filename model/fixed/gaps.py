"""What can lie between two hits in a row, by their layers. The fixed-point fit holds this in tables."""

from dataclasses import dataclass
from functools import lru_cache
from itertools import product

import numpy as np

from tripletfit.model.base.arrays import Ints
from tripletfit.model.config import Config
from tripletfit.model.config.detector import Detector
from tripletfit.model.config.layer import Layer
from tripletfit.model.event_data.hits import Hits
from tripletfit.model.geometry.between import crossing_shares, ways_between
from tripletfit.model.geometry.surface import Surface

# A track that passes this near to a layer's end, as a share of its length, may have missed it.
_EDGE_SHARE = 0.03


@dataclass(frozen=True)
class _Gap:
    """For each way from one layer to another: its holes, and the scatterers that it crosses, in order."""

    ways: frozenset[tuple[int, tuple[int, ...]]]
    least_holes: int

    @property
    def most_holes(self) -> int:
        return max((holes for holes, _ in self.ways), default=0)


def scatterers_between(config: Config) -> dict[tuple[int, int], list[Layer]]:
    """For the pairs of layers that are no more than `finder.max_holes` apart. The number of layers is the beam's."""
    detector, allowed = config.detector, config.finder.max_holes
    between = {}
    for (start, end), gap in _gaps(detector).items():
        from_beam = start == len(detector.layers)
        if gap.least_holes <= allowed and (config.beam.constrain or not from_beam):
            ways = sorted((crossed for holes, crossed in gap.ways if holes <= allowed), key=len, reverse=True)
            between[start, end] = [detector.scatterers[at] for at in dict.fromkeys(at for way in ways for at in way)]
    return between


def with_holes(config: Config, holes: int) -> Config:
    """For a fit whose segments may skip so many layers, which can be more than the finder allows for."""
    return config.model_copy(update={"finder": config.finder.model_copy(update={"max_holes": holes})})


def holes_of(hits: Hits, layers: Ints, rows: Ints, config: Config) -> Ints:
    """For each track of `rows`, the most layers that it skips between two hits, or between the beam and its first."""
    detector, layer = config.detector, layers[rows]
    if config.beam.constrain:
        layer = np.vstack([np.full(rows.shape[1], len(detector.layers)), layer])
    bounds = np.zeros((2, len(detector.layers) + 1, len(detector.layers)), np.int8)
    for pair, gap in _gaps(detector).items():
        bounds[:, *pair] = gap.least_holes, gap.most_holes
    holes, most = bounds[:, layer[:-1], layer[1:]]
    if (unsure := holes < most).any():
        r, z = np.hypot(hits.x[rows], hits.y[rows]), hits.z[rows]
        if config.beam.constrain:
            at_beam = z[0] - r[0] * (z[-1] - z[0]) / np.maximum(r[-1] - r[0], 1e-3)
            r, z = np.vstack([0 * r[0], r]), np.vstack([at_beam, z])
        shares = crossing_shares(detector.surfaces, (r[:-1][unsure], z[:-1][unsure]), (r[1:][unsure], z[1:][unsure]))
        others = np.arange(len(detector.layers))[:, None]
        crossed = np.isfinite(shares) & (others != layer[:-1][unsure]) & (others != layer[1:][unsure])
        holes[unsure] = np.maximum(holes[unsure], crossed.sum(axis=0))
    return np.asarray(holes.max(axis=0))


@lru_cache(maxsize=16)
def _gaps(detector: Detector) -> dict[tuple[int, int], _Gap]:
    surfaces = Surface.stack(each.surface for each in detector.scatterers)
    surely = surfaces.widened(-_EDGE_SHARE * (surfaces.high - surfaces.low) * (not detector.is_barrel), 0)
    active = np.array([each.active for each in detector.scatterers])
    places = [*detector.layer_scatterers, -1]
    ends = [*(each.surface for each in detector.layers), Surface.cylinder(0, detector.envelope_half_length_mm)]
    gaps = {}
    for start, end in product(range(len(ends)), range(len(detector.layers))):
        lines, others = (
            ways_between(ends[start], ends[end]),
            ~np.isin(np.arange(len(active)), [places[start], places[end]]),
        )
        shares = np.where(others[:, None] & (start != end), crossing_shares(surfaces, *lines), np.nan)
        orders = np.unique(np.where(np.isfinite(np.sort(shares, axis=0)), np.argsort(shares, axis=0), -1), axis=1)
        ways = frozenset((int(active[way[way >= 0]].sum()), (*way[way >= 0].tolist(),)) for way in orders.T)
        holes = np.isfinite(crossing_shares(surely, *lines)[others & active & (start != end)]).sum(axis=0)
        # In a barrel every track crosses every layer, however short.
        gaps[start, end] = _Gap(
            ways, int(holes.max() if detector.is_barrel else holes.min(initial=len(active)) * bool(len(holes)))
        )
    return gaps
