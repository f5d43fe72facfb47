"""The choice among tracks that share hits. Model: `model.finding.arbitration`."""

from enum import Enum
from typing import Any

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from tripletfit.hdl.finder.backplane import Backplane
from tripletfit.hdl.finder.claims import CLAIM_STAGES, Claim, first_of, look_up_claims
from tripletfit.hdl.finder.parts import framed, more_than, named
from tripletfit.hdl.lib.delay_line import Stages
from tripletfit.hdl.lib.fifos import CreditFifo
from tripletfit.hdl.lib.meter import Meter
from tripletfit.hdl.lib.ram import ram
from tripletfit.hdl.linker.parts import index_bits
from tripletfit.model.finding.tally import LATE

# Stage 0 issues a track, stage 1 reads it, and from stage 2 on the claims on its hits are looked up.
_ACTS = 2 + CLAIM_STAGES


class Pass(Enum):
    CLEAR = 0  # after a reset: free every hit
    LOAD = 1  # list the tracks as they arrive; each claims those of its hits that no better one has claimed
    CHECK = 2  # a track that holds all its claims takes its hits, and the others withdraw
    CLAIM = 3  # tracks with no taken hit claim again, and the others mark the twin hits that they reveal
    SEND = 4  # the winners leave, and free their hits
    WAIT = 5  # for the verdict of a pass


class Arbiter(wiring.Component):
    """Lists the accepted tracks of an event, and sends the winners in the order in which they came.

    It never sorts. It passes over the list, one track a clock, until no track is left that neither won nor lost a
    hit, or the budget is spent. Every round has a winner, the best track that is left. With no shared hits there are
    two passes after the load.
    """

    LATENCY = _ACTS + 1

    def __init__(self, plane: Backplane, tracks: Any) -> None:
        self._plane, self._capacity = plane, len(plane.plan.labels("accepted", 0)) * plane.hardware.tracks
        winners = framed(fit=tracks.payload.fit.shape(), hits=plane.shapes.by_layer)
        super().__init__({"i": In(tracks.signature), "o": Out(winners), "awake": Out(1)})

    def elaborate(self, platform: object) -> Module:
        m, shapes, slots, meter = Module(), self._plane.shapes, self._plane.hardware.hits, Meter("arbiter")
        stages = Stages(m)
        m.submodules.tracks = listed = ram(self.i.payload.shape(), self._capacity)
        m.submodules.winners = winners = CreditFifo(self.o.payload.shape(), self.LATENCY)
        wiring.connect(m, winners.o, wiring.flipped(self.o))
        current, count = Signal(Pass), Signal(range(self._capacity + 1))
        place = Signal(range(max(self._capacity + 1, slots)))

        loading, credit = current == Pass.LOAD, winners.i.credit
        issued = credit & Mux(loading, self.i.valid, current != Pass.WAIT)
        ends = Mux(loading, self.i.payload.end, Mux(current == Pass.CLEAR, place == slots - 1, place == count))
        store = listed.write_port()
        m.d.sync += self.awake.eq(current != Pass.CLEAR)
        m.d.comb += [
            self.i.ready.eq(loading & credit),
            store.en.eq(loading & (place != self._capacity)),  # the free place takes anything
            store.addr.eq(place),
            store.data.eq(self.i.payload),
            meter.works.eq(issued),
            meter.ends.eq(issued & ends & ((current == Pass.CLEAR) | (current == Pass.SEND))),
        ]
        with m.If(issued):
            m.d.sync += place.eq(Mux(ends, 0, place + 1))
            with m.If(ends & loading):
                m.d.sync += [current.eq(Pass.CHECK), count.eq(place)]
            with m.Elif(ends):
                m.d.sync += current.eq(Mux(meter.ends, Pass.LOAD, Pass.WAIT))

        recalled, arrived = stages.read(listed.read_port(), place), stages.delay(self.i.payload, "arrived")
        tracks = stages.line(arrived.shape()(Mux(stages.delay(loading, "loaded"), arrived, recalled)), "track")
        places, passes, has_ended = stages.line(place, "place"), stages.line(current, "pass"), stages.line(ends, "ends")
        owner, track, doing, ends = (
            places[_ACTS][: index_bits(self._capacity)],
            tracks[_ACTS - 1],
            passes[_ACTS],
            has_ended[_ACTS],
        )
        ranks = stages.line(_rank(tracks[1], places[2][: len(owner)]), "rank")
        will_have, has = (named(m, shapes.has_of(tracks[_ACTS - k].hits), f"has_{k}") for k in (2, 1))
        claims = look_up_claims(m, stages.line(tracks[1].hits.slots, "slots"), ranks, will_have, len(owner))
        next_valid, next_pass = stages.delay(issued, "valid", _ACTS - 1, reset=True), passes[_ACTS - 1]
        valid = stages.delay(next_valid, "acting", reset=True)
        is_track = stages.delay(next_valid & ~has_ended[_ACTS - 1], "is_track", reset=True)
        claiming = stages.delay((next_pass == Pass.LOAD) | (next_pass == Pass.CLAIM), "claiming")
        # Owners change only while tracks claim, and then those of taken hits do not. So they are compared early.
        owners = [claim.owner for claim in claims]
        owns = stages.delay(Cat(each == places[_ACTS - 1][: len(owner)] for each in owners), "owns")
        one_owner = stages.delay(_others_have_one_owner(will_have, owners), "one_owner")
        unsettled, wins = _act(m, claims, has, owns, one_owner, owner, doing, claiming, is_track)
        for claim, slot in zip(claims, track.hits.slots, strict=True):
            m.d.comb += claim.update.addr.eq(slot)
            with m.If(doing == Pass.CLEAR):
                m.d.comb += [claim.update.en.eq(valid), claim.update.addr.eq(places[_ACTS]), claim.update.data.eq(0)]

        is_unsettled = stages.delay(is_track & unsettled, "is_unsettled", reset=True)
        left, any_left = Signal.like(count), Signal()
        decides = valid & ends & ((doing == Pass.CHECK) | (doing == Pass.CLAIM))
        gives_up = decides & (doing == Pass.CLAIM) & meter.expired
        m.d.sync += [left.eq(left + is_unsettled), any_left.eq(any_left | is_unsettled)]
        with m.If(valid & ends):
            m.d.sync += [left.eq(0), any_left.eq(0)]
        with m.If(decides):
            following = Mux(doing == Pass.CHECK, Pass.CLAIM, Pass.CHECK)
            m.d.sync += current.eq(Mux((any_left | is_unsettled) & ~gives_up, following, Pass.SEND))
        sends = valid & (doing == Pass.SEND)
        if late := self._plane.counters.get((LATE, "_arbiter")):
            self._plane.expire(m, meter, meter.ends)
            m.d.comb += [late.item.eq(gives_up), late.amount.eq(left + is_unsettled), late.end.eq(sends & ends)]
        m.d.comb += [
            winners.i.valid.eq(stages.delay(sends & (ends | wins), "sends", reset=True)),
            winners.i.payload.eq(stages.delay(Cat(track.fit, track.hits, ends), "sent")),
        ]
        return m


