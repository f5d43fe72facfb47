"""Writing the tables of a configuration, with their sizes, their coverage and a picture."""

from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np

from tripletfit.luts.coverage import measure_coverage
from tripletfit.luts.folder import write_folder
from tripletfit.luts.function_roms import function_roms
from tripletfit.luts.readme import readme
from tripletfit.luts.window_tables import KIND, as_tables, build_memories, table_dependencies, table_details
from tripletfit.model.config import Config
from tripletfit.model.finding.barrel_windows import BarrelTables
from tripletfit.model.simulation.events import sample_tracks

COVERAGE_TRACKS = 50_000


def write_luts(config: Config, folder: str | Path) -> dict[str, Any]:
    """Write the window tables and the fit's function ROMs to `folder`. Returns their sizes and their coverage."""
    from tripletfit.flows.plots.surface_tables import draw_surface_tables
    from tripletfit.flows.plots.tables import draw_tables

    windows, roms = (
        build_memories(config),
        [] if config.float_only_key else function_roms(config),
    )
    tables, tracks = as_tables(config, windows), sample_tracks(config, COVERAGE_TRACKS, np.random.default_rng(0)).hits
    coverage = measure_coverage(config, tables, tracks)
    picture = BytesIO()
    if isinstance(tables, BarrelTables):
        figure, shares = draw_tables(config, tables, tracks, coverage), coverage.tables
    else:
        figure = draw_surface_tables(config, tables, tracks, coverage)
        shares = {each.name: coverage.mean(each.name.partition("_")[0]) for each in windows}
    figure.savefig(picture, format="png", dpi=110)
    summary = {
        "tables": {
            table.name: {"depth": table.depth, "width": table.width, "coverage": shares[table.name]}
            for table in windows
        },
        "windows": {
            name: {"tracks": users, "coverage": coverage.tables[name]} for name, users in coverage.users.items()
        },
        "bits": sum(table.bits for table in windows),
        "coverage": coverage.triplets,
        "track_coverage": coverage.tracks,
        "function_roms": len(roms),
        "function_rom_bits": sum(rom.bits for rom in roms),
    }
    details, files = (
        table_details(config) | {"summary": summary},
        {"windows.png": picture.getvalue(), "README.md": readme(config, windows, roms).encode()},
    )
    write_folder(Path(folder), KIND, config, table_dependencies(config), windows + roms, details=details, files=files)
    return summary
