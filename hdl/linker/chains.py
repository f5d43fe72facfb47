"""The entries of both banks, each linked to the one before it under the same key or bucket, and the walk along them."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from tripletfit.hdl.lib.fifos import Catch
from tripletfit.hdl.lib.ram import ram
from tripletfit.hdl.lib.streams import delayed
from tripletfit.hdl.linker.parts import Fill, Turns, index_bits, pointer_layout


class Chains(wiring.Component):
    """Takes stores and searches with their directory's answer, `newest`, and visits one entry a clock.

    With `key_bits`, entries keep their keys, and those with another key than the search's are passed over.
    """

    def __init__(self, key_bits: int, value_bits: int, context_bits: int, count_bits: int, capacity: int) -> None:
        self._capacity, self._count_bits = capacity, count_bits
        self._entry = data.StructLayout({"key": key_bits, "value": value_bits})
        # A clock each for the address and the RAM; then for the RAM's output register and the comparison.
        self.latency = 4 if key_bits else 2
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
        m.submodules.turns = turns = Turns()
        m.submodules.results = results = Catch(self.o.payload.shape(), self.latency)
        wiring.connect(m, results.o, wiring.flipped(self.o))
        m.submodules.links = links = ram(pointer_layout(self._capacity).size, 2 * self._capacity)
        m.submodules.entries = entries = ram(self._entry.size, 2 * self._capacity)

        dropped = self._store(m, turns, links.write_port(), entries.write_port())
        address, visits, begins = self._walk(m, turns, links.read_port(), results.i.room)
        read = entries.read_port()
        m.d.comb += read.addr.eq(delayed(m, address, 1, "cursor"))

        # The search is copied on every clock and picked a clock later: `begins` is too late to enable so many bits.
        latest = delayed(m, self.search.payload, 1, "latest")
        search = Signal(self.search.payload.shape(), reset_less=True)
        with m.If(delayed(m, begins, 1, "began", reset=True)):
            m.d.sync += search.eq(latest)
        matches = delayed(m, visits, 2, "visited", reset=True)
        entry = self._entry(read.data)
        if len(entry.key):
            entry = self._entry(delayed(m, read.data, 1, "entry"))
            same_key = entry.key == delayed(m, search.key, 1, "wanted")
            matches = delayed(m, delayed(m, matches, 1, "read", reset=True) & same_key, 1, "matches", reset=True)
            entry = self._entry(delayed(m, entry, 1, "match"))
        ends = delayed(m, turns.search_done, self.latency, "ends", reset=True)
        m.d.comb += [
            results.i.valid.eq(matches | ends),
            results.i.payload.end.eq(ends),
            results.i.payload.context.eq(delayed(m, search.context, self.latency - 2, "context")),
            results.i.payload.value.eq(Mux(ends, 0, entry.value)),
            results.i.payload.dropped.eq(Mux(ends, delayed(m, dropped, self.latency, "dropped"), 0)),
        ]
        return m

    def _store(self, m: Module, turns: Turns, link: Any, entry: Any) -> Any:
        """Write the entries. Returns how many stores the bank that is being searched had to drop."""
        m.submodules.fill = fill = Fill(self._capacity)
        word, taken = self.store.payload, self.store.valid & self.store.ready
        m.d.comb += [
            self.store.ready.eq(turns.can_store),
            turns.store_done.eq(taken & word.end),
            fill.clear.eq(turns.store_done),
            fill.request.eq(taken & ~word.end),
        ]
        address = Cat(turns.store_bank, fill.count[: index_bits(self._capacity)])
        for port, content in ((link, word.newest), (entry, Cat(word.key, word.value))):
            m.d.comb += [port.addr.eq(address), port.data.eq(content), port.en.eq(fill.granted)]

        dropping = Signal(self._count_bits)
        totals = [Signal(self._count_bits, name=f"dropped_in_bank_{bank}", reset_less=True) for bank in range(2)]
        with m.If(turns.store_done):
            m.d.sync += dropping.eq(0)
        with m.Elif(fill.request & ~fill.granted & ~dropping.all()):
            m.d.sync += dropping.eq(dropping + 1)
        for bank, total in enumerate(totals):
            with m.If(turns.can_store & (turns.store_bank == bank)):
                m.d.sync += total.eq(dropping)
        return Mux(turns.search_bank, totals[1], totals[0])

    def _walk(self, m: Module, turns: Turns, link: Any, room: Any) -> tuple[Any, Any, Any]:
        """Returns this clock's address, whether that is visited, and whether a search begins."""
        word, older = self.search.payload, pointer_layout(self._capacity)(link.data)
        walking, goes_on, waiting, visits = Signal(), Signal(), Signal(), Signal()
        address = Signal(1 + index_bits(self._capacity))
        begins = self.search.valid & self.search.ready
        m.d.comb += [
            goes_on.eq(walking & older.found),
            waiting.eq(self.search.valid & turns.can_search & word.newest.found & ~word.end),
            self.search.ready.eq(room & turns.can_search & ~goes_on),
            turns.search_done.eq(begins & word.end),
            visits.eq(room & (goes_on | waiting)),
            address.eq(Cat(turns.search_bank, Mux(goes_on, older.index, word.newest.index))),
            link.addr.eq(address),
            link.en.eq(room),
        ]
        with m.If(room):
            m.d.sync += walking.eq(visits)
        return address, visits, begins
