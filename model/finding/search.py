"""The hits of a batch, ready to be searched, and the count of what each step makes of them."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from tripletfit.model.base.arrays import Ints
from tripletfit.model.config.detector import Detector
from tripletfit.model.config.hardware import Hardware
from tripletfit.model.finding.arithmetic import Arithmetic
from tripletfit.model.finding.batches import Batch
from tripletfit.model.finding.cells import Cells, LayerStore
from tripletfit.model.finding.plan import Label
from tripletfit.model.finding.tally import Tally
from tripletfit.model.finding.windows import Windows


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

    def admitted(self, step: str, label: Label, rows: Ints) -> Ints:
        """Count combinations of hits, with shape (hits, combinations), and keep those that find room."""
        return rows[:, self.tally.admit(step, label, self.event[rows[0]])]

    def inside(self, layer: int, windows: Windows, rows: Ints) -> Iterator[tuple[Ints, Ints]]:
        """In pieces: each window's place, and each of its hits. `rows` has a hit of each window's event."""
        return self.stores[layer].search(windows, self.event[rows], partial(self.tally.expect, "comparisons"))
