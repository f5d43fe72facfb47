"""The choice among tracks that share hits. Twin: `model.finding.arbitration`."""

from enum import Enum
from typing import Any

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from tripletfit.hdl.finder.parts import Conveyor, framed, ram
from tripletfit.hdl.linker.parts import index_bits
from tripletfit.model.finding.arbitration import twin_shadows


class Pass(Enum):
    CLEAR = 0  # after a reset: free every hit
    LOAD = 1  # list the tracks as they arrive; each claims those of its hits that no better one has claimed
    CHECK = 2  # a track that holds all its claims takes its hits, and the others withdraw
    CLAIM = 3  # tracks with no taken hit claim again, and the others mark the shadows that they reveal
    SEND = 4  # the winners leave, and free their hits
    WAIT = 5  # for the verdict of a pass


class Arbiter(wiring.Component):
    """Lists up to `capacity` tracks of an event, and sends the winners in the order in which they came.

    It never sorts. It passes over the list, one track a clock, until no track is left that neither won nor lost a
    hit. Every round has a winner, the best track that is left. With no shared hits there are two passes after the load.
    It moves only while `o` is ready, so that should come from registers.
    """

    def __init__(self, fit: data.Layout, slots: data.ArrayLayout, quality_bits: int, capacity: int, hits: int) -> None:
        self._capacity, self._hits, self._layers = capacity, hits, slots.length
        track = {"fit": fit, "slots": slots}
        super().__init__({"i": In(framed(**track, quality=quality_bits)), "o": Out(framed(**track)), "awake": Out(1)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        belt = Conveyor(m, self.o.ready)
        m.submodules.tracks = tracks = ram(self.i.payload.shape(), self._capacity)
        current, count = Signal(Pass), Signal(range(self._capacity + 1))
        place = Signal(range(max(self._capacity + 1, self._hits)))

        # Stage 0 issues the tracks of a pass, and then its end.
        loading = current == Pass.LOAD
        issued = Mux(loading, self.i.valid, current != Pass.WAIT)
        ends = Mux(loading, self.i.payload.end, Mux(current == Pass.CLEAR, place == self._hits - 1, place == count))
        store = tracks.write_port()
        m.d.comb += [
            self.awake.eq(current != Pass.CLEAR),
            self.i.ready.eq(loading & belt.advance),
            store.en.eq(self.i.valid & self.i.ready & ~self.i.payload.end),
            store.addr.eq(place),
            store.data.eq(self.i.payload),
        ]
        with m.If(issued & belt.advance):
            m.d.sync += place.eq(Mux(ends, 0, place + 1))
            with m.If(ends & loading):
                m.d.sync += [current.eq(Pass.CHECK), count.eq(place)]
            with m.Elif(ends & ((current == Pass.CLEAR) | (current == Pass.SEND))):
                m.d.sync += current.eq(Pass.LOAD)
            with m.Elif(ends):
                m.d.sync += current.eq(Pass.WAIT)

        # Stage 1 has the track, and asks for its hits' claims. Stage 2 acts on them.
        listed, arrived = belt.read(tracks.read_port(), place), belt.step(self.i.payload, "arrived")
        asking = arrived.shape()(Mux(belt.step(loading, "loaded"), arrived, listed))
        track = belt.step(asking, "track")
        doing, place, ends = (
            belt.step(belt.step(value, f"{name}_1"), f"{name}_2")
            for name, value in (("pass", current), ("place", place), ("ends", ends))
        )
        valid = belt.valid(issued, 2) & belt.advance
        unsettled, wins = self._act(m, belt, asking, track, place, doing, valid & (~ends | (doing == Pass.CLEAR)))

        any_unsettled = Signal()
        with m.If(valid):
            m.d.sync += any_unsettled.eq(~ends & (any_unsettled | unsettled))
            for verdict, following in ((Pass.CHECK, Pass.CLAIM), (Pass.CLAIM, Pass.CHECK)):
                with m.If(ends & (doing == verdict)):
                    m.d.sync += current.eq(Mux(any_unsettled, following, Pass.SEND))
        m.d.comb += [
            self.o.valid.eq(valid & (doing == Pass.SEND) & (ends | wins)),
            self.o.payload.eq(Cat(track.fit, track.slots, ends)),
        ]
        return m

    def _act(
        self, m: Module, belt: Conveyor, asking: Any, track: Any, place: Value, doing: Any, enable: Value
    ) -> tuple[Value, Value]:
        """Returns whether the track calls for another pass, and whether it is to be sent."""
        place_bits, fit = index_bits(self._capacity), track.fit
        rank = Cat(place[:place_bits], _rising(fit.kappa), _rising(fit.theta), _rising(fit.phi), track.quality)
        shape = data.StructLayout({"rank": len(rank), "claimed": 1, "taken": 1, "shadow": 1})
        claims, writes = [], []
        for layer in range(self._layers):
            m.submodules[f"claims_{layer}"] = memory = ram(shape, 1 << len(track.slots[layer]))
            writes.append(write := memory.write_port())
            claims.append(belt.read(memory.read_port(transparent_for=[write]), asking.slots[layer]))
        owners = [claim.rank[:place_bits] for claim in claims]
        mine = [claim.claimed & (owner == place[:place_bits]) for claim, owner in zip(claims, owners, strict=True)]
        holds_all, taken = Cat(mine).all(), Cat(claim.taken for claim in claims)

        for layer, (claim, write) in enumerate(zip(claims, writes, strict=True)):
            first, *others = (other for other in range(self._layers) if other != layer)
            one_owner = Cat(owners[other] == owners[first] for other in others).all()
            is_shadow = taken.all() & one_owner & (claims[first].rank < claim.rank)
            m.d.comb += [write.addr.eq(track.slots[layer]), write.data.eq(claim)]
            with m.Switch(doing):
                with m.Case(Pass.CLEAR):
                    m.d.comb += [write.en.eq(enable), write.addr.eq(place), write.data.eq(0)]
                with m.Case(Pass.LOAD, Pass.CLAIM), m.If(taken.any()):
                    m.d.comb += [write.en.eq(enable & is_shadow), write.data.shadow.eq(1)]
                with m.Case(Pass.CHECK):
                    m.d.comb += [
                        write.en.eq(enable & mine[layer]),
                        write.data.claimed.eq(holds_all),
                        write.data.taken.eq(holds_all),
                    ]
                with m.Case(Pass.SEND):
                    m.d.comb += [write.en.eq(enable & mine[layer]), write.data.eq(0)]
            with m.If(((doing == Pass.LOAD) | (doing == Pass.CLAIM)) & ~taken.any()):
                m.d.comb += [write.en.eq(enable & (~claim.claimed | (rank < claim.rank))), write.data.eq(Cat(rank, 1))]
        is_twin = sum(claim.shadow for claim in claims) >= twin_shadows(self._layers)
        return Mux(doing == Pass.CHECK, ~holds_all, ~taken.any()), holds_all & ~is_twin


def _rising(value: Value) -> Value:
    """Bits that compare, without a sign, as the value does."""
    return Cat(value[:-1], ~value[-1]) if value.shape().signed else value
