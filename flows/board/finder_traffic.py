"""The words of `finder`."""

import numpy as np

from tripletfit.flows.board.exported import Build
from tripletfit.flows.board.traffic import FOREIGN, Expected, Traffic
from tripletfit.flows.board.word_files import Capture
from tripletfit.flows.engines.fixed import ENGINE
from tripletfit.luts.sources import candidate_source, fixed_finder
from tripletfit.model.arith.words import Words, unpack
from tripletfit.model.base.arrays import Bools, Columns, Ints, join_columns
from tripletfit.model.base.errors import InputError
from tripletfit.model.event_data.hits import Hits
from tripletfit.model.finding.batches import Batch, EventList
from tripletfit.model.finding.event_words import EventWords
from tripletfit.model.finding.finder import Found
from tripletfit.model.finding.finder_words import FinderWords, counter_field
from tripletfit.model.finding.track_rows import HOLE
from tripletfit.model.fixed.models import decode_fits
from tripletfit.sim.benches.finder_patience import longest_silence


class FinderTraffic(Traffic):
    def __init__(self, build: Build, hits: Hits | None) -> None:
        super().__init__(build, hits)
        assert build.method
        self._method, self._source = build.method, candidate_source(self.config, build.tables)
        self._layouts = layouts = FinderWords.of(self.config, self._method, self._source.steps)
        self.input_layout, self.item, self.trailer = layouts.hit, layouts.track, layouts.trailer
        self._layers = range(len(self.config.detector.layers))
        if hits is not None:
            self._events = EventList(ENGINE.usable(hits, self.config), self.config.detector)

    @property
    def event_ids(self) -> Ints:
        return self._events.event_ids

    def _words_of(self, batch: Batch) -> EventWords:
        return EventWords(batch, self.config, self._method, self._source.steps)

    def inputs(self) -> Words:
        return np.concatenate([self._words_of(batch).inputs() for batch in self._events.batches()])

    def expected(self) -> Expected:
        model = fixed_finder(self.config, self._method, self._source)
        results = [found for batch in self._events.batches() for found in model(batch)]
        words = np.concatenate([self._words_of(found.batch).outputs(found) for found in results])
        return Expected(words, max(longest_silence(self.config, found, self._source) for found in results))

    def table(self, capture: Capture) -> Columns:
        self._check(capture)
        if self.hits is None:
            return self._anonymous(capture)
        frame, tables, first = self.frame_of(capture.words), [], 0
        for batch in self._events.batches():
            words, frames = self._words_of(batch), len(batch.event_ids) * self.sectors
            own = capture[slice(*np.searchsorted(frame, [first, first + frames]))]
            self._check_hits(own, words.inputs(), batch)
            tables.append(words.found(own.words).table(self.config))
            first += frames
        return join_columns(tables)

    def _has(self, track: Columns) -> Bools:
        """Of shape (layers, words)."""
        missed = track.get("route", 0 * track["last"]) - 1
        return np.array([track.get(f"has{layer}", missed != layer) for layer in self._layers], bool)

    def _check(self, capture: Capture) -> None:
        track, trailer = unpack(self.item, capture.words), self.trailers(capture.words)
        frame, is_track = self.frame_of(capture.words), track["last"] == 0
        beyond = np.array([track[f"hit{k}"] >= trailer[counter_field("hits", k)][frame] for k in self._layers])
        counted = np.minimum(np.bincount(frame) - 1, self.trailer["tracks"].hi) == trailer["tracks"]
        faults = {
            "the track's tag is not that of its trailer": is_track & (track["tag"] != trailer["tag"][frame]),
            "the trailer counts other tracks than came before it": ~is_track & ~counted[frame],
            "the track has a hit that its trailer does not count": is_track & (beyond & self._has(track)).any(axis=0),
            "the track has too few hits": is_track & (self._has(track).sum(axis=0) < self.config.min_hits),
            "the track has flags": is_track & (track["flags"] != 0),
        }
        for fault, wrong in faults.items():
            capture.refuse(wrong, f"{fault}: words are missing, or {FOREIGN}")

    def _check_hits(self, capture: Capture, inputs: Words, batch: Batch) -> None:
        """A track names its hits by their places, so the block must have counted those that were sent."""
        sent, trailer = unpack(self.input_layout, inputs), self.trailers(capture.words)
        frame, ends = np.cumsum(sent["last"]), np.flatnonzero(unpack(self.item, capture.words)["last"])
        for layer in self._layers:
            name = counter_field("hits", layer)
            counts = np.bincount(frame[(sent["layer"] == layer) & (sent["last"] == 0)], minlength=len(ends))
            if (wrong := trailer[name] != np.minimum(counts, self.trailer[name].hi)).any():
                at = int(wrong.argmax())
                raise InputError(
                    f"{capture.place(ends[at])}: in event {batch.event_ids[at // self.sectors]} the field {name} is "
                    f"{trailer[name][at]}, but {counts[at]} such hits were sent: the words are for other hits, for "
                    f"another configuration, or {FOREIGN}"
                )

    def _anonymous(self, capture: Capture) -> Columns:
        """Without `hit_ids`. Each frame gets one made-up hit, which stands for all of its own."""
        is_track, trailer = unpack(self.item, capture.words)["last"] == 0, self.trailers(capture.words)
        track, frames = unpack(self.item, capture.words[is_track]), np.arange(len(trailer["tag"]))
        nowhere = Hits(x=0.0 * frames, y=0.0 * frames, z=0.0 * frames)
        batch = Batch(nowhere, 0 * frames, frames, frames, frames // self.sectors, frames % self.sectors)
        rows = np.where(self._has(track), self.frame_of(capture.words)[is_track], HOLE)
        missed, fit = track.get("route", 0 * track["last"]) - 1, decode_fits(self._layouts.fit, track)
        table = Found(batch, rows, missed, fit, {}, truncated=trailer["overflow"] > 0).table(self.config)
        del table["hit_ids"]
        return table | {"event_id": trailer["tag"][table["event_id"] * self.sectors]}
