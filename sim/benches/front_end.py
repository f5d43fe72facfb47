"""The bench of `front-end`."""

from dataclasses import replace
from typing import Any

import numpy as np

from tripletfit.hdl.blocks import make_block
from tripletfit.hdl.control.gate import header_of
from tripletfit.hdl.design import design_of
from tripletfit.model.arith.words import Words, pack, to_integers
from tripletfit.model.base.progress import log, silenced
from tripletfit.model.config import Config
from tripletfit.model.config.module_table import ModuleTable
from tripletfit.model.event_data.hits import Hits
from tripletfit.model.finding.front_end import FrontEndWords, front_end_outputs, module_load
from tripletfit.model.finding.raw_frames import names_modules, raw_frames
from tripletfit.model.fixed.placement import modules_of
from tripletfit.sim.benches.bench import Bench, BenchOptions, fields_of, first_wrong_field
from tripletfit.sim.simulators.stream_job import Mismatch, Phase

_HITS, _EVENTS, _LONG_FACTOR = 300, 3, 40
_MAX_USER_HITS, _RELOADED_MODULES = 5000, 64


def make_bench(options: BenchOptions) -> Bench:
    config, rng = options.config, np.random.default_rng(options.seed)
    block, words = make_block("front-end", config), FrontEndWords.of(config)
    count, phases = _HITS * (_LONG_FACTOR if options.long else 1), list[Phase]()
    assert block.controls.table_shape is not None
    header = header_of(words.load, block.controls.table_shape)

    def add(name: str, inputs: Words, loaded: Config = config, refused: bool = False, **traffic: Any) -> None:
        expected = front_end_outputs(loaded, inputs, refused=refused)
        phases.append(Phase(name, {"i": to_integers(inputs)}, {"o": to_integers(expected)}, **traffic))

    def events(addresses: int | None = None) -> Words:
        with silenced():
            return raw_frames(hits_on_modules(config, count, rng, addresses), config)

    steady = events()
    empty_first = np.concatenate([steady[-1:], steady])
    add("hits at full rate", empty_first, latency=block.latency, max_cycles=len(empty_first) + block.latency)
    add("random and extreme words", _any_words(words, count, rng), idle=0.3, stall=0.3)
    add("a reset with the block full", events(), hold_cycles=4 * block.latency, reset_after=4 * block.latency)
    add("a long stall", events(), hold_cycles=8 * block.latency, stall=0.5)
    if options.hits is not None and not names_modules(options.hits, config):
        log.warning("front-end cannot use the given hits: they name no modules")
    elif options.hits is not None:
        if len(options.hits) > _MAX_USER_HITS and not options.long:
            log.warning("front-end takes the first %d of the given hits; --long takes all", _MAX_USER_HITS)
        given = raw_frames(options.hits[: None if options.long else _MAX_USER_HITS], config)
        add("the given hits", given, idle=0.05, stall=0.05)

    reloaded = None if options.long else _RELOADED_MODULES
    moved = realigned(config, rng)
    load = to_integers(module_load(moved, reloaded))
    phases.append(Phase("a table of another shape", {"tables": [header ^ 1, *load]}, {}, idle=0.2))
    add("hits after the refusal", events(reloaded), refused=True, stall=0.2)
    phases.append(Phase("another alignment", {"tables": [header, *load]}, {}, idle=0.2))
    add("hits after the load", events(reloaded), moved, stall=0.2)

    def explain(mismatch: Mismatch) -> str:
        layout = words.trailer if fields_of(words.hit, mismatch.expected)["last"] else words.hit
        return f"{phases[mismatch.phase].name}, word {mismatch.index}: {first_wrong_field(layout, mismatch)}"

    return Bench(design_of(block.component, block.identifier), phases, explain, block.latency)


def hits_on_modules(config: Config, count: int, rng: np.random.Generator, addresses: int | None = None) -> Hits:
    """A few events of hits anywhere on the modules, or on so many of the first."""
    modules = modules_of(config)
    address = rng.integers(min(addresses or len(modules), len(modules)), size=count)
    u, v = modules.reach[:, address] * rng.uniform(-1, 1, (2, count))
    columns = {name: ids[address] for name, ids in modules.ids.items()}
    columns |= dict(zip("xyz", modules.position(address, u, v), strict=True))
    return Hits(**columns, u=u, v=v, event_id=rng.integers(_EVENTS, size=count))


def realigned(config: Config, rng: np.random.Generator) -> Config:
    """With every module moved by some 10 µm, and a tenth of them masked."""
    table = modules_of(config).table
    columns = {name: table.columns[name] + rng.uniform(-0.02, 0.02, len(table)) for name in ("cx", "cy", "cz")}
    columns = table.columns | columns | {"masked": (rng.random(len(table)) < 0.1).astype(np.int64)}
    moved = ModuleTable.of(table.path, columns)
    return config.model_copy(update={"detector": config.detector.model_copy(update={"modules": moved})})


def _any_words(words: FrontEndWords, count: int, rng: np.random.Generator) -> Words:
    """Bit patterns that no detector gives. Only the sector is the same throughout a frame."""
    last = np.append(rng.random(count - 1) < 0.05, True)
    columns = {}
    for name, word in words.raw.items():
        word = replace(word, bits=min(word.bits, 62))
        evenly, extreme = rng.integers(word.lo, word.hi, count, endpoint=True), rng.choice([word.lo, word.hi], count)
        columns[name] = np.where(rng.random(count) < 0.7, evenly, extreme)
    if "sector" in columns:
        columns["sector"] = np.append(columns["sector"][np.cumsum(last[:-1]) - last[:-1]], words.raw["sector"].hi)
    return pack(words.raw, columns | {"last": last})
