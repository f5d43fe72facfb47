"""The bookkeeping that both halves of the linker share."""

from typing import Any

from amaranth import Module, Signal
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out


def index_bits(capacity: int) -> int:
    return max((capacity - 1).bit_length(), 1)


def pointer_layout(capacity: int) -> Any:
    """An entry of a bank, or none."""
    return data.StructLayout({"index": index_bits(capacity), "found": 1})


class Turns(wiring.Component):
    """Two banks, one filled while the other is searched. A bank changes hands on the clock after `…_done`."""

    def __init__(self) -> None:
        store = {"store_done": In(1), "store_bank": Out(1), "can_store": Out(1, init=1)}
        super().__init__(store | {"search_done": In(1), "search_bank": Out(1), "can_search": Out(1)})

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.d.sync += [
            self.store_bank.eq(self.store_bank ^ self.store_done),
            self.search_bank.eq(self.search_bank ^ self.search_done),
            self.can_store.eq(self.search_done | (self.can_store & ~(self.store_done & self.can_search))),
            self.can_search.eq(self.store_done | (self.can_search & ~(self.search_done & self.can_store))),
        ]
        return m


class Fill(wiring.Component):
    """Hands out a bank's entries in order. `count` are in use, and a `request` is `granted` while one is left."""

    def __init__(self, capacity: int) -> None:
        self._capacity = capacity
        super().__init__({"request": In(1), "clear": In(1), "granted": Out(1), "count": Out(range(capacity + 1))})

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        full = Signal()
        m.d.comb += self.granted.eq(self.request & ~full)
        with m.If(self.clear):
            m.d.sync += [self.count.eq(0), full.eq(0)]
        with m.Elif(self.granted):
            m.d.sync += [self.count.eq(self.count + 1), full.eq(self.count == self._capacity - 1)]
        return m
