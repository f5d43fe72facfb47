"""The builds that the page shows."""

from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from tripletfit.flows.synthesis.flow import block_verilog, synthesise_block
from tripletfit.hdl.block_cost import block_cost
from tripletfit.hdl.blocks import make_block
from tripletfit.hdl.compile.target import target_of
from tripletfit.model.base.names import ECP5, XILINX
from tripletfit.model.config import Config, load_config
from tripletfit.model.io.cache import content_key

TRACKML_MODULES = Path("../shared/data/trackml/modules.csv.gz")


@dataclass(frozen=True)
class Run:
    """It is routed with each of the `seeds`, and the slowest counts. One that is `estimated` is not synthesised."""

    block: str
    preset: str
    settings: dict[str, int] = field(default_factory=dict)
    target: str = ECP5
    seeds: tuple[int, ...] = (1,)
    modules: Path | None = None
    estimated: bool = False

    @property
    def config(self) -> Config:
        settings = {**self.settings, "target": self.target}
        keys = {f"hardware.{key}": value for key, value in settings.items()}
        return load_config(self.preset, keys | ({"detector.modules": self.modules} if self.modules else {}))

    @property
    def title(self) -> str:
        keys = (f"`{key}={str(value).lower()}`" for key, value in self.settings.items())
        return ", ".join([f"`{self.block}`", f"`{self.preset}`", *keys, *["estimate"] * self.estimated])

    def stamp(self) -> dict[str, Any]:
        """What goes with figures that have just been measured."""
        return {"verilog": content_key(block_verilog(make_block(self.block, self.config))), "stale": False}

    def is_stale(self, verilog: str | None) -> bool:
        """Whether figures with that hash are of other Verilog than today's."""
        return verilog is None or verilog != self.stamp()["verilog"]

    def measured(self, folder: str) -> dict[str, Any]:
        if self.estimated:
            return (
                asdict(block_cost(make_block(self.block, self.config).component, target_of(self.config))) | self.stamp()
            )
        summaries = [
            synthesise_block(self.config, self.block, folder, route=bool(self.seeds), seed=seed)
            for seed in self.seeds or (1,)
        ]
        slowest = min(summaries, key=lambda summary: summary["fmax_mhz"] or 0)
        figures = {key: slowest[key] for key in ("lut", "ff", "dsp", "bram", "fmax_mhz", "latency")}
        return figures | {"seeds": len(self.seeds) if slowest["fmax_mhz"] else None} | self.stamp()


RUNS = {
    "triplet-fit": Run("triplet-fit", "lhc5", seeds=(1, 2, 3)),
    "track-fit": Run("track-fit", "lhc5"),
    "track-fit-folded": Run("track-fit", "lhc5", {"track_interval": 4}),
    "triplet-fit-discs": Run("triplet-fit", "trackml-pixels", seeds=()),
    "track-fit-discs": Run("track-fit", "trackml-pixels", {"track_interval": 1}, seeds=()),
    "track-fit-discs-folded": Run("track-fit", "trackml-pixels", {"track_interval": 4}, seeds=()),
    "linker-cam": Run("linker", "mu3e"),
    "linker-ram": Run("linker", "lhc5"),
    "linker-large": Run("linker", "trackml", {"triplets": 4096}),
    "pattern-bank": Run("pattern-bank", "mu3e", {"patterns": 128}),
    "finder": Run("finder", "mu3e"),
    "finder-registers": Run("finder", "mu3e", {"registers": True}, seeds=()),
    "finder-ecp5": Run("finder", "trackml-ecp5"),
    "finder-discs": Run("finder", "trackml-pixels", estimated=True),
    "front-end": Run("front-end", "trackml-pixels", {"sectors": 16, "registers": True}, modules=TRACKML_MODULES),
    "triplet-fit-usp": Run("triplet-fit", "lhc5", target=XILINX),
    "track-fit-usp": Run("track-fit", "lhc5", target=XILINX),
    "linker-usp": Run("linker", "lhc5", target=XILINX),
    "pattern-bank-usp": Run("pattern-bank", "mu3e", {"patterns": 128}, target=XILINX),
    "finder-usp": Run("finder", "mu3e", target=XILINX),
}
"""`settings` are keys of `[hardware]`."""

SIMULATED = {preset: Run("finder", preset) for preset in ("mu3e", "trackml-ecp5", "trackml-pixels")}
"""The blocks whose clocks for an event `make bench` counts."""
