"""All window tables of a configuration, of either kind, and their folder."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

from tripletfit.luts import barrel_tables, surface_tables
from tripletfit.luts.folder import config_values, load_folder, values_hash, write_folder
from tripletfit.luts.memory import Memory
from tripletfit.model.base.errors import InputError
from tripletfit.model.config import Config
from tripletfit.model.finding.planning import plan_of
from tripletfit.model.finding.points import PHI_STEP, Grid
from tripletfit.model.finding.windows import WindowTables
from tripletfit.model.io.cache import cached_folder

KIND = "luts"


def build_memories(config: Config) -> list[Memory]:
    build = barrel_tables.build_memories if plan_of(config).exhaustive else surface_tables.build_memories
    return build(config)


def as_tables(config: Config, memories: list[Memory]) -> WindowTables:
    return (
        barrel_tables.as_tables(config, memories) if plan_of(config).exhaustive else surface_tables.as_tables(memories)
    )


def table_dependencies(config: Config) -> dict[str, Any]:
    values = config_values(config.without_modules, "detector", "tracks", "finder.window_sigmas", "finder.max_holes")
    if config.registers:
        values |= config_values(config, "registers")
    if config.beam.offset_mm:
        values |= config_values(config, "beam.x_mm", "beam.y_mm")
    if not plan_of(config).exhaustive:
        seeds = " ".join(f"{seed.inner}-{seed.outer}" for seed in plan_of(config).seeds)
        values |= {"finder.min_hits": config.min_hits, "finder.seeds": seeds}
    return values


def table_details(config: Config) -> dict[str, Any]:
    """What a manifest says about the addresses."""
    steps, plan = {"phi_step_rad": PHI_STEP} | asdict(Grid.of(config.detector)), plan_of(config)
    if plan.exhaustive:
        return steps | {
            "axes": {name: list(map(asdict, axes)) for name, axes in barrel_tables.table_axes(config).items()}
        }
    return steps | {
        "pair_tables": [seed.table for seed in plan.seeds],
        "third_tables": [each.table for each in plan.extensions],
    }


def load_memories(config: Config, folder: Path | None = None) -> list[Memory]:
    """The window tables from a folder that `tripletfit luts` wrote, or else from the cache, built on first use."""
    depends_on, details = table_dependencies(config), table_details(config)

    def build(path: Path) -> None:
        write_folder(path, KIND, config, depends_on, build_memories(config), details=details, formats=("npz",))

    path = folder or cached_folder(KIND, values_hash(depends_on), build)
    loaded = load_folder(path, KIND, depends_on)
    if any(loaded.details.get(key) != value for key, value in details.items()):
        raise InputError(f"{path}: its tables are addressed in another way; run `tripletfit luts` again")
    return [loaded.memory(name) for name in details.get("axes", surface_tables.MEMORIES)]
