"""The register map. The HDL, the SystemRDL file, the C header and the manual's table are all made from it."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

from tripletfit.luts.folder import config_values, values_hash
from tripletfit.model.arith.words import Format, Layout
from tripletfit.model.config import Config
from tripletfit.model.fixed.parameters import parameters_of

ADDRESS_BITS, DATA_BITS = 12, 32
OKAY, SLVERR = 0, 2
CHANNELS: dict[str, Layout] = {
    "aw": {"addr": Format(ADDRESS_BITS)},
    "w": {"data": Format(DATA_BITS), "strb": Format(DATA_BITS // 8)},
    "b": {"resp": Format(2)},
    "ar": {"addr": Format(ADDRESS_BITS)},
    "r": {"data": Format(DATA_BITS), "resp": Format(2)},
}
"""AXI4-Lite is five streams."""
RESPONSES = ("b", "r")
_SETTINGS, COUNTERS = 0x40, 0x100
_WORD = Format(DATA_BITS)

FINDER_COUNTS = {
    "frames": "Frames that have come out; a frame is one sector of an event",
    "truncated": "Those that lost anything for lack of room or time",
    "hits": "Hits in the layers",
    "roads": "Roads that fired",
    "pairs": "Pairs in a window or road",
    "candidates": "Triplets in a window or road",
    "triplets": "Triplets within the cut",
    "links": "Links between triplets",
    "retries": "Tracks that were fitted again without their last hit",
    "accepted": "Tracks within the cuts",
    "tracks": "Tracks that were sent",
    "outside": "Hits outside the detector",
    "misdirected": "Hits that were sent to the wrong sector",
    "flagged": "Fits that were dropped because a number left its range",
    "late": "Items that were dropped because the budget was spent",
}
FRONT_END_COUNTS = {
    "frames": FINDER_COUNTS["frames"],
    "unknown": "Hits whose address is no module's",
    "masked": "Hits of masked modules",
    "outside": FINDER_COUNTS["outside"],
    "elsewhere": "Hits beyond the margins of their frame's sector",
}


@dataclass(frozen=True)
class Register:
    """One field from bit 0 up. `initial` is its integer at power-up."""

    name: str
    address: int
    access: Literal["r", "w", "rw"]
    word: Format
    meaning: str
    initial: int = 0
    unit: str = ""
    is_setting: bool = False  # takes effect through `apply`

    @property
    def mask(self) -> int:
        return (1 << self.word.bits) - 1


@dataclass(frozen=True)
class Counts:
    """What a block counts: the sums over its trailers. `meanings` has the steps in the order of their addresses.

    `fields` are the trailer's fields of each step, and what one has beyond its step's capacity is lost.
    """

    meanings: Mapping[str, str] = field(default_factory=dict)
    trailer: Layout = field(default_factory=dict)
    fields: Mapping[str, Sequence[str]] = field(default_factory=dict)
    capacities: Mapping[str, int] = field(default_factory=dict)

    def row(self, step: str) -> int:
        return list(self.meanings).index(step)


def config_hash(config: Config) -> int:
    return short_hash(config_values(config, *config.model_dump()))


def short_hash(values: Mapping[str, object]) -> int:
    return int(values_hash(values)[: DATA_BITS // 4], 16)


def register_map(config: Config, settings: Collection[str], counts: Counts, *, has_tables: bool) -> list[Register]:
    """A register has the same address in every build of a block. Those that a block has no use for are left out."""
    own, flag = config_hash(config), Format(1)
    registers = [
        Register("build_hash", 0x00, "r", _WORD, "The hash of the configuration that the block was built for", own),
        Register("config_hash", 0x04, "r", _WORD, "The hash of the configuration in force", own),
        Register("apply", 0x08, "rw", flag, "1 applies the settings before the next event and ends hold; then it is 0"),
        Register("hold", 0x0C, "rw", flag, "While it is 1, no further event is let in"),
        Register("held", 0x10, "r", flag, "1 once the block is empty and waits between two events"),
        *[Register("clear", 0x14, "w", flag, "1 sets the counters to 0")] * bool(counts.fields),
        *[Register("refused", 0x18, "r", flag, "1 if the latest load of tables was for another shape")] * has_tables,
        Register("next_hash", _SETTINGS - 4, "rw", _WORD, "Becomes config_hash", own, is_setting=True),
    ]
    registers += [
        Register(name, _SETTINGS + 4 * place, "rw", each.word, each.meaning, each.integer, each.unit, is_setting=True)
        for place, (name, each) in enumerate(parameters_of(config).items())
        if name in settings
    ]
    for step in sorted(counts.fields, key=counts.row):
        address = COUNTERS + 8 * counts.row(step)
        registers.append(Register(step, address, "r", _WORD, counts.meanings[step]))
        if step in counts.capacities:
            registers.append(Register(f"{step}_lost", address + 4, "r", _WORD, f"The {step} that found no room"))
    return registers
