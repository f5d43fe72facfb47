"""The whole configuration, and the checks that span its sections."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Self

from pydantic import Field, PrivateAttr, ValidationInfo, field_validator, model_validator

from tripletfit.model.base.errors import InputError
from tripletfit.model.config.bank import Bank, complete_bank
from tripletfit.model.config.beam import Beam
from tripletfit.model.config.detector import Detector
from tripletfit.model.config.finder import Finder, complete_finder
from tripletfit.model.config.formats import Formats, complete_formats
from tripletfit.model.config.hardware import Hardware, complete_hardware
from tripletfit.model.config.made_for import MadeFor
from tripletfit.model.config.registers import CURVATURE_ROOM, Registers, complete_registers
from tripletfit.model.config.section import Section
from tripletfit.model.config.tracks import Source, Tracks, complete_tracks

FORMAT_VERSION = 1
# What derives a section's defaults, and from which other sections.
_COMPLETIONS: dict[str, tuple[Callable[..., Section], tuple[str, ...]]] = {
    "tracks": (complete_tracks, ("detector",)),
    "formats": (complete_formats, ("detector", "tracks")),
    "finder": (complete_finder, ("detector", "beam")),
    "hardware": (complete_hardware, ("detector",)),
    "bank": (complete_bank, ("detector", "hardware")),
}


@dataclass
class _Origin:
    name: str = field(default="", compare=False)  # where a configuration came from does not change its meaning


class Config(Section):
    """A configuration with every default filled in. Equal configurations hash alike."""

    version: int = FORMAT_VERSION
    detector: Detector
    beam: Beam = Beam()
    tracks: Tracks = Field(default={}, validate_default=True)
    source: Source = Source()
    formats: Formats = Field(default={}, validate_default=True)
    finder: Finder = Field(default={}, validate_default=True)
    hardware: Hardware = Field(default={}, validate_default=True)
    bank: Bank = Field(default={}, validate_default=True)
    registers: Registers | None = Field(default={}, validate_default=True, exclude_if=lambda section: section is None)
    made_for: MadeFor | None = Field(default=None, exclude=True)  # in no dump, and so in no hash
    _origin: _Origin = PrivateAttr(default_factory=_Origin)

    @property
    def name(self) -> str:
        """Of the preset or file that it was loaded from, for plots."""
        return self._origin.name

    def named(self, name: str) -> Self:
        copy = self.model_copy()
        copy._origin = _Origin(name)
        return copy

    def __hash__(self) -> int:
        """Of a few parts only: configurations are the keys of caches that the finder asks at every step."""
        return hash((self.detector.scatterers[-1], self.beam, self.tracks, self.finder, self.hardware))

    @field_validator("version")
    @classmethod
    def _is_readable(cls, version: int) -> int:
        if version != FORMAT_VERSION:
            raise ValueError(f"this release reads format version {FORMAT_VERSION}, not {version}")
        return version

    @field_validator(*_COMPLETIONS, mode="before")
    @classmethod
    def _complete(cls, given: Any, info: ValidationInfo) -> Any:
        """Sections are validated in order, and `info.data` holds the earlier ones that passed."""
        complete, sections = _COMPLETIONS[str(info.field_name)]
        if isinstance(given, dict) and info.data.keys() >= set(sections):
            return complete(given, *(info.data[name] for name in sections))
        return given

    @field_validator("registers", mode="before")
    @classmethod
    def _complete_registers(cls, given: Any, info: ValidationInfo) -> Any:
        if not {"detector", "beam", "tracks", "source", "hardware"} <= info.data.keys():
            return None
        detector, tracks, beam = (info.data[name] for name in ("detector", "tracks", "beam"))
        float_only = detector.field_map is not None or info.data["source"].recurl_layers
        if float_only or not info.data["hardware"].registers:
            return None
        return complete_registers(given, detector, tracks, beam) if isinstance(given, dict) else given

    @model_validator(mode="after")
    def _tracks_start_inside(self) -> Self:
        inner_radii, offset = self.detector.surfaces.corners()[0].min(axis=0), self.beam.offset_mm
        first, bore = self.detector.layer_scatterers[inner_radii.argmin()], inner_radii.min()
        inside = f"inside the first layer (layer {first}), which starts at {bore:g} mm"
        if offset >= bore:
            raise ValueError(f"beam.x_mm, beam.y_mm: the beam, {offset:g} mm from the axis, is not {inside}")
        for key, radius in {
            "tracks.d0_max_mm": self.tracks.d0_max_mm,
            "source.d0_mm": self.source.d0_mm,
            "source.target_radius_mm": self.source.target_radius_mm,
        }.items():
            if offset + radius >= bore:
                beside = (
                    f" mm from a beam that beam.x_mm and beam.y_mm put {offset:g} mm off the axis" if offset else ""
                )
                raise ValueError(f"{key}: {radius:g}{beside} is not {inside}")
        return self

    @model_validator(mode="after")
    def _has_the_layers_to_return_to(self) -> Self:
        layers = len(self.detector.layers)
        if self.source.recurl_layers and self.detector.has_discs:
            raise ValueError("source.recurl_layers: particles are followed back in only in a detector without discs")
        if self.source.recurl_layers > layers:
            raise ValueError(f"source.recurl_layers: the detector has {layers} layers, not {self.source.recurl_layers}")
        return self

    @model_validator(mode="after")
    def _is_within_its_registers(self) -> Self:
        if self.registers:
            self.registers.check_holds(self.detector, self.tracks, self.beam)
        return self

    @property
    def as_built(self) -> "Config":
        """What the arithmetic's constants and ranges are worked out for, whatever the registers are set to."""
        if not self.registers:
            return self
        sections = {
            "detector": self.detector.model_copy(update={"field_t": self.registers.field_t}),
            "tracks": self.registers.tracks,
            "beam": self.beam.model_copy(update={"x_mm": 0.0, "y_mm": 0.0}),
        }
        return self.model_copy(update=sections)

    @property
    def widest(self) -> "Config":
        """What the search must have room for: the softest tracks and the furthest beam that the registers allow."""
        if not self.registers:
            return self
        built, pt = self.as_built, self.registers.pt_min_gev / CURVATURE_ROOM
        sections = {
            "tracks": built.tracks.model_copy(update={"pt_min_gev": pt}),
            "beam": built.beam.model_copy(update={"x_mm": self.registers.beam_max_mm}),
        }
        return built.model_copy(update=sections)

    @property
    def without_modules(self) -> "Config":
        """What tables, banks and word lengths depend on: they outlast an alignment."""
        return self.model_copy(update={"detector": self.detector.model_copy(update={"modules": None})})

    @property
    def float_only_key(self) -> str | None:
        """The key, if any, that asks for something that fixed point and the hardware lack."""
        if self.detector.field_map is not None:
            return "detector.field_map"
        return "source.recurl_layers" if self.source.recurl_layers else None

    def check_fixed_point(self) -> None:
        if self.float_only_key:
            raise InputError(
                f"{self.float_only_key}: a field map and recurling tracks work on the float engine only, "
                "not in fixed point or in hardware"
            )

    @property
    def min_hits(self) -> int:
        """The fewest layers in which a track has hits."""
        return self.finder.fewest_hits(self.detector)

    @property
    def max_transverse_curvature(self) -> float:
        """1/R in 1/mm of a track at `pt_min_gev`."""
        return self.detector.gev_per_mm / self.tracks.pt_min_gev
