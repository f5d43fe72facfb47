"""`[detector]`: cylinders and discs in a field along z."""

from functools import cached_property, lru_cache
from itertools import combinations, pairwise, permutations
from pathlib import Path
from typing import Any, Self

import numpy as np
from pydantic import (
    ConfigDict,
    Field,
    SerializationInfo,
    SerializerFunctionWrapHandler,
    ValidationInfo,
    field_serializer,
    field_validator,
    model_serializer,
    model_validator,
)

from tripletfit.model.base.arrays import Bools, Floats
from tripletfit.model.base.constants import GEV_PER_TESLA_MM
from tripletfit.model.config.field_map import FieldMap, read_field_map
from tripletfit.model.config.layer import Layer
from tripletfit.model.config.module_table import ModuleTable, read_module_table
from tripletfit.model.config.modules import Modules
from tripletfit.model.config.section import Section
from tripletfit.model.geometry.surface import Surface

MAX_LAYERS = 64
BY_CONTENT = "by content"
"""The context of a dump for hashing, in which a file stands as its digest instead of its path."""
FILE_KEYS = {"field_map": read_field_map, "modules": read_module_table}
_ENVELOPE_MARGIN = 1.02
_placed = lru_cache(maxsize=16)(Modules.of)
# Parallel layers form a stack if they are closer than this, and than this share of their distance from the origin.
_STACK_MM, _STACK_SHARE = 10.0, 0.03


