"""The words of `front-end`."""

import numpy as np

from tripletfit.flows.board.exported import Build
from tripletfit.flows.board.traffic import FOREIGN, Expected, Traffic
from tripletfit.flows.board.word_files import Capture
from tripletfit.model.arith.words import Words, unpack
from tripletfit.model.base.arrays import Columns, Ints
from tripletfit.model.base.progress import log
from tripletfit.model.event_data.hits import Hits
from tripletfit.model.finding.front_end import FrontEndWords, front_end_outputs
from tripletfit.model.finding.raw_frames import raw_frames


class FrontEndTraffic(Traffic):
    def __init__(self, build: Build, hits: Hits | None) -> None:
        super().__init__(build, hits)
        words = FrontEndWords.of(self.config)
        self.input_layout, self.item, self.trailer = words.raw, words.hit, words.trailer
        if hits is not None:
            self._inputs = raw_frames(hits, self.config)

    @property
    def event_ids(self) -> Ints:
        assert self.hits is not None
        return np.zeros(1, np.int64) if self.hits.event_id is None else np.unique(self.hits.event_id)

    def inputs(self) -> Words:
        return self._inputs

    def expected(self) -> Expected:
        return Expected(front_end_outputs(self.config, self._inputs))

    def table(self, capture: Capture) -> Columns:
        """A hit file. A hit in a margin has a row for each of its sectors."""
        fields, frame = unpack(self.item, capture.words), self.frame_of(capture.words)
        is_hit = fields["last"] == 0
        capture.refuse(is_hit & (fields["layer"] >= len(self.config.detector.layers)), f"no such layer: {FOREIGN}")
        if self.trailers(capture.words)["refused"].any():
            log.warning("%s: the block has refused a table of another shape, and kept its earlier one", capture.path)
        table: Columns = {"event_id": self.events_of(capture)[frame]}
        table |= {name: fields[name] for name in ("sector", "layer") if name in fields}
        table |= {axis: self.item[axis].decode(fields[axis]) for axis in "xyz"}
        return {name: values[is_hit] for name, values in table.items()}
