"""The hits that seeds start from, in the order in which they are worked on."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from tripletfit.model.base.arrays import Ints
from tripletfit.model.finding.search import HitSearch
from tripletfit.model.finding.slices import bit_reversed, slice_bits
from tripletfit.model.finding.windows import WINDOW_END, Windows


class SeedHits(NamedTuple):
    """The number of each hit's pair table, and the lane that it is dealt to. Either may be one number for all."""

    rows: Ints
    table: Ints | int
    lane: Ints | int


class Turns:
    """Deals items to lanes in turn, from lane 0 in each event. Events must not fall within one call."""

    def __init__(self, events: int) -> None:
        self._dealt = np.zeros(events, np.int64)

    def __call__(self, event: Ints, lanes: int) -> Ints:
        place = np.arange(len(event)) - np.searchsorted(event, event) + self._dealt[event]
        self._dealt += np.bincount(event, minlength=len(self._dealt))
        return np.asarray(place % lanes)


def seed_hits(
    search: HitSearch, layers: Mapping[int, int], twins: bool = False, at_once: bool = False
) -> Iterator[SeedHits]:
    """`layers` has the layer whose hits each pair table is for. Software takes them table by table, or `at_once`.

    The block takes all tables in one slice of φ, and then the next slice. Which slice comes first follows from the
    number of hits, so that small events too lose evenly. For `twins` it lists every hit, whatever the budget.
    """
    store, hardware, events = search.store, search.tally.hardware, search.tally.events
    if hardware is None and layers and at_once:
        own = [store.rows[layer] for layer in layers.values()]
        yield SeedHits(np.concatenate(own), np.repeat(np.array(list(layers), np.int32), list(map(len, own))), 0)
        return
    if hardware is None or not layers:
        yield from (SeedHits(store.rows[layer], table, 0) for table, layer in layers.items())
        return
    rows = store.cells[0].phi
    bits = slice_bits(rows.shift + rows.bits, rows.bits)
    event, turn, entry = np.indices((events, 1 << bits, len(layers)), np.int32).reshape(3, -1)
    stored = np.bincount(search.event[np.concatenate(store.rows)], minlength=events)
    width = 1 << rows.shift + rows.bits - bits
    start, each = ((bit_reversed(turn, bits) + stored[event]) % (1 << bits) * width).astype(np.int32), 0 * turn + 1
    windows = Windows(start, (width - 1) * each, WINDOW_END.lo * each, WINDOW_END.hi * each)
    table, layer = (np.array(list(values))[entry] for values in (layers, layers.values()))
    window, hits = store.listed(layer, windows if twins else search.in_time("seeds", 0, layer, windows, event), event)
    lanes = hardware.side_lanes if twins else hardware.lanes
    lane = Turns(events)(event[window], lanes) if hardware.budget else 0
    yield SeedHits(hits, table[window], lane)
