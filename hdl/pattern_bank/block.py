"""The `pattern-bank` block: hits in, roads out."""

from typing import Any, Self

from amaranth import Module, Mux, Signal
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from tripletfit.hdl.finder.parts import taken
from tripletfit.hdl.fingerprint import Cacheable
from tripletfit.hdl.lib.delay_line import Stages
from tripletfit.hdl.lib.fifos import Buffer
from tripletfit.hdl.lib.ports import set_fields, stream_of
from tripletfit.hdl.pattern_bank.cells import TernaryCells
from tripletfit.hdl.pattern_bank.readout import Readout
from tripletfit.hdl.pattern_bank.replay import Replay
from tripletfit.model.base.errors import InputError
from tripletfit.model.config import Config
from tripletfit.model.finding.bank_words import BankWords
from tripletfit.model.finding.patterns import PatternBank, Superstrips
from tripletfit.model.finding.planning import check_bankable

MAX_PATTERNS = 1 << 15
_EVENTS = 4


class PatternMatcher(Cacheable):
    """A ternary associative memory for one sector of φ, which sees each event once for every sector.

    `load`: a bank, which replaces the one before. It is taken between events, and cut at `hardware.patterns`.
    `i`: an event's hits in any order, then a word with `last`. Each layer keeps its first `hardware.hits`.
    `o`: the first `limit` roads, by sector and pattern, then a word with `last` that counts what was dropped.

    `words` has the layouts. The block starts with the bank `initial`, and a reset leaves its bank as it is.
    """

    # From the word that ends an event to a road of sector 0, besides a clock for each hit of the fullest layer.
    LATENCY = Replay.LATENCY + Readout.LATENCY + 2

    def __init__(
        self, config: Config, strips: Superstrips, limit: int | None, initial: PatternBank | None = None
    ) -> None:
        hardware = config.hardware
        if hardware.patterns > MAX_PATTERNS:
            raise InputError(
                f"hardware.patterns: a block is built for at most {MAX_PATTERNS:,} patterns, not {hardware.patterns:,}"
            )
        self.strips, self.capacity, self._limit = strips, hardware.patterns, limit
        self.words = BankWords.of(config, strips)
        self._replay = Replay(strips, hardware.hits, self.words.hit)
        self._cells = TernaryCells(strips, self.capacity, config.bank.majority, initial)
        self._unused = Signal(range(self.capacity + 1), init=self.capacity - len(initial or ()), reset_less=True)
        self.address = Signal(range(self.capacity + 1))
        """The pattern that the word on `load` becomes, for those who keep a copy."""
        load, i, o = (stream_of(layout) for layout in (self.words.load, self.words.hit, self.words.road))
        super().__init__({"load": In(load), "i": In(i), "o": Out(o)})

    @classmethod
    def of(cls, config: Config, bank: PatternBank | None = None) -> Self:
        """The block as configured. With a bank, it has that bank's superstrips and starts with its patterns."""
        check_bankable(config)
        return cls(config, Superstrips.of(config) if bank is None else bank.strips, config.hardware.roads, bank)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.replay, m.submodules.cells = replay, cells = self._replay, self._cells
        m.submodules.readout = readout = Readout(self.capacity, self.strips.sectors)
        tail = data.StructLayout({name: self.words.road[name].bits for name in ("dropped_hits", "tag")})
        m.submodules.tails = tails = Buffer(stream.Signature(tail), _EVENTS)

        word, in_event, dropped = (
            self.i.payload,
            Signal(),
            Signal.like(tails.i.payload.dropped_hits, name="dropped_hits"),
        )
        admitted = tails.i.ready & (in_event | ~self._load(m, ~in_event & ~tails.o.valid))
        m.d.comb += [
            replay.i.payload.eq(word),
            replay.i.valid.eq(self.i.valid & admitted),
            self.i.ready.eq(replay.i.ready & admitted),
            set_fields(tails.i.payload, dropped_hits=dropped, tag=word.tag),
            tails.i.valid.eq(taken(self.i) & word.last),
        ]
        with m.If(taken(self.i)):
            m.d.sync += [
                in_event.eq(~word.last),
                dropped.eq(Mux(word.last, 0, dropped + (replay.dropped & ~dropped.all()))),
            ]

        # A sector's matches stay in the latches until the read-out takes them.
        stages, probe = Stages(m, replay.o.ready), replay.o.payload
        sector, end = stages.delay(probe.sector, "sector"), stages.delay(probe.end, "end")
        m.d.comb += [
            cells.probe.eq(probe.probe),
            cells.compare.eq(stages.enable),
            set_fields(readout.i.payload, fired=cells.fired, sector=sector, end=end),
            readout.i.valid.eq(stages.delay(replay.o.valid & probe.closes, "closed", reset=True)),
            replay.o.ready.eq(readout.i.ready | ~readout.i.valid),
        ]
        self._send(m, readout.o, tails.o)
        return m

    def _load(self, m: Module, idle: Any) -> Any:
        """Returns whether a bank is waiting or under way, so that no event may start."""
        cells, address, fits = self._cells, self.address, self.address != self.capacity
        m.d.comb += self.load.ready.eq(idle)
        # Registers, because every cell hears of them.
        m.d.sync += [
            cells.word.eq(self.load.payload),
            cells.shift.eq(taken(self.load) & fits),
            cells.clear.eq(address == 0),
        ]
        with m.If(taken(self.load)):
            m.d.sync += address.eq(Mux(self.load.payload.last, 0, address + fits))
        with m.If(cells.shift):
            m.d.sync += self._unused.eq(Mux(cells.clear, self.capacity, self._unused) - 1)
        return self.load.valid | (address != 0)

    def _send(self, m: Module, roads: Any, tails: Any) -> None:
        m.submodules.sent = sent = Buffer(stream_of(self.words.road))
        wiring.connect(m, sent.o, wiring.flipped(self.o))
        road, out, limit = roads.payload, sent.i.payload, self._limit
        count, full, dropped = Signal(range(limit or 1)), Signal(), Signal.like(out.dropped_roads, name="dropped_roads")
        m.d.comb += [
            roads.ready.eq(sent.i.ready),
            sent.i.valid.eq(roads.valid & (road.end | ~full)),
            out.tag.eq(tails.payload.tag),
        ]
        with m.If(road.end):
            m.d.comb += [out.last.eq(1), out.dropped_hits.eq(tails.payload.dropped_hits), out.dropped_roads.eq(dropped)]
        with m.Else():
            m.d.comb += [out.pattern.eq(road.place - self._unused), out.sector.eq(road.sector)]
        m.d.comb += tails.ready.eq(taken(roads) & road.end)
        with m.If(tails.ready):
            m.d.sync += [count.eq(0), full.eq(0), dropped.eq(0)]
        if limit is not None:
            with m.If(taken(roads) & ~road.end):
                m.d.sync += [count.eq(count + 1), full.eq(full | (count == limit - 1))]
                m.d.sync += dropped.eq(dropped + (full & ~dropped.all()))
