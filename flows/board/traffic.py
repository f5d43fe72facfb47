"""What the blocks that take hits have in common: frames of words, for given events."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from tripletfit.flows.board.exported import Build
from tripletfit.flows.board.word_files import Capture
from tripletfit.model.arith.words import Layout, Words, unpack
from tripletfit.model.base.arrays import Columns, Ints
from tripletfit.model.base.errors import InputError
from tripletfit.model.event_data.hits import Hits
from tripletfit.model.finding.raw_frames import event_tags

FOREIGN = "the words are from another export, or damaged"


@dataclass(frozen=True)
class Expected:
    """The model's words, and for how many clocks the block may be silent on the way."""

    words: Words
    patience: int = 0


class Traffic(ABC):
    """A block's words for some hits. Without hits it can only read what came out.

    An output frame is words of `item`, and then one of `trailer`, in which `last` is 1.
    """

    labelled = False
    """Whether the hits need `track_id`."""
    input_layout: Layout
    item: Layout
    trailer: Layout

    def __init__(self, build: Build, hits: Hits | None) -> None:
        self.build, self.config, self.hits = build, build.config, hits

    @property
    def sectors(self) -> int:
        return self.config.hardware.sectors if "sector" in self.item else 1

    @property
    @abstractmethod
    def event_ids(self) -> Ints:
        """Of the events that are sent, in their order."""

    @abstractmethod
    def inputs(self) -> Words: ...

    @abstractmethod
    def expected(self) -> Expected: ...

    @abstractmethod
    def table(self, capture: Capture) -> Columns:
        """From whole events, as `in_order` gives them."""

    def frame_of(self, words: Words) -> Ints:
        last = unpack(self.item, words)["last"]
        return np.asarray(np.cumsum(last) - last)

    def trailers(self, words: Words) -> Columns:
        return unpack(self.trailer, words[unpack(self.item, words)["last"] > 0])

    def events_of(self, capture: Capture) -> Ints:
        """The event_id of each frame. Without hits, that is its tag."""
        return self.trailers(capture.words)["tag"] if self.hits is None else np.repeat(self.event_ids, self.sectors)

    def in_order(self, capture: Capture) -> Capture:
        """Event by event and sector by sector, even if the words of several blocks follow each other in the file.

        What cannot be whole events of this block, or of these hits, is refused.
        """
        fields, frame = unpack(self.item, capture.words), self.frame_of(capture.words)
        last = fields["last"] > 0
        if not last[-1]:
            opening = capture.lines[np.searchsorted(frame, frame[-1])]
            fault = f"is cut off in mid-event: the words from line {opening} on have no last one"
            raise InputError(f"{capture.place(-1)}: {fault}" + ("" if last.any() else f"; or {FOREIGN}"))
        for layout, rows in ((self.item, ~last), (self.trailer, last)):
            if "zero" in layout:
                capture.refuse(rows & (unpack(layout, capture.words)["zero"] != 0), f"the padding is not 0: {FOREIGN}")
        ends, sector = capture[np.flatnonzero(last)], fields.get("sector", 0 * frame)[last]
        ends.refuse(sector >= self.sectors, f"there is no such sector: {FOREIGN}")
        if "sector" in fields:
            capture.refuse(fields["sector"] != sector[frame], f"the sector is not that of its trailer: {FOREIGN}")

        by_sector, counts = np.argsort(sector, kind="stable"), np.bincount(sector, minlength=self.sectors)
        event = np.empty(len(sector), int)
        event[by_sector] = np.arange(len(sector)) - np.repeat(np.cumsum(counts) - counts, counts)
        ends.refuse(event >= counts.min(), f"is cut off in mid-event: this event lacks its sector {counts.argmin()}")
        order = np.lexsort((sector, event))
        self._check_tags(ends[order], fields["tag"][last][order])
        return capture[np.argsort((event * self.sectors + sector)[frame], kind="stable")]

    def _check_tags(self, ends: Capture, tags: Ints) -> None:
        events = len(tags) // self.sectors
        wanted = tags[:: self.sectors] if self.hits is None else event_tags(self.event_ids, self.config)
        wanted = np.repeat(wanted[:events], self.sectors)
        if (wrong := tags[: len(wanted)] != wanted).any():
            at = int(wrong.argmax())
            whose = "its event's first sector" if self.hits is None else f"event {self.event_ids[at // self.sectors]}"
            raise InputError(
                f"{ends.place(at)}: the tag is {tags[at]}, and that of {whose} is {wanted[at]}: "
                f"a frame is missing, the words are for other hits, or {FOREIGN}"
            )
        if self.hits is not None and events != len(self.event_ids):
            raise InputError(
                f"{ends.place(min(len(wanted), len(tags) - 1))}: the words are of {events} events, "
                f"and the hits have {len(self.event_ids)}"
            )

    def differences(self, capture: Capture) -> Iterator[dict[str, int | str]]:
        """From the model, the first first. After a frame of another length, the rest is not compared."""
        expected, frame, event_ids = self.expected().words, self.frame_of(capture.words), self.events_of(capture)
        common = min(len(expected), len(capture.words))
        for row in np.flatnonzero((expected[:common] != capture.words[:common]).any(axis=1)).tolist():
            got, model = (unpack(self.item, words[row : row + 1]) for words in (capture.words, expected))
            place = {"line": int(capture.lines[row]), "event_id": int(event_ids[frame[row]])}
            place |= {"sector": int(frame[row] % self.sectors)} if self.sectors > 1 else {}
            if got["last"] != model["last"]:
                lengths = (int((self.frame_of(words) == frame[row]).sum()) for words in (capture.words, expected))
                yield {**place, "field": "the number of words", **dict(zip(("got", "model"), lengths, strict=True))}
                return
            if got["last"]:
                got, model = (unpack(self.trailer, words[row : row + 1]) for words in (capture.words, expected))
            name = next((name for name in got if got[name] != model[name]), "tag")
            yield {**place, "field": name, "got": int(got[name][0]), "model": int(model[name][0])}
