"""Proofs for all time, under any traffic and any resets, of the finder's hit store and of its handshakes."""

import pytest
from amaranth import Assert, Cat, Module, Mux, Signal
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from support.barrels import barrel
from support.formal import FollowOneWord, plant, verdict
from tripletfit.hdl.finder import backplane, search, store
from tripletfit.hdl.finder.backplane import Backplane
from tripletfit.hdl.finder.parts import framed, taken
from tripletfit.hdl.lib import escort
from tripletfit.hdl.lib.delay_line import Stages
from tripletfit.hdl.lib.fifos import Buffer
from tripletfit.model.arith.graph import build_graph
from tripletfit.model.arith.value import port
from tripletfit.model.arith.words import Format
from tripletfit.model.finding.finder_words import FinderWords
from tripletfit.model.finding.tally import STEPS


class FollowOneCell(wiring.Component):
    """Any cell's list must hold its event's hits and no others, and so must a reader's copy of its row's mask."""

    word: In(3)  # a row, a cell and `last`
    valid: In(1)

    def __init__(self, cell):
        self.cell = cell
        super().__init__()

    def elaborate(self, platform):
        m = Module()
        config = barrel(3, {"hardware": {"hits": 2, "phi_cells": 2, "z_cells": 2, "events": 1}})
        words = FinderWords.of(config, "merged")
        plane = Backplane(config, words, STEPS, {"word": Format(1)}, Signal())
        m.submodules += [counter for (step, _), counter in plane.counters.items() if step in ("hits", "outside")]
        m.submodules.store = hits = store.HitStore(plane, words.hit)
        word, bus = hits.word, plane.written
        m.d.comb += [
            Cat(word.x[0], word.z[0], word.last).eq(self.word),
            hits.valid.eq(self.valid & hits.awake),
        ]

        row, cell = self.cell
        is_row = bus.marks & (bus.row == row)
        adds, closes = is_row & bus.adds & (bus.cell == cell), bus.marks & ~bus.adds
        filled, newest = Signal(), Signal(plane.shapes.pointer)
        with m.If(adds):
            m.d.comb += [Assert(bus.is_last == ~filled), Assert(~filled | (bus.older == newest))]
            m.d.sync += [filled.eq(1), newest.eq(Cat(bus.slot, bus.is_last))]
        with m.If(closes):
            m.d.sync += filled.eq(0)

        # A reader's word of bank 0 keeps what it had through a reset.
        in_bank, bit, event = (
            bus.event[: plane.shapes.late_bank] == 0,
            Signal(reset_less=True),
            Signal.like(bus.event, reset_less=True),
        )
        with m.If(is_row & in_bank):
            m.d.sync += [bit.eq(bus.mask[cell]), event.eq(bus.event)]
        reads = Stages(m).delay(
            closes & in_bank & Stages(m).delay(hits.awake, "awake", 5, reset=True), "reads", reset=True
        )
        was = Stages(m).delay(Cat(filled, bus.event), "was")
        m.d.comb += Assert(~reads | ((bit & (event == was[1:])) == was[0]))
        return m


class OneLayer(backplane.Shapes):
    """With two banks, so that the events' numbers come round after eight."""

    def __init__(self, config):
        super().__init__(config)
        self.layers, self.layer, self.late_bank, self.event = 1, 0, 1, 3
        self.cells, self.radial_axes = self.cells[:1], {}


@pytest.fixture
def plain_points(monkeypatch):
    """One bit of x is the row, and one of z the cell."""
    monkeypatch.setattr(backplane, "Shapes", OneLayer)

    def graph(_config):
        x, z = (port(name, Format(1)) for name in "xz")
        return build_graph([x, z], {"phi": x.scaled(15).floor(0), "r": x, "along": -z})

    monkeypatch.setattr(store, "placing_graph", graph)


@pytest.mark.usefixtures("plain_points")
def test_the_store_threads_each_hit_into_its_list_and_forgets_earlier_events(tmp_path):
    assert verdict(FollowOneCell((1, 0)), tmp_path) == "PASS"


@pytest.mark.usefixtures("plain_points")
@pytest.mark.parametrize(
    "bug",
    [("_thread", "for lag in (2, 1)", "for lag in (1,)"), ("_numbered", "event[shapes.late_bank : -1]", "Const(0, 1)")],
    ids=["forwards too little", "rewrites one word only"],
)
def test_a_planted_bug_fails_the_stores_proof(bug, monkeypatch, tmp_path):
    plant(monkeypatch, store.HitStore, *bug)
    assert verdict(FollowOneCell((1, 0)), tmp_path) == "FAIL"


