"""The search for the hits inside windows, shared among lanes."""

from amaranth import Array, Cat, Module, Mux, Signal
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from tripletfit.hdl.finder.addresses import WINDOW, bin_of
from tripletfit.hdl.finder.lane import Lane, walk_layout
from tripletfit.hdl.finder.parts import events_passed, framed_word
from tripletfit.hdl.finder.store import LayerStore
from tripletfit.hdl.lib.delay_line import Stages
from tripletfit.hdl.lib.fifos import CreditFifo
from tripletfit.hdl.lib.ports import credit_stream


class WindowSearch(wiring.Component):
    """Gives each window's `context` with every `hit` inside it. `first` marks a window's first hit.

    Windows go to the lanes in turn and are collected in turn, so the output does not depend on their number.
    A window may arrive `lead` clocks after `i` gave credit for it, and a hit leaves `LATENCY` after `o` did.
    """

    LATENCY = 1

    def __init__(self, store: LayerStore, context: data.Layout, lanes: int, lead: int) -> None:
        self._store, self._context, self._lead = store, context, lead
        # One lane alone needs more space, for both the windows that are on their way and those that it works on.
        self._lane_depth = CreditFifo.DEPTH * (2 if lanes == 1 else 1)
        self._lanes = [Lane(store, self._lane_depth) for _ in range(lanes)]
        super().__init__(
            {
                "i": In(credit_stream(framed_word(context=context, window=WINDOW, empty=1))),
                "o": Out(credit_stream(framed_word(context=context, hit=store.hits.shape, first=1))),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m, lanes = Module(), self._lanes
        # A context waits until its window is done, so its place is also the window's place in a lane.
        contexts = CreditFifo(framed_word(context=self._context), self._lead, self._lane_depth * len(lanes))
        m.submodules.contexts = contexts
        word, walk, cells = self.i.payload, Signal(walk_layout(self._store)), self._store.cells
        more_rows = (word.window.phi_start[: cells.phi.shift] + word.window.phi_width)[cells.phi.shift :]
        m.d.comb += [
            self.i.credit.eq(contexts.i.credit),
            contexts.i.valid.eq(self.i.valid),
            contexts.i.payload.context.eq(word.context),
            contexts.i.payload.end.eq(word.end),
            walk.bank.eq(events_passed(m, self.i.valid & word.end, self._store.banks, "bank")),
            walk.empty.eq(word.empty | word.end),
            walk.row.eq(word.window.phi_start[cells.phi.shift :]),
            walk.more_rows.eq(Mux(more_rows[cells.phi.bits :].any(), -1, more_rows)),
            walk.first_cell.eq(bin_of(cells.z, word.window.low)),
            walk.last_cell.eq(bin_of(cells.z, word.window.high)),
        ]

        dealt, collected, any_found = Signal(range(len(lanes))), Signal(range(len(lanes))), Signal()
        for number, lane in enumerate(lanes):
            m.submodules[f"lane_{number}"] = lane
            m.d.comb += [
                lane.window.eq(word.window),
                lane.walk.eq(walk),
                lane.push.eq(self.i.valid & (dealt == number)),
                lane.o.ready.eq(self.o.credit & (collected == number)),
            ]
        result, stages, asked = Signal.like(lanes[0].o.payload), Stages(m), contexts.o.payload
        collects = self.o.credit & Array(lane.o.valid for lane in lanes)[collected]
        window_done = collects & result.last
        m.d.comb += [
            result.eq(Array(lane.o.payload.as_value() for lane in lanes)[collected]),
            self.o.valid.eq(stages.delay(collects & (result.found | asked.end), "valid", self.LATENCY, reset=True)),
            self.o.payload.eq(stages.delay(Cat(asked.context, result.hit, ~any_found, asked.end), "answer")),
            contexts.o.ready.eq(window_done),
        ]
        with m.If(collects):
            m.d.sync += any_found.eq(~result.last)
        for turn, moves in ((dealt, self.i.valid), (collected, window_done)):
            with m.If(moves):
                m.d.sync += turn.eq(Mux(turn == len(lanes) - 1, 0, turn + 1))
        return m
