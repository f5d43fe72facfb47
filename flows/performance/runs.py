"""The builds that the page shows."""

from dataclasses import dataclass, field

from tripletfit.model.base.names import ECP5, XILINX


@dataclass(frozen=True)
class Run:
    """`item` is what the block takes one of each clock; a finder's rate is measured instead."""

    block: str
    preset: str
    item: str = ""
    settings: dict[str, int] = field(default_factory=dict)
    target: str = ECP5

    @property
    def title(self) -> str:
        keys = (f"`{key}={value}`" for key, value in self.settings.items())
        return ", ".join([f"`{self.block}`", f"`{self.preset}`", *keys])


RUNS = {
    "triplet-fit": Run("triplet-fit", "lhc5", "triplets"),
    "track-fit": Run("track-fit", "lhc5", "triplets"),
    "linker-cam": Run("linker", "mu3e", "searches"),
    "linker-ram": Run("linker", "lhc5", "entries"),
    "linker-large": Run("linker", "trackml", "entries", {"triplets": 4096}),
    "pattern-bank": Run("pattern-bank", "mu3e", "hits of each layer", {"patterns": 128}),
    "finder": Run("finder", "mu3e"),
    "triplet-fit-usp": Run("triplet-fit", "lhc5", target=XILINX),
    "track-fit-usp": Run("track-fit", "lhc5", target=XILINX),
    "linker-usp": Run("linker", "lhc5", target=XILINX),
    "pattern-bank-usp": Run("pattern-bank", "mu3e", settings={"patterns": 128}, target=XILINX),
    "finder-usp": Run("finder", "mu3e", target=XILINX),
}
"""`settings` are keys of `[hardware]`."""
