"""Hits, and the files that hold them."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from tripletfit.model.base.arrays import Columns, Floats, Ints, blocks
from tripletfit.model.base.errors import InputError
from tripletfit.model.base.progress import log
from tripletfit.model.config import Config
from tripletfit.model.config.detector import Detector
from tripletfit.model.config.module_table import MODULE_IDS
from tripletfit.model.event_data.acts import acts_folder
from tripletfit.model.event_data.placement import check_placement, locate
from tripletfit.model.event_data.raw_hits import addresses_of, positions_of, raw_layers, without_masked
from tripletfit.model.geometry.surface import NO_SURFACE
from tripletfit.model.io.columns import Column
from tripletfit.model.io.tables import Source, name_of, read_table

NO_LAYER = NO_SURFACE
NO_TRACK = -1
HIT_ERRORS = ("sigma_t", "sigma_z", "sigma_r")
_INTEGER_COLUMNS = ("layer", "hit_id", "event_id", "track_id", "measurement_id", *MODULE_IDS)
_CARTESIAN = dict.fromkeys("xyz", Column(float, required=True))
_CYLINDRICAL = {
    "r": Column(float, required=True, minimum=0),
    "phi": Column(float, required=True, minimum=-6.2832, maximum=6.2832, remark="(radians)"),
    "z": Column(float, required=True),
}


@dataclass(frozen=True, kw_only=True)
class Hits:
    """Columns of equal length, named and meant as in a hit file. Lengths are in mm."""

    x: Floats
    y: Floats
    z: Floats
    layer: Ints | None = None
    hit_id: Ints | None = None
    event_id: Ints | None = None
    track_id: Ints | None = None
    step: Floats | Ints | None = None
    sigma_t: Floats | None = None
    sigma_z: Floats | None = None
    sigma_r: Floats | None = None
    measurement_id: Ints | None = None
    volume_id: Ints | None = None
    layer_id: Ints | None = None
    module_id: Ints | None = None
    u: Floats | None = None
    v: Floats | None = None

    def __post_init__(self) -> None:
        for name, given in self.columns().items():
            values = np.asarray(given, dtype=None if name in _INTEGER_COLUMNS else float)
            if values.ndim != 1 or len(values) != len(self.x):
                raise InputError(f"hits: {name} must be one-dimensional and as long as x")
            if name in _INTEGER_COLUMNS and values.dtype.kind not in "iu":
                raise InputError(f"hits: {name} must hold integers, not {values.dtype}")
            if name == "hit_id" and values.max(initial=0) < 2**63:
                values = values.astype(np.int64, copy=False)  # a track's hole is −1
            bad = ~np.isfinite(values) | (values < 0 if name in HIT_ERRORS else False)
            if bad.any():
                raise InputError(f"hits: {name} is {values[bad][0]} in row {bad.argmax()}")
            object.__setattr__(self, name, values)
        if (self.u is None) != (self.v is None):
            raise InputError("hits: u and v go together")

    def __len__(self) -> int:
        return len(self.x)

    def __getitem__(self, rows: Any) -> "Hits":
        """Those of a slice, a mask or a list of rows. Each keeps its id, which by default is its present row."""
        columns = {"hit_id": np.arange(len(self))} | self.columns()
        if isinstance(rows, str):
            raise InputError(f"hits: a column is an attribute, as in hits.{rows}")
        return Hits(**{name: np.atleast_1d(values[rows]) for name, values in columns.items()})

    def columns(self) -> Columns:
        """The columns that are present."""
        return {field.name: values for field in fields(self) if (values := getattr(self, field.name)) is not None}


def read_hits(path: Source, config: Config, *, labelled: bool | None = None) -> Hits:
    """Read a hit file, a folder of ACTS's output or a table in memory, by default with all its known columns.

    `labelled=True` reads for fitting: it requires `track_id` and skips `hit_id`. False skips `track_id` and `step`.
    """
    layers = len(config.detector.layers)
    wanted = {
        "layer": Column(int, minimum=0, maximum=layers - 1, remark=f"in a detector of {layers} layers"),
        "event_id": Column(int),
        **dict.fromkeys(HIT_ERRORS, Column(float, minimum=0)),
    }
    if labelled is not False:
        wanted |= {"track_id": Column(int, required=bool(labelled)), "step": Column(float)}
    if not labelled:
        wanted |= dict.fromkeys(("hit_id", "measurement_id", "measurement_id_1"), Column(int))
    if folder := acts_folder(path):
        columns = folder.hits(labelled)
    else:
        columns = read_table(path, *_choices(wanted, config.detector), place="hits")
    if "measurement_id_1" in columns:
        columns.setdefault("measurement_id", columns.pop("measurement_id_1"))
    if "r" in columns:
        radius, phi = columns.pop("r"), columns.pop("phi")
        columns |= {"x": radius * np.cos(phi), "y": radius * np.sin(phi)}
    if "layer" in columns:
        columns["layer"] = columns["layer"].astype(np.int8)
    if "u" in columns:
        return Hits(**columns, **positions_of(columns, config.detector, name_of(path, "hits")))
    hits = Hits(**columns)
    check_placement(hits.x, hits.y, hits.z, hits.layer, config.detector, name_of(path, "hits"))
    return hits


def _choices(wanted: dict[str, Column], detector: Detector) -> list[dict[str, Column]]:
    """With modules, `u` and `v` go before a position. Without, they come last, to be refused with the reason."""
    ids = detector.modules.id_names if detector.modules else ()
    placed = [position | wanted | dict.fromkeys(ids, Column(int)) for position in (_CARTESIAN, _CYLINDRICAL)]
    raw = dict.fromkeys(ids, Column(int, required=True)) | dict.fromkeys("uv", Column(float, required=True))
    if not ids:
        return [*placed, raw | dict.fromkeys(MODULE_IDS[-1:], Column(int, required=True))]
    return [raw | {name: column for name, column in wanted.items() if name != "layer"}, *placed]


def as_hits(hits: Hits | Source, config: Config, *, labelled: bool | None = None) -> Hits:
    """Hits with `u` and `v` are placed anew, since they may have been read with another alignment."""
    if not isinstance(hits, Hits):
        return read_hits(hits, config, labelled=labelled)
    if hits.u is None or not config.detector.modules:
        return hits
    return Hits(**hits.columns() | positions_of(hits.columns(), config.detector, "hits"))


def without_own_errors(hits: Hits, engine: str) -> Hits:
    """For the engines whose hit word has no room for errors. The user is told."""
    if own := [name for name in HIT_ERRORS if getattr(hits, name) is not None]:
        log.warning("the %s engine uses each layer's hit errors, and ignores %s", engine, ", ".join(own))
    return replace(hits, sigma_t=None, sigma_z=None, sigma_r=None) if own else hits


def layers_of(hits: Hits, detector: Detector) -> Ints:
    """Each hit's layer: its module's, or as given, or else the one that holds its position; or `NO_LAYER`."""
    address = addresses_of(hits.columns(), detector)
    if address is None:
        return _layers_by_position(hits, detector)
    if hits.u is not None:
        return raw_layers(hits.columns(), detector, address)
    return without_masked(_layers_by_position(hits, detector), detector, address)


def _layers_by_position(hits: Hits, detector: Detector) -> Ints:
    if hits.layer is not None:
        bad = (hits.layer < 0) | (hits.layer >= len(detector.layers))
        if bad.any():
            raise InputError(
                f"hits: layer is {hits.layer[bad][0]} in row {bad.argmax()}, "
                f"in a detector of {len(detector.layers)} layers"
            )
        return hits.layer.astype(np.int8, copy=False)
    if detector.overlapping_layers and len(hits):
        first, second = detector.overlapping_layers[0]
        raise InputError(
            f"hits: the column layer is needed, since the spread_mm of layers {first} and {second} overlap"
        )
    layer = np.empty(len(hits), np.int8)
    for rows in blocks(len(hits), 1 << 16):
        layer[rows] = locate(hits.x[rows], hits.y[rows], hits.z[rows], detector)
    if strays := np.count_nonzero(layer == NO_LAYER):
        log.warning("%d of %d hits lie in no layer and are left out", strays, len(hits))
    return layer
