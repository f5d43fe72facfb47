"""A small linker gives exactly the stored matches, newest first, under any traffic and any resets."""

import pytest
from amaranth import Assert, Cat, Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In

from support.formal import plant, verdict
from tripletfit.hdl.lib.fifos import CreditFifo
from tripletfit.hdl.linker import Linker
from tripletfit.hdl.linker.chains import Chains
from tripletfit.hdl.linker.directories import CamDirectory
from tripletfit.hdl.linker.parts import Allocator

KEY_BITS, CAPACITY = 2, 2
CLOCKS = {"cam": 14, "ram": 16}  # each further one takes five times as long


class FollowOneSearch(wiring.Component):
    """The prover picks an event and one of its searches. That search alone gets a context of 1."""

    store: In(KEY_BITS + 3)
    search: In(KEY_BITS + 2)
    ready: In(1)
    pick_event: In(1)
    pick_search: In(1)

    def __init__(self, kind):
        # Two buckets for four keys, so that keys collide.
        self.linker = Linker(KEY_BITS, 1, 1, CAPACITY, kind, count_bits=1, bucket_bits=1)
        super().__init__()

    def elaborate(self, platform):
        m = Module()
        m.submodules.linker = linker = self.linker
        store, search, o = linker.store, linker.search, linker.o
        m.d.comb += [
            Cat(store.valid, store.payload).eq(self.store),
            Cat(search.valid, search.payload.key, search.payload.end).eq(self.search),
            o.ready.eq(self.ready),
        ]
        store_event, search_event, o_event = (Signal(2) for _ in range(3))
        with m.If((store_event + 1)[:2] == o_event):  # up to three events at a time
            m.d.comb += store.valid.eq(0)
        for stream, event in ((store, store_event), (search, search_event), (o, o_event)):
            m.d.sync += event.eq(event + (stream.valid & stream.ready & stream.payload.end))

        picked, event, filled, dropped = Signal(), Signal(2), Signal(CAPACITY), Signal()
        entries = [Signal.like(store.payload) for _ in range(CAPACITY)]
        with m.If(store.valid & store.ready & ~picked):
            with m.If(~store.payload.end):
                m.d.sync += [filled.eq(Cat(1, filled)), dropped.eq(filled.all())]
                for entry, used in zip(entries, filled, strict=True):
                    with m.If(~used):
                        m.d.sync += entry.eq(store.payload)
            with m.Elif(self.pick_event):
                m.d.sync += [picked.eq(1), event.eq(store_event)]
            with m.Else():
                m.d.sync += [filled.eq(0), dropped.eq(0)]

        searched, owed, over = Signal(), Signal(CAPACITY), Signal()
        watched = picked & ~over
        chosen = self.pick_search & watched & (search_event == event) & ~searched & ~search.payload.end
        m.d.comb += search.payload.context.eq(chosen)
        with m.If(search.valid & search.ready & chosen):
            m.d.sync += [searched.eq(1), owed.eq(filled & Cat(one.key == search.payload.key for one in entries))]

        with m.If(o.valid & o.payload.context):
            newest = Mux(owed[1], entries[1].value, entries[0].value)
            m.d.comb += Assert(owed.any() & (o.payload.value == newest) & ~o.payload.end & (o_event == event))
            with m.If(o.ready):
                m.d.sync += owed.eq(owed[1] & owed[0])
        with m.If(o.valid & o.payload.end):
            m.d.comb += Assert(o_event != search_event)
            with m.If(watched & (o_event == event)):
                m.d.comb += Assert(~owed.any() & (o.payload.dropped == dropped))
                m.d.sync += over.eq(o.ready)
        m.d.comb += Assert(~search.ready | (search_event != store_event))
        return m


@pytest.fixture(autouse=True)
def short_fifos(monkeypatch):
    """So that back-pressure reaches the inputs within the proof's clocks."""
    monkeypatch.setattr(CreditFifo, "DEPTH", 8)


@pytest.mark.parametrize("kind", ["cam", "ram"])
def test_it_gives_exactly_the_stored_matches(kind, tmp_path):
    assert verdict(FollowOneSearch(kind), tmp_path, CLOCKS[kind]) == "PASS"


BUGS = {
    "misses the older match": ("cam", Chains, "_walk", "walking & older.found", "0"),
    "matches another key": ("ram", Chains, "elaborate", " & same_key", ""),
    "keeps an old event": ("cam", CamDirectory, "elaborate", "live.eq(0), ", ""),
    "stores past its capacity": ("ram", Allocator, "elaborate", "self.request & ~full", "self.request"),
}


@pytest.mark.parametrize("bug", BUGS)
def test_a_planted_bug_fails_the_proof(bug, monkeypatch, tmp_path):
    kind, *change = BUGS[bug]
    plant(monkeypatch, *change)
    assert verdict(FollowOneSearch(kind), tmp_path, CLOCKS[kind]) == "FAIL"
