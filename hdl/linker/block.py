"""The linker's interface, and its first half: the directories of the two banks."""

from typing import Any, Self

from amaranth import Module, Mux, Shape
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from tripletfit.hdl.fingerprint import Cacheable
from tripletfit.hdl.lib.delay_line import Stages
from tripletfit.hdl.lib.fifos import CreditFifo
from tripletfit.hdl.lib.ports import fields_of, set_fields
from tripletfit.hdl.linker.chains import Chains
from tripletfit.hdl.linker.directories import CamDirectory, HashDirectory
from tripletfit.hdl.linker.parts import PingPong, index_bits
from tripletfit.model.base.errors import InputError, suggestion
from tripletfit.model.config import Config
from tripletfit.model.finding.linker_memory import MAX_AUTO_CAM

_MAX_CAPACITY = {"cam": 1 << 10, "ram": 1 << 20}
_MAX_BUCKET_BITS = 21


class Linker(Cacheable):
    """Stores values under keys, and gives every value that is stored under the key of a search.

    store: `key`, `value`, `end`. An event's first `capacity` stores are kept.
    search: `key`, `context`, `end`. An event's searches wait for the end of its stores; the next event's stores go on.
    o: `context`, `value` for each match, by search and then the newest first. The event's last word has `end`, the
        context of the searches' end, and `dropped`: the stores past `capacity`, saturating at `count_bits`.

    A word with `end` neither stores nor searches. `kind` is `cam`, `ram`, or `auto` to choose by the capacity;
    the words on `o` are the same. A search's first entry reaches `o` after `latency` clocks.
    A `ram` also spends a clock on each other key in a search's bucket; by default it has two buckets an entry.
    `meter` is no port. It serves a budget of clocks.
    The model is `model.finding.linker_memory.link`.
    """

    def __init__(
        self,
        key_bits: int,
        value_shape: Any,
        context_shape: Any,
        capacity: int,
        kind: str = "auto",
        count_bits: int = 16,
        bucket_bits: int | None = None,
    ) -> None:
        if kind == "auto":
            kind = "cam" if capacity <= MAX_AUTO_CAM else "ram"
        if kind not in _MAX_CAPACITY:
            raise InputError(f"unknown kind of linker {kind!r}; {suggestion(kind, ['auto', *_MAX_CAPACITY])}")
        most = _MAX_CAPACITY[kind]
        if not 1 <= capacity <= most:
            raise InputError(f"a {kind} linker holds 1 to {most:,} entries, not {capacity:,}")
        if key_bits < 1:
            raise InputError(f"a linker's key needs at least one bit, not {key_bits}")
        if bucket_bits is not None and not 1 <= bucket_bits <= _MAX_BUCKET_BITS:
            raise InputError(f"a linker's bucket_bits must be 1 to {_MAX_BUCKET_BITS}, not {bucket_bits}")
        self.key_bits, self.capacity, self.kind, self.count_bits = key_bits, capacity, kind, count_bits
        self._directories = [
            CamDirectory(key_bits, capacity) if kind == "cam" else HashDirectory(key_bits, capacity, bucket_bits)
            for _ in range(2)
        ]
        widths = Shape.cast(value_shape).width, Shape.cast(context_shape).width
        self._chains = Chains(0 if self._directories[0].exact else key_bits, *widths, count_bits, capacity)
        self.latency = self._directories[0].latency + self._chains.latency + 2  # and a clock in each FIFO
        self.meter = self._chains.meter
        layouts = {
            "store": {"key": key_bits, "value": value_shape, "end": 1},
            "search": {"key": key_bits, "context": context_shape, "end": 1},
            "o": {"context": context_shape, "value": value_shape, "dropped": count_bits, "end": 1},
        }
        store, search, o = (stream.Signature(data.StructLayout(fields)) for fields in layouts.values())
        super().__init__({"store": In(store), "search": In(search), "o": Out(o)})

    @classmethod
    def of(cls, config: Config, capacity: int | None = None, kind: str = "auto") -> Self:
        """The `linker` block: a triplet's third hit under the indices of its other two, searched with a tag."""
        hardware = config.hardware
        hit_bits = index_bits(hardware.hits)
        return cls(2 * hit_bits, hit_bits, hardware.tag_bits, capacity or hardware.triplets, kind)

    def elaborate(self, platform: Any) -> Module:
        # Directories and chains each take their own turns, with FIFOs between them. One handover for both would have
        # to wait for the pipeline to drain, which is a pause between events.
        m = Module()
        m.submodules.banks = banks = PingPong()
        m.submodules.chains = chains = self._chains
        stores = self._admit(m, "store", banks.can_store, banks.store_bank)
        searches = self._admit(m, "search", banks.can_search, banks.search_bank)
        m.d.comb += [
            banks.store_done.eq(stores & self.store.payload.end),
            banks.search_done.eq(searches & self.search.payload.end),
            self.o.valid.eq(chains.o.valid),
            set_fields(self.o.payload, **fields_of(chains.o.payload)),
            chains.o.ready.eq(self.o.ready),
        ]
        for bank, directory in enumerate(self._directories):
            m.submodules[f"directory_{bank}"] = directory
            is_searched = banks.can_search & (banks.search_bank == bank)
            m.d.comb += [
                directory.key.eq(Mux(is_searched, self.search.payload.key, self.store.payload.key)),
                directory.write.eq(stores & ~self.store.payload.end & (banks.store_bank == bank)),
                directory.clear.eq(banks.search_done & (banks.search_bank == bank)),
            ]
        return m

    def _admit(self, m: Module, name: str, has_turn: Any, bank: Any) -> Any:
        """Pass the stream `name` to the chains, with its directory's answer. Returns whether a word is taken."""
        source, target, clocks = getattr(self, name), getattr(self._chains, name), self._directories[0].latency
        m.submodules[f"{name}_queue"] = queue = CreditFifo(target.payload.shape(), clocks)
        wiring.connect(m, queue.o, target)
        stages, taken = Stages(m), source.valid & source.ready
        word = stages.delay(source.payload, f"{name}_word", clocks)
        first, second = (directory.newest for directory in self._directories)
        newest = Mux(stages.delay(bank, f"{name}_bank", clocks), second, first)
        m.d.comb += [
            source.ready.eq(has_turn & queue.i.credit),
            queue.i.valid.eq(stages.delay(taken, f"{name}_taken", clocks, reset=True)),
            set_fields(queue.i.payload, **fields_of(word), newest=newest),
        ]
        return taken
