"""Walking the cells under a window for the hits inside it. Twin: `model.finding.cells.LayerStore.search`."""

from amaranth import Array, Cat, Module, Mux, Signal
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from tripletfit.hdl.buffer import Buffer
from tripletfit.hdl.finder.addresses import WINDOW, bin_of
from tripletfit.hdl.finder.parts import Conveyor, events_passed, framed, taken
from tripletfit.hdl.finder.store import LayerStore
from tripletfit.model.finding.points import PHI_BITS

_LANE_DEPTH = 16


def _walk(store: LayerStore) -> data.StructLayout:
    """A window as cells: `more_rows` follow `row`, each from `first_cell` to `last_cell`."""
    rows, cells = store.cells.phi.bits, store.cells.z.bits
    fields = {"window": WINDOW, "bank": range(store.banks), "empty": 1, "row": rows, "more_rows": rows}
    return data.StructLayout(fields | {"first_cell": cells, "last_cell": cells})


class _Lane(wiring.Component):
    """One window at a time: a clock for each hit in its cells, and for each of its rows that has none.

    `o` has a word for each hit that is `found` inside, and a `last` word for each window, which may be such a one.
    """

    def __init__(self, store: LayerStore) -> None:
        self._begin, self._end, self._hits = store.begin.read_port(), store.end.read_port(), store.hits.read_port()
        self._place_bits = store.place_bits
        self._results = stream.Signature(data.StructLayout({"hit": store.hits.shape, "found": 1, "last": 1}))
        super().__init__({"i": In(stream.Signature(_walk(store))), "o": Out(self._results)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.results = results = Buffer(self._results, _LANE_DEPTH)
        wiring.connect(m, results.o, wiring.flipped(self.o))
        rows, has_row = Signal.like(self.i.payload, reset_less=True), Signal()
        place, left, has_range = Signal(self._place_bits, reset_less=True), Signal.like(self._end.data), Signal()
        next_row, next_range = Signal(), Signal()
        range_done = left[1:] == 0

        # The rows of a window.
        last_row = rows.empty | (rows.more_rows == 0)
        m.d.comb += self.i.ready.eq(~has_row | (last_row & next_row))
        with m.If(self.i.ready):
            m.d.sync += [rows.eq(self.i.payload), has_row.eq(self.i.valid)]
        with m.Elif(next_row):
            m.d.sync += [rows.row.eq(rows.row + 1), rows.more_rows.eq(rows.more_rows - 1)]

        # A row's range of hits.
        ranges = Conveyor(m, next_row)
        begin = ranges.read(self._begin, Cat(rows.first_cell, rows.row, rows.bank))
        end = ranges.read(self._end, Cat(rows.last_cell, rows.row, rows.bank))
        looked_up, row = ranges.valid(has_row, 1, "looked_up"), ranges.step(rows, "row")
        m.d.comb += [next_range.eq(~has_range | (range_done & results.i.ready)), next_row.eq(~looked_up | next_range)]

        # The hits of a range.
        walked, ends_window = Signal.like(rows), Signal(reset_less=True)
        is_last_row = ranges.step(last_row, "is_last_row")
        with m.If(next_range):
            m.d.sync += [has_range.eq(looked_up), walked.eq(row), ends_window.eq(is_last_row)]
            m.d.sync += [place.eq(begin), left.eq(Mux(row.empty, 0, end - begin))]
        with m.Elif(results.i.ready):
            m.d.sync += [place.eq(place + 1), left.eq(left - 1)]

        # The test of each.
        tests = Conveyor(m, results.i.ready)
        hit, window = tests.read(self._hits, Cat(place, walked.bank)), tests.step(walked.window, "window")
        exists = tests.valid(has_range & (left != 0), 2, "exists")
        along = tests.step(Cat(hit.z >= window.z_low, hit.z <= window.z_high), "along").all()
        turn = tests.step((hit.phi - window.phi_start)[:PHI_BITS], "turn")
        result = results.i.payload
        m.d.comb += [
            result.hit.eq(tests.step(hit, "hit")),
            result.found.eq(exists & along & (turn <= tests.step(window.phi_width, "width"))),
            result.last.eq(tests.valid(has_range & range_done & ends_window, 2, "last")),
            results.i.valid.eq(result.found | result.last),
        ]
        return m


class WindowSearch(wiring.Component):
    """Gives each window's `context` with every `hit` inside it. `first` marks a window's first hit.

    Windows go to the lanes in turn and are collected in turn, so the output does not depend on their number.
    It moves only while `o` is ready, so that should come from registers.
    """

    def __init__(self, store: LayerStore, context: data.Layout, lanes: int) -> None:
        self._store, self._context = store, context
        self._lanes = [_Lane(store) for _ in range(lanes)]
        super().__init__(
            {
                "i": In(framed(context=context, window=WINDOW, empty=1)),
                "o": Out(framed(context=context, hit=store.hits.shape, first=1)),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m, lanes = Module(), self._lanes
        depth = _LANE_DEPTH * len(lanes)
        m.submodules.contexts = contexts = Buffer(framed(context=self._context), depth)
        m.submodules.walks = walks = Buffer(stream.Signature(_walk(self._store)))
        word, walk, cells = self.i.payload, walks.i.payload, self._store.cells
        more_rows = (word.window.phi_start[: cells.phi.shift] + word.window.phi_width)[cells.phi.shift :]
        m.d.comb += [
            self.i.ready.eq(contexts.i.ready & walks.i.ready),
            *(queue.i.valid.eq(taken(self.i)) for queue in (contexts, walks)),
            contexts.i.payload.context.eq(word.context),
            contexts.i.payload.end.eq(word.end),
            walk.window.eq(word.window),
            walk.bank.eq(events_passed(m, self.i, self._store.banks, "bank")),
            walk.empty.eq(word.empty | word.end),
            walk.row.eq(word.window.phi_start[cells.phi.shift :]),
            walk.more_rows.eq(Mux(more_rows[cells.phi.bits :].any(), -1, more_rows)),
            walk.first_cell.eq(bin_of(cells.z, word.window.z_low)),
            walk.last_cell.eq(bin_of(cells.z, word.window.z_high)),
        ]

        dealt, collected, any_found = Signal(range(len(lanes))), Signal(range(len(lanes))), Signal()
        for number, lane in enumerate(lanes):
            m.submodules[f"lane_{number}"] = lane
            m.d.comb += [
                lane.i.payload.eq(walks.o.payload),
                lane.i.valid.eq(walks.o.valid & (dealt == number)),
                lane.o.ready.eq(self.o.ready & (collected == number)),
            ]
        result, has_result = Signal.like(lanes[0].o.payload), Array(lane.o.valid for lane in lanes)[collected]
        belt, asked = Conveyor(m, self.o.ready), contexts.o.payload
        window_done = has_result & self.o.ready & result.last
        m.d.comb += [
            walks.o.ready.eq(Array(lane.i.ready for lane in lanes)[dealt]),
            result.eq(Array(lane.o.payload.as_value() for lane in lanes)[collected]),
            self.o.valid.eq(belt.valid(has_result & (result.found | asked.end), 1)),
            self.o.payload.eq(belt.step(Cat(asked.context, result.hit, ~any_found, asked.end), "answer")),
            contexts.o.ready.eq(window_done),
        ]
        with m.If(has_result & self.o.ready):
            m.d.sync += any_found.eq(~result.last)
        for turn, moves in ((dealt, taken(walks.o)), (collected, window_done)):
            with m.If(moves):
                m.d.sync += turn.eq(Mux(turn == len(lanes) - 1, 0, turn + 1))
        return m
