"""The words of `triplet-fit` and `track-fit`. An event's tracks are one frame, whose tag is its event_id."""

import numpy as np

from tripletfit.flows.board.exported import Build
from tripletfit.flows.board.traffic import Expected, Traffic
from tripletfit.flows.board.word_files import Capture
from tripletfit.flows.engines.fixed import ENGINE
from tripletfit.model.arith.words import Format, Words, pack, unpack
from tripletfit.model.base.arrays import Columns, Ints, join_columns
from tripletfit.model.base.errors import InputError
from tripletfit.model.base.progress import log, silenced
from tripletfit.model.event_data.estimates import Estimates, track_table
from tripletfit.model.event_data.grouping import group_tracks
from tripletfit.model.event_data.hits import Hits
from tripletfit.model.finding.raw_frames import event_tags
from tripletfit.model.fixed.hit_word import hit_layout, quantise_hits, triplet_layout
from tripletfit.model.fixed.models import decode_fits, fit_model
from tripletfit.model.fixed.track.fit import triplet_stream


class FitTraffic(Traffic):
    labelled = True

    def __init__(self, build: Build, hits: Hits | None) -> None:
        super().__init__(build, hits)
        config, self._model = self.config, fit_model(self.config, build.method or "triplet")
        passed = {"tag": Format(config.hardware.tag_bits), "last": Format(1)}
        self.input_layout = {
            **triplet_layout(hit_layout(config)),
            **({"end": Format(1)} if build.method else {}),
            **passed,
        }
        self.item = self.trailer = {**self._model.output_layout, **passed}
        if hits is None:
            return
        tracks = group_tracks(ENGINE.usable(hits, config), config.detector)
        with silenced():
            needs_more = ENGINE.config_for(tracks, config) != config
        if needs_more:
            log.warning("some tracks skip more layers than finder.max_holes, so `fit` would build another block")
        self._tracks = tracks if build.method else tracks.triplets()
        self._sent = np.flatnonzero(self._tracks.length_status() == 0)
        if not len(self._sent):
            raise InputError("hits: no track_id labels three of them")
        self._words = []
        for members, rows in self._tracks.batches():
            batch = self._tracks.gather(rows)
            self._words.append((members, quantise_hits(config, batch.layer, batch.x, batch.y, batch.z)))

    @property
    def event_ids(self) -> Ints:
        return np.unique(self._tracks.event_id[self._sent])

    def inputs(self) -> Words:
        parts = [triplet_stream(words) | {"track": np.repeat(at, len(words["x"]) - 2)} for at, words in self._words]
        return pack(self.input_layout, self._framed(parts))

    def expected(self) -> Expected:
        return Expected(
            pack(self.item, self._framed([self._model.fit_hits(w) | {"track": at} for at, w in self._words]))
        )

    def _framed(self, parts: list[Columns]) -> Columns:
        columns = join_columns(parts)
        order = np.argsort(columns["track"], kind="stable")
        event_id = self._tracks.event_id[columns["track"][order]]
        frame = {"tag": event_tags(event_id, self.config), "last": np.append(event_id[1:] != event_id[:-1], True)}
        return {name: values[order] for name, values in columns.items()} | frame

    def table(self, capture: Capture) -> Columns:
        fields, frame = unpack(self.item, capture.words), self.frame_of(capture.words)
        fit = decode_fits(self.item, fields)
        if self.hits is None:
            place = np.arange(len(frame)) - np.searchsorted(frame, frame)
            # A word does not tell how many hits its track has, and so its degrees of freedom stay empty.
            return track_table(
                fields["tag"], place, np.full(len(frame), 0 if self.build.method else 3), fit, self.config
            )

        tracks, sizes = self._tracks, np.bincount(frame)
        wanted = np.unique(tracks.event_id[self._sent], return_counts=True)[1]
        if (wrong := sizes != wanted).any():
            at = int(wrong.argmax())
            raise InputError(
                f"{capture.place(sizes[: at + 1].sum() - 1)}: event {self.event_ids[at]} ends after {sizes[at]} fits, "
                f"and its hits give {wanted[at]}"
            )
        columns: Columns = {"status": tracks.length_status()}
        for name, values in fit.columns().items():
            columns.setdefault(name, np.full(len(tracks), np.nan))[self._sent] = values
        table = track_table(
            tracks.event_id, tracks.track_id, tracks.count, Estimates.from_columns(columns), self.config
        )
        return table if self.build.method else table | {"layer": tracks.first_layer()}
