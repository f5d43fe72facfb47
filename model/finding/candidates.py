"""From hits to fitted triplets: binning, pairs and third hits through the window tables, then the χ² cut."""

from collections.abc import Iterator
from copy import copy
from functools import partial

import numpy as np

from tripletfit.model.base.arrays import Ints
from tripletfit.model.config.detector import Detector
from tripletfit.model.config.hardware import Hardware
from tripletfit.model.finding.arithmetic import Arithmetic
from tripletfit.model.finding.batches import Batch
from tripletfit.model.finding.cells import Cells, LayerStore
from tripletfit.model.finding.schedule import Growth, Place, Seed
from tripletfit.model.finding.tally import Tally
from tripletfit.model.finding.windows import Windows, WindowTables, pair_windows, third_windows

_TRIAL_HITS, _TRIAL_STRIDE = 12_000, 128


class HitSearch:
    """The hits of a batch, stored by layer. With `hardware`, in its cells and within its capacities."""

    def __init__(self, batch: Batch, arithmetic: Arithmetic, detector: Detector, hardware: Hardware | None) -> None:
        events = len(batch.event_ids)
        self.event, self.arithmetic, self.tally = batch.event, arithmetic, Tally(events, hardware)
        self.tally.admit("outside", 0, self.event[~arithmetic.inside])
        self.stores = []
        for layer in range(len(detector.layers)):
            rows = np.flatnonzero((batch.layer == layer) & arithmetic.inside).astype(np.int32)
            rows = self.admitted("hits", layer, rows[None])[0]
            if hardware:
                cells = Cells.of(detector, layer, hardware.phi_cells, hardware.z_cells)
            else:
                cells = Cells.for_hits(detector, layer, len(rows) // max(events, 1))
            self.tally.expect("cells", events * len(cells))
            self.stores.append(LayerStore(cells, rows, arithmetic.points, self.event, events))

    def admitted(self, step: str, place: Place, rows: Ints) -> Ints:
        """Count combinations of hits, with shape (hits, combinations), and keep those that find room."""
        return rows[:, self.tally.admit(step, place, self.event[rows[0]])]

    def inside(self, layer: int, windows: Windows, rows: Ints) -> Iterator[tuple[Ints, Ints]]:
        """In pieces: each window's place, and each of its hits. `rows` has a hit of each window's event."""
        return self.stores[layer].search(windows, self.event[rows], partial(self.tally.expect, "comparisons"))


def find_triplets(search: HitSearch, tables: WindowTables, seed: Seed) -> dict[Place, Ints]:
    """For each triple that grows from `seed`, the rows of the triplets that pass, with shape (3, triplets)."""
    first = search.stores[seed.inner].rows
    if len(first) >= _TRIAL_HITS and search.tally.hardware is None:
        # A trial on a sample refuses at once what would pass a limit twice over.
        trial = copy(search)
        trial.tally = Tally(search.tally.events, None, weight=_TRIAL_STRIDE // 2)
        _triplets_from(trial, tables, seed, first[::_TRIAL_STRIDE])
    return _triplets_from(search, tables, seed, first)


def _triplets_from(search: HitSearch, tables: WindowTables, seed: Seed, first: Ints) -> dict[Place, Ints]:
    points = search.arithmetic.points
    found: dict[Place, list[Ints]] = {growth.triple: [np.empty((3, 0), np.int32)] for growth in seed.growths}
    for place, partner in search.inside(seed.outer, pair_windows(tables[seed.table], points[first]), first):
        pairs = search.admitted("pairs", seed.pair, np.stack([first[place], partner]))
        for growth in seed.growths:
            grown = _grow(search, tables, growth, pairs, found[growth.triple])
            pairs = grown if seed.chained else pairs
    return {triple: np.concatenate(parts, axis=1) for triple, parts in found.items()}


def _grow(search: HitSearch, tables: WindowTables, growth: Growth, pairs: Ints, triplets: list[Ints]) -> Ints:
    """Add the passing triplets of `pairs` to `triplets`, and return the pairs that had any third hit."""
    far, near = pairs if growth.outwards else pairs[::-1]
    points = search.arithmetic.points
    grown = np.zeros(pairs.shape[1], bool)
    for pair, third in search.inside(
        growth.third, third_windows(tables[growth.table], points[far], points[near]), near
    ):
        grown[pair] = True
        rows = search.admitted("candidates", growth.triple, joined(pairs[:, pair], third, growth.outwards))
        triplets.append(search.admitted("triplets", growth.triple, rows[:, search.arithmetic.passes(rows)]))
    return pairs[:, grown]


def joined(rows: Ints, hit: Ints, outwards: bool) -> Ints:
    """Each combination with one more hit, at its outer or its inner end."""
    return np.vstack([rows, hit] if outwards else [hit, rows])
