"""What `tripletfit verilog` writes."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tripletfit.flows.recommendation import warn_of_other_blocks
from tripletfit.luts.folder import MANIFEST, check_writable, config_values, load_manifest, values_hash, write_folder
from tripletfit.luts.memory import Field
from tripletfit.model.base.errors import InputError
from tripletfit.model.base.names import DEFAULT_PREFIX
from tripletfit.model.config import Config
from tripletfit.model.event_data.hits import Hits
from tripletfit.model.io.cache import cached_text
from tripletfit.model.io.tables import Source

if TYPE_CHECKING:
    from tripletfit.model.finding.patterns import PatternBank


@dataclass(frozen=True)
class Export:
    """`files` maps names inside the folder to their text, and `layouts` those of the vectors to their fields."""

    files: dict[str, str]
    details: dict[str, Any]
    layouts: dict[str, list[Field]]


def export_verilog(
    config: Config,
    block: str,
    folder: str | Path,
    *,
    prefix: str = DEFAULT_PREFIX,
    method: str | None = None,
    hits: Hits | Source | None = None,
    bank: str | Path | None = None,
) -> dict[str, Any]:
    """Write a block's Verilog, packages, constraints, vectors and bench. Returns the manifest's `details`.

    With `hits` the vectors are those events. A finder with a `bank` takes its candidates from that.
    """
    check_writable(Path(folder), "verilog")
    export = make_export(config, block, prefix, method, hits, bank_for(block, config, bank))
    warn_of_other_blocks(config, [block], method)
    details, files = export.details, dict[str, str | bytes](export.files)
    depends_on = config_values(config, *config.model_dump()) | {key: details[key] for key in ("top", "method")}
    if bank is not None:  # `decode` compares with the model, which needs it
        manifest = load_manifest(Path(bank), "bank")
        files |= {f"bank/{name}": Path(bank, name).read_bytes() for name in (MANIFEST, *manifest["files"])}
        depends_on["bank_files"] = {name: entry["sha256"] for name, entry in manifest["files"].items()}
    write_folder(Path(folder), "verilog", config, depends_on, details=details, files=files, layouts=export.layouts)
    return details


def bank_for(block: str, config: Config, folder: str | Path | None) -> "PatternBank | None":
    if folder is None:
        return None
    if block != "finder":
        raise InputError(f"{block} is built with no bank; finder is")
    from tripletfit.flows.finding import check_bank_finding
    from tripletfit.luts.bank.files import check_fits, load_bank

    check_bank_finding(config)
    check_fits(bank := load_bank(folder, config), config, folder)
    return bank


def make_export(
    config: Config,
    name: str,
    prefix: str = DEFAULT_PREFIX,
    method: str | None = None,
    hits: Hits | Source | None = None,
    bank: "PatternBank | None" = None,
) -> Export:
    """One that follows from the configuration alone is cached whole, since the vectors take as long as the Verilog."""

    def make() -> str:
        # Loading the blocks and their benches takes longer than all the rest of a cached export.
        from tripletfit.flows.export.contents import export_contents

        return json.dumps(export_contents(config, name, prefix, method, hits, bank))

    key = values_hash({"config": config_values(config, *config.model_dump()), "export": [name, prefix, method]})
    made = json.loads(cached_text("export", key, make) if hits is None and bank is None else make())
    layouts = {file: [Field(**field) for field in fields] for file, fields in made["layouts"].items()}
    return Export(made["files"], made["details"], layouts)
