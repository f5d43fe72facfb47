"""`[detector]`: barrel layers in a field along z."""

from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import Any, Self

import numpy as np
from pydantic import (
    ConfigDict,
    Field,
    SerializationInfo,
    SerializerFunctionWrapHandler,
    field_serializer,
    field_validator,
    model_serializer,
    model_validator,
)

from tripletfit.model.base.arrays import Bools, Floats
from tripletfit.model.base.constants import GEV_PER_TESLA_MM
from tripletfit.model.config.field_map import FieldMap, read_field_map
from tripletfit.model.config.section import Section

MAX_LAYERS = 30
BY_CONTENT = "by content"
"""The context of a dump for hashing, in which a field map stands as its digest instead of its path."""
_TOLERANCE_SIGMAS = 5
_ENVELOPE_MARGIN = 1.02


class Layer(Section):
    radius_mm: float = Field(ge=1, le=20_000)
    spread_mm: float = Field(default=0.1, ge=0)
    half_length_mm: float = Field(ge=1, le=50_000)
    x_over_x0: float = Field(ge=0, le=10)
    sigma_t_mm: float = Field(ge=0, le=100)
    sigma_z_mm: float = Field(ge=0, le=1000)
    sigma_r_mm: float = Field(default=0.0, ge=0, le=100)
    energy_loss_gev: float = Field(default=0.0, ge=0, le=100)
    active: bool = True

    @model_validator(mode="before")
    @classmethod
    def _passive_needs_no_errors(cls, given: Any) -> Any:
        passive = isinstance(given, dict) and given.get("active") is False
        return {"sigma_t_mm": 0.0, "sigma_z_mm": 0.0} | given if passive else given

    @model_validator(mode="after")
    def _is_possible(self) -> Self:
        if self.spread_mm >= self.radius_mm:
            raise ValueError("spread_mm must be less than radius_mm")
        if self.active and self.x_over_x0 == 0 and 0 in (self.sigma_t_mm, self.sigma_z_mm):
            raise ValueError("with x_over_x0 = 0, sigma_t_mm and sigma_z_mm must be positive, or a fit has no errors")
        return self

    @property
    def radial_tolerance_mm(self) -> float:
        """How far from `radius_mm` a measured hit can lie. The micrometre allows for rounding in files."""
        return self.spread_mm + _TOLERANCE_SIGMAS * self.sigma_r_mm + 1e-3

    @property
    def z_reach_mm(self) -> float:
        """The largest |z| of a measured hit."""
        return self.half_length_mm + _TOLERANCE_SIGMAS * self.sigma_z_mm + 1e-3


class Detector(Section):
    """`shells` is the file's list of layers, passive ones included. `layers` has the active ones, which hits name."""

    model_config = ConfigDict(serialize_by_alias=True)

    field_t: float
    mass_gev: float = Field(default=0.13957, ge=0, le=1000)
    highland_log: bool = False
    path_length: bool = True
    field_map: FieldMap | None = None
    shells: tuple[Layer, ...] = Field(strict=False, alias="layers")

    @field_validator("field_t")
    @classmethod
    def _bends_tracks(cls, field: float) -> float:
        if not 0.01 <= abs(field) <= 100:
            raise ValueError(f"the field must be 0.01 to 100 tesla, of either sign, not {field:g}")
        return field

    @field_validator("field_map", mode="plain", json_schema_input_type=str)
    @classmethod
    def _read_map(cls, given: Any) -> FieldMap | None:
        if given is None or isinstance(given, FieldMap):
            return given
        if not isinstance(given, str | Path):
            raise ValueError(f"must be the path of a CSV file, not {given!r}")
        return read_field_map(Path(given)) if given else None

    @field_validator("shells")
    @classmethod
    def _are_nested(cls, layers: tuple[Layer, ...]) -> tuple[Layer, ...]:
        active = sum(layer.active for layer in layers)
        if not 3 <= active <= MAX_LAYERS:
            raise ValueError(f"a detector has 3 to {MAX_LAYERS} layers, not {active}, besides passive ones")
        if len(layers) - active > MAX_LAYERS:
            raise ValueError(f"a detector has at most {MAX_LAYERS} passive layers, not {len(layers) - active}")
        for index, (inner, outer) in enumerate(pairwise(layers), start=1):
            if outer.radius_mm - outer.spread_mm <= inner.radius_mm + inner.spread_mm:
                raise ValueError(
                    f"layer {index} (radius_mm {outer.radius_mm:g} ± {outer.spread_mm:g}) must lie outside "
                    f"layer {index - 1} (radius_mm {inner.radius_mm:g} ± {inner.spread_mm:g})"
                )
        return layers

    @model_validator(mode="after")
    def _lies_in_its_map(self) -> Self:
        if self.field_map is not None:
            radii = self.layers[0].radius_mm, self.layers[-1].radius_mm
            self.field_map.check_covers(radii, self.per_layer("half_length_mm").max(), self.field_t)
        return self

    @field_serializer("field_map")
    def _name_map(self, field_map: FieldMap | None, info: SerializationInfo) -> str | None:
        if field_map is None:
            return None
        return f"sha256:{field_map.digest}" if info.context == BY_CONTENT else str(field_map.path)

    @model_serializer(mode="wrap")
    def _without_absent_keys(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        return {key: value for key, value in dump(self).items() if value is not None}

    @cached_property
    def layers(self) -> tuple[Layer, ...]:
        return tuple(shell for shell in self.shells if shell.active)

    @cached_property
    def layer_shells(self) -> tuple[int, ...]:
        """The place of each active layer among the shells."""
        return tuple(index for index, shell in enumerate(self.shells) if shell.active)

    @property
    def mass_mm(self) -> float:
        """The bending radius at which the momentum equals the mass."""
        return self.mass_gev / self.gev_per_mm

    @property
    def has_energy_loss(self) -> bool:
        return any(shell.energy_loss_gev for shell in self.shells)

    @cached_property
    def varies_curvature(self) -> bool:
        """Whether a loss of energy or a field map makes a track's curvature change along its way."""
        return self.field_map is not None or self.has_energy_loss

    def per_shell(self, name: str) -> Floats:
        """One key or property of every layer, passive ones included."""
        return np.array([getattr(shell, name) for shell in self.shells], dtype=float)

    def field_ratio(self, r: Floats, z: Floats) -> Floats | float:
        """The field at some points over `field_t`."""
        return 1.0 if self.field_map is None else self.field_map.at(r, z) / self.field_t

    def per_layer(self, name: str) -> Floats:
        """One key or property of every active layer, inside out."""
        return np.array([getattr(layer, name) for layer in self.layers], dtype=float)

    @property
    def gev_per_mm(self) -> float:
        """The momentum of a unit charge for each mm of bending radius: C·|B|."""
        return GEV_PER_TESLA_MM * abs(self.field_t)

    @property
    def envelope_radius_mm(self) -> float:
        return _ENVELOPE_MARGIN * max(layer.radius_mm + layer.radial_tolerance_mm for layer in self.layers)

    @property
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
