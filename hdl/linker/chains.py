"""The entries of both banks, each linked to the one before it under the same key or bucket, and the walk along them."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from tripletfit.hdl.lib.delay_line import Stages
from tripletfit.hdl.lib.fifos import CreditFifo
from tripletfit.hdl.lib.meter import Meter
from tripletfit.hdl.lib.ports import word_of
from tripletfit.hdl.lib.ram import ram
from tripletfit.hdl.linker.parts import Allocator, PingPong, index_bits, pointer_layout


class Chains(wiring.Component):
    """Takes stores and searches with their directory's answer, `newest`, and visits one entry a clock.

    With `key_bits`, entries keep their keys, and those with another key than the search's are passed over.
    """

    def __init__(self, key_bits: int, value_bits: int, context_bits: int, count_bits: int, capacity: int) -> None:
        self._capacity, self._count_bits = capacity, count_bits
        self._entry = data.StructLayout({"key": key_bits, "value": value_bits})
        # A clock each for the address and the RAM; then for the RAM's output register and the comparison.
        self.latency = 4 if key_bits else 2
        self.meter = Meter("linker")
        common = {"key": key_bits, "newest": pointer_layout(capacity), "end": 1}
        result = {"context": context_bits, "value": value_bits, "dropped": count_bits, "end": 1}
        super().__init__(
            {
                "store": In(stream.Signature(data.StructLayout(common | {"value": value_bits}))),
                "search": In(stream.Signature(data.StructLayout(common | {"context": context_bits}))),
                "o": Out(stream.Signature(data.StructLayout(result))),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        stages = Stages(m)
        m.submodules.banks = banks = PingPong()
        m.submodules.results = results = CreditFifo(self.o.payload.shape(), self.latency)
        wiring.connect(m, results.o, wiring.flipped(self.o))
        m.submodules.links = links = ram(pointer_layout(self._capacity).size, 2 * self._capacity)
        m.submodules.entries = entries = ram(self._entry.size, 2 * self._capacity)

        dropped = self._store(m, banks, links.write_port(), entries.write_port())
        address, visits, begins = self._walk(m, banks, links.read_port(), results.i.credit)
        read = entries.read_port()
        m.d.comb += read.addr.eq(stages.delay(address, "cursor"))

        # The search is copied on every clock and picked a clock later: `begins` is too late to enable so many bits.
        latest = stages.delay(self.search.payload, "latest")
        search = Signal(self.search.payload.shape(), reset_less=True)
        with m.If(stages.delay(begins, "began", reset=True)):
            m.d.sync += search.eq(latest)
        matches = stages.delay(visits, "visited", 2, reset=True)
        entry = self._entry(read.data)
        if len(entry.key):
            entry = stages.delay(entry, "entry")
            same_key = entry.key == stages.delay(search.key, "wanted")
            matches = stages.delay(stages.delay(matches, "read", reset=True) & same_key, "matches", reset=True)
            entry = stages.delay(entry, "match")
        ends = stages.delay(banks.search_done, "ends", self.latency, reset=True)
        m.d.comb += [
            results.i.valid.eq(matches | ends),
            results.i.payload.end.eq(ends),
            results.i.payload.context.eq(stages.delay(search.context, "context", self.latency - 2)),
            results.i.payload.value.eq(Mux(ends, 0, entry.value)),
            results.i.payload.dropped.eq(Mux(ends, stages.delay(dropped, "dropped", self.latency), 0)),
        ]
        return m

    def _store(self, m: Module, banks: PingPong, link: Any, entry: Any) -> Any:
        """Write the entries. Returns how many stores the bank that is being searched had to drop."""
        m.submodules.allocator = allocator = Allocator(self._capacity)
        word, taken = self.store.payload, self.store.valid & self.store.ready
        m.d.comb += [
            self.store.ready.eq(banks.can_store),
            banks.store_done.eq(taken & word.end),
            allocator.clear.eq(banks.store_done),
            allocator.request.eq(taken & ~word.end),
        ]
        address = Cat(banks.store_bank, allocator.count[: index_bits(self._capacity)])
        stored = word_of(self._entry, key=word.key, value=word.value)
        for port, content in ((link, word.newest), (entry, stored)):
            m.d.comb += [port.addr.eq(address), port.data.eq(content), port.en.eq(allocator.granted)]

        dropping = Signal(self._count_bits)
        totals = [Signal(self._count_bits, name=f"dropped_in_bank_{bank}", reset_less=True) for bank in range(2)]
        with m.If(banks.store_done):
            m.d.sync += dropping.eq(0)
        with m.Elif(allocator.request & ~allocator.granted & ~dropping.all()):
            m.d.sync += dropping.eq(dropping + 1)
        for bank, total in enumerate(totals):
            with m.If(banks.can_store & (banks.store_bank == bank)):
                m.d.sync += total.eq(dropping)
        return Mux(banks.search_bank, totals[1], totals[0])

    def _walk(self, m: Module, banks: PingPong, link: Any, credit: Any) -> tuple[Any, Any, Any]:
        """Returns this clock's address, whether that is visited, and whether a search begins."""
        word, older = self.search.payload, pointer_layout(self._capacity)(link.data)
        walking, goes_on, waiting, visits = Signal(), Signal(), Signal(), Signal()
        address = Signal(1 + index_bits(self._capacity))
        begins, meter = self.search.valid & self.search.ready, self.meter
        m.d.comb += [
            goes_on.eq(walking & older.found),
            waiting.eq(self.search.valid & banks.can_search & word.newest.found & ~word.end & ~meter.expired),
            self.search.ready.eq(credit & banks.can_search & ~goes_on),
            banks.search_done.eq(begins & word.end),
            visits.eq(credit & (goes_on | waiting)),
            address.eq(Cat(banks.search_bank, Mux(goes_on, older.index, word.newest.index))),
            link.addr.eq(address),
            link.en.eq(credit),
            meter.starts.eq(begins & ~word.end),
            meter.works.eq(meter.starts | (credit & goes_on)),
            meter.ends.eq(banks.search_done),
        ]
        with m.If(credit):
            m.d.sync += walking.eq(visits)
        return address, visits, begins
