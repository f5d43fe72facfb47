"""Walking the cells under a window for the hits inside it. Twin: `model.finding.cells.HitStore.search`."""

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from tripletfit.hdl.finder.addresses import WINDOW
from tripletfit.hdl.finder.store import LayerStore
from tripletfit.hdl.lib.delay_line import Stages
from tripletfit.hdl.lib.fifos import Buffer, CreditFifo
from tripletfit.model.finding.points import PHI_BITS

_TEST_STAGES = 3


def walk_layout(store: LayerStore) -> data.StructLayout:
    """A window as cells: `more_rows` follow `row`, each from `first_cell` to `last_cell`."""
    rows, cells = store.cells.phi.bits, store.cells.z.bits
    fields = {"bank": range(store.banks), "empty": 1, "row": rows, "more_rows": rows}
    return data.StructLayout(fields | {"first_cell": cells, "last_cell": cells})


class Lane(wiring.Component):
    """One window at a time: a clock for each hit in its cells, and for each of its rows that has none.

    `push` queues a `window` with its `walk`; no more than `depth` may be inside.
    `o` has a word for each hit that is `found` inside, and a `last` word for each window, which may be such a one.
    """

    def __init__(self, store: LayerStore, depth: int) -> None:
        self._begin, self._end, self._hits = store.begin.read_port(), store.end.read_port(), store.hits.read_port()
        self._place_bits, self._depth = store.place_bits, depth
        results = stream.Signature(data.StructLayout({"hit": store.hits.shape, "found": 1, "last": 1}))
        super().__init__({"push": In(1), "window": In(WINDOW), "walk": In(walk_layout(store)), "o": Out(results)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.walks = walks = Buffer(stream.Signature(self.walk.shape()), self._depth)
        m.submodules.windows = windows = Buffer(stream.Signature(WINDOW), self._depth)
        m.submodules.results = results = CreditFifo(self.o.payload.shape(), _TEST_STAGES)
        wiring.connect(m, results.o, wiring.flipped(self.o))
        for queue, word in ((walks, self.walk), (windows, self.window)):
            m.d.comb += [queue.i.payload.eq(word), queue.i.valid.eq(self.push)]
        place, left, has_range = Signal(self._place_bits, reset_less=True), Signal.like(self._end.data), Signal()
        next_row, next_range = Signal(), Signal()
        range_done = left[1:] == 0

        # The rows of a window.
        walk = walks.o.payload
        rows_done = Signal(len(walk.row))
        last_row, row = walk.empty | (rows_done == walk.more_rows), (walk.row + rows_done)[: len(walk.row)]
        m.d.comb += walks.o.ready.eq(next_row & last_row)
        with m.If(next_row & walks.o.valid):
            m.d.sync += rows_done.eq(Mux(last_row, 0, rows_done + 1))

        # A row's range of hits.
        ranges = Stages(m, next_row)
        begin = ranges.read(self._begin, Cat(walk.first_cell, row, walk.bank))
        end = ranges.read(self._end, Cat(walk.last_cell, row, walk.bank))
        looked_up, asked = ranges.delay(walks.o.valid, "looked_up", reset=True), ranges.delay(walk, "asked")
        m.d.comb += [next_range.eq(~has_range | (range_done & results.i.credit)), next_row.eq(~looked_up | next_range)]

        # The hits of a range.
        bank, ends_window = Signal.like(walk.bank, reset_less=True), Signal(reset_less=True)
        is_last_row = ranges.delay(last_row, "is_last_row")
        with m.If(next_range):
            m.d.sync += [has_range.eq(looked_up), bank.eq(asked.bank), ends_window.eq(is_last_row)]
            m.d.sync += [place.eq(begin), left.eq(Mux(asked.empty, 0, end - begin))]
        with m.Elif(results.i.credit):
            m.d.sync += [place.eq(place + 1), left.eq(left - 1)]

        # The test of each.
        tests, starts = Stages(m), has_range & results.i.credit
        hit = tests.delay(tests.read(self._hits, Cat(place, bank)), "hit")
        window = tests.delay(windows.o.payload, "window")
        window_done = tests.delay(starts & range_done & ends_window, "window_done", reset=True)
        exists = tests.delay(starts & (left != 0), "exists", _TEST_STAGES, reset=True)
        along = tests.delay(Cat(hit.z >= window.low, hit.z <= window.high), "along").all()
        turn = tests.delay((hit.phi - window.phi_start)[:PHI_BITS], "turn")
        result = results.i.payload
        m.d.comb += [
            windows.o.ready.eq(window_done),
            result.hit.eq(tests.delay(hit, "tested")),
            result.found.eq(exists & along & (turn <= tests.delay(window.phi_width, "width"))),
            result.last.eq(tests.delay(window_done, "last", _TEST_STAGES - 1, reset=True)),
            results.i.valid.eq(result.found | result.last),
        ]
        return m
