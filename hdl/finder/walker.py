"""Walking the cells under a window for the hits inside it. Model: `model.finding.cells.HitStore.search`.

Three steps follow each other: a window's rows, a row's filled cells, and a cell's hits. None is slower than the last,
so they stall together and need no queues between them.
"""

from collections.abc import Iterable
from typing import Any

from amaranth import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from tripletfit.hdl.finder.addresses import WINDOW, bin_of
from tripletfit.hdl.finder.backplane import Backplane
from tripletfit.hdl.finder.parts import buffered, events_passed, framed, is_among, more_than, pick, pick_by, taken
from tripletfit.hdl.lib.delay_line import Stages
from tripletfit.hdl.lib.fifos import Buffer, CreditFifo
from tripletfit.hdl.lib.meter import Meter
from tripletfit.hdl.lib.ports import fields_of, set_fields, word_of
from tripletfit.hdl.lib.ram import ram
from tripletfit.model.finding.points import PHI_BITS

_TEST_STAGES = 4  # from the credit to the result


class Walker(wiring.Component):
    """One window at a time: a clock for each hit in its cells, and for each of its rows that has none.

    `i` has a `context`, and whether it `asks` for a search in some `layer`. That `window` follows after `lead` clocks.
    `o` has a word for each hit that is `found` inside, and a `last` word for each of `i`, which may be such a one.
    Up to `depth` words are inside. `part` is its name in the budget.

    With `lists`, it finds all hits of the cells. A point has its `across` only if that is asked for.
    """

    LATENCY = 14
    """At most, from a window to its first word."""

    def __init__(
        self,
        plane: Backplane,
        part: str,
        layers: Iterable[int],
        context: Any,
        lead: int,
        depth: int,
        *,
        late: bool = False,
        lists: bool = False,
        across: bool = False,
    ) -> None:
        self._plane, self._part, self._layers, shapes = plane, part, sorted(set(layers)), plane.shapes
        self._lead, self._depth, self._lists, self._across = lead, depth, lists, across
        self._bank, self._meter = shapes.late_bank if late else shapes.bank, Meter(part)
        # What stays with a window from its rows to its hits. `copy` is its layer's place in the memories.
        self._step = data.StructLayout(
            {"cell": shapes.cell, "row": shapes.row, "bank": self._bank, "copy": range(len(self._layers))}
            | dict.fromkeys(("first", "last", "asks", "end"), 1)
        )
        self._hit = {"slot": shapes.slot, "point": shapes.point, "found": 1, "last": 1}
        words = framed(context=context, layer=shapes.layer, asks=1)
        super().__init__(
            {"i": In(words), "window": In(WINDOW), "o": Out(framed(context=context, **self._hit, first=1))}
        )

    def elaborate(self, platform: object) -> Module:
        m, word = Module(), self.i.payload
        waiting = framed(context=word.context.shape())
        m.submodules.contexts = contexts = Buffer(waiting, self._depth)
        m.submodules.results = results = CreditFifo(data.StructLayout(self._hit), _TEST_STAGES)
        found_any, result = Signal(), results.o.payload
        m.d.comb += [
            contexts.i.payload.eq(Cat(word.context, word.end)),
            contexts.i.valid.eq(self.i.valid),
            self.i.ready.eq(contexts.i.ready),
            set_fields(self.o.payload, **fields_of(result), **fields_of(contexts.o.payload), first=~found_any),
            self.o.valid.eq(results.o.valid),
            results.o.ready.eq(self.o.ready),
            contexts.o.ready.eq(taken(self.o) & result.last),
        ]
        with m.If(taken(self.o)):
            m.d.sync += found_any.eq(~result.last)

        arrives = Stages(m).delay(taken(self.i), "arrives", self._lead, reset=True)
        cells_move, rows_move, late_bank = Signal(), Signal(), Signal(self._bank)
        row = self._rows(m, Stages(m, rows_move), self._walks(m, arrives), late_bank)
        cell = self._cells(m, Stages(m, rows_move), Stages(m, cells_move), *row)
        self._test(m, arrives, results.i, *self._hits(m, results.i.credit, cells_move, late_bank, *cell))
        self._plane.time(m, self._part, self._meter)
        return m

    def _copy(self, layer: Value) -> Value:
        return pick({each: place for place, each in enumerate(self._layers)}, layer)

    def _memory(self, m: Module, name: str, enable: Value, address: Value, word: Value) -> Any:
        """A read port on a copy of words of the backplane."""
        written = self._plane.written
        m.submodules[name] = memory = ram(len(word), len(self._layers) << len(address) + self._bank)
        port = memory.write_port()
        m.d.comb += [
            port.en.eq(enable & is_among(self._layers, written.layer)),
            port.addr.eq(Cat(address, written.event[: self._bank], self._copy(written.layer))),
            port.data.eq(word),
        ]
        return memory.read_port()

    def _walks(self, m: Module, arrives: Value) -> Any:
        """Each window as cells: `more_rows` follow `row`, each from `first_cell` to `last_cell`."""
        shapes, window, word = self._plane.shapes, self.window, self.i.payload
        layer, asks, end = (Stages(m).delay(word[name], name, self._lead) for name in ("layer", "asks", "end"))
        shift, axes = shapes.cells[0].phi.shift, {each: shapes.cells[each].z for each in self._layers}
        more_rows = (window.phi_start[:shift] + window.phi_width)[shift:]
        event = events_passed(m, arrives & end, shapes.event)
        layout = {
            "event": shapes.event,
            "row": shapes.row,
            "more_rows": shapes.row,
            "first_cell": shapes.cell,
            "last_cell": shapes.cell,
        }
        walk = word_of(
            data.StructLayout(layout | {"copy": range(len(self._layers)), "empty": 1, "asks": 1, "end": 1}),
            event=event,
            row=window.phi_start[shift:],
            more_rows=Mux(more_rows[shapes.row :].any(), -1, more_rows),
            first_cell=pick_by(axes, lambda axis: bin_of(axis, window.low), layer),
            last_cell=pick_by(axes, lambda axis: bin_of(axis, window.high), layer),
            copy=self._copy(layer),
            empty=window.empty | ~asks | end,
            asks=asks & ~end,
            end=end,
        )
        return buffered(m, "walks", walk, arrives, Signal(), self._depth)

    def _rows(self, m: Module, stages: Stages, walks: Any, late_bank: Value) -> tuple[Any, ...]:
        """The rows of the windows: whether there is one, its step, its walk, and whether that is empty."""
        walk, step = walks.payload, Signal(self._step, reset_less=True)
        valid, current, left = Signal(), Signal.like(walk, reset_less=True), Signal.like(walk.row, reset_less=True)
        empty, is_last = Signal(reset_less=True), Signal(init=1)
        # A window that is sure to be late need not be walked.
        skips = walk.empty | (self._meter.expired & (late_bank == walk.event[: self._bank]))
        m.d.comb += walks.ready.eq(stages.enable & is_last)
        with m.If(walks.ready):
            m.d.sync += [
                set_fields(
                    step, **fields_of(walk, ("row", "copy", "asks", "end")), cell=0, bank=walk.event, first=1, last=0
                ),
                valid.eq(walks.valid),
                current.eq(walk),
                left.eq(walk.more_rows),
                empty.eq(skips),
                is_last.eq(~walks.valid | skips | (walk.more_rows == 0)),
            ]
        with m.Elif(stages.enable):
            m.d.sync += [step.row.eq(step.row + 1), step.first.eq(0), left.eq(left - 1), is_last.eq(left == 1)]

        written, ones = self._plane.written, Const(-1, 1 << len(walk.first_cell))
        port = self._memory(m, "rows", written.marks, written.row, Cat(written.mask, written.event[self._bank :]))
        stored = stages.delay(stages.read(port, Cat(step.row, step.bank, step.copy)), "stored")
        span = ((ones << current.first_cell) & ~(ones << 1 << current.last_cell))[: len(ones)]
        is_current = stored[len(ones) :] == stages.delay(current.event[self._bank :], "number", 2)
        cells = stored[: len(ones)] & stages.delay(Mux(empty, 0, span), "span", 2)
        return valid, word_of(self._step, **fields_of(step) | {"last": is_last}), cells, is_current

    def _cells(
        self, m: Module, rows: Stages, stages: Stages, valid: Value, step: Any, cells: Value, is_current: Value
    ) -> tuple[Any, ...]:
        """The filled cells of the rows, and a step for each row that has none. `cells` lags the rows by two stages."""
        written = self._plane.written
        heads = self._memory(
            m, "heads", written.adds, Cat(written.cell, written.row), Cat(written.slot, written.is_last)
        )
        if len(cells) == 1:  # the row is the cell, so its head is read beside its mask
            m.d.comb += rows.enable.eq(stages.enable)
            is_filled = cells & is_current
        else:
            arriving, arrives = rows.delay(step, "row", 2), rows.delay(valid, "has_row", 2, reset=True)
            row, remaining = Signal(self._step, reset_less=True), Signal(len(cells), reset_less=True)
            has_row, has_cell, is_last = Signal(), Signal(reset_less=True), Signal(init=1)
            any_cell, several = more_than(cells, 1)
            m.d.comb += rows.enable.eq(stages.enable & is_last)
            with m.If(rows.enable):
                m.d.sync += [row.eq(arriving), has_row.eq(arrives), remaining.eq(cells)]
                m.d.sync += [has_cell.eq(is_current & any_cell), is_last.eq(~(arrives & is_current & several))]
            with m.Elif(stages.enable):
                m.d.sync += [remaining.eq(remaining & (remaining - 1)), is_last.eq(~more_than(remaining, 2)[2])]
                m.d.sync += row.first.eq(0)
            lowest = remaining & -remaining
            number = (
                Cat(bit for at, bit in enumerate(lowest[: len(cells)]) if at >> k & 1) for k in range(len(written.cell))
            )
            chosen = {"cell": Cat(bits.any() for bits in number), "last": row.last & is_last}
            step = stages.delay(word_of(self._step, **fields_of(row) | chosen), "cell_step")
            valid, is_filled = stages.delay(has_row, "has_cell", reset=True), stages.delay(has_cell, "is_filled", 3)
        head = stages.delay(stages.read(heads, Cat(step.cell, step.row, step.bank, step.copy)), "head")
        pointer = self._plane.shapes.pointer(head)
        return stages.delay(valid, "has_head", 2, reset=True), stages.delay(step, "head_step", 2), is_filled, pointer

    def _hits(
        self,
        m: Module,
        has_credit: Value,
        advances: Signal,
        bank: Signal,
        valid: Value,
        step: Any,
        is_filled: Value,
        head: Any,
    ) -> tuple[Any, ...]:
        """Along each cell's list. One stage later: whether a hit exists, its slot and point, and a window's end."""
        shapes, written, meter = self._plane.shapes, self._plane.written, self._meter
        low, high = shapes.cells[0].phi.shift, shapes.cells[0].phi.shift + shapes.row
        point = written.point
        # A list knows its row's bits of φ, and if the cells span all places along the layer, its cell's bits too.
        spans = shapes.cell and all(shapes.cells[at].z.shift + shapes.cell == len(point.along) for at in self._layers)
        along = len(point.along) - shapes.cell * bool(spans)
        kept = Cat(point.phi[:low], point.phi[high:], point.along[:along], *[point.across] * self._across)
        port = self._memory(m, "hits", written.adds, written.slot, Cat(written.older, kept))
        older, kept = shapes.pointer(port.data[: shapes.pointer.size]), port.data[shapes.pointer.size :]

        goes_on, exists, was_late = Signal(), Signal(reset_less=True), Signal()
        current, slot = Signal(self._step, reset_less=True), Signal(shapes.slot, reset_less=True)
        is_late = Mux(step.first, meter.expired, was_late)
        following, at = shapes.pointer(Mux(goes_on, older, head)), self._step(Mux(goes_on, current, step))
        reads = goes_on | (valid & is_filled & ~is_late)
        # All steps before wait for `advances`, so it comes from a register.
        credit = Stages(m).delay(has_credit, "credit", reset=True)
        will_go_on = Mux(credit, reads & ~following.is_last, goes_on)
        m.d.sync += [goes_on.eq(will_go_on), advances.eq(has_credit & ~will_go_on)]
        m.d.comb += [
            port.en.eq(credit),
            port.addr.eq(Cat(following.slot, at.bank, at.copy)),
            meter.starts.eq(advances & valid & step.asks & step.first),
            meter.works.eq(credit & (goes_on | (valid & step.asks))),
            meter.ends.eq(advances & valid & step.end),
            bank.eq(events_passed(m, meter.ends, len(bank))),
        ]
        with m.If(credit):
            m.d.sync += [
                exists.eq(reads),
                slot.eq(following.slot),
                current.eq(at),
            ]
        with m.If(advances & valid):
            m.d.sync += was_late.eq(is_late)
        moved = Stages(m).delay(credit & (goes_on | valid), "moved", reset=True)
        # Cells count from the most negative place, so a cell's number is a place's top bits with the sign inverted.
        cell, known = current.cell ^ 1 << shapes.cell >> 1, PHI_BITS - shapes.row + along
        point = Cat(kept[:low], current.row, kept[low:known], cell[: len(point.along) - along], kept[known:])
        return (
            moved & exists,
            slot,
            shapes.point(Cat(point, Const(0, shapes.point.size))[: shapes.point.size]),
            moved & current.last & ~goes_on,
        )

    def _test(self, m: Module, arrives: Value, sink: Any, exists: Value, slot: Value, point: Any, last: Value) -> None:
        stages, result, inside = Stages(m), sink.payload, Const(1)
        points = stages.line(point, "point")
        if not self._lists:
            stop = self.window.phi_start + self.window.phi_width
            fields = fields_of(self.window, ("phi_start", "low", "high")) | {
                "phi_stop": stop[:PHI_BITS],
                "wraps": stop[-1],
            }
            layout = data.StructLayout({name: value.shape() for name, value in fields.items()})
            windows = buffered(m, "windows", word_of(layout, **fields), arrives, Signal(), self._depth)
            m.d.comb += windows.ready.eq(last)
            window, hit = stages.delay(windows.payload, "window"), points[1]
            tests = (
                hit.phi >= window.phi_start,
                hit.phi <= window.phi_stop,
                hit.along >= window.low,
                hit.along <= window.high,
            )
            after, before, above, below, wraps = stages.delay(Cat(*tests, window.wraps), "tests")
            inside = above & below & Mux(wraps, after | before, after & before)
        m.d.comb += [
            result.slot.eq(stages.delay(slot, "slot", 2)),
            result.point.eq(points[2]),
            result.found.eq(stages.delay(exists, "exists", 2, reset=True) & inside),
            result.last.eq(stages.delay(last, "last", 2, reset=True)),
            sink.valid.eq(result.found | result.last),
        ]
