"""The modules of a table that lie in a detector's layers."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from tripletfit.model.base.arrays import Bools, Columns, Floats, Ints
from tripletfit.model.config.layer import Layer
from tripletfit.model.config.module_table import UNKNOWN, ModuleTable
from tripletfit.model.geometry.surface import NO_SURFACE, Surface, holder_of

ALIGNMENT_MM = 1.0
"""An alignment may move a module so far, and it keeps its layer and its sectors."""
_EDGE_SIGMAS, _EDGE_MM = 5, 0.1
_TRIED_REACHES_MM = 2.0 ** np.arange(0, 17, 0.25)


@dataclass(frozen=True, eq=False)
class Modules:
    """A module's place in these arrays, which is the last axis of each, is its address in hardware."""

    table: ModuleTable
    rows: Ints  # in the table
    layer: Ints
    masked: Bools
    centre: Floats  # (xyz)
    rotation: Floats  # (xyz, uvw)
    sigma: Floats  # (uv)
    reach: Floats  # (uv): how far from the centre a measured hit can lie
    span: Floats  # (uv), for all modules: a bound on that which no alignment changes
    axes: Floats  # (3, xyz): as `Surface.axes` gives them for a layer

    @classmethod
    def of(cls, table: ModuleTable, layers: Sequence[Layer]) -> Self:
        roomy = Surface.stack(layer.extent for layer in layers).widened(ALIGNMENT_MM, ALIGNMENT_MM)
        layer = _layers_of(table, roomy)
        rows = np.flatnonzero(layer != NO_SURFACE)
        layer, centre, rotation = layer[rows], table.centre[:, rows], table.rotation[..., rows]

        # Whichever of u and v is nearer to the azimuth is measured finely.
        ideal = np.array([[each.x, each.y, each.z] for each in roomy[layer].axes(centre[0], centre[1])])
        own = rotation.swapaxes(0, 1)
        u_is_fine = np.greater_equal(*np.abs((own[:2] * ideal[0]).sum(axis=1)))
        axes = np.where(u_is_fine, own, own[[1, 0, 2]])
        axes *= np.where((axes * ideal).sum(axis=1, keepdims=True) < 0, -1, 1)

        sigmas = np.array([[each.sigma_t_mm, each.sigma_along_mm] for each in layers])[layer].T
        sigmas = np.where(u_is_fine, sigmas, sigmas[::-1])
        reach = table.half_sizes[:, rows] + _EDGE_SIGMAS * sigmas + _EDGE_MM
        span = reach.max(axis=1)
        for side in np.flatnonzero(np.isnan(span)):
            longest = _longest_within(roomy[layer], u_is_fine != side)
            reach[side], span[side] = np.minimum(_reach_within(roomy[layer], centre, own[side]), longest), longest.max()
        masked = table.columns.get("masked", np.zeros(len(table)))[rows] > 0
        return cls(table, rows, layer, masked, centre, rotation, sigmas, reach, span, axes)

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def ids(self) -> Columns:
        return {name: self.table.columns[name][self.rows] for name in self.table.id_names}

    def addresses(self, ids: Columns) -> Ints:
        """`UNKNOWN` for a module that the table lacks, or that lies in no layer."""
        by_row = np.full(len(self.table) + 1, UNKNOWN)
        by_row[self.rows] = np.arange(len(self))
        return by_row[self.table.rows_of(ids)]

    def position(self, address: Ints | slice, u: Floats, v: Floats) -> Floats:
        """x, y and z."""
        return self.centre[:, address] + self.rotation[:, 0, address] * u + self.rotation[:, 1, address] * v

    def local(self, address: Ints, position: Floats) -> Floats:
        """u and v of the nearest point in the module's plane."""
        return np.asarray(np.einsum("xn,xun->un", position - self.centre[:, address], self.rotation[:, :2, address]))


def _layers_of(table: ModuleTable, surfaces: Surface) -> Ints:
    x, y, z = table.centre
    layer = table.columns["layer"] if "layer" in table.columns else holder_of(surfaces, np.hypot(x, y), z)
    if (layer >= len(surfaces)).any():
        raise ValueError(
            f"modules {table.path}: {table.describe(int(layer.argmax()))} has the layer {layer.max()}, "
            f"but the active layers count from 0 to {len(surfaces) - 1}"
        )
    if (astray := (layer != NO_SURFACE) & ~surfaces[layer].holds(np.hypot(x, y), z)).any():
        row = int(astray.argmax())
        raise ValueError(
            f"modules {table.path}: {table.describe(row)} lies at r = {np.hypot(x, y)[row]:g}, z = {z[row]:g} mm, "
            f"which is not in its layer {layer[row]}"
        )
    if (layer == NO_SURFACE).all():
        raise ValueError(
            f"modules {table.path}: none lies in a layer. Their centres have radii of {np.hypot(x, y).min():.4g} to "
            f"{np.hypot(x, y).max():.4g}; check the unit, which is mm, and the layers' sizes and spread_mm"
        )
    return layer.astype(np.int8)


def _longest_within(surfaces: Surface, is_fine: Bools) -> Floats:
    """The longest straight line in a layer: along a cylinder, or else a chord that grazes its inner edge."""
    radii = surfaces.corners()[0].clip(0)
    chord = 2 * np.sqrt(radii.max(axis=0) ** 2 - radii.min(axis=0) ** 2)
    return np.where(is_fine | surfaces.is_disc, chord, surfaces.high - surfaces.low)


def _reach_within(surfaces: Surface, centre: Floats, axis: Floats) -> Floats:
    """A module of unknown size may reach as far as its layer does."""
    x, y, z = centre[:, None, None] + axis[:, None, None] * np.outer([-1, 1], _TRIED_REACHES_MM)[..., None]
    stays = np.logical_and.accumulate(surfaces.holds(np.hypot(x, y), z), axis=1)
    return np.asarray(_TRIED_REACHES_MM[stays.sum(axis=1).max(axis=0)])
