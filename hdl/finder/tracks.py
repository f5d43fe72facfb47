"""From linked tracks to accepted ones: the track fit, its cuts, and a second try. Model: `model.finding.finder`."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from tripletfit.hdl.finder.backplane import Backplane
from tripletfit.hdl.finder.counters import counted, forward_counted
from tripletfit.hdl.finder.fetch import Fetch
from tripletfit.hdl.finder.parts import events_passed, fork, forward, framed, framed_word, pick, taken
from tripletfit.hdl.finder.triplets import hit_words, is_flagged
from tripletfit.hdl.lib.delay_line import Stages
from tripletfit.hdl.lib.escort import Escort, fifo
from tripletfit.hdl.lib.fifos import Buffer
from tripletfit.hdl.lib.meter import Meter
from tripletfit.hdl.lib.ports import fields_of, set_fields, struct_of, word_of
from tripletfit.hdl.track_fit.fitter import TrackFitter
from tripletfit.model.arith.words import Format, Layout
from tripletfit.model.finding.cuts import track_cut_graph


class TrackJudge(wiring.Component):
    """Fits the tracks of `i`, whose hits it asks `fetch` for on `ask`. `o` has those within the cuts that find space.

    Their `quality` is their rank, and lower is better. `release` tells that an event's hits are no longer needed.
    """

    def __init__(self, plane: Backplane, method: str, fit: Layout, fetch: Fetch, ask: Any) -> None:
        self._plane, self._fetch, self._ask, self._fit, shapes = plane, fetch, ask, struct_of(fit), plane.shapes
        passed = {"track": Format(shapes.track.size), "event_end": Format(1)}
        self._fitter = TrackFitter(plane.config, method, passed, plane.hardware.stage_depth, shapes.max_hits)
        self._cuts = plane.pipeline(track_cut_graph(plane.config, fit))
        fewest = min(len(each.layers) for each in plane.plan.sequences) if plane.plan.exhaustive else 3
        quality = len(self._cuts.o.quality) + (shapes.max_hits - fewest).bit_length()
        accepted = framed(fit=self._fit, hits=shapes.by_layer, quality=quality)
        super().__init__({"i": In(framed(track=shapes.track)), "o": Out(accepted), "release": Out(1)})

    def elaborate(self, platform: object) -> Module:
        m, plane, shapes = Module(), self._plane, self._plane.shapes
        m.submodules.fit = self._fitter
        judged = self._judged(m)
        word, verdict = judged.o.payload, judged.answer
        m.submodules.accepted = accepted = Buffer(self.o.signature, 8)
        wiring.connect(m, accepted.o, wiring.flipped(self.o))
        quality = Cat(verdict.quality, shapes.max_hits - shapes.count_of(word.track))
        ranked = word_of(
            self.o.payload.shape(), fit=word.fit, hits=self._by_layer(word.track), quality=quality, end=word.end
        )
        counters = [plane.counters["accepted", label] for label in plane.plan.labels("accepted", 0)]
        forward_counted(m, judged.o, accepted.i, counters, word.track.route, verdict.good, ranked)
        plane.count_flags(
            m, "tracks", taken(judged.o) & ~word.end & is_flagged(word.fit.flags), taken(judged.o) & word.end
        )

        drops = Signal()
        self._send_triplets(m, self.i if plane.plan.exhaustive else self._with_retries(m, judged, drops), drops)
        return m

    def _send_triplets(self, m: Module, tracks: Any, drops: Signal) -> None:
        """From the inside out. An event's end goes as a track of one triplet."""
        plane, shapes, word, meter = self._plane, self._plane.shapes, tracks.payload, Meter("fit")
        places = zip(word.track.slots, shapes.layers_of(word.track), strict=True)
        hits = [word_of(shapes.hit, slot=slot, layer=layer) for slot, layer in places]
        at = Signal(range(shapes.max_hits - 2))
        is_last, is_late = word.end | (at + 3 == shapes.count_of(word.track)), meter.expired & (at == 0) & ~word.end
        triplet = framed(last=1, track=shapes.track, hits=self._fetch.hits.shape())
        m.submodules.triplets = triplets = Buffer(triplet)
        three = pick((Cat(hits[first : first + 3]) for first in range(len(hits) - 2)), at)
        m.d.comb += [
            set_fields(triplets.i.payload, last=is_last, track=word.track, hits=three, end=word.end),
            triplets.i.valid.eq(tracks.valid & ~is_late),
            tracks.ready.eq(triplets.i.ready & (is_last | is_late)),
            meter.starts.eq(tracks.valid & triplets.i.ready & (at == 0) & ~word.end),
            meter.works.eq(taken(triplets.i) & ~word.end),
            meter.ends.eq(taken(tracks) & word.end),
            drops.eq(meter.starts & meter.expired),
        ]
        with m.If(taken(triplets.i)):
            m.d.sync += at.eq(Mux(is_last, 0, at + 1))
        plane.time(m, "fit", meter, clocks=plane.hardware.track_interval)

        word, words = triplets.o.payload, hit_words(self._fetch)
        layout = data.StructLayout({name: value.shape() for name, value in words.items()})
        m.submodules.fetched = fetched = Escort(framed_word(last=1, track=shapes.track), layout, Fetch.LATENCY)
        fork(m, triplets.o, fetched.i, self._ask)
        ends, ready = taken(triplets.o) & word.end, fetched.o.payload
        m.d.comb += [
            set_fields(self._ask.payload, hits=word.hits, bank=events_passed(m, ends, shapes.late_bank)),
            set_fields(fetched.i.payload, **fields_of(word, ("last", "track", "end"))),
            set_fields(fetched.result, **words),
            self.release.eq(Stages(m).delay(ends, "release", reset=True)),
        ]
        fields = fields_of(fetched.answer) | {"end": ready.last, "track": ready.track, "event_end": ready.end}
        forward(m, fetched.o, self._fitter.i, word_of(self._fitter.i.payload.shape(), **fields))

    def _judged(self, m: Module) -> Escort:
        shapes, word = self._plane.shapes, self._fitter.o.payload
        m.submodules.cuts = cuts = self._cuts
        m.submodules.judged = judged = Escort(
            framed_word(fit=self._fit, track=shapes.track), cuts.o.shape(), cuts.latency
        )
        forward(m, self._fitter.o, judged.i)
        track = shapes.track(word.track)
        category = track.route if shapes.plan.exhaustive else track.route.any()
        m.d.comb += [
            set_fields(cuts.i, **fields_of(word, self._fit.members), category=category, hits=shapes.count_of(track)),
            judged.result.eq(cuts.o),
        ]
        return judged

    def _by_layer(self, track: Any) -> Any:
        shapes, has, slots = self._plane.shapes, [], []
        for layer in range(shapes.layers):
            places = [(own == layer) & (shapes.count_of(track) > at) for at, own in enumerate(shapes.layers_of(track))]
            has.append(Cat(places).any())
            slots.append(
                Cat((Cat(slot[bit] for slot in track.slots) & Cat(places)).any() for bit in range(shapes.slot))
            )
        return word_of(shapes.by_layer, slots=Cat(slots), has=Cat(has), route=track.route)

    def _with_retries(self, m: Module, judged: Escort, drops: Value) -> Any:
        """The tracks of `i`, and then each that did not fit, less its last hit, until none is left inside."""
        plane, shapes, track = self._plane, self._plane.shapes, judged.o.payload.track
        m.submodules.retries = retries = fifo(shapes.track, plane.hardware.tracks)
        m.submodules.tries = tries = Buffer(framed(track=shapes.track))
        stages, returns = Stages(m), taken(judged.o) & ~judged.o.payload.end
        mended = pick(track.layers, (track.count - 1)[: len(track.count)]) + 1 == track.past_hole
        fields = fields_of(track) | {"count": track.count - 1, "route": Mux(mended, 0, track.route)}
        shorter = stages.delay(word_of(shapes.track, **fields), "shorter")
        failed = stages.delay(returns & ~judged.answer.fits, "failed", reset=True)
        is_tried = failed & (shorter.count >= plane.config.min_hits + shorter.route.any())
        is_kept = is_tried & counted(m, is_tried, taken(tries.i) & tries.i.payload.end, [plane.counters["retries", 0]])
        settles = stages.delay(returns, "returned", reset=True) & ~is_kept

        word, inside = self.i.payload, Signal(range(plane.hardware.chains + 1))
        m.d.sync += inside.eq(inside + (taken(self.i) & ~word.end) - settles - drops)
        is_over = word.end & (inside == 0)
        m.d.comb += [
            retries.i.payload.eq(shorter),
            retries.i.valid.eq(is_kept),
            retries.o.ready.eq(tries.i.ready & self.i.valid & word.end),
            self.i.ready.eq(tries.i.ready & (~word.end | is_over)),
            set_fields(tries.i.payload, track=Mux(word.end, retries.o.payload, word.track), end=is_over),
            tries.i.valid.eq(self.i.valid & (~word.end | is_over | retries.o.valid)),
        ]
        return tries.o
