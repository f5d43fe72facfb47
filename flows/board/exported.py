"""A block as its export describes it, and the other configurations that it can take on without a rebuild."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from tripletfit.hdl.control.controls import FITS, Controls, Tables, controls_of, finder_table_shape, module_table_shape
from tripletfit.luts.bank.files import load_bank
from tripletfit.luts.folder import checked_file, config_values, load_manifest
from tripletfit.luts.window_tables import load_memories
from tripletfit.model.arith.graph import Graph
from tripletfit.model.arith.value import Op
from tripletfit.model.base.errors import InputError
from tripletfit.model.config import Config, load_config, with_settings
from tripletfit.model.config.formats import GENERAL_LIMITS, complete_formats
from tripletfit.model.config.registers import complete_registers
from tripletfit.model.finding.front_end import FrontEndWords, front_end_graph, sector_modules
from tripletfit.model.finding.patterns import PatternBank
from tripletfit.model.finding.planning import check_bankable
from tripletfit.model.fixed.placement import modules_of
from tripletfit.model.fixed.track.fit import TrackModel
from tripletfit.model.fixed.triplet_block import triplet_block_graph
from tripletfit.model.io.csv_writer import csv_text

MODULES, SECTORS, BANK = "modules.csv", "sectors.csv", "bank"
HIT_BLOCKS = (*FITS, "front-end", "finder")
"""The blocks that take hits. They alone can have registers."""
_IN_REGISTERS = (
    *("finder.triplet_chi2_max", "finder.track_chi2_max", "hardware.budget"),
    *("tracks.", "beam.x_mm", "beam.y_mm", "detector.field_t"),
)
_IN_TABLES = ("finder.window_sigmas", "detector.modules")
_SHAPES_EVERY_BLOCK = ("tag_bits", "target", "stage_depth", "registers")
_NAMED_KEYS = 4


@dataclass(frozen=True)
class Build:
    """A block with the configuration that is in force in it."""

    block: str
    config: Config
    method: str | None = None
    bank: PatternBank | None = None

    @property
    def tables(self) -> Tables:
        """Of a finder."""
        return load_memories(self.config) if self.bank is None else self.bank

    @property
    def controls(self) -> Controls:
        return controls_of(self.block, self.config, self.method, self.tables if self.block == "finder" else None)

    def changed_to(self, config: Config) -> Self:
        """Raises if that needs a rebuild. Keys that `config` leaves to be derived keep their built values."""
        config.check_fixed_point()
        try:
            changed = replace(self, config=with_settings(config, _derived_keys(self.config, config)))
        except InputError as error:
            raise InputError(f"{self.block} needs a rebuild: {str(error).partition(': ')[2]}") from None
        if self.bank is not None:
            check_bankable(changed.config)
        before, after = (config_values(each, *each.model_dump()) for each in (self.config, changed.config))
        unused = ("source.", *(["bank."] if self.bank is None else []))
        keys = [key for key in before | after if before.get(key) != after.get(key) and not key.startswith(unused)]
        fixed = [key for key in keys if not key.startswith(_IN_TABLES + _IN_REGISTERS * bool(self.config.registers))]
        has_its_table = self.block != "front-end" or config.detector.modules
        if keys and (not has_its_table or (fixed and self.block == "finder") or changed._logic() != self._logic()):
            raise InputError(f"{self.block} needs a rebuild: {_differences(fixed or keys, before, after, self.config)}")
        return changed

    def _logic(self) -> list[Any]:
        """All that a block's Verilog follows from, but for what its registers and tables hold at first.

        Of the finder it is only what can follow the keys of those.
        """
        config = self.config
        logic: list[Any] = [getattr(config.hardware, key) for key in _SHAPES_EVERY_BLOCK]
        logic.append([replace(each, initial=0) for each in self.controls.registers])
        if self.block == "finder":
            return [*logic, finder_table_shape(config, self.tables)]
        if self.block == "front-end":
            return [*logic, FrontEndWords.of(config), module_table_shape(config), _nodes(front_end_graph(config))]
        assert self.block in FITS
        if not self.method:
            return [*logic, _nodes(triplet_block_graph(config))]
        graphs = TrackModel(config, self.method).graphs.values()
        return [*logic, config.hardware.max_hits, config.hardware.track_interval, *map(_nodes, graphs)]

    def module_files(self) -> dict[str, str]:
        """The table, so that the folder needs no other file; and for the front end each sector's modules."""
        table = self.config.detector.modules
        files = {} if table is None else {MODULES: csv_text(table.columns)}
        if self.block == "front-end":
            sector, address = np.nonzero(sector_modules(self.config))
            ids = {name: values[address] for name, values in modules_of(self.config).ids.items()}
            files[SECTORS] = csv_text({"sector": sector, "address": address, **ids})
        return files


def check_takes_hits(block: str, place: str = "") -> None:
    if block not in HIT_BLOCKS:
        raise InputError(f"{place}{block} has no settings and takes no hit words; {', '.join(HIT_BLOCKS)} do")


def load_export(folder: str | Path) -> tuple[Build, dict[str, Any]]:
    """The block that a folder of `tripletfit verilog` holds, and its manifest's `details`."""
    folder = Path(folder)
    manifest = load_manifest(folder, "verilog")
    document, details = manifest["config"], manifest["details"]
    check_takes_hits(details["block"], f"{folder}: ")
    if "modules" in document["detector"]:
        document["detector"]["modules"] = str(checked_file(folder, manifest, MODULES))
    config = load_config(document)
    bank = load_bank(folder / BANK, config) if details.get("bank") else None
    return Build(details["block"], config, details["method"], bank), details


def _derived_keys(built: Config, new: Config) -> dict[str, Any]:
    """The built values of those keys that in `new` only follow from its cuts, its beam and its field."""
    was, now = (complete_formats({}, each.detector, each.tracks) for each in (built, new))
    keys = {
        f"formats.{key}": getattr(was, key)
        for key in GENERAL_LIMITS
        if (getattr(built.formats, key), getattr(new.formats, key)) == (getattr(was, key), getattr(now, key))
    }
    if built.registers and new.registers:
        usual = complete_registers({}, new.detector, new.tracks, new.beam)
        keys |= {
            f"registers.{key}": value for key, value in built.registers if (key, getattr(usual, key)) in new.registers
        }
    return keys


def _nodes(graph: Graph) -> list[Any]:
    return [replace(node, words=()) if node.op is Op.PARAMETER else node for node in graph.nodes]


def _differences(keys: list[str], before: dict[str, Any], after: dict[str, Any], built: Config) -> str:
    def described(key: str) -> str:
        if key == "detector.modules":
            return f"{key} has other modules in the layers, or other sizes"
        return f"{key} is {after.get(key, 'absent')}, and it was built with {before.get(key, 'none')}"

    more = f"; and {len(keys) - _NAMED_KEYS} more keys differ" if len(keys) > _NAMED_KEYS else ""
    could = not built.registers and all(key.startswith(_IN_REGISTERS + _IN_TABLES) for key in keys)
    advice = "; with hardware.registers = true it would be a register" if could and keys != ["detector.modules"] else ""
    return "; ".join(map(described, keys[:_NAMED_KEYS])) + more + advice
