"""The `front-end` block's words, its twin, and which sectors each module must be sent to."""

from dataclasses import dataclass
from functools import lru_cache
from itertools import product
from typing import Self

import numpy as np

from tripletfit.model.arith.graph import Graph, build_graph, signals_of
from tripletfit.model.arith.integer_backend import Evaluator
from tripletfit.model.arith.value import constant, port
from tripletfit.model.arith.words import Format, Layout, Words, pack, unpack, width_of
from tripletfit.model.base.arrays import Bools, Columns
from tripletfit.model.config import Config
from tripletfit.model.config.modules import ALIGNMENT_MM
from tripletfit.model.finding.dealing import placing_graph
from tripletfit.model.finding.points import PHI_STEP
from tripletfit.model.finding.sectors import TURN, Sectors
from tripletfit.model.fixed.hit_word import hit_layout
from tripletfit.model.fixed.placement import (
    entry_layout,
    module_entries,
    modules_of,
    placement_graph,
    raw_layout,
    with_entries,
)

DROPS = ("unknown", "masked", "outside", "elsewhere")
"""Why a hit is not passed on. The first reason that applies counts."""
_MOST_COUNT_BITS, _PHI_ERROR_STEPS = 24, 4


@dataclass(frozen=True)
class FrontEndWords:
    """A frame goes in as `raw` words and one with `last`. It comes out as the finder's `hit` words and a `trailer`.

    The trailer has its counts where a hit has its position, which the finder ignores in such a word.
    """

    raw: Layout
    hit: Layout
    trailer: Layout
    load: Layout

    @classmethod
    def of(cls, config: Config) -> Self:
        hardware, hit, raw = config.hardware, hit_layout(config), raw_layout(config)
        frame = {"sector": Format.holding(0, hardware.sectors - 1)} if hardware.sectors > 1 else {}
        frame |= {"tag": Format(hardware.tag_bits), "last": Format(1)}
        drops = DROPS if hardware.sectors > 1 else DROPS[:-1]
        counts = dict.fromkeys(drops, Format(min((width_of(hit) - 1) // len(drops), _MOST_COUNT_BITS)))
        counts["refused"] = Format(1)
        if spare := width_of(hit) - width_of(counts):
            counts["zero"] = Format(spare)
        load = {**entry_layout(config), "module": raw["module"], "last": Format(1)}
        return cls({**raw, **frame}, {**hit, **frame}, counts | frame, load)

    @property
    def drops(self) -> list[str]:
        return [name for name in DROPS if name in self.trailer]


@lru_cache(maxsize=16)
def front_end_graph(config: Config) -> Graph:
    """From a raw word and its module's entry to the fields of the hit word, and a flag for each of `DROPS`."""
    words, (ports, position) = FrontEndWords.of(config), signals_of(placement_graph(config))
    ports += [port(name, words.raw[name]) for name in ("module", "sector") if name in words.raw]
    given = {each.name: each for each in ports}
    reasons = {
        "unknown": given["module"] > len(modules_of(config)) - 1,
        "masked": given["masked"],
        "outside": position.pop("outside"),
    }
    if "sector" in given:
        # By the finder's own arithmetic, so that the two agree on every hit at a margin.
        reasons["elsewhere"] = ~signals_of(placing_graph(config), given | position)[1]["held"]
    flags, dropped = {}, constant(0)
    for name, applies in reasons.items():
        flags[f"is_{name}"], dropped = applies & ~dropped, dropped | applies
    return build_graph(ports, {"hit_layer": given["layer"], **position, **flags, "passes": ~dropped})


def judged(config: Config, raw: Columns) -> Columns:
    return Evaluator(front_end_graph(config))(with_entries(config, raw))


def front_end_outputs(config: Config, inputs: Words, *, refused: bool = False) -> Words:
    """What the block sends for whole frames. `refused` tells that it has refused the latest load."""
    words = FrontEndWords.of(config)
    raw = unpack(words.raw, inputs)
    hit, last = judged(config, raw), raw["last"] > 0
    trailer = {name: values[last] for name, values in raw.items()}
    for name in words.drops:
        counts = np.diff(np.cumsum(hit[f"is_{name}"] * ~last)[last], prepend=0)
        trailer[name] = np.minimum(counts, words.trailer[name].hi)
    trailer |= {"refused": np.full(last.sum(), refused), "zero": np.zeros(last.sum(), int)}
    outputs = pack(words.hit, raw | hit | {"layer": hit["hit_layer"]})
    outputs[last] = pack(words.trailer, trailer)
    return outputs[last | (hit["passes"] > 0)]


def module_load(config: Config, count: int | None = None) -> Words:
    """The words that follow the header of a load, for all modules or so many of the first."""
    entries = {name: values[:count] for name, values in module_entries(config).items()}
    address = np.arange(len(entries["cx"]))
    return pack(FrontEndWords.of(config).load, entries | {"module": address, "last": address == address[-1]})


def sector_modules(config: Config, *, exact: bool = False) -> Bools:
    """Of shape (sectors, modules): whether a sector can take a hit of a module.

    Unless it is `exact`, that holds for any beam that the registers allow, and after an alignment too.
    """
    modules, sectors, beam = modules_of(config), Sectors.of(config), config.beam.position
    play = hit_layout(config)["x"].step * _PHI_ERROR_STEPS
    if not exact:
        play += ALIGNMENT_MM + (config.registers.beam_max_mm if config.registers else 0)
        beam = config.as_built.beam.position
    corners = [modules.position(slice(None), *(modules.reach * signs)) for signs in product(([-1], [1]), repeat=2)]
    corner, centre = np.array([x + 1j * y - beam for x, y, _ in corners]), [1, 1j] @ modules.centre[:2] - beam
    turn = np.angle(corner * centre.conj())
    # A module spans no more than its corners do, unless it comes round the beam.
    surrounds = (np.ptp(turn, axis=0) >= np.pi) | (play >= np.abs(corner).min(axis=0))
    spare = np.arcsin(np.minimum(play / np.abs(corner), 1)) + _PHI_ERROR_STEPS * PHI_STEP
    low, high = (
        (np.angle(centre) + end) / PHI_STEP for end in ((turn - spare).min(axis=0), (turn + spare).max(axis=0))
    )
    start, stop = sectors.starts[:-1, None], sectors.starts[1:, None]
    margin = sectors.margins[modules.layer]
    return np.asarray(surrounds | ((high - start + margin) % TURN < stop - start + 2 * margin + high - low))
