"""Hits that are given as a module and a position on it."""

import numpy as np

from tripletfit.model.base.arrays import Bools, Columns, Ints
from tripletfit.model.base.errors import InputError
from tripletfit.model.base.progress import log
from tripletfit.model.config.detector import Detector
from tripletfit.model.config.module_table import UNKNOWN
from tripletfit.model.geometry.surface import NO_SURFACE

# The front end rounds before it compares with the envelope, and must not drop a hit that is kept here.
_ROUNDING_ROOM = 1.01


def addresses_of(columns: Columns, detector: Detector) -> Ints | None:
    """Each hit's module, if the detector has modules and the hits name them."""
    modules = detector.placed_modules
    if modules is None or not all(name in columns for name in modules.table.id_names):
        return None
    return modules.addresses(columns)


def positions_of(columns: Columns, detector: Detector, source: str) -> Columns:
    """`x`, `y` and `z` from `u` and `v`. A hit with no module in a layer is put at the origin."""
    modules, address = detector.placed_modules, addresses_of(columns, detector)
    if modules is None:
        raise InputError(f"{source}: has u and v in place of x, y and z, which needs the key detector.modules")
    if address is None:
        raise InputError(f"{source}: u and v need the columns {', '.join(modules.table.id_names)}")
    known, fits = address != UNKNOWN, lie_on(detector, address, columns)
    if 2 * fits.sum() < known.sum() > 2:
        u, v = (np.abs(columns[name][known]).max() for name in "uv")
        raise InputError(
            f"{source}: most hits lie beyond their modules: |u| reaches {u:.4g} and |v| {v:.4g}, but the modules "
            f"only {modules.reach[0].max():.4g} and {modules.reach[1].max():.4g}; give mm from the module's centre"
        )
    return dict(zip("xyz", modules.position(address, columns["u"] * fits, columns["v"] * fits) * fits, strict=True))


def raw_layers(columns: Columns, detector: Detector, address: Ints) -> Ints:
    """The layer of each hit's module, or `NO_SURFACE` for one that is left out. The user is told of those."""
    modules = detector.placed_modules
    assert modules
    reasons = {
        "name a module that detector.modules lacks": modules.table.rows_of(columns) == UNKNOWN,
        "lie on modules in no layer": address == UNKNOWN,
        "lie on masked modules": modules.masked[address],
        "lie beyond their module or the detector": ~lie_on(detector, address, columns),
    }
    left_out = np.zeros(len(address), bool)
    for reason, applies in reasons.items():
        if count := np.count_nonzero(applies & ~left_out):
            log.warning("%d of %d hits %s, and are left out", count, len(address), reason)
        left_out |= applies
    return np.where(left_out, NO_SURFACE, modules.layer[address]).astype(np.int8)


def without_masked(layer: Ints, detector: Detector, address: Ints) -> Ints:
    """The layers of hits that have x, y and z, and take only their axes from a module."""
    assert detector.placed_modules
    placed, known = layer != NO_SURFACE, address != UNKNOWN
    if count := np.count_nonzero(placed & ~known):
        log.warning("%d of %d hits name no module in a layer, and keep their layer's axes", count, len(layer))
    if count := np.count_nonzero(masked := placed & known & detector.placed_modules.masked[address]):
        log.warning("%d of %d hits lie on masked modules, and are left out", count, len(layer))
    return np.where(masked, NO_SURFACE, layer).astype(np.int8)


def lie_on(detector: Detector, address: Ints, columns: Columns) -> Bools:
    """Which hits lie on a known module, and inside the detector."""
    modules = detector.placed_modules
    assert modules
    within = (np.abs([columns["u"], columns["v"]]) <= modules.reach[:, address]).all(axis=0) & (address != UNKNOWN)
    x, y, z = modules.position(address, columns["u"] * within, columns["v"] * within) * _ROUNDING_ROOM
    return np.asarray(within & detector.encloses(x, y, z))
