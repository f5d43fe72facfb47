"""The finder's two ends: admitting events, and closing each with its trailer."""

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from tripletfit.hdl.finder.arbiter import Arbiter
from tripletfit.hdl.finder.parts import Counters, push_counted, taken
from tripletfit.hdl.lib.delay_line import Stages
from tripletfit.hdl.lib.fifos import Buffer, CreditFifo
from tripletfit.hdl.lib.ports import stream_of, struct_of
from tripletfit.model.finding.finder_words import FinderWords, counter_field


class Framing(wiring.Component):
    """Passes `i` on as `hits`, and `tracks` on as `o`, with each event's tag and trailer.

    An event may start while `open` holds and fewer than `events` are inside. `idle` tells that none is.
    """

    def __init__(self, words: FinderWords, tracks: wiring.Signature, counters: Counters, events: int) -> None:
        self._words, self._counters, self._events = words, counters, events
        hits = stream_of(words.hit)
        streams = {"i": In(hits), "hits": Out(hits), "tracks": In(tracks), "o": Out(stream_of(words.track))}
        super().__init__(streams | {"open": In(1), "idle": Out(1)})

    def elaborate(self, platform: object) -> Module:
        m, word = Module(), self.i.payload
        m.submodules.tags = tags = Buffer(stream.Signature(data.StructLayout({"tag": len(word.tag)})), self._events)
        begun = Signal()
        admitted = begun | (self.open & tags.i.ready)
        m.d.comb += [
            self.hits.payload.eq(word),
            self.hits.valid.eq(self.i.valid & admitted),
            self.i.ready.eq(self.hits.ready & admitted),
            tags.i.payload.tag.eq(word.tag),
            tags.i.valid.eq(taken(self.i) & word.last),
            self.idle.eq(~begun & ~tags.o.valid),
        ]
        with m.If(taken(self.i)):
            m.d.sync += begun.eq(~word.last)

        # The buffer's clock lets the count of the tracks reach its queue, as all other counts have long before.
        m.submodules.chosen = chosen = CreditFifo(self.tracks.payload.shape(), Arbiter.LATENCY)
        push_counted(m, self.tracks, chosen.i, self._counters["tracks", 0])
        track, end = Signal(struct_of(self._words.track)), chosen.o.payload.end
        trailer = Signal(struct_of(self._words.trailer))
        m.d.comb += track.eq(Cat(chosen.o.payload.fit, chosen.o.payload.hits))
        m.d.comb += [trailer.overflow.eq(Cat(counter.o.payload.overflow for counter in self._counters.values()).any())]
        m.d.comb += [track.tag.eq(tags.o.payload.tag), trailer.tag.eq(tags.o.payload.tag), trailer.last.eq(1)]
        for name, counter in self._counters.items():
            m.d.comb += trailer[counter_field(*name)].eq(counter.o.payload.count)
        stages = Stages(m, self.o.ready | ~self.o.valid)
        # The queues of the trailer lie all over the block, so they move on in a clock of their own.
        closed = Signal()
        m.d.sync += closed.eq(taken(chosen.o) & end)
        m.d.comb += [
            chosen.o.ready.eq(stages.enable & ~closed),
            tags.o.ready.eq(closed),
            *(counter.o.ready.eq(closed) for counter in self._counters.values()),
            self.o.payload.eq(stages.delay(Mux(end, trailer, track), "word")),
            self.o.valid.eq(stages.delay(chosen.o.valid & ~closed, "valid", reset=True)),
        ]
        return m
