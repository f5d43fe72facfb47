"""The chains of an event, in a list for each depth, and the choice of the best. Model: `model.finding.linking`."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from tripletfit.hdl.finder.backplane import Backplane
from tripletfit.hdl.finder.parts import buffered, framed, framed_word, pick, taken
from tripletfit.hdl.lib.delay_line import Stages
from tripletfit.hdl.lib.fifos import Buffer
from tripletfit.hdl.lib.ports import fields_of, set_fields, word_of
from tripletfit.hdl.lib.ram import ram
from tripletfit.hdl.linker import Linker
from tripletfit.model.finding.linking import KEPT_CHAINS


class ChainLists(wiring.Component):
    """`append` lists a chain's `tip` under the number `index`. `settled` tells that no more come for the next depth.

    `o` then has that depth's best chains, and a word with `pauses`. After the last depth comes the event's `end`.
    `loading` holds from then on until the next event has `settled` for the first time.
    """

    def __init__(self, plane: Backplane, tip: data.StructLayout) -> None:
        self._plane, self._tip, self._capacity = plane, tip, plane.hardware.chains
        self._depths = [stage.depth for stage in plane.plan.stages]
        index = range(self._capacity)
        self._chain = {"index": index, **{name: tip[name].shape for name in ("far", "near", "stage", "count", "holed")}}
        ports = {"append": In(1), "tip": In(tip), "index": Out(index), "settled": In(1), "loading": Out(1, init=1)}
        super().__init__(ports | {"o": Out(framed(**self._chain, pauses=1))})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.tips = tips = ram(self._tip.size, self._capacity)
        m.submodules.followers = followers = ram(len(self.index), self._capacity)
        ends = data.StructLayout(
            {"head": len(self.index), "tail": len(self.index), "length": range(self._capacity + 1)}
        )
        m.submodules.lists = lists = ram(ends.size, 1 << (max(self._depths) + 1).bit_length())
        filled = Signal(lists.depth)

        depth, known = pick(self._depths, self.tip.stage), lists.read_port(domain="comb")
        depth = Stages(m).delay(depth, "depth")
        appends, index = Stages(m).delay(self.append, "appends", reset=True), Stages(m).delay(self.index, "index")
        before, is_open = ends(known.data), filled.bit_select(depth, 1)
        longer = word_of(
            ends, head=Mux(is_open, before.head, index), tail=index, length=Mux(is_open, before.length, 0) + 1
        )
        m.d.comb += known.addr.eq(depth)
        for memory, enable, address, word in (
            (tips, self.append, self.index, self.tip),
            (followers, appends & is_open, before.tail, index),
            (lists, appends, depth, longer),
        ):
            port = memory.write_port()
            m.d.comb += [port.en.eq(enable), port.addr.eq(address), port.data.eq(word)]
        m.d.sync += [self.index.eq(self.index + self.append), filled.eq(filled | appends << depth)]
        self._choose(
            m, self._listed(m, tips.read_port(), followers.read_port(), lists.read_port(domain="comb"), ends, filled)
        )
        return m

    def _listed(self, m: Module, tips: Any, followers: Any, lists: Any, ends: Any, filled: Signal) -> Any:
        """Each depth's chains twice over, to be stored and then to search, each time with an end.

        They are stored as they come, while the depth before is still on its way round.
        """
        depth, searches, is_settled = Signal.like(lists.addr), Signal(), Signal()
        sent, left = (Signal(range(self._capacity + 1), name=name) for name in ("sent", "left"))
        head, latest, sends, closes = Signal.like(self.index), Signal.like(self.index), Signal(), Signal()
        stages, is_final = Stages(m, Signal(name="lists_move")), depth == max(self._depths) + 1
        length, index = (
            Mux(filled.bit_select(depth, 1), ends(lists.data).length, 0),
            Mux(sent == 0, head, followers.data),
        )
        m.d.comb += lists.addr.eq(depth)
        with m.If(Stages(m).delay(self.settled, "settled", reset=True)):
            m.d.sync += [is_settled.eq(1), self.loading.eq(0)]
        with m.FSM():
            with m.State("seek"), m.If(stages.enable):
                m.d.sync += [head.eq(ends(lists.data).head), left.eq(length - sent)]
                with m.If(length != sent):
                    m.next = "send"
                with m.Elif(is_settled & (is_final | (sent != 0))):
                    m.next = "close"
                with m.Elif(is_settled):
                    m.d.sync += depth.eq(depth + 1)
            with m.State("send"), m.If(stages.enable):
                m.d.comb += sends.eq(1)
                m.d.sync += [left.eq(left - 1), sent.eq(sent + 1), latest.eq(index)]
                with m.If(left == 1):
                    m.next = "seek"
            with m.State("close"), m.If(stages.enable):
                m.d.comb += closes.eq(1)
                m.d.sync += [searches.eq(~searches), sent.eq(0)]
                with m.If(searches):
                    m.d.sync += [is_settled.eq(0), depth.eq(Mux(is_final, 0, depth + 1))]
                with m.If(searches & is_final):
                    m.d.sync += [filled.eq(0), self.index.eq(0), self.loading.eq(1)]
                m.next = "seek"

        stages.read(followers, Mux(sends, index, latest))
        fields = {"index": index, "searches": searches, "is_final": is_final, "end": closes}
        fields = {name: stages.delay(value, f"listed_{name}", 2) for name, value in fields.items()}
        layout = framed_word(tip=self._tip, index=len(index), searches=1, is_final=1)
        word = word_of(layout, **fields, tip=stages.delay(stages.read(tips, index), "listed_tip"))
        return buffered(m, "listed", word, stages.delay(sends | closes, "is_listed", 2, reset=True), stages.enable)

    def _choose(self, m: Module, listed: Any) -> None:
        """A chain finds all with its key in a linker, itself too, and stays unless they are better."""
        word, tip = listed.payload, listed.payload.tip
        rank = data.StructLayout({"order": len(word.index) + len(tip.chi2), "merit": len(tip.count) + 1})
        context = data.StructLayout({**self._chain, "chi2": len(tip.chi2), "is_final": 1})
        key = Cat(tip.far, tip.near, tip.turn)
        m.submodules.rivals = linker = Linker(len(key), rank, context, self._capacity, count_bits=0)
        own = word_of(
            context,
            **fields_of(tip, {*context.members} - {"index", "is_final"}),
            **fields_of(word, ("index", "is_final")),
        )
        m.d.comb += [
            set_fields(linker.store.payload, key=key, value=_rank(own), end=word.end),
            set_fields(linker.search.payload, key=key, context=own, end=word.end),
            linker.store.valid.eq(listed.valid & ~word.searches),
            linker.search.valid.eq(listed.valid & word.searches),
            listed.ready.eq(Mux(word.searches, linker.search.ready, linker.store.ready)),
        ]
        m.submodules.best = best = Buffer(self.o.signature, 16)
        wiring.connect(m, best.o, wiring.flipped(self.o))
        self._plane.time(m, "choice", linker.meter, taken(best.i) & best.i.payload.end)

        stages, match = Stages(m, best.i.ready), linker.o.payload
        mine = rank(_rank(match.context))
        tests = match.value.merit > mine.merit, (match.value.merit == mine.merit) & (match.value.order < mine.order)
        is_longer, is_ahead = stages.delay(Cat(tests), "tests")
        chain, end = stages.delay(match.context, "chain"), stages.delay(match.end, "end")
        valid = stages.delay(linker.o.valid, "valid", reset=True)
        held, held_end, is_held = Signal(context, reset_less=True), Signal(), Signal()
        beaten = Signal(range(KEPT_CHAINS + 1))
        is_same = is_held & ~held_end & ~end & (chain.index == held.index)
        with m.If(stages.enable & (valid | held_end)):
            before = Mux(is_same, beaten, 0)
            m.d.sync += [held.eq(chain), held_end.eq(valid & end), is_held.eq(valid)]
            m.d.sync += beaten.eq(Mux(is_longer | (before == KEPT_CHAINS), KEPT_CHAINS, before + is_ahead))
        m.d.comb += [
            linker.o.ready.eq(stages.enable),
            set_fields(best.i.payload, **fields_of(held, self._chain), pauses=held_end, end=held_end & held.is_final),
            best.i.valid.eq(held_end | (is_held & valid & ~is_same & (beaten != KEPT_CHAINS))),
        ]


def _rank(chain: Any) -> Value:
    """Of two chains, the one with the greater merit is better, and else the one that is first in order."""
    return Cat(chain.index, chain.chi2, ~chain.holed, chain.count)
