"""What `tripletfit settings` does: the writes and the loads that take a built block to another configuration."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from tripletfit.flows.board.exported import MODULES, SECTORS, Build, load_export
from tripletfit.hdl.control.controls import finder_table_shape
from tripletfit.hdl.control.gate import header_of
from tripletfit.luts.bank.files import check_fits, load_bank
from tripletfit.luts.folder import check_writable, config_values, write_folder
from tripletfit.luts.sources import table_load
from tripletfit.model.arith.words import Layout, Words, from_integers, width_of
from tripletfit.model.base.errors import InputError
from tripletfit.model.base.progress import log
from tripletfit.model.config import Config, config_document, load_config
from tripletfit.model.finding.front_end import FrontEndWords, module_load, sector_modules
from tripletfit.model.io.csv_writer import csv_text
from tripletfit.sim.simulators.player import hex_lines

KIND, WRITES, TABLES = "settings", "writes.csv", "tables.hex"


def write_settings(
    config: Config, export: str | Path, folder: str | Path, *, bank: str | Path | None = None
) -> dict[str, Any]:
    """Write `writes.csv`, `tables.hex`, and `config.toml`, which is then the block's exact model. Returns a summary.

    Every setting and every table is written, so it does not matter what the block was set to before.
    """
    built, details = load_export(export)
    check_writable(Path(folder), KIND)
    build = built.changed_to(load_config(config))
    if bank is not None:
        build = _with_bank(build, bank)
    config, writes = build.config, register_writes(build)
    document = config_document(config)
    if config.detector.modules:
        document["detector"]["modules"] = MODULES
    address, value = np.array(writes, np.int64).reshape(-1, 2).T
    files: dict[str, str | bytes] = {WRITES: csv_text({"address": address, "value": value}), **build.module_files()}
    files["config.toml"] = tomli_w.dumps(document)
    summary: dict[str, Any] = {"block": build.block, "writes": len(writes), "table_words": 0}
    if load := load_of(build, details.get("table_shape")):
        files[TABLES], summary["table_words"] = hex_lines(load[1], width_of(load[0])), len(load[1])
    if build.block == "front-end":
        summary["new_sector_lists"] = bool((sector_modules(config, exact=True) & ~sector_modules(built.config)).any())
        if summary["new_sector_lists"]:
            log.warning("modules have moved into further sectors: send the hits by the new %s", SECTORS)
    if build.config.registers:
        summary["build_hash"] = details["registers"]["build_hash"]["initial"]
        summary["config_hash"] = next(each.initial for each in build.controls.registers if each.name == "next_hash")
    write_folder(Path(folder), KIND, config, config_values(config, *config.model_dump()), details=summary, files=files)
    return summary


def register_writes(build: Build) -> list[tuple[int, int]]:
    """Addresses and values. `apply` comes last."""
    registers = build.controls.registers
    writes = [(each.address, each.initial & each.mask) for each in registers if each.is_setting]
    return writes + [(each.address, 1) for each in registers if each.name == "apply"]


def load_of(build: Build, table_shape: int | None) -> tuple[Layout, Words] | None:
    """The words for the port `tables`, after the header if the block wants one."""
    if build.block == "front-end":
        layout, words = FrontEndWords.of(build.config).load, module_load(build.config)
    elif build.block == "finder":
        layout, words = table_load(build.config, build.tables)
    else:
        return None
    if table_shape is not None:
        words = np.concatenate([from_integers(layout, [header_of(layout, table_shape)]), words])
    return layout, words


def _with_bank(build: Build, folder: str | Path) -> Build:
    if build.bank is None:
        raise InputError(f"{build.block} needs a rebuild: it was built with no bank")
    bank = load_bank(folder, build.config)
    check_fits(bank, build.config, folder)
    if finder_table_shape(build.config, bank) != finder_table_shape(build.config, build.bank):
        raise InputError(f"finder needs a rebuild: {folder} has other bank.phi_strips, bank.z_strips or bank.sectors")
    return replace(build, bank=bank)
