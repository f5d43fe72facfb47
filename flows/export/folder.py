"""What `tripletfit verilog` writes."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tripletfit.flows.recommendation import warn_of_other_blocks
from tripletfit.luts.folder import check_writable, config_values, values_hash, write_folder
from tripletfit.luts.memory import Field
from tripletfit.model.base.names import DEFAULT_PREFIX
from tripletfit.model.config import Config
from tripletfit.model.io.cache import cached_text


@dataclass(frozen=True)
class Export:
    """`files` maps names inside the folder to their text, and `layouts` those of the vectors to their fields."""

    files: dict[str, str]
    details: dict[str, Any]
    layouts: dict[str, list[Field]]


def export_verilog(
    config: Config, block: str, folder: str | Path, *, prefix: str = DEFAULT_PREFIX, method: str | None = None
) -> dict[str, Any]:
    """Write a block's Verilog, packages, constraints, vectors and bench. Returns the manifest's `details`."""
    check_writable(Path(folder), "verilog")
    export = make_export(config, block, prefix, method)
    warn_of_other_blocks(config, [block], method)
    details = export.details
    depends_on = config_values(config, *config.model_dump()) | {key: details[key] for key in ("top", "method")}
    write_folder(
        Path(folder), "verilog", config, depends_on, details=details, files=export.files, layouts=export.layouts
    )
    return details


def make_export(config: Config, name: str, prefix: str = DEFAULT_PREFIX, method: str | None = None) -> Export:
    """It is cached whole, since the vectors take as long as the Verilog."""

    def make() -> str:
        # Loading the blocks and their benches takes longer than all the rest of a cached export.
        from tripletfit.flows.export.contents import export_contents

        return json.dumps(export_contents(config, name, prefix, method))

    key = values_hash({"config": config_values(config, *config.model_dump()), "export": [name, prefix, method]})
    made = json.loads(cached_text("export", key, make))
    layouts = {file: [Field(**field) for field in fields] for file, fields in made["layouts"].items()}
    return Export(made["files"], made["details"], layouts)
