"""The choice among tracks that share hits. Twin: `model.finding.arbitration`."""

from enum import Enum
from typing import Any

from amaranth import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from tripletfit.hdl.finder.claims import Claim, look_up_claims
from tripletfit.hdl.finder.parts import framed, framed_word
from tripletfit.hdl.lib.delay_line import Stages
from tripletfit.hdl.lib.ports import credit_stream
from tripletfit.hdl.lib.ram import ram
from tripletfit.hdl.linker.parts import index_bits
from tripletfit.model.finding.arbitration import duplicate_threshold


class Pass(Enum):
    CLEAR = 0  # after a reset: free every hit
    LOAD = 1  # list the tracks as they arrive; each claims those of its hits that no better one has claimed
    CHECK = 2  # a track that holds all its claims takes its hits, and the others withdraw
    CLAIM = 3  # tracks with no taken hit claim again, and the others mark the twin hits that they reveal
    SEND = 4  # the winners leave, and free their hits
    WAIT = 5  # for the verdict of a pass


class Arbiter(wiring.Component):
    """Lists up to `capacity` tracks of an event, and sends the winners in the order in which they came.

    It never sorts. It passes over the list, one track a clock, until no track is left that neither won nor lost a
    hit. Every round has a winner, the best track that is left. With no shared hits there are two passes after the load.
    """

    LATENCY = 5

    def __init__(self, fit: data.Layout, hits: data.Layout, quality_bits: int, capacity: int, slots: int) -> None:
        self._capacity, self._slots = capacity, slots
        track = {"fit": fit, "hits": hits}
        streams = {"i": In(framed(**track, quality=quality_bits)), "o": Out(credit_stream(framed_word(**track)))}
        super().__init__(streams | {"awake": Out(1)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        stages = Stages(m)
        m.submodules.tracks = listed = ram(self.i.payload.shape(), self._capacity)
        current, count = Signal(Pass), Signal(range(self._capacity + 1))
        place = Signal(range(max(self._capacity + 1, self._slots)))

        # Stage 0 issues the tracks of a pass, and then its end.
        loading = current == Pass.LOAD
        issued = self.o.credit & Mux(loading, self.i.valid, current != Pass.WAIT)
        ends = Mux(loading, self.i.payload.end, Mux(current == Pass.CLEAR, place == self._slots - 1, place == count))
        store = listed.write_port()
        m.d.sync += self.awake.eq(current != Pass.CLEAR)
        m.d.comb += [
            self.i.ready.eq(loading & self.o.credit),
            store.en.eq(loading & (place != self._capacity)),  # the free place takes anything
            store.addr.eq(place),
            store.data.eq(self.i.payload),
        ]
        with m.If(issued):
            m.d.sync += place.eq(Mux(ends, 0, place + 1))
            with m.If(ends & loading):
                m.d.sync += [current.eq(Pass.CHECK), count.eq(place)]
            with m.Elif(ends & ((current == Pass.CLEAR) | (current == Pass.SEND))):
                m.d.sync += current.eq(Pass.LOAD)
            with m.Elif(ends):
                m.d.sync += current.eq(Pass.WAIT)

        # Stage 1 has the track, stages 2 and 3 look up the claims on its hits, and stage 4 acts on them.
        recalled, arrived = stages.read(listed.read_port(), place), stages.delay(self.i.payload, "arrived")
        tracks = stages.line(arrived.shape()(Mux(stages.delay(loading, "loaded"), arrived, recalled)), "track").taps(3)
        _, *counted = stages.line(place, "place").taps(4)
        places = [value[: index_bits(self._capacity)] for value in counted]
        track, sequence = tracks[-1], tracks[-1].hits.route
        claims = look_up_claims(
            m,
            stages,
            [one.hits.slots for one in tracks],
            [_rank(*stage) for stage in zip(tracks, places, strict=True)],
            len(places[-1]),
            rivals=2 if len(sequence) else 1,
        )
        *_, next_pass, doing = stages.line(current, "pass").taps(4)
        *_, next_ends, ends = stages.line(ends, "ends").taps(4)
        next_valid = stages.delay(issued, "valid", 3, reset=True)
        valid, is_track = (
            stages.delay(next_valid, "acting", reset=True),
            stages.delay(next_valid & ~next_ends, "is_track", reset=True),
        )
        claiming = stages.delay((next_pass == Pass.LOAD) | (next_pass == Pass.CLAIM), "claiming")
        missed = [sequence == layer + 1 if len(sequence) else Const(0) for layer in range(len(claims))]
        unsettled, wins = _act(m, claims, missed, places[-1], doing, claiming, is_track)
        for claim, slot in zip(claims, track.hits.slots, strict=True):
            m.d.comb += claim.update.addr.eq(slot)
            with m.If(doing == Pass.CLEAR):
                m.d.comb += [claim.update.en.eq(valid), claim.update.addr.eq(counted[-1]), claim.update.data.eq(0)]

        any_unsettled = Signal()
        with m.If(valid):
            m.d.sync += any_unsettled.eq(~ends & (any_unsettled | unsettled))
            for verdict, following in ((Pass.CHECK, Pass.CLAIM), (Pass.CLAIM, Pass.CHECK)):
                with m.If(ends & (doing == verdict)):
                    m.d.sync += current.eq(Mux(any_unsettled, following, Pass.SEND))
        m.d.comb += [
            self.o.valid.eq(stages.delay(valid & (doing == Pass.SEND) & (ends | wins), "sends", reset=True)),
            self.o.payload.eq(stages.delay(Cat(track.fit, track.hits, ends), "sent")),
        ]
        return m


def _act(
    m: Module, claims: list[Claim], missed: list[Value], place: Value, doing: Any, claiming: Value, enable: Value
) -> tuple[Value, Value]:
    """Returns whether the track calls for another pass, and whether it is to be sent."""
    states, holes = [claim.state for claim in claims], Cat(missed)
    mine = Cat(state.claimed & (state.owner == place) for state in states)
    taken = Cat(state.taken for state in states) & ~holes
    holds_all = (mine | holes).all()

    for layer, claim in enumerate(claims):
        update, acts = claim.update, enable & ~missed[layer]
        m.d.comb += update.data.eq(claim.state)
        with m.If(claiming & taken.any()):
            is_twin_hit = (taken | holes).all() & _suits_a_better_winner(claims, missed, layer)
            m.d.comb += [update.en.eq(acts & is_twin_hit), update.data.twin_hit.eq(1)]
        with m.Elif(claiming):
            m.d.comb += [
                claim.staked.eq(acts & (~claim.state.claimed | claim.outranked)),
                update.en.eq(claim.staked),
                update.data.eq(Cat(place, 1)),
            ]
        with m.Elif(doing == Pass.CHECK):
            m.d.comb += [
                update.en.eq(acts & mine[layer]),
                update.data.claimed.eq(holds_all),
                update.data.taken.eq(holds_all),
            ]
        with m.Else():
            m.d.comb += [update.en.eq(acts & mine[layer]), update.data.eq(0)]
    twin_hits = sum(Cat(state.twin_hit for state in states) & ~holes)
    is_twin = twin_hits >= Mux(holes.any(), duplicate_threshold(len(claims) - 1), duplicate_threshold(len(claims)))
    return Mux(doing == Pass.CHECK, ~holds_all, ~taken.any()), holds_all & ~is_twin


def _suits_a_better_winner(claims: list[Claim], missed: list[Value], layer: int) -> Value:
    """Whether the track's other hits have one owner, which is better than that of its hit in `layer`."""
    others = [other for other in range(len(claims)) if other != layer]

    def holds_for(rival: int) -> Value:
        same = (missed[other] | (claims[other].state.owner == claims[rival].state.owner) for other in others)
        return ~missed[rival] & Cat(same).all() & claims[layer].after[rival]

    return Cat(map(holds_for, claims[layer].after)).any()


def _rank(track: Any, place: Value) -> Value:
    """Lower is better."""
    fit, sequence = track.fit, track.hits.route
    has_hole = [sequence.any()] if len(sequence) else []
    return Cat(place, _rising(fit.kappa), _rising(fit.theta), _rising(fit.phi), track.quality, *has_hole)


def _rising(value: Value) -> Value:
    """Bits that compare, without a sign, as the value does."""
    return Cat(value[:-1], ~value[-1]) if value.shape().signed else value
