"""A bank's directory: given a key, the newest entry that can have it. One lookup a clock, in two makes."""

from typing import Any

from amaranth import Cat, Const, Module, Signal
from amaranth.lib import memory, wiring
from amaranth.lib.wiring import In, Out

from tripletfit.hdl.lib.delay_line import Stages
from tripletfit.hdl.lib.ports import word_of
from tripletfit.hdl.lib.ram import ram
from tripletfit.hdl.linker.parts import Allocator, index_bits, pointer_layout
from tripletfit.model.finding.linker_memory import bucket_masks


class Directory(wiring.Component):
    """`newest` answers `key` after `latency` clocks.

    With `write`, the next free entry then becomes the newest for that key. `clear` empties the bank in one clock.
    """

    latency: int
    exact: bool
    """Whether `newest` always has the very key."""

    def __init__(self, key_bits: int, capacity: int) -> None:
        self.key_bits, self.capacity = key_bits, capacity
        super().__init__({"key": In(key_bits), "write": In(1), "clear": In(1), "newest": Out(pointer_layout(capacity))})

    def _first_stage(self, m: Module) -> tuple[Any, Allocator]:
        m.submodules.allocator = allocator = Allocator(self.capacity)
        m.d.sync += [allocator.request.eq(self.write), allocator.clear.eq(self.clear)]
        return Stages(m).delay(self.key, "key"), allocator


class CamDirectory(Directory):
    """Keys in registers, all compared at once. A write retires the entry that it matches, so at most one ever does."""

    exact, latency = True, 3

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        stages = Stages(m)
        key, allocator = self._first_stage(m)
        live, equal = Signal(self.capacity), Signal(self.capacity)
        next_free = Signal(self.capacity, init=1)
        stored = [Signal(self.key_bits, name=f"stored_{entry}", reset_less=True) for entry in range(self.capacity)]
        for entry, register in enumerate(stored):
            with m.If(next_free[entry]):
                m.d.sync += register.eq(key)
        m.d.comb += equal.eq(Cat(register == key for register in stored))
        with m.If(allocator.clear):
            m.d.sync += [live.eq(0), next_free.eq(1)]
        with m.Elif(allocator.granted):
            m.d.sync += [live.eq((live & ~equal) | next_free), next_free.eq(next_free << 1)]

        match = stages.delay(live & equal, "match")
        index = Cat(
            Cat(match[entry] for entry in range(self.capacity) if entry >> bit & 1).any()
            for bit in range(index_bits(self.capacity))
        )
        newest = word_of(self.newest.shape(), index=index, found=match.any())
        m.d.comb += self.newest.eq(stages.delay(newest, "newest"))
        return m


class HashDirectory(Directory):
    """The newest entry of each hash bucket, in a single-port RAM that is never cleared.

    A word counts if it points below the fill level, at an entry of this very bucket. Had an earlier event left it,
    that entry would have overwritten it. So a search's time does not depend on the events before.
    """

    exact, latency = False, 5

    def __init__(self, key_bits: int, capacity: int, bucket_bits: int | None) -> None:
        self._masks = bucket_masks(key_bits, capacity, bucket_bits)
        super().__init__(key_bits, capacity)

    def elaborate(self, platform: Any) -> Module:
        m, masks = Module(), self._masks
        stages = Stages(m)
        key, allocator = self._first_stage(m)
        m.submodules.heads = heads = memory.Memory(shape=index_bits(self.capacity), depth=1 << len(masks), init=[])
        m.submodules.buckets = buckets = ram(len(masks), 1 << index_bits(self.capacity))
        bucket, new_head, new_entry = Signal(len(masks)), heads.write_port(), buckets.write_port()
        own, count = stages.line(bucket, "bucket"), stages.delay(allocator.count, "count", 2)
        m.d.comb += [
            bucket.eq(Cat((key & Const(mask, self.key_bits)).xor() for mask in masks)),
            new_head.addr.eq(bucket),
            new_head.data.eq(allocator.count),
            new_head.en.eq(allocator.granted),
            new_entry.addr.eq(count),
            new_entry.data.eq(own[2]),
            new_entry.en.eq(stages.delay(allocator.granted, "granted", 2)),
        ]
        head = stages.line(stages.read(heads.read_port(), bucket), "head")
        its_bucket = stages.delay(stages.read(buckets.read_port(), head[1]), "its_bucket")
        is_filled = stages.delay(head[1] < count, "is_filled", 2)
        m.d.comb += [self.newest.index.eq(head[3]), self.newest.found.eq(is_filled & (its_bucket == own[4]))]
        return m
