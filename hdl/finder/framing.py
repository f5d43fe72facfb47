"""The finder's two ends: admitting events, and closing each with its trailer."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from tripletfit.hdl.finder.backplane import Backplane
from tripletfit.hdl.finder.counters import forward_counted
from tripletfit.hdl.finder.parts import buffered, taken
from tripletfit.hdl.lib.delay_line import Stages
from tripletfit.hdl.lib.escort import Escort, has_seat
from tripletfit.hdl.lib.fifos import Buffer
from tripletfit.hdl.lib.ports import fields_of, set_fields, stream_of, struct_of, word_of
from tripletfit.model.finding.finder_words import FinderWords, counter_field
from tripletfit.model.finding.sectors import Sectors


class Framing(wiring.Component):
    """Passes `i` on as `word`, and the `tracks` that the event's sector owns on as `o`, with its tag and trailer.

    An event may start while `open` holds, fewer than `hardware.events` are inside, and its banks are free: `searched`
    gives back the early one, and `fitted` the late one. `idle` tells that no event is inside.
    """

    def __init__(self, plane: Backplane, words: FinderWords, tracks: wiring.Signature) -> None:
        self._plane, self._words = plane, words
        streams = {"i": In(stream_of(words.hit)), "tracks": In(tracks), "o": Out(stream_of(words.track))}
        store = {"word": Out(struct_of(words.hit)), "valid": Out(1)}
        super().__init__(streams | store | {"open": In(1), "searched": In(1), "fitted": In(1), "idle": Out(1)})

    def elaborate(self, platform: object) -> Module:
        m, shapes, events, word = Module(), self._plane.shapes, self._plane.hardware.events, self.i.payload
        begun, has_tag, ends = Signal(), Signal(), self.valid & word.last
        banks = [
            has_seat(m, 1 << bits, ends, frees, name)
            for bits, frees, name in ((shapes.bank, self.searched, "early"), (shapes.late_bank, self.fitted, "late"))
        ]
        m.d.comb += [
            self.i.ready.eq(begun | Cat(self.open, has_tag, *banks).all()),
            self.valid.eq(taken(self.i)),
            self.word.eq(word),
        ]
        with m.If(self.valid):
            m.d.sync += begun.eq(~word.last)
        frame = {"tag": word.tag}
        if "sector" in self._words.hit:  # the first word's holds for the event
            sector = Signal.like(word.sector, reset_less=True)
            m.d.sync += sector.eq(self.word.sector)
            m.d.comb += self.word.sector.eq(Mux(begun, sector, word.sector))
            frame["sector"] = self.word.sector
        layout = struct_of({name: self._words.hit[name] for name in frame})
        frames = buffered(m, "frames", word_of(layout, **frame), ends, has_tag, events)
        m.d.comb += self.idle.eq(~begun & ~frames.valid)

        m.submodules.chosen = chosen = Buffer(self.tracks.signature.flip())
        tracks, owned = self._owned(m, ends) if "sector" in frame else (self.tracks, 1)
        forward_counted(m, tracks, chosen.i, [self._plane.counters["tracks", 0]], only=owned)
        self._send(m, chosen.o, frames)
        return m

    def _owned(self, m: Module, ends: Value) -> tuple[Any, Value]:
        config, word = self._plane.config, self.tracks.payload
        m.submodules.owning = owning = self._plane.pipeline(Sectors.of(config).owning_graph(config, self._words.fit))
        m.submodules.owned = owned = Escort(word.shape(), 1, 1 + owning.latency)
        wiring.connect(m, wiring.flipped(self.tracks), owned.i)
        sectors = buffered(m, "sectors", self.word.sector, ends, Signal(), config.hardware.events)
        inputs = {name: word.fit[name] for name in owning.graph.inputs if name != "sector"}
        m.d.comb += [
            owning.i.eq(Stages(m).delay(word_of(owning.i.shape(), **inputs, sector=sectors.payload), "track")),
            sectors.ready.eq(taken(self.tracks) & word.end),
            owned.result.eq(owning.o.owns),
        ]
        return owned.o, owned.answer

    def _send(self, m: Module, chosen: Any, frames: Any) -> None:
        counters, end = self._plane.counters, chosen.payload.end
        track, trailer = Signal(struct_of(self._words.track)), Signal(struct_of(self._words.trailer))
        counts = {counter_field(*name): counter.o.payload.count for name, counter in counters.items()}
        overflow = Cat(counter.o.payload.overflow for counter in counters.values()).any()
        padding = {"zero": 0} if "zero" in self._words.trailer else {}
        m.d.comb += [
            track.eq(Cat(chosen.payload.fit, chosen.payload.hits)),
            *(track[name].eq(value) for name, value in fields_of(frames.payload).items()),
            set_fields(trailer, **counts, **padding, **fields_of(frames.payload), overflow=overflow, last=1),
        ]
        stages = Stages(m, self.o.ready | ~self.o.valid)
        # The queues of the trailer lie all over the block, so they move on in a clock of their own.
        closed = Signal()
        may_leave = ~closed & (~end | counters["tracks", 0].o.valid)  # all other counts have come long before
        m.d.sync += closed.eq(taken(chosen) & end)
        m.d.comb += [
            chosen.ready.eq(stages.enable & may_leave),
            frames.ready.eq(closed),
            *(counter.o.ready.eq(closed) for counter in counters.values()),
            self.o.payload.eq(stages.delay(Mux(end, trailer, track), "word")),
            self.o.valid.eq(stages.delay(chosen.valid & may_leave, "valid", reset=True)),
        ]