class Detector(Section):
    """`scatterers` is the file's list, passive layers included. `layers` has the active ones, which hits name."""

    model_config = ConfigDict(serialize_by_alias=True)

    field_t: float
    mass_gev: float = Field(default=0.13957, ge=0, le=1000)
    highland_log: bool = False
    path_length: bool = True
    field_map: FieldMap | None = None
    modules: ModuleTable | None = None
    scatterers: tuple[Layer, ...] = Field(strict=False, alias="layers")

    @field_validator("field_t")
    @classmethod
    def _bends_tracks(cls, field: float) -> float:
        if not 0.01 <= abs(field) <= 100:
            raise ValueError(f"the field must be 0.01 to 100 tesla, of either sign, not {field:g}")
        return field

    @field_validator(*FILE_KEYS, mode="plain", json_schema_input_type=str)
    @classmethod
    def _read_file(cls, given: Any, info: ValidationInfo) -> Any:
        if given is None or isinstance(given, FieldMap | ModuleTable):
            return given
        if not isinstance(given, str | Path):
            raise ValueError(f"must be the path of a CSV file, not {given!r}")
        return FILE_KEYS[str(info.field_name)](Path(given)) if given else None

    @field_validator("scatterers")
    @classmethod
    def _can_be_built(cls, layers: tuple[Layer, ...]) -> tuple[Layer, ...]:
        active = sum(layer.active for layer in layers)
        if not 3 <= active <= MAX_LAYERS:
            raise ValueError(f"a detector has 3 to {MAX_LAYERS} layers, not {active}, besides passive ones")
        if len(layers) - active > MAX_LAYERS:
            raise ValueError(f"a detector has at most {MAX_LAYERS} passive layers, not {len(layers) - active}")
        cylinders = [(index, layer) for index, layer in enumerate(layers) if layer.shape == "cylinder"]
        for (before, inner), (index, outer) in pairwise(cylinders):
            if outer.radius_mm <= inner.radius_mm:
                raise ValueError(
                    f"layer {index} (radius_mm {outer.radius_mm:g}) must lie outside "
                    f"layer {before} (radius_mm {inner.radius_mm:g}): cylinders come from the inside out"
                )
        for (before, first), (index, second) in combinations(enumerate(layers), 2):
            if "disc" in (first.shape, second.shape) and first.surface.crosses(second.surface):
                raise ValueError(f"layer {index} ({second.sizes}) crosses layer {before} ({first.sizes})")
        return layers

    @model_validator(mode="after")
    def _lies_in_its_map(self) -> Self:
        if self.field_map is not None:
            r, z = self.surfaces.ends()
            self.field_map.check_covers((r.min(), r.max()), np.abs(z).max(), self.field_t)
        return self

    @model_validator(mode="after")
    def _holds_its_modules(self) -> Self:
        if self.placed_modules and self.overlapping_layers and "layer" not in self.placed_modules.table.columns:
            first, second = self.overlapping_layers[0]
            raise ValueError(
                f"modules needs a column layer, since the spread_mm of layers {first} and {second} overlap"
            )
        return self

    @field_serializer(*FILE_KEYS)
    def _name_file(self, file: FieldMap | ModuleTable | None, info: SerializationInfo) -> str | None:
        if file is None:
            return None
        return f"sha256:{file.digest}" if info.context == BY_CONTENT else str(file.path)

    @model_serializer(mode="wrap")
    def _without_absent_keys(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        return {key: value for key, value in dump(self).items() if value is not None}

    @cached_property
    def layers(self) -> tuple[Layer, ...]:
        return tuple(layer for layer in self.scatterers if layer.active)

    @property
    def placed_modules(self) -> Modules | None:
        return _placed(self.modules, self.layers) if self.modules else None

    @cached_property
    def layer_scatterers(self) -> tuple[int, ...]:
        """The place of each active layer among the scatterers."""
        return tuple(index for index, layer in enumerate(self.scatterers) if layer.active)

    @cached_property
    def surfaces(self) -> Surface:
        """Of the active layers. `surfaces[layer]` has one for each hit."""
        return Surface.stack(layer.surface for layer in self.layers)

    @cached_property
    def scatterer_surfaces(self) -> Surface:
        return Surface.stack(layer.surface for layer in self.scatterers)

    @cached_property
    def extents(self) -> Surface:
        """Where the measured hits of each active layer can lie."""
        return Surface.stack(layer.extent for layer in self.layers)

    @cached_property
    def has_discs(self) -> bool:
        """Passive ones count."""
        return any(layer.surface.is_disc for layer in self.scatterers)

    @cached_property
    def is_barrel(self) -> bool:
        """Whether all active layers are cylinders, so that a track crosses them in the order of their indices."""
        return not self.surfaces.is_disc.any()

    @cached_property
    def has_strips(self) -> bool:
        return any(layer.is_strip for layer in self.layers)

    @cached_property
    def overlapping_layers(self) -> tuple[tuple[int, int], ...]:
        """The pairs of stacked active layers whose spreads overlap. A position cannot tell them apart."""
        return tuple(
            (first, second)
            for (first, a), (second, b) in combinations(enumerate(layer.surface for layer in self.layers), 2)
            if a.is_parallel_to(b) and a.gap_to(b) <= a.spread + b.spread and a.faces(b)
        )

    @cached_property
    def stacks(self) -> frozenset[tuple[int, int]]:
        """The pairs of active layers that lie close behind each other, in either order."""
        return frozenset(
            (first, second)
            for (first, a), (second, b) in permutations(enumerate(layer.surface for layer in self.layers), 2)
            if abs(a.position - b.position) <= min(_STACK_MM, _STACK_SHARE * float(a.position))
            and a.normal_z == b.normal_z
            and a.faces(b)
        )

    @property
    def bore_mm(self) -> float:
        """The radius within which there is no active layer."""
        return float(self.surfaces.corners()[0].min())

    @property
    def outer_radius_mm(self) -> float:
        """The largest nominal radius of an active layer."""
        return float(self.surfaces.ends()[0].max())

    @property
    def mass_mm(self) -> float:
        """The bending radius at which the momentum equals the mass."""
        return self.mass_gev / self.gev_per_mm

    @property
    def has_energy_loss(self) -> bool:
        return any(layer.energy_loss_gev for layer in self.scatterers)

    @cached_property
    def varies_curvature(self) -> bool:
        """Whether a loss of energy or a field map makes a track's curvature change along its way."""
        return self.field_map is not None or self.has_energy_loss

    def per_scatterer(self, name: str) -> Floats:
        """One key or property of every layer, passive ones included."""
        return np.array([getattr(layer, name) for layer in self.scatterers], dtype=float)

    def field_ratio(self, r: Floats, z: Floats) -> Floats | float:
        """The field at some points over `field_t`."""
        return 1.0 if self.field_map is None else self.field_map.at(r, z) / self.field_t

    def per_layer(self, name: str) -> Floats:
        """One key or property of every active layer."""
        return np.array([getattr(layer, name) for layer in self.layers], dtype=float)

    @property
    def gev_per_mm(self) -> float:
        """The momentum of a unit charge for each mm of bending radius: C·|B|."""
        return GEV_PER_TESLA_MM * abs(self.field_t)

    @cached_property
    def envelope_radius_mm(self) -> float:
        return _ENVELOPE_MARGIN * max(layer.r_reach_mm for layer in self.layers)

    @cached_property
    def envelope_half_length_mm(self) -> float:
        return _ENVELOPE_MARGIN * max(layer.z_reach_mm for layer in self.layers)

    @property
    def shortest_chord_mm(self) -> float:
        """Two hits closer than this in x and y give no direction."""
        return max(1e-3, min(layer.sigma_t_mm for layer in self.layers))

    def encloses(self, x: Floats, y: Floats, z: Floats) -> Bools:
        """Which hits are inside the cylinder around all layers. No engine fits the others."""
        with np.errstate(over="ignore"):
            return (x * x + y * y <= self.envelope_radius_mm**2) & (np.abs(z) <= self.envelope_half_length_mm)
