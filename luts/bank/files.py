"""A bank as a folder of memories: value words, mask words, and each pattern's training tracks."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from tripletfit.luts.bank.training import TrainedBank
from tripletfit.luts.folder import config_values, load_folder, write_folder
from tripletfit.luts.memory import Field, Memory
from tripletfit.model.base.arrays import Ints
from tripletfit.model.base.errors import InputError
from tripletfit.model.config import Config
from tripletfit.model.config.bank import MAX_DONT_CARE_BITS, complete_bank
from tripletfit.model.finding.patterns import PatternBank, Superstrips
from tripletfit.model.finding.points import PHI_STEP, Grid

KIND = "bank"
_ADDRESS = "the pattern, the most frequent first"
_MEANINGS = {"value": "Gray code of the strip in {}, in sector 0", "mask": "a set bit of the strip in {} is don't-care"}
_STRIP_KEYS = {"phi_strips", "z_strips", "sectors"}


def bank_dependencies(config: Config) -> dict[str, Any]:
    """What a bank must have in common with the configuration that uses it. It brings its own superstrips."""
    return config_values(config.without_modules, "detector", "tracks")


def _parts(strips: Superstrips) -> Iterator[tuple[str, int, int, int]]:
    """Each field of a word: its name, its layer, and its lowest bit and width in that layer's address."""
    for layer, cells in enumerate(strips.layers):
        yield f"phi{layer}", layer, 0, cells.phi.bits
        if cells.z.bits:
            yield f"z{layer}", layer, cells.phi.bits, cells.z.bits


def _memory(kind: str, strips: Superstrips, addresses: Ints) -> Memory:
    fields, values = [], {}
    for name, layer, low, bits in _parts(strips):
        fields.append(Field(name, bits, meaning=_MEANINGS[kind].format("z" if low else "φ")))
        values[name] = addresses[layer] >> low & ((1 << bits) - 1)
    return Memory(f"bank_{kind}", fields, values, _ADDRESS)


def _axes(strips: Superstrips) -> list[dict[str, Any]]:
    return [asdict(cells) for cells in strips.layers]


def save_bank(folder: Path, config: Config, trained: TrainedBank, summary: Mapping[str, Any]) -> None:
    bank, count = trained.bank, Field.holding("tracks", trained.tracks_of, meaning="that no earlier pattern covers")
    memories = [
        _memory("value", bank.strips, bank.value),
        _memory("mask", bank.strips, bank.mask),
        Memory("bank_tracks", [count], {count.name: trained.tracks_of}, _ADDRESS),
    ]
    details = {
        "strips": config.bank.model_dump(mode="json", include=_STRIP_KEYS),
        "phi_step_rad": PHI_STEP,
        "z_step_mm": Grid.of(config.detector).z_step_mm,
        "axes": _axes(bank.strips),
        "summary": summary,
    }
    write_folder(folder, KIND, config, bank_dependencies(config), memories, details=details)


def load_bank(folder: str | Path, config: Config) -> PatternBank:
    """Read a folder that `tripletfit bank` wrote for the `[detector]` and `[tracks]` of `config`."""
    loaded = load_folder(Path(folder), KIND, bank_dependencies(config))
    try:
        section = complete_bank(loaded.details["strips"], config.detector, config.hardware)
        strips = Superstrips.of(config.model_copy(update={"bank": section}))
        value, mask = (_addresses(strips, loaded.memory(f"bank_{kind}")) for kind in _MEANINGS)
        sound = loaded.details["axes"] == _axes(strips) and _has_only_runs(bank := PatternBank(strips, value, mask))
    except InputError:
        raise
    except (KeyError, TypeError, ValueError):
        sound = False
    if not sound:
        raise InputError(f"{folder}: its words are no patterns of its superstrips; run `tripletfit bank` again")
    return bank


def _addresses(strips: Superstrips, memory: Memory) -> Ints:
    addresses = np.zeros((len(strips.layers), memory.depth), np.int64)
    for name, layer, low, _ in _parts(strips):
        addresses[layer] |= memory[name] << low
    return addresses


def _has_only_runs(bank: PatternBank) -> bool:
    """The finder looks for a road's hits in windows, so each word must stand for neighbouring strips."""
    start, length = bank.runs
    again = PatternBank.of_runs(bank.strips, start, length)
    z_strips = np.array([[len(cells.z)] for cells in bank.strips.layers])
    return bool(
        np.array_equal([again.value, again.mask], [bank.value, bank.mask])
        and ((start + length)[1::2] <= z_strips).all()
        and np.bitwise_count(bank.mask).sum(axis=0).max() <= MAX_DONT_CARE_BITS
    )


def check_fits(bank: PatternBank, config: Config, name: object) -> None:
    if len(bank) > (room := config.hardware.patterns):
        raise InputError(
            f"{name}: its {len(bank):,} patterns are too many for hardware.patterns = {room:,}; "
            f"raise that, or train with --max-patterns {room} or wider superstrips"
        )
