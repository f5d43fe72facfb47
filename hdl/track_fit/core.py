"""The track fit on triplets: two passes over each track, the second interleaved with other tracks."""

from collections.abc import Sequence

from amaranth import Module, Mux, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from tripletfit.hdl.compile.target import target_of
from tripletfit.hdl.lib.delay_line import Beat
from tripletfit.hdl.lib.fifos import Queue
from tripletfit.hdl.lib.ports import fields_of, set_fields, stream_of
from tripletfit.hdl.track_fit.chain import READ_CYCLES, Chain
from tripletfit.hdl.track_fit.passes import passes_of
from tripletfit.hdl.track_fit.results import OrderedResults
from tripletfit.model.arith.program import OPENS, Compute
from tripletfit.model.arith.words import Format, Layout
from tripletfit.model.config import Config
from tripletfit.model.fixed.hit_word import triplet_layout
from tripletfit.model.fixed.preparation.program import preparation, prepared_layout
from tripletfit.model.fixed.track.fit import TOO_LONG, track_program

# More would cost as much in multiplexers as they save in RAMs.
_MOST_PARTS = 4


class TrackFitCore(wiring.Component):
    """Takes a triplet each `interval`, a track's on consecutive words from the inside out, and gives one word a track.

    `i`: three prepared hits, `end` on a track's last, and the `passed` fields.
    `o`: the fit, and the `passed` fields of the `end` word. Tracks leave in the order in which they came.

    The running sum needs `period` clocks for a triplet, so that many tracks go round it at once, each in its own
    slot. Every track is held for as many rounds as one of `hits` hits needs, which keeps the order. `latency` counts
    from the `end` word, for a track that finds its slot free.
    """

    def __init__(self, config: Config, method: str, passed: Layout, depth: int, hits: int) -> None:
        self.program = program = track_program(config, method)
        self.target, self.interval = target, interval = target_of(config), config.hardware.track_interval
        self.passes = self._first, self._second = passes_of(program, depth, target, interval)
        self.pipelines = self._first.pipelines | self._second.pipelines
        self._passed, self._most = passed, hits - 2
        self._fields = triplet_layout(prepared_layout(config, preparation(config, method)))
        self.period = -(-max(self._second.recurrence, 2) // interval) * interval
        rounds = (self._most - 1) * self.period
        # One clock for the input, and one for the slot. A record in parts takes a clock more for each further one.
        self._read_cycles = READ_CYCLES + min(interval, _MOST_PARTS) - 1
        self._second_starts = 1 + self._first.cycles + Queue.LATENCY + 1 + self._read_cycles
        self.latency = self._second_starts + rounds + self._second.cycles + OrderedResults.LATENCY
        self.capacity = 1 << ((self.latency + self.period) // interval + 2 * hits).bit_length()
        self.input_layout = {**self._fields, "end": Format(1), **passed}
        self.output_layout = {**program.output_layout, **passed}
        super().__init__({"i": In(stream_of(self.input_layout)), "o": Out(stream_of(self.output_layout))})

    def entry_cycle(self, step: str, item: int, triplets: int) -> int:
        """When the `item` of a lone track's pass reaches a pipeline, from the track's first word on."""
        if step in self._first.pipelines:
            return 1 + self._first.start_of(step) + item * self.interval
        return (triplets - 1) * self.interval + self._second_starts + self._second.start_of(step) + item * self.period

    def records(self) -> dict[tuple[str, int], list[str]]:
        """What waits in RAM for the second pass: by the step that reads it first, and the cycle that writes it."""
        assert self._second.given is not None
        waiting, records = list(self._second.given.per_item), dict[tuple[str, int], list[str]]()
        for step, pipeline in self._second.pipelines.items():
            for name in [name for name in waiting if name in pipeline.graph.inputs]:
                records.setdefault((step, 1 + self._first.ready.get(name, 0)), []).append(name)
                waiting.remove(name)
        return records

    def stored_as(self, names: Sequence[str]) -> tuple[int, int, int]:
        """The parts in which a record is written, and its RAM's words and bits: the fewest for the fewest RAMs."""
        bits = sum(self.program.formats[name].bits for name in names)
        counts = range(1, min(self.interval, _MOST_PARTS) + 1)
        ways = ((parts, self.capacity << (parts - 1).bit_length(), -(-bits // parts)) for parts in counts)
        return min(ways, key=lambda way: self.target.block_rams(*way[1:]))

    def elaborate(self, platform: object) -> Module:
        m, formats = Module(), self.program.formats
        m.submodules.results = results = OrderedResults(self.program.output_layout, self.capacity)
        beat = self._beat(m)
        intake, records = self._admit(m, results, beat), self.records()

        # Records are stored one after the other.
        address, first_write = Signal(range(self.capacity)), min(cycle for _, cycle in records)
        m.d.sync += address.eq(address + intake.at("counts", first_write))
        for step, _ in self._first.steps:
            if intake.now == first_write:
                intake.add({"address": address})
            intake.run(step, self._first, formats)

        slots_start = self._second_starts - self._read_cycles
        rounds = self._interleave(m, self._queued(m, intake), beat and beat.since(slots_start))
        rounds.now = self._read_cycles
        for step, _ in self._second.steps:
            assert isinstance(step, Compute)
            for (reader, cycle), names in records.items():
                if reader == step.name:
                    parts, _, _ = self.stored_as(names)
                    rounds.fetch(f"{reader}_records{cycle}", intake, names, cycle, self.capacity, parts)
            rounds.run(step, self._second, formats, self.period)
        m.d.comb += [
            set_fields(results.word, **{name: rounds[name] for name in self.program.output_layout}),
            results.index.eq(rounds["track"]),
            results.write.eq(rounds["finished"]),
            results.release.eq(rounds.at("started", rounds.now + (self._most - 1) * self.period)),
        ]
        return m

    def _beat(self, m: Module) -> Beat | None:
        """The first comes a whole interval after a reset, when every earlier one has run out."""
        if self.interval == 1:
            return None
        clock, pulse = Signal(range(self.interval)), Signal()
        m.d.sync += [clock.eq(Mux(clock == self.interval - 1, 0, clock + 1)), pulse.eq(clock == self.interval - 1)]
        return Beat(m, pulse, self.interval, -1)

    def _admit(self, m: Module, results: OrderedResults, beat: Beat | None) -> Chain:
        """Take a word only if its record has room. A track's room is given back when its result leaves."""
        word, taken = self.i.payload, self.i.valid & self.i.ready
        place = Signal(range(self._most + 1))
        kept = place != self._most
        with m.If(taken):
            m.d.sync += place.eq(Mux(word.end, 0, place + kept))

        counted = {**self._passed, "triplets": Format.holding(0, self._most)}
        m.submodules.waiting = waiting = Queue(counted, self.capacity + 1)
        m.d.comb += [
            set_fields(waiting.i.payload, **fields_of(word, self._passed), triplets=place + kept),
            waiting.i.valid.eq(taken & word.end),
            waiting.o.ready.eq(self.o.valid & self.o.ready),
            set_fields(self.o.payload, **fields_of(results.o.payload), **fields_of(waiting.o.payload, self._passed)),
            self.o.valid.eq(results.o.valid),
            results.o.ready.eq(self.o.ready),
        ]
        freed, stored, closed = Signal.like(place), Signal(range(self.capacity + 1)), Signal(init=bool(beat))
        m.d.sync += [
            freed.eq(Mux(waiting.o.ready, waiting.o.payload.triplets, 0)),
            stored.eq(stored + (taken & kept) - freed),
            # Two more words can get in before this takes effect.
            closed.eq((stored >= self.capacity - 2) | (~beat[-1] if beat else 0)),
        ]
        m.d.comb += self.i.ready.eq(~closed)

        control = {"counts": taken & kept, "ends": taken & word.end}
        further = Mux(kept, place, place - 1)[: max(self._most - 1, 1).bit_length()]
        values = {name: word[name] for name in self._fields} | {OPENS: place == 0, TOO_LONG: ~kept, "further": further}
        intake = Chain(m, "intake", values | control, tuple(control), self.target, beat)
        intake.now = 1
        return intake

    def _queued(self, m: Module, intake: Chain) -> Queue:
        """The tracks whose first pass is done."""
        assert self._second.given is not None
        entry = {name: intake[name] for name in (*self._second.given.shared, "further")}
        # A dropped triplet stands at the address after its track's last.
        entry["address"] = (intake["address"] - intake[TOO_LONG])[: len(intake["address"])]
        layout = {name: Format(len(value), value.shape().signed) for name, value in entry.items()}
        m.submodules.pending = pending = Queue(layout, self.capacity + 1)
        m.d.comb += [set_fields(pending.i.payload, **entry), pending.i.valid.eq(intake["ends"])]
        return pending

    def _interleave(self, m: Module, pending: Queue, beat: Beat | None) -> Chain:
        """Each interval one slot comes round. It goes on to its track's next triplet inwards, or takes a new track."""
        arrival = pending.o.payload
        fields = {name: field.shape for name, field in arrival.shape()} | {"track": range(self.capacity)}
        slot = Signal(data.StructLayout(fields), reset_less=True)
        busy, opens, tracks = Signal(), Signal(), Signal(range(self.capacity))
        values: dict[str, Value] = {name: slot[name] for name in fields}
        control = {
            "goes_on": busy & (slot.further != 0),
            "finished": busy & (slot.further == 0),
            "started": busy & opens,
        }
        rounds = Chain(m, "round", values | control | {OPENS: opens}, tuple(control), self.target, beat)

        back = self.period - 1
        goes_on = rounds.at("goes_on", back)
        m.d.comb += pending.o.ready.eq(~goes_on & beat[-1] if beat else ~goes_on)
        arrives = pending.o.valid & pending.o.ready
        m.d.sync += [busy.eq(goes_on | arrives), opens.eq(~goes_on)]
        inwards = [slot[name].eq(rounds.at(name, back) - (name in ("address", "further"))) for name in fields]
        with m.If(goes_on):
            m.d.sync += inwards
        with m.Else():
            m.d.sync += [set_fields(slot, **fields_of(arrival), track=tracks), tracks.eq(tracks + arrives)]
        return rounds
