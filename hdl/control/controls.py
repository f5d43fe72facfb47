"""Which registers each block has, and the shape of the tables that it accepts."""

from collections import defaultdict
from dataclasses import asdict, dataclass, field
from typing import Any

from tripletfit.hdl.control.register_map import (
    FINDER_COUNTS,
    FRONT_END_COUNTS,
    Counts,
    Register,
    register_map,
    short_hash,
)
from tripletfit.luts.memory import Memory
from tripletfit.luts.sources import candidate_source
from tripletfit.luts.window_tables import table_details
from tripletfit.model.config import Config
from tripletfit.model.finding.counters import counters_of
from tripletfit.model.finding.finder_words import FinderWords, counter_field
from tripletfit.model.finding.front_end import FrontEndWords
from tripletfit.model.finding.patterns import PatternBank
from tripletfit.model.finding.tally import capacity_of
from tripletfit.model.fixed.parameters import parameters_of
from tripletfit.model.fixed.placement import modules_of

_BEAM = ("beam_x", "beam_y")
FITS = ("triplet-fit", "track-fit")
Tables = list[Memory] | PatternBank


@dataclass(frozen=True)
class Controls:
    """With a `table_shape`, a load of tables begins with a header that must match it."""

    registers: list[Register] = field(default_factory=list)
    counts: Counts = field(default_factory=Counts)
    table_shape: int | None = None


def controls_of(block: str, config: Config, method: str | None = None, tables: Tables | None = None) -> Controls:
    """A finder needs its `method` and its `tables`."""
    if block == "front-end":
        words = FrontEndWords.of(config)
        counts = Counts(FRONT_END_COUNTS, words.trailer, {"frames": ["last"]} | {name: [name] for name in words.drops})
        registers = register_map(config, _BEAM, counts, has_tables=True) if config.registers else []
        return Controls(registers, counts, short_hash(module_table_shape(config)))
    if config.registers and block in FITS:
        return Controls(register_map(config, (*_BEAM, "field_scale"), Counts(), has_tables=False))
    if config.registers and block == "finder":
        assert method
        assert tables is not None
        source = candidate_source(config, tables)
        settings = parameters_of(config).keys() - {"budget"} if source.tables is None else parameters_of(config)
        counts = _finder_counts(config, method, source.steps)
        shape = short_hash(finder_table_shape(config, tables))
        return Controls(register_map(config, settings, counts, has_tables=True), counts, shape)
    return Controls()


def module_table_shape(config: Config) -> dict[str, Any]:
    """An address must go on meaning the same module."""
    words = {name: asdict(word) for name, word in FrontEndWords.of(config).load.items()}
    return {"words": words, "ids": {name: ids.tolist() for name, ids in modules_of(config).ids.items()}}


def finder_table_shape(config: Config, tables: Tables) -> dict[str, Any]:
    if isinstance(tables, PatternBank):
        return {"strips": [asdict(cells) for cells in tables.strips.layers], "sectors": tables.strips.sectors}
    sizes = {memory.name: [memory.depth, *(each.bits for each in memory.fields)] for memory in tables}
    return {"addresses": table_details(config), "sizes": sizes}


def _finder_counts(config: Config, method: str, steps: tuple[str, ...]) -> Counts:
    fields = defaultdict(list, frames=["last"], truncated=["overflow"])
    for step, label in counters_of(config, steps):
        fields[step].append(counter_field(step, label))
    capacities = {step: room for step in fields if (room := capacity_of(step, config.hardware))}
    return Counts(FINDER_COUNTS, FinderWords.of(config, method, steps).trailer, dict(fields), capacities)
