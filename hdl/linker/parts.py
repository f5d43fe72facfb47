"""The bookkeeping that both halves of the linker share."""

from enum import Enum
from typing import Any

from amaranth import Module, Mux, Signal
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out


def index_bits(capacity: int) -> int:
    return max((capacity - 1).bit_length(), 1)


def pointer_layout(capacity: int) -> Any:
    """An entry of a bank, or none."""
    return data.StructLayout({"index": index_bits(capacity), "found": 1})


class FullBanks(Enum):
    """The bits are `can_search` and `can_store` themselves, so that no decoder stands before a handshake."""

    NONE = 0b01
    ONE = 0b11
    BOTH = 0b10


class PingPong(wiring.Component):
    """Two banks, one filled while the other is searched. A bank changes hands on the clock after `…_done`."""

    def __init__(self) -> None:
        store = {"store_done": In(1), "store_bank": Out(1), "can_store": Out(1)}
        super().__init__(store | {"search_done": In(1), "search_bank": Out(1), "can_search": Out(1)})

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        full = Signal(FullBanks, init=FullBanks.NONE)
        m.d.comb += [self.can_store.eq(full[0]), self.can_search.eq(full[1])]
        m.d.sync += [
            self.store_bank.eq(self.store_bank ^ self.store_done),
            self.search_bank.eq(self.search_bank ^ self.search_done),
        ]
        with m.If(self.store_done & ~self.search_done):
            m.d.sync += full.eq(Mux(self.can_search, FullBanks.BOTH, FullBanks.ONE))
        with m.Elif(self.search_done & ~self.store_done):
            m.d.sync += full.eq(Mux(self.can_store, FullBanks.NONE, FullBanks.ONE))
        return m


class Allocator(wiring.Component):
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
