"""Between the model's events and the finder block's words, in both directions."""

from collections.abc import Sequence

import numpy as np

from tripletfit.model.arith.words import Layout, Words, pack, unpack
from tripletfit.model.base.arrays import Columns, Ints
from tripletfit.model.config import Config
from tripletfit.model.finding.batches import Batch
from tripletfit.model.finding.counters import counters_of
from tripletfit.model.finding.dealing import dealt
from tripletfit.model.finding.finder import Found
from tripletfit.model.finding.finder_words import FinderWords, counter_field
from tripletfit.model.finding.fixed_arithmetic import finder_models, hit_points
from tripletfit.model.finding.planning import layer_order, plan_of
from tripletfit.model.finding.sectors import Sectors
from tripletfit.model.finding.tally import STEPS
from tripletfit.model.finding.track_rows import HOLE, by_hit_count
from tripletfit.model.fixed.models import decode_fits


class EventWords:
    """The words of one batch, frame by frame. A frame's tag is the low bits of its event_id."""

    def __init__(self, batch: Batch, config: Config, method: str, steps: Sequence[str] = STEPS) -> None:
        batch = dealt(batch, config)
        assert batch.sector is not None
        self._batch, self._config, self._method, self._sector = batch, config, method, batch.sector
        self._layouts, self._layers = FinderWords.of(config, method, steps), len(config.detector.layers)
        self._counters = counters_of(config, steps)
        self._hits, inside, points = hit_points(batch, config)
        self._tags = batch.event_ids.astype(np.int64) & ((1 << min(config.hardware.tag_bits, 62)) - 1)
        # A hit's index counts the earlier hits of its layer and its frame, but for those of another sector.
        held = inside & Sectors.of(config).holds(self._sector[batch.event], batch.layer, points.phi)
        group = batch.event.astype(np.int64) * (self._layers + 1) + np.where(held, batch.layer, self._layers)
        self._grouped = np.argsort(group, kind="stable")
        self._group_start = np.searchsorted(group[self._grouped], np.arange(len(self._tags) * (self._layers + 1)))
        self._index = np.empty(len(group), np.int64)
        self._index[self._grouped] = np.arange(len(group)) - self._group_start[group[self._grouped]]

    @property
    def _ends(self) -> Columns:
        return {"sector": self._sector, "tag": self._tags, "last": np.ones_like(self._tags)}

    def inputs(self) -> Words:
        hits = _words(self._layouts.hit, self._hits | {"sector": self._sector[self._batch.event]}, len(self._index))
        return _framed(hits, self._batch.event, _words(self._layouts.hit, self._ends, len(self._tags)))

    def outputs(self, found: Found) -> Words:
        """What the block sends if it finds what the model found."""
        event, layouts = found.event, self._layouts
        place, track = np.nonzero(found.rows != HOLE)
        hits, (index, has) = found.rows[place, track], np.zeros((2, self._layers, len(event)), np.int64)
        index[self._batch.layer[hits], track], has[self._batch.layer[hits], track] = self._index[hits], 1
        fields = self._fit_words(found.rows) | {"route": found.missed + 1}
        fields |= {f"{name}{k}": each[k] for name, each in (("hit", index), ("has", has)) for k in range(self._layers)}
        trailer = {
            (field := counter_field(*name)): np.minimum(counts, layouts.trailer[field].hi)
            for name, counts in found.counts.items()
        }
        trailer |= {"overflow": found.dropped(self._config.hardware) > 0, **self._ends}
        tracks = _words(layouts.track, fields | {"sector": self._sector[event], "tag": self._tags[event]}, len(event))
        return _framed(tracks, event, _words(layouts.trailer, trailer, len(self._tags)))

    def _fit_words(self, rows: Ints) -> Columns:
        *_, model = finder_models(self._config, self._method)
        words = {name: np.zeros(rows.shape[1], np.int64) for name in self._layouts.fit}
        for alike, hits in by_hit_count(rows):
            fit = model.fit_hits({name: values[hits] for name, values in self._hits.items()})
            for name, values in words.items():
                values[alike] = fit[name]
        return words

    def found(self, words: Words) -> Found:
        """What the block found, from its words alone."""
        last = unpack(self._layouts.track, words)["last"].astype(bool)
        track, trailer = unpack(self._layouts.track, words[~last]), unpack(self._layouts.trailer, words[last])
        group = np.cumsum(last)[~last] * (self._layers + 1)
        places = [self._group_start[group + layer] + track[f"hit{layer}"] for layer in range(self._layers)]
        counts = {name: trailer[counter_field(*name)] for name in self._counters}
        missed, plan = track.get("route", 0 * group) - 1, plan_of(self._config)
        has = np.array([track.get(f"has{layer}", missed != layer) for layer in range(self._layers)], bool)
        rows = np.where(has, self._grouped[np.where(has, places, 0)], HOLE)
        if not plan.exhaustive:
            along = np.array(layer_order(self._config))
            order = np.argsort(~has[along], axis=0, kind="stable")[: min(plan.max_hits, self._config.hardware.max_hits)]
            rows = np.take_along_axis(rows[along], order, axis=0)
        fit = decode_fits(self._layouts.fit, track)
        return Found(self._batch, rows, missed, fit, counts, truncated=trailer["overflow"] > 0)

    def first_difference(self, got: Words, expected: Words) -> str | None:
        """The first event whose words differ, and the first step that does."""
        if np.array_equal(got, expected):
            return None
        events = (
            np.split(words, np.flatnonzero(unpack(self._layouts.track, words)["last"]) + 1) for words in (got, expected)
        )
        for event_id, sector, ours, theirs in zip(self._batch.event_ids, self._sector, *events, strict=False):
            if not np.array_equal(ours, theirs):
                frame = f"event {event_id}" + (f", sector {sector}" if self._config.hardware.sectors > 1 else "")
                return f"{frame}: {self._step_that_differs(ours, theirs)}"
        return "words follow the last event"

    def _step_that_differs(self, got: Words, expected: Words) -> str:
        layouts = self._layouts
        steps = [
            (f"the count {name}", layouts.trailer, name, slice(-1, None))
            for name in layouts.trailer
            if name != "overflow"
        ]
        choices = [name for name in layouts.track if name.startswith(("route", "hit", "has"))]
        steps += [(f"the arbiter's choice of {name}", layouts.track, name, slice(-1)) for name in choices]
        steps += [(f"a track's {name}", layouts.track, name, slice(-1)) for name in (*layouts.fit, "tag")]
        steps += [("the overflow flag", layouts.trailer, "overflow", slice(-1, None))]
        for what, layout, name, rows in steps:
            for ours, theirs in zip(*(unpack(layout, words[rows])[name] for words in (got, expected)), strict=False):
                if ours != theirs:
                    return f"{what} is {ours}, and {theirs} in the model"
        return f"{len(got) - 1} tracks came, and the model has {len(expected) - 1}"


def _words(layout: Layout, columns: Columns, count: int) -> Words:
    """Fields that `columns` lacks are zero."""
    return pack(layout, {name: columns.get(name, np.zeros(count, np.int64)) for name in layout})


def _framed(items: Words, event: Ints, ends: Words) -> Words:
    """Each event's items, and then its end."""
    return np.concatenate([items, ends])[np.argsort(np.concatenate([event, np.arange(len(ends))]), kind="stable")]
