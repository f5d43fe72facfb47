"""The words that the `pattern-bank` block is sent, and those that its model expects back."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from tripletfit.hdl.pattern_bank import PatternMatcher
from tripletfit.model.arith.words import Layout, pack, to_integers
from tripletfit.model.base.arrays import Columns, Ints, join_columns
from tripletfit.model.config import Config
from tripletfit.model.finding.associative_memory import AssociativeMemory, LayerHits
from tripletfit.model.finding.bank_words import load_words
from tripletfit.model.finding.patterns import PatternBank
from tripletfit.sim.simulators.stream_job import Phase

Event = Ints
"""The rows layer, φ and z."""


class Stimuli:
    """Phases for one block, each with the words that the model expects from the bank that was loaded last."""

    def __init__(self, config: Config, block: PatternMatcher, rng: np.random.Generator) -> None:
        self._config, self._block, self._rng = config, block, rng

    def load(self, name: str, bank: PatternBank, **traffic: Any) -> Phase:
        self._memory = AssociativeMemory(bank.first(self._block.capacity), self._config.bank.majority)
        return Phase(name, {"load": to_integers(load_words(bank))}, {}, **traffic)

    def events(self, name: str, events: Sequence[Event], *, timed: bool = False, **traffic: Any) -> Phase:
        words, hardware, sectors = self._block.words, self._config.hardware, self._block.strips.sectors
        hits, roads, clocks = [], [], events[0].shape[1] + 2 * self._block.LATENCY
        for event, following in zip(events, [*events[1:], events[0][:, :0]], strict=True):
            tag = self._rng.integers(1 << min(hardware.tag_bits, 62))
            kept = [event[1:, event[0] == layer][:, : hardware.hits] for layer in range(len(self._block.strips.layers))]
            pieces = self._memory.roads([LayerHits(np.zeros(len(phi), int), phi, z) for phi, z in kept], 1)
            _, sector, pattern = np.concatenate([np.array(piece) for piece in pieces], axis=1)
            dropped = {
                "dropped_hits": event.shape[1] - sum(layer.shape[1] for layer in kept),
                "dropped_roads": max(len(sector) - hardware.roads, 0),
            }
            hits.append(_framed(words.hit, dict(zip(("layer", "phi", "z"), event, strict=True)), tag, {}))
            sent = {"sector": sector[: hardware.roads], "pattern": pattern[: hardware.roads]}
            roads.append(_framed(words.road, sent, tag, dropped))
            fullest = max(2, *(layer.shape[1] for layer in kept))
            *earlier, last = np.bincount(sector, minlength=sectors) + 1  # a read-out overlaps the next sector's hits
            busy = fullest + np.maximum(earlier, fullest).sum() + last + 2
            clocks += max(int(busy), following.shape[1] + 1)
        i, o = (
            to_integers(pack(layout, join_columns(parts))) for layout, parts in ((words.hit, hits), (words.road, roads))
        )
        return Phase(name, {"i": i}, {"o": o}, max_cycles=clocks if timed else None, **traffic)


def _framed(layout: Layout, items: Columns, tag: Any, end: dict[str, int]) -> Columns:
    count = len(next(iter(items.values())))
    columns = {name: np.append(items.get(name, np.zeros(count, int)), end.get(name, 0)) for name in layout}
    return columns | {"tag": np.full(count + 1, tag), "last": np.arange(count + 1) == count}