def _act(
    m: Module,
    claims: list[Claim],
    has: Value,
    owns: Value,
    one_owner: Value,
    place: Value,
    doing: Any,
    claiming: Value,
    enable: Value,
) -> tuple[Value, Value]:
    """Returns whether the track calls for another pass, and whether it is to be sent."""
    states = [claim.state for claim in claims]
    mine = Cat(state.claimed for state in states) & owns
    taken = Cat(state.taken for state in states) & has
    holds_all, all_taken = (mine | ~has).all(), (taken | ~has).all()

    for layer, claim in enumerate(claims):
        update, acts = claim.update, enable & has[layer]
        m.d.comb += update.data.eq(claim.state)
        with m.If(claiming & taken.any()):
            m.d.comb += [
                update.en.eq(acts & all_taken & one_owner[layer] & claim.after_rival),
                update.data.twin_hit.eq(1),
            ]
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
    # `duplicate_threshold`: all its hits but one, and at least three.
    twin_hits = Cat(state.twin_hit for state in states)
    is_twin = more_than(has & twin_hits, 2)[2] & ~more_than(has & ~twin_hits, 1)[1]
    return Mux(doing == Pass.CHECK, ~holds_all, ~taken.any()), holds_all & all_taken & ~is_twin


def _others_have_one_owner(has: Value, owners: list[Value]) -> Value:
    """A bit for each hit. If that owner is also the better one, the hit is a twin."""
    like_first, like_second = (
        ~has | Cat(owner == rival for owner in owners) for rival in (first_of(has, owners), first_of(has, owners, 1))
    )
    alike = [Mux(has[:layer].any(), like_first, like_second) for layer in range(len(owners))]
    return Cat((others | 1 << layer).all() for layer, others in enumerate(alike))


def _rank(track: Any, place: Value) -> Value:
    """Lower is better."""
    fit = track.fit
    return Cat(place, _rising(fit.kappa), _rising(fit.theta), _rising(fit.phi), track.quality)


def _rising(value: Value) -> Value:
    """Bits that compare, without a sign, as the value does."""
    return Cat(value[:-1], ~value[-1]) if value.shape().signed else value
