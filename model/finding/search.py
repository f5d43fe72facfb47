"""The hits of a batch, ready to be searched, and the count of what each step makes of them."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from tripletfit.model.base.arrays import Bools, Ints
from tripletfit.model.config.detector import Detector
from tripletfit.model.config.hardware import Hardware
from tripletfit.model.finding.arithmetic import Arithmetic
from tripletfit.model.finding.batches import Batch
from tripletfit.model.finding.cells import Cells, HitStore
from tripletfit.model.finding.plan import Label
from tripletfit.model.finding.tally import Tally
from tripletfit.model.finding.windows import Windows

Observer = Callable[[Batch, str, Ints, Ints | slice], None]
"""Hears a step's name, the rows that passed it, with shape (places, combinations), and which of those found room.

A step is heard many times. Places run from the inside out, and may hold `HOLE`. Beside the steps that are counted,
`best_chains` has the chains that go on from a stage, and `fitted` the tracks that are given to the fit.
"""


class HitSearch:
    """With `hardware`, the hits are stored in its cells, and all steps keep within its capacities."""

    def __init__(
        self,
        batch: Batch,
        arithmetic: Arithmetic,
        detector: Detector,
        hardware: Hardware | None,
        observer: Observer | None = None,
    ) -> None:
        events = len(batch.event_ids)
        self.batch, self.arithmetic, self.observer = batch, arithmetic, observer
        self.event, self.tally = batch.event, Tally(events, hardware)
        self.tally.admit("outside", 0, self.event[~arithmetic.inside])
        inside = np.flatnonzero(arithmetic.inside).astype(np.int32)
        inside = inside[np.argsort(batch.layer[inside].astype(np.int8), kind="stable")]
        by_layer = np.split(inside, np.searchsorted(batch.layer[inside], range(1, len(detector.layers))))
        stored = [self.admitted("hits", layer, rows[None])[0] for layer, rows in enumerate(by_layer)]
        cells = [
            Cells.of(detector, layer, hardware.phi_cells, hardware.z_cells)
            if hardware
            else Cells.for_hits(detector, layer, len(rows) // max(events, 1))
            for layer, rows in enumerate(stored)
        ]
        self.tally.expect("cells", events * sum(map(len, cells)))
        points = arithmetic.points
        along = np.where(detector.surfaces.is_disc[batch.layer], points.r, points.z)
        self.store = HitStore(cells, stored, points.phi, along, self.event, events)
        self.are_first_twins: Callable[[Ints, Ints], Bools] | None = None
        """See `Twins.are_first`. An exhaustive plan takes both twins."""

    def observe(self, step: str, rows: Ints, kept: Ints | slice = slice(None)) -> None:
        if self.observer:
            self.observer(self.batch, step, rows, kept)

    def admit(self, step: str, label: Label, rows: Ints) -> Ints | slice:
        """Count combinations of hits, with shape (places, combinations), and tell which of them find room."""
        kept = self.tally.admit(step, label, self.event[rows[0]])
        self.observe(step, rows, kept)
        return kept

    def admitted(self, step: str, label: Label, rows: Ints) -> Ints:
        return rows[:, self.admit(step, label, rows)]

    def admit_each(self, step: str, labels: Sequence[Label], which: Ints, rows: Ints) -> Ints:
        """The same for combinations that each have their own label, `labels[which]`."""
        event, kept = self.event[rows[0]], np.zeros(len(which), bool)
        for number in np.flatnonzero(np.bincount(which)).tolist():
            own = np.flatnonzero(which == number)
            own = own[np.argsort(event[own], kind="stable")]
            kept[own[self.tally.admit(step, labels[number], event[own])]] = True
        self.observe(step, rows, places := np.flatnonzero(kept))
        return places

    def inside(self, layer: Ints | int, windows: Windows, rows: Ints) -> Iterator[tuple[Ints, Ints]]:
        """In pieces: each window's place, and each of its hits. `rows` has a hit of each window's event."""
        return self.store.search(layer, windows, self.event[rows], partial(self.tally.expect, "comparisons"))
