"""The hit store: it threads each hit into the list of its cell as it arrives, and nothing is sorted or cleared.

A row of cells has a word with a mask of those that are filled, and the number of the event that wrote it: under any
other number the row is empty. So that no number comes round again, each event's end rewrites one more word.
"""

from typing import Any

from amaranth import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out

from tripletfit.hdl.finder.addresses import bin_of
from tripletfit.hdl.finder.backplane import Backplane
from tripletfit.hdl.finder.counters import counted
from tripletfit.hdl.finder.parts import pick, pick_by
from tripletfit.hdl.lib.delay_line import DelayLine, Stages
from tripletfit.hdl.lib.fifos import Buffer
from tripletfit.hdl.lib.ports import fields_of, set_fields, struct_of, word_of
from tripletfit.model.arith.words import Layout
from tripletfit.model.finding.dealing import placing_graph
from tripletfit.model.finding.tally import MISDIRECTED


class HitStore(wiring.Component):
    """Takes a `word` of the block's input in each clock with `valid`, and writes to the backplane.

    `filled` has a word for each event that can be searched: the low bits of its number of hits.
    After a reset it rewrites every word of every bank, and is then `awake`.
    """

    def __init__(self, plane: Backplane, word: Layout) -> None:
        self._plane, self._placing = plane, plane.pipeline(placing_graph(plane.config))
        filled = stream.Signature(plane.shapes.row)
        super().__init__({"word": In(struct_of(word)), "valid": In(1), "filled": Out(filled), "awake": Out(1)})

    def elaborate(self, platform: object) -> Module:
        m, shapes = Module(), self._plane.shapes
        m.submodules.placing = placing = self._placing
        stages = Stages(m)
        words = DelayLine(m, self.word, "word", ram_from=1, target=placing.target)
        m.d.comb += set_fields(placing.i, **fields_of(words[1], placing.graph.inputs))
        valid = stages.delay(self.valid, "valid", 1 + placing.latency, reset=True)
        hit = self._numbered(m, words[1 + placing.latency], valid, placing.o)
        self._thread(m, hit)

        m.submodules.filled = filled = Buffer(self.filled.signature, 1 << shapes.bank)
        wiring.connect(m, filled.o, wiring.flipped(self.filled))
        hits, closes = Signal(shapes.row), hit.marks & ~hit.adds
        m.d.sync += hits.eq(Mux(closes, 0, hits + hit.adds))
        m.d.comb += [  # no search may overtake the last write
            filled.i.payload.eq(stages.delay(hits, "hits")),
            filled.i.valid.eq(stages.delay(closes & ~hit.clears, "is_filled", reset=True)),
        ]
        return m

    def _numbered(self, m: Module, word: Any, valid: Value, place: Any) -> Any:
        """One stage later: the hit with its slot and its cell, or else the row that is to be rewritten."""
        plane, shapes = self._plane, self._plane.shapes
        layer, is_hit, ends = word.layer[: shapes.layer], valid & ~word.last, valid & word.last
        is_inside, counters = word.layer < shapes.layers, [plane.counters["hits", at] for at in range(shapes.layers)]
        counted(m, is_hit & ~is_inside, ends, [plane.counters["outside", 0]])
        if misdirected := plane.counters.get((MISDIRECTED, 0)):
            counted(m, is_hit & is_inside & ~place.held, ends, [misdirected])
            is_inside &= place.held
        adds = is_hit & is_inside & counted(m, is_hit & is_inside, ends, counters, layer)

        event = Signal(shapes.event, init=1 << shapes.event - 1)
        closes = ends | ~self.awake
        with m.If(closes):
            m.d.sync += [event.eq(event + 1), self.awake.eq(self.awake | event.all())]
        is_disc = pick(shapes.is_disc, layer)
        along = Mux(is_disc, place.r, place.along)
        across = Mux(is_disc, place.along, place.r)
        if shapes.radial_axes:
            across = pick_by(shapes.radial_axes, lambda axis: bin_of(axis, place.r), layer)
        row = Cat(place.phi[shapes.cells[0].phi.shift :][: shapes.row], layer)
        fields = {
            "event": event,
            "row": Mux(closes, event[shapes.late_bank : -1], row),
            "cell": pick_by(dict(enumerate(cells.z for cells in shapes.cells)), lambda z: bin_of(z, along), layer),
            "slot": pick((counter.count[: shapes.slot] for counter in counters), layer),
            "point": word_of(shapes.point, phi=place.phi, along=along, across=across),
            "position": word_of(shapes.position, **fields_of(word, "xyz")),
        }
        flags = {"adds": adds, "marks": adds | closes, "clears": ~self.awake}
        widths = {"cell": shapes.cell} | dict.fromkeys(flags, 1)
        layout = data.StructLayout({name: value.shape() for name, value in fields.items()} | widths)
        stages = Stages(m)
        flags = {name: stages.delay(flag, name, reset=True) for name, flag in flags.items()}
        return word_of(layout, **{name: stages.delay(value, name) for name, value in fields.items()}, **flags)

    def _thread(self, m: Module, hit: Any) -> None:
        """Its row and its cell are read in stage 0 and written in stage 3. The two hits in between are forwarded."""
        shapes, written, stages = self._plane.shapes, Signal.like(self._plane.written, name="threaded"), Stages(m)
        # The copies lie all over the block, so the way to them has a clock of its own.
        flags = {name: stages.delay(written[name], f"sent_{name}", reset=True) for name in ("adds", "marks")}
        m.d.comb += set_fields(self._plane.written, **fields_of(stages.delay(written, "sent")) | flags)
        row = data.StructLayout({"mask": 1 << shapes.cell, "event": shapes.event})
        m.submodules.rows = rows = Memory(shape=row.size, depth=1 << len(hit.row), init=[])
        m.submodules.heads = heads = Memory(
            shape=shapes.pointer.size, depth=shapes.layers << shapes.row + shapes.cell, init=[]
        )
        new_row, new_head = rows.write_port(), heads.write_port()
        stored = row(stages.delay(stages.read(rows.read_port(transparent_for=[new_row]), hit.row), "stored_row"))
        older = stages.delay(stages.read(heads.read_port(transparent_for=[new_head]), Cat(hit.cell, hit.row)), "head")

        at = stages.line(hit, "hit")
        adds, marks = (stages.line(hit[name], name, reset=True) for name in ("adds", "marks"))
        cell = stages.delay((Const(1) << at[1].cell)[: 1 << shapes.cell] & adds[1].replicate(1 << shapes.cell), "bit")
        is_current = stored.event == at[2].event
        mask, filled = Mux(is_current, stored.mask, 0), is_current & (stored.mask & cell).any()
        masks, pointers = stages.line(written.mask, "mask"), stages.line(Cat(written.slot, written.is_last), "pointer")
        for lag in (2, 1):
            ahead = at[1 + lag]
            in_row = adds[1 + lag] & (ahead.row == at[1].row) & (ahead.event == at[1].event)
            in_cell = stages.delay(in_row & (ahead.cell == at[1].cell), f"in_cell_{lag}")
            mask = Mux(stages.delay(in_row, f"in_row_{lag}"), masks[lag - 1], mask)
            older, filled = Mux(in_cell, pointers[lag - 1], older), filled | in_cell

        m.d.comb += [
            set_fields(
                written,
                **fields_of(at[3], ("event", "row", "cell", "slot", "point", "position")),
                layer=at[3].row[shapes.row :],
                adds=adds[3],
                marks=marks[3],
                mask=stages.delay(Mux(at[2].clears, 0, mask | cell), "new_mask"),
                is_last=stages.delay(~filled, "is_last"),
                older=stages.delay(older, "older"),
            ),
            new_row.en.eq(written.marks),
            new_row.addr.eq(at[3].row),
            new_row.data.eq(Cat(written.mask, written.event)),
            new_head.en.eq(written.adds),
            new_head.addr.eq(Cat(written.cell, at[3].row)),
            new_head.data.eq(pointers[0]),
        ]
