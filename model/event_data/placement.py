"""Which layer holds a point, and whether a file's hits can belong to the detector at all."""

import numpy as np

from tripletfit.model.base.arrays import Floats, Ints
from tripletfit.model.base.errors import InputError
from tripletfit.model.config import load_config
from tripletfit.model.config.detector import Detector
from tripletfit.model.config.loading import PRESETS
from tripletfit.model.geometry.surface import NO_SURFACE, holder_of

_SAMPLE_HITS = 50_000
_TRACK_LAYERS = 3
# A file may hold a whole tracker, of which the barrel is a part. Below this share, hits lie in layers by chance.
_CHANCE_SHARE = 0.02
# A hit that names its layer can be fitted wherever it lies, so it need only come within this share of its depth.
_NAMED_SLACK = 0.1
_UNITS_MM = {"cm": 10.0, "m": 1000.0, "µm": 0.001}


def locate(x: Floats, y: Floats, z: Floats, detector: Detector) -> Ints:
    """The layer that holds each point, or `NO_SURFACE`."""
    with np.errstate(over="ignore", invalid="ignore"):
        return holder_of(detector.extents, np.sqrt(x * x + y * y), z)


def check_placement(x: Floats, y: Floats, z: Floats, layer: Ints | None, detector: Detector, source: str) -> None:
    """Refuse hits that lie nowhere near their layers, with the unit or the preset that would put them there."""
    if len(x) < _TRACK_LAYERS:
        return
    rows = np.random.default_rng(0).choice(len(x), min(len(x), _SAMPLE_HITS), replace=False)
    points, layer = np.stack([x[rows], y[rows], z[rows]]), None if layer is None else layer[rows]
    with np.errstate(over="ignore", invalid="ignore"):
        if _plausible_share(points, layer, detector):
            return
        low, high = np.quantile(np.hypot(*points[:2]), [0.01, 0.99], method="nearest")
        cause = _cause(points, layer, detector)
    r, z = detector.surfaces.ends()
    discs = "" if detector.is_barrel else f", and reach |z| = {np.abs(z).max():g} mm"
    raise InputError(
        f"{source}: the hits lie nowhere near their layers: their radii are {low:.4g} to {high:.4g} and |z| reaches "
        f"{np.abs(points[2]).max():.4g}, but the layers are at {r.min():g} to {r.max():g} mm{discs}; {cause}"
    )


def _plausible_share(points: Floats, layer: Ints | None, detector: Detector) -> float:
    """The share of hits at their layers; or 0 if that is chance, or if most are astray and the rest give no track."""
    if layer is None:
        layer = locate(points[0], points[1], points[2], detector)
        near = layer != NO_SURFACE
    elif layer.max() >= len(detector.layers):
        return 0.0
    else:
        extent = detector.extents[layer]
        astray = np.abs(extent.depth(np.hypot(*points[:2]), points[2]) - extent.position)
        near = astray <= extent.spread + _NAMED_SLACK * extent.position
    share = float(near.mean())
    return share if share >= 0.5 or (share >= _CHANCE_SHARE and len(np.unique(layer[near])) >= _TRACK_LAYERS) else 0.0


def _cause(points: Floats, layer: Ints | None, detector: Detector) -> str:
    shares = {
        f"they seem to be in {unit}, and must be in mm": _plausible_share(points * mm, layer, detector)
        for unit, mm in _UNITS_MM.items()
    }
    for preset in PRESETS:
        share = _plausible_share(points, layer, load_config(preset).detector)
        shares[f"they seem to belong to another detector, such as the preset {preset}"] = share
    if layer is not None:
        shares["their positions fit the layers, but the column layer does not: it counts active layers from 0"] = (
            _plausible_share(points, None, detector)
        )
    likeliest = max(shares, key=shares.__getitem__)
    return likeliest if shares[likeliest] else "check the unit, which is mm, and the detector's radius_mm and spread_mm"
