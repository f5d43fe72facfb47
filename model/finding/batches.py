"""Cutting a hit list into batches of whole events, which the finder works on at once."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from tripletfit.model.base.arrays import Ints, lexical_order
from tripletfit.model.base.errors import InputError
from tripletfit.model.config.detector import Detector
from tripletfit.model.config.module_table import MODULE_IDS
from tripletfit.model.event_data.grouping import ascend
from tripletfit.model.event_data.hits import NO_LAYER, Hits, layers_of

_BATCH_HITS = 1 << 15


@dataclass(frozen=True)
class Batch:
    """Hits in the order of event and hit_id. `event` is the place of a hit's event in `event_ids`.

    Once it is dealt out, each entry of `event_ids` is a frame: one `sector` of an event, which the finder takes for
    an event of its own.
    """

    hits: Hits
    layer: Ints
    hit_id: Ints
    event: Ints
    event_ids: Ints
    sector: Ints | None = None

    @property
    def whole_event(self) -> Ints:
        """For each frame, the first frame of its event."""
        opens = np.append(True, np.diff(self.event_ids) != 0)[: len(self.event_ids)]
        return np.maximum.accumulate(np.where(opens, np.arange(len(opens)), 0))

    def events(self, start: int, stop: int) -> "Batch":
        rows = slice(*np.searchsorted(self.event, [start, stop]))
        hits = Hits(**{name: values[rows] for name, values in self.hits.columns().items()})
        frames = self.event_ids[start:stop], None if self.sector is None else self.sector[start:stop]
        return Batch(hits, self.layer[rows], self.hit_id[rows], self.event[rows] - start, *frames)


class EventList:
    """The events of a hit list, by rising event_id. One whose hits lie in no layer is still an event."""

    def __init__(self, hits: Hits, detector: Detector) -> None:
        self._hits, self._detector, self._layer = hits, detector, layers_of(hits, detector)
        self._hit_id = np.arange(len(hits)) if hits.hit_id is None else hits.hit_id
        event_id = np.zeros(len(hits), np.int64) if hits.event_id is None else hits.event_id
        self._rows = (
            np.arange(len(hits))
            if ascend([event_id, self._hit_id], strictly=False)
            else lexical_order([event_id, self._hit_id])
        )
        event_id, hit_id = event_id[self._rows], self._hit_id[self._rows]
        new_event = np.append(True, event_id[1:] != event_id[:-1])[: len(hits)]
        repeated = np.flatnonzero((hit_id[1:] == hit_id[:-1]) & ~new_event[1:])
        if len(repeated):
            raise InputError(f"hits: hit_id {hit_id[repeated[0]]} occurs twice in event {event_id[repeated[0]]}")
        self._starts = np.append(np.flatnonzero(new_event), len(hits))
        self.event_ids: Ints = event_id[self._starts[:-1]]
        self.strays = int(np.count_nonzero(self._layer == NO_LAYER))

    @np.errstate(over="ignore", invalid="ignore")
    def off_their_layers(self) -> int:
        """How many hits were given a layer that does not hold their position."""
        hits, layer = self._hits, self._hits.layer
        if layer is None:
            return 0
        return int(np.count_nonzero(~self._detector.extents[layer].holds(np.sqrt(hits.x**2 + hits.y**2), hits.z)))

    def batches(self) -> Iterator[Batch]:
        """At least one. Their bounds follow from the hits alone, so results do not depend on who works on them."""
        start, events = 0, len(self.event_ids)
        while True:
            fitting = int(np.searchsorted(self._starts, self._starts[start] + _BATCH_HITS, side="right")) - 1
            stop = min(max(fitting, start + 1), events)
            yield self._batch(start, stop)
            if (start := stop) == events:
                return

    def _batch(self, start: int, stop: int) -> Batch:
        rows = self._rows[self._starts[start] : self._starts[stop]]
        event = np.repeat(np.arange(stop - start, dtype=np.int32), np.diff(self._starts[start : stop + 1]))
        placed = self._layer[rows] != NO_LAYER
        rows = rows[placed]
        columns = self._hits.columns().items()
        measured = {name: values[rows] for name, values in columns if values.dtype.kind == "f" or name in MODULE_IDS}
        return Batch(Hits(**measured), self._layer[rows], self._hit_id[rows], event[placed], self.event_ids[start:stop])
