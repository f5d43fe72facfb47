"""The hits of a batch, ready to be searched, and the count of what each step makes of them."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial

import numpy as np

from tripletfit.model.base.arrays import Bools, Ints
from tripletfit.model.config import Config
from tripletfit.model.config.hardware import Hardware
from tripletfit.model.finding.arithmetic import Arithmetic
from tripletfit.model.finding.batches import Batch
from tripletfit.model.finding.cells import Cells, HitStore
from tripletfit.model.finding.plan import Label
from tripletfit.model.finding.sectors import Sectors
from tripletfit.model.finding.tally import MISDIRECTED, Tally
from tripletfit.model.finding.windows import Windows

Observer = Callable[[Batch, str, Ints, Ints | slice], None]
"""Hears a step's name, the rows that passed it, with shape (places, combinations), and which of those found room.

A step is heard many times. Places run from the inside out, and may hold `HOLE`. Beside the steps that are counted,
`best_chains` has the chains that go on from a stage, and `fitted` the tracks that are given to the fit.
"""


class HitSearch:
    """With `hardware`, the batch is one of frames, whose hits are stored in its cells, and all steps keep within its
    capacities and its budget.
    """

    def __init__(
        self,
        batch: Batch,
        arithmetic: Arithmetic,
        config: Config,
        hardware: Hardware | None,
        observer: Observer | None = None,
    ) -> None:
        events, detector, points = len(batch.event_ids), config.detector, arithmetic.points
        self.batch, self.arithmetic, self.observer = batch, arithmetic, observer
        self.event, self.tally, held = batch.event, Tally(events, hardware), arithmetic.inside
        self.tally.admit("outside", 0, self.event[~held])
        if hardware and hardware.sectors > 1 and batch.sector is not None:
            held = held & Sectors.of(config).holds(batch.sector[self.event], batch.layer, points.phi)
            self.tally.admit(MISDIRECTED, 0, self.event[arithmetic.inside & ~held])
        inside = np.flatnonzero(held).astype(np.int32)
        inside = inside[np.argsort(batch.layer[inside].astype(np.int8), kind="stable")]
        by_layer = np.split(inside, np.searchsorted(batch.layer[inside], range(1, len(detector.layers))))
        stored = [self.admitted("hits", layer, rows[None])[0] for layer, rows in enumerate(by_layer)]
        cells = [
            block_cells(config, layer) if hardware else Cells.for_hits(detector, layer, len(rows) // max(events, 1))
            for layer, rows in enumerate(stored)
        ]
        self.tally.expect("cells", events * sum(map(len, cells)))
        along = np.where(detector.surfaces.is_disc[batch.layer], points.r, points.z)
        self.store = HitStore(cells, stored, points.phi, along, self.event, events)
        self.are_first_twins: Callable[[Ints, Ints], Bools] | None = None
        """See `Twins.are_first`. An exhaustive plan takes both twins."""

    @cached_property
    def slots(self) -> Ints:
        """Each stored hit's place among those of its layer and its event."""
        slot = np.zeros(len(self.event), np.int64)
        for stored in map(np.sort, self.store.rows):
            slot[stored] = np.arange(len(stored)) - np.searchsorted(self.event[stored], self.event[stored])
        return slot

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

    def admit_each(self, step: str, labels: Sequence[Label], which: Ints | int, rows: Ints) -> Ints | slice:
        """The same for combinations that each have their own label, `labels[which]`, and events in any order."""
        kept = self.tally.admit_each(step, labels, which, self.events_of(rows[0]))
        self.observe(step, rows, kept)
        return kept

    def events_of(self, rows: Ints) -> Ints:
        return self.event.take(rows) if self.tally.events > 1 else np.zeros(len(rows), np.int32)

    def inside(self, layer: Ints | int, windows: Windows, rows: Ints) -> Iterator[tuple[Ints, Ints]]:
        """In pieces: each window's place, and each of its hits. `rows` has a hit of each window's event."""
        return self.store.search(layer, windows, self.events_of(rows), partial(self.tally.expect, "comparisons"))

    def in_time(self, part: str, lane: Ints | int, layer: Ints | int, windows: Windows, event: Ints) -> Windows:
        """With those windows closed that their lane of a search has no time left for."""
        if not self.tally.budget:
            return windows
        clocks, timely, lane = self.store.clocks(layer, windows, event), np.zeros(len(event), bool), lane + 0 * event
        for each in np.unique(lane):
            own = np.flatnonzero(lane == each)
            timely[own] = self.tally.in_time(f"{part}{each}", event[own], clocks[own])
        return windows.where(timely)


def block_cells(config: Config, layer: int) -> Cells:
    hardware = config.hardware
    return Cells.of(config.detector, layer, hardware.phi_cells, hardware.z_cells, Sectors.of(config).span_bits)
