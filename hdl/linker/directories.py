"""A bank's directory: given a key, the newest entry that can have it. One lookup a clock, in two makes."""

import hashlib
from collections.abc import Sequence
from typing import Any

from amaranth import Cat, Const, Module, Mux, Signal
from amaranth.lib import data, memory, wiring
from amaranth.lib.wiring import In, Out

from tripletfit.hdl.lib.delay_line import Stages
from tripletfit.hdl.lib.ports import word_of
from tripletfit.hdl.linker.parts import Allocator, index_bits, pointer_layout

_EPOCH_BITS = 6


class Directory(wiring.Component):
    """`newest` answers `key` after `LATENCY` clocks.

    With `write`, the next free entry then becomes the newest for that key. `clear` empties the bank in one clock.
    """

    LATENCY = 3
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

    exact = True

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

    A word counts if it has this event's epoch and points below the fill level. A stale word passes that test when the
    epoch comes round again, but it then leads only to entries of other buckets, whose keys differ: that costs clocks,
    and never changes a result.
    """

    exact = False

    def __init__(self, key_bits: int, capacity: int, bucket_bits: int) -> None:
        self._masks = bucket_masks(key_bits, min(key_bits, bucket_bits))
        super().__init__(key_bits, capacity)

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        stages = Stages(m)
        key, allocator = self._first_stage(m)
        masks = self._masks
        layout = data.StructLayout({"index": index_bits(self.capacity), "epoch": _EPOCH_BITS})
        m.submodules.heads = heads = memory.Memory(shape=layout.size, depth=1 << len(masks), init=[])
        write, read = heads.write_port(), heads.read_port()

        epoch = Signal(_EPOCH_BITS, init=1)
        with m.If(allocator.clear):
            m.d.sync += epoch.eq(Mux(epoch.all(), 1, epoch + 1))  # 0 marks the words that were never written
        bucket = Signal(len(masks))
        m.d.comb += [
            bucket.eq(Cat((key & Const(mask, self.key_bits)).xor() for mask in masks)),
            read.addr.eq(bucket),
            write.addr.eq(bucket),
            write.en.eq(allocator.granted),
            write.data.eq(word_of(layout, index=allocator.count, epoch=epoch)),
        ]
        head = stages.delay(layout(read.data), "head")
        is_current = head.epoch == stages.delay(epoch, "epoch", 2)
        is_filled = head.index < stages.delay(allocator.count, "count", 2)
        m.d.comb += [self.newest.index.eq(head.index), self.newest.found.eq(is_current & is_filled)]
        return m


def bucket_masks(key_bits: int, bits: int) -> Sequence[int]:
    """For each bit of a bucket's number, the key bits whose parity it is.

    The low bits of the key pass as they are. The others are mixed in at random, because simply folding the key would
    crowd the buckets: the two hits of a pair tend to have similar indices.
    """
    mixers = (
        int.from_bytes(hashlib.shake_128(bytes([bit])).digest(key_bits // 8 + 1), "little") for bit in range(bits)
    )
    return [(mixer << bits | 1 << bit) % (1 << key_bits) for bit, mixer in enumerate(mixers)]
