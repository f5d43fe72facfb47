"""`[bank]`: the superstrips of a pattern bank, and when a road fires."""

from typing import Any

from pydantic import Field, field_validator

from tripletfit.model.config.detector import Detector
from tripletfit.model.config.hardware import Hardware
from tripletfit.model.config.section import Section

MAX_PHI_STRIPS, MAX_Z_STRIPS, MAX_DONT_CARE_BITS = 4096, 512, 8
_LIMITS = {"phi_strips": (2, MAX_PHI_STRIPS), "z_strips": (1, MAX_Z_STRIPS), "sectors": (1, MAX_PHI_STRIPS)}


class Bank(Section):
    """The numbers of strips are one for all layers, or one for each."""

    phi_strips: int | tuple[int, ...]
    z_strips: int | tuple[int, ...]
    sectors: int
    dont_care_bits: int = Field(default=4, ge=0, le=MAX_DONT_CARE_BITS)
    majority: int = Field(ge=1)

    @field_validator("phi_strips", "z_strips", "sectors", mode="before")
    @classmethod
    def _are_powers_of_two(cls, given: Any, info: Any) -> Any:
        least, most = _LIMITS[info.field_name]
        for count in _listed(given):
            if type(count) is not int or not least <= count <= most or count & (count - 1):
                raise ValueError(f"must be a power of two from {least} to {most}, not {count!r}")
        return tuple(given) if isinstance(given, list) else given


def _listed(given: Any) -> list[Any]:
    return list(given) if isinstance(given, list | tuple) else [given]


def complete_bank(given: dict[str, Any], detector: Detector, hardware: Hardware) -> Bank:
    """`[bank]`, by default with about two superstrips for each hit that a layer can hold, from 32 × 8 to 512 × 64."""
    layers, bits = len(detector.layers), max((hardware.hits - 1).bit_length() + 1, 8)
    z_bits = min(bits // 2 - 1, 6)
    defaults = {"phi_strips": 1 << min(bits - z_bits, 9), "z_strips": 1 << z_bits, "sectors": 1, "majority": layers}
    bank = Bank.model_validate(defaults | given)
    for key in ("phi_strips", "z_strips"):
        if isinstance(counts := getattr(bank, key), tuple) and len(counts) != layers:
            raise ValueError(f"{key} must be one number, or one for each of the {layers} layers, not {len(counts)}")
    coarsest = min(_listed(bank.phi_strips))
    if bank.sectors > coarsest:
        raise ValueError(f"{bank.sectors} sectors need at least as many phi_strips in every layer, not {coarsest}")
    if bank.majority > layers:
        raise ValueError(f"majority must be at most the {layers} layers, not {bank.majority}")
    return bank if "sectors" in given else bank.model_copy(update={"sectors": coarsest})