WORD = data.StructLayout({"bit": 1})


class Escorted(wiring.Component):
    """Gives the answer of an escort, for a computation that inverts."""

    i: In(stream.Signature(WORD))
    o: Out(stream.Signature(WORD))

    def elaborate(self, platform):
        m = Module()
        m.submodules.escort = inner = escort.Escort(WORD, 1, 2)
        inner._depth = 2  # too few for the full rate, which makes the seats work all the harder
        wiring.connect(m, wiring.flipped(self.i), inner.i)
        m.d.comb += [
            inner.result.eq(Stages(m).delay(~self.i.payload.bit, "result", 2)),
            self.o.payload.eq(inner.answer),
            self.o.valid.eq(inner.o.valid),
            inner.o.ready.eq(self.o.ready),
            Assert(~inner.o.valid | (inner.answer != inner.o.payload.bit)),
        ]
        return m


class Lanes(wiring.Component):
    """Words that count, dealt to two lanes and collected again, must still count, and must keep coming."""

    valid: In(1)
    end: In(1)
    ready: In(1)

    def elaborate(self, platform):
        m, source = Module(), framed().create()
        sent, received, waited = Signal(2), Signal(2), Signal(3)
        m.submodules.first, m.submodules.second = lanes = [Buffer(framed(number=2, last=1), 1) for _ in range(2)]
        m.d.comb += [source.valid.eq(self.valid), source.payload.end.eq(self.end)]
        m.d.comb += [lane.i.payload.eq(Cat(sent, 1, self.end)) for lane in lanes]
        search.deal(m, source, [lane.i for lane in lanes])
        word, valid = search.collect(m, [lane.o for lane in lanes], self.ready)
        leaves, is_waiting = valid & self.ready, self.ready & ~valid & (sent != received)
        m.d.sync += [
            sent.eq(sent + taken(source)),
            received.eq(received + leaves),
            waited.eq(Mux(is_waiting, waited + 1, 0)),
        ]
        m.d.comb += [Assert(~valid | (word.number == received)), Assert(waited < 4)]
        return m


class Thinning(wiring.Component):
    """Each found word leaves once and each group ends once, even if `ready` waits for `valid`."""

    word: In(data.StructLayout({"found": 1, "last": 1}))
    offers: In(1)
    ready: In(1)

    def elaborate(self, platform):
        m, source, waits = Module(), stream.Signature(self.word.shape()).create(), Signal()
        held = Signal.like(self.word)
        m.d.comb += [source.valid.eq(self.offers | waits), source.payload.eq(Mux(waits, held, self.word))]
        m.d.sync += [waits.eq(source.valid & ~source.ready), held.eq(source.payload)]
        out = search.thinned(m, source, source.payload, "thin")
        m.d.comb += out.ready.eq(self.ready & out.valid)
        for field in ("found", "last"):
            owed = Signal(2, name=f"owed_{field}")
            m.d.sync += owed.eq(owed + (taken(source) & source.payload[field]) - (taken(out) & out.payload[field]))
            m.d.comb += [Assert(owed <= 1), Assert((field == "found") | (owed == 0) | out.valid)]
        m.d.comb += [
            Assert(~out.valid | out.payload.found | out.payload.last),
            Assert(~source.valid | source.ready | out.valid),
        ]
        return m


HANDSHAKES = {
    "escort": (lambda: FollowOneWord(Escorted(), 4, lambda word: ~word), escort, "has_seat", "seats - 1", "seats"),
    "lanes": (Lanes, search, "collect", " & ~(all_ended & enable)", ""),
    "thinning": (Thinning, search, "thinned", " | (is_open & ~word.found)", ""),
}


@pytest.mark.parametrize("name", HANDSHAKES)
def test_a_handshake_loses_repeats_and_reorders_nothing_unless_a_bug_is_planted(name, monkeypatch, tmp_path):
    harness, *bug = HANDSHAKES[name]
    assert verdict(harness(), tmp_path) == "PASS"
    plant(monkeypatch, *bug)
    assert verdict(harness(), tmp_path) == "FAIL"
