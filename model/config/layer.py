"""`[[detector.layers]]`: the keys of a cylinder or a disc."""

from functools import cached_property
from typing import Any, Literal, Self

from pydantic import Field, SerializerFunctionWrapHandler, model_serializer, model_validator

from tripletfit.model.config.section import Section
from tripletfit.model.geometry.surface import Surface

_SIZES = {"cylinder": ("radius_mm", "half_length_mm"), "disc": ("z_mm", "r_min_mm", "r_max_mm")}
_MEASURED = {"cylinder": ("sigma_t_mm", "sigma_z_mm"), "disc": ("sigma_t_mm", "sigma_r_mm")}
_TOLERANCE_SIGMAS = 5
_ROUNDING_MM = 1e-3  # of positions in files
_MAX_DEPTH_ERROR_MM = 100
# A sensor is a strip if its error along the surface is at least so large, and so many times that along the azimuth.
STRIP_SIGMA_MM, STRIP_RATIO = 0.1, 3


class Layer(Section):
    """The sizes of the other shape are 0, and are no keys. `surface` describes either shape."""

    shape: Literal["cylinder", "disc"] = "cylinder"
    radius_mm: float = Field(default=0.0, ge=1, le=20_000)
    z_mm: float = Field(default=0.0, ge=-50_000, le=50_000)
    r_min_mm: float = Field(default=0.0, ge=0, le=20_000)
    r_max_mm: float = Field(default=0.0, ge=1, le=20_000)
    spread_mm: float = Field(default=0.1, ge=0, le=20_000)
    half_length_mm: float = Field(default=0.0, ge=1, le=50_000)
    x_over_x0: float = Field(ge=0, le=10)
    sigma_t_mm: float = Field(default=0.0, ge=0, le=100)
    sigma_z_mm: float = Field(default=0.0, ge=0, le=1000)
    sigma_r_mm: float = Field(default=0.0, ge=0, le=1000)
    energy_loss_gev: float = Field(default=0.0, ge=0, le=100)
    active: bool = True

    @model_validator(mode="after")
    def _has_the_keys_of_its_shape(self) -> Self:
        sizes = _SIZES[self.shape]
        for shape, keys in _SIZES.items():
            for key in keys:
                if key in self.model_fields_set and key not in sizes:
                    raise ValueError(
                        f'{key} is a key of shape = "{shape}", but this layer is a {self.shape}, '
                        f"which has {', '.join(sizes)}"
                    )
        for key in sizes + (_MEASURED[self.shape] if self.active else ()):
            if key not in self.model_fields_set:
                raise ValueError(f"{key} is missing, which a {self.shape} needs")
        return self

    @model_validator(mode="after")
    def _is_possible(self) -> Self:
        if self.shape == "cylinder" and self.spread_mm >= self.radius_mm:
            raise ValueError("spread_mm must be less than radius_mm")
        if self.shape == "disc" and self.r_min_mm >= self.r_max_mm:
            raise ValueError(f"r_min_mm ({self.r_min_mm:g}) must be less than r_max_mm ({self.r_max_mm:g})")
        if self.shape == "disc" and self.active and self.r_min_mm < 1:
            raise ValueError("r_min_mm of an active disc must be at least 1, since a hit on the axis has no azimuth")
        if self.sigma_depth_mm > _MAX_DEPTH_ERROR_MM:
            key = "sigma_r_mm" if self.shape == "cylinder" else "sigma_z_mm"
            raise ValueError(f"{key}, the error across a {self.shape}, must be at most {_MAX_DEPTH_ERROR_MM}")
        if self.active and self.x_over_x0 == 0 and 0 in (self.sigma_t_mm, self.sigma_along_mm):
            keys = " and ".join(_MEASURED[self.shape])
            raise ValueError(f"with x_over_x0 = 0, {keys} must be positive, or a fit has no errors")
        return self

    @model_serializer(mode="wrap")
    def _with_the_keys_of_its_shape(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """A cylinder does not name its shape, because stored tables are hashed over these keys."""
        absent = ("shape", *_SIZES["disc"]) if self.shape == "cylinder" else _SIZES["cylinder"]
        return {key: value for key, value in dump(self).items() if key not in absent}

    @cached_property
    def surface(self) -> Surface:
        if self.shape == "disc":
            return Surface.disc(self.z_mm, self.r_min_mm, self.r_max_mm, self.spread_mm)
        return Surface.cylinder(self.radius_mm, self.half_length_mm, self.spread_mm)

    @cached_property
    def extent(self) -> Surface:
        """Where a measured hit can lie: the surface, widened by the hit errors."""
        along, depth = (
            _TOLERANCE_SIGMAS * sigma + _ROUNDING_MM for sigma in (self.sigma_along_mm, self.sigma_depth_mm)
        )
        return self.surface.widened(along, depth)

    @property
    def sizes(self) -> str:
        """For messages."""
        return ", ".join(f"{key} {getattr(self, key):g}" for key in _SIZES[self.shape])

    @property
    def sigma_along_mm(self) -> float:
        """The coarse error of a strip: `sigma_z_mm` on a cylinder, and `sigma_r_mm` on a disc."""
        return float(abs(self.surface.along(self.sigma_r_mm, self.sigma_z_mm)))

    @property
    def sigma_depth_mm(self) -> float:
        return float(abs(self.surface.depth(self.sigma_r_mm, self.sigma_z_mm)))

    @property
    def is_strip(self) -> bool:
        return self.active and self.sigma_along_mm >= max(STRIP_SIGMA_MM, STRIP_RATIO * self.sigma_t_mm)

    @property
    def r_reach_mm(self) -> float:
        """The largest radius of a measured hit."""
        return float(self.extent.corners()[0].max())

    @property
    def z_reach_mm(self) -> float:
        """The largest |z| of a measured hit."""
        return float(abs(self.extent.corners()[1]).max())
