"""Buffering a track, so that its strips can be slid and the beam's point added. Model: `TrackModel.fit_hits`."""

from typing import Any

from amaranth import Const, Module, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from tripletfit.hdl.compile.target import target_of
from tripletfit.hdl.lib.fifos import Queue
from tripletfit.hdl.lib.ports import fields_of, set_fields, shape_of, stream_of, struct_of
from tripletfit.hdl.track_fit.chain import Chain
from tripletfit.hdl.track_fit.passes import Pass, passes_of
from tripletfit.model.arith.program import OPENS, Program
from tripletfit.model.arith.words import Format, Layout
from tripletfit.model.config import Config
from tripletfit.model.fixed.hit_word import hit_layout, triplet_layout
from tripletfit.model.fixed.preparation.program import prepared_layout, with_beam

_END = {"end": Format(1)}
_CONTROL = ("counts", "ends")


class Preparation(wiring.Component):
    """From a track's triplets to those of its prepared hits, at one hit a clock.

    Both streams have three hits, `end` on a track's last triplet, and the `passed` fields, which count only there.
    Of a track with more than `hits` hits, one more goes on, so that the fit can tell.
    """

    def __init__(self, config: Config, program: Program, passed: Layout, depth: int, hits: int) -> None:
        self._config, self.program, self._passed, self._most = config, program, passed, hits + 1
        self.passes = passes_of(program, depth, target_of(config))
        self.capacity = 1 << self.cycles(self._most).bit_length()
        self.input_layout = {**triplet_layout(hit_layout(config)), **_END, **passed}
        self.output_layout = {**triplet_layout(prepared_layout(config, program)), **_END, **passed}
        super().__init__({"i": In(stream_of(self.input_layout)), "o": Out(stream_of(self.output_layout))})

    def pass_starts(self, hits: int) -> list[int]:
        """When a lone track's first hit enters each pass, and then leaves, from the clock that takes its first word."""
        starts = [-1]
        for this in self.passes:
            # The next pass must wait for the last hit.
            starts.append(starts[-1] + this.cycles + Queue.LATENCY + (hits if this is not self.passes[-1] else 0))
        return starts

    def cycles(self, hits: int) -> int:
        """From the clock that takes a lone track's first word to that which gives its last."""
        return self.pass_starts(hits)[-1] + hits - 1

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.waiting = waiting = Queue(self._passed, self.capacity + 1)
        m.submodules.prepared_hits = prepared = Queue({**self.program.output_layout, **_END}, self.capacity + 1)
        chain = self._hits(m, waiting.i, prepared.o.valid & prepared.o.ready)
        for number, this in enumerate(self.passes):
            if this.given:
                chain = self._again(m, f"pass{number}", chain, self.passes[number - 1], this)
            for step, _ in this.steps:
                chain.run(step, this, self.program.formats)
        outputs = {name: chain[name] for name in self.program.output_layout}
        m.d.comb += [set_fields(prepared.i.payload, **outputs, end=chain["ends"]), prepared.i.valid.eq(chain["counts"])]
        self._triplets(m, prepared.o, waiting.o)
        return m

    def _hits(self, m: Module, waiting: Any, leaves: Value) -> Chain:
        """A track's first word gives three hits, and each further one its last."""
        word, place = self.i.payload, Signal(range(self._most + 1))
        inside, full = Signal(range(self.capacity + 1)), Signal()
        moves, kept = self.i.valid & ~full, place != self._most
        ends = (word.end & (place >= 2)) | (place == self._most - 1)
        m.d.comb += [
            self.i.ready.eq(~full & (place >= 2)),
            set_fields(waiting.payload, **fields_of(word, self._passed)),
            waiting.valid.eq(self.i.valid & self.i.ready & word.end),
        ]
        # Two more hits can get in before `full` takes effect.
        m.d.sync += [inside.eq(inside + (moves & kept) - leaves), full.eq(inside >= self.capacity - 2)]
        with m.If(waiting.valid):
            m.d.sync += place.eq(0)
        with m.Elif(moves):
            m.d.sync += place.eq(place + kept)

        hit = Signal(struct_of(hit_layout(self._config)))
        with m.Switch(place):
            for index, places in enumerate(((0,), (1,), range(2, self._most + 1))):
                with m.Case(*places):
                    m.d.comb += set_fields(hit, **{name: word[f"{name}{index}"] for name, _ in hit.shape()})
        control = {"counts": moves & kept, "ends": moves & kept & ends}
        chain = Chain(m, "pass0", {**fields_of(hit), OPENS: place == 0, **control}, _CONTROL, target_of(self._config))
        chain.now = 1
        return chain

    def _again(self, m: Module, name: str, chain: Chain, before: Pass, this: Pass) -> Chain:
        """A track's hits wait until what the last of them brought is known. Neither queue can fill up."""
        assert this.given is not None
        formats, depth = self.program.formats, (1 << (before.cycles + self._most + 2 * Queue.LATENCY).bit_length()) + 1
        hits = Queue({**{each: formats[each] for each in this.given.per_item}, **_END}, depth)
        tracks = Queue({each: formats[each] for each in this.given.shared}, depth)
        m.submodules[f"{name}_hits"], m.submodules[f"{name}_tracks"] = hits, tracks
        written = 1 + max(before.ready.get(each, 0) for each in this.given.per_item)
        fields = {each: chain.at(each, written) for each in this.given.per_item}
        moves, opens = hits.o.valid & tracks.o.valid, Signal(init=1, name=f"{name}_opens")
        m.d.comb += [
            set_fields(hits.i.payload, **fields, end=chain.at("ends", written)),
            hits.i.valid.eq(chain.at("counts", written)),
            set_fields(tracks.i.payload, **{each: chain[each] for each in this.given.shared}),
            tracks.i.valid.eq(chain["ends"]),
            hits.o.ready.eq(tracks.o.valid),
            tracks.o.ready.eq(hits.o.valid & hits.o.payload.end),
        ]
        with m.If(moves):
            m.d.sync += opens.eq(hits.o.payload.end)
        values = fields_of(hits.o.payload, this.given.per_item) | fields_of(tracks.o.payload)
        chain = Chain(
            m,
            name,
            values | {OPENS: opens, "counts": moves, "ends": moves & hits.o.payload.end},
            _CONTROL,
            target_of(self._config),
        )
        chain.now = 1
        return chain

    def _triplets(self, m: Module, hits: Any, waiting: Any) -> None:
        """Each hit, with the two before it."""
        own = fields_of(hits.payload, self.program.output_layout)
        *beam, hit = with_beam([own], self._config, lambda value, word: Const(value, shape_of(word)))
        layout = struct_of(prepared_layout(self._config, self.program))
        first, second, count = Signal(layout, reset_less=True), Signal(layout, reset_less=True), Signal(range(3))
        complete, has_fields = count + len(beam) >= 2, ~hits.payload.end | waiting.valid
        fields = {f"{name}{index}": each[name] for index, each in enumerate((first, second, hit)) for name in hit}
        m.d.comb += [
            set_fields(self.o.payload, **fields, end=hits.payload.end, **fields_of(waiting.payload)),
            self.o.valid.eq(hits.valid & complete & has_fields),
            hits.ready.eq(~complete | (self.o.ready & has_fields)),
            waiting.ready.eq(self.o.valid & self.o.ready & hits.payload.end),
        ]
        with m.If(hits.valid & hits.ready):
            m.d.sync += [first.eq(second), set_fields(second, **hit), count.eq(count + ~complete)]
            for point in beam:
                with m.If(count == 0):
                    m.d.sync += set_fields(first, **point)
            with m.If(hits.payload.end):
                m.d.sync += count.eq(0)
