"""The track fit on triplet records: two passes over each track, the second interleaved with other tracks."""

from amaranth import Module, Mux, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from tripletfit.hdl.compile.pipeline import Pipeline
from tripletfit.hdl.lib.fifos import Queue
from tripletfit.hdl.lib.ports import fields_of, set_fields, stream_of
from tripletfit.hdl.track_fit.chain import READ_CYCLES, Chain, recurs
from tripletfit.hdl.track_fit.results import OrderedResults
from tripletfit.model.arith.words import Format, Layout
from tripletfit.model.config import Config
from tripletfit.model.fixed.track.fit import track_graphs
from tripletfit.model.fixed.track.reference import FIRST, TOTALS
from tripletfit.model.fixed.track.scaling import MAX_HITS
from tripletfit.model.fixed.track.slowing import EARLIER_LOSS, LOSS

_SECOND_PASS = ("prepare", "accumulate", "solve", "perigee")


class TrackFitCore(wiring.Component):
    """Takes one triplet a clock, a track's on consecutive words from the inside out, and gives one word a track.

    `i`: the record (or with `from_hits`, three hit words), `end` on a track's last triplet, and the `passed` fields.
    `o`: the fit, and the `passed` fields of the `end` word. Tracks leave in the order in which they came.

    The running sum needs `period` clocks for a triplet, so that many tracks go round it at once, each in its own
    slot. Every track is held for as many laps as one of `hits` hits needs, which keeps the order. `latency` counts
    from the `end` word, for a track that finds its slot free.
    """

    def __init__(
        self, config: Config, method: str, passed: Layout, depth: int, hits: int = MAX_HITS, *, from_hits: bool = False
    ) -> None:
        graphs = track_graphs(config, method, hits)
        self.pipelines = {
            name: Pipeline(graph, depth) for name, graph in graphs.steps().items() if from_hits or name != "record"
        }
        self._passed, self._most = passed, hits - 2
        self._fields = graphs.record.input_layout if from_hits else graphs.record.output_layout
        self.period = 1 + max(pipeline.latency for pipeline in self.pipelines.values() if recurs(pipeline))
        computing = sum(pipeline.latency for pipeline in self.pipelines.values()) + (self._most - 1) * self.period
        # The input, the first triplet's fields, the totals and the slot, and the earlier loss.
        registers = 4 + ("refer" in self.pipelines)
        self.latency = computing + registers + Queue.LATENCY + READ_CYCLES + OrderedResults.LATENCY
        self.capacity = 1 << (self.latency + self.period + 2 * hits).bit_length()
        self.input_layout = {**self._fields, "end": Format(1), **passed}
        self.output_layout = {**graphs.perigee.output_layout, **passed}
        super().__init__({"i": In(stream_of(self.input_layout)), "o": Out(stream_of(self.output_layout))})

    def entry_cycles(self, triplets: int) -> list[int]:
        """When a lone track reaches each pipeline, from its first word on, in the order in which the model runs."""
        latency = {name: pipeline.latency for name, pipeline in self.pipelines.items()}
        referring = 2 + latency.get("record", 0)
        recorded = referring + latency.get("refer", -1)
        averaged = recorded + triplets + latency["weigh"] + 1
        first_lap = averaged + latency["average"] + Queue.LATENCY + 1 + READ_CYCLES
        kept = min(triplets, self._most)
        laps = [first_lap + lap * self.period + wait for lap in range(kept) for wait in (0, latency["prepare"])]
        solved = laps[-1] + latency["accumulate"]
        records = range(1, triplets + 1) if "record" in latency else []
        refers = range(referring, referring + kept) if "refer" in latency else []
        weighs = range(recorded + 1, recorded + 1 + kept)
        return [*records, *refers, *weighs, averaged, *laps, solved, solved + latency["solve"]]

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.results = results = OrderedResults(self.pipelines["perigee"].graph.output_layout, self.capacity)
        intake = self._admit(m, results)
        if "record" in self.pipelines:
            intake.run("record", self.pipelines["record"])
        if "refer" in self.pipelines:
            self._refer(m, intake)

        # Records are stored one after the other. Each pipeline of the second pass has a RAM for the fields it reads.
        address, write = Signal(range(self.capacity)), intake["valid"] & intake["kept"]
        m.d.sync += address.eq(address + write)
        intake.add({"address": address})
        wanted = {name for stage in _SECOND_PASS for name in self.pipelines[stage].graph.inputs}
        record = {name: intake[name] for name in sorted(wanted) if name in intake and name != "overlong"}

        laps = self._interleave(m, self._first_pass(m, intake))
        laps.now = READ_CYCLES
        for name in _SECOND_PASS:
            pipeline = self.pipelines[name]
            fields = {field: record[field] for field in pipeline.graph.inputs if field not in laps and field in record}
            laps.fetch(f"{name}_records", fields, self.capacity, address, write)
            laps.run(name, pipeline, self.period)
        m.d.comb += [
            results.word.eq(self.pipelines["perigee"].o),
            results.index.eq(laps["track"]),
            results.write.eq(laps["finished"]),
            results.release.eq(laps.at("started", laps.now + (self._most - 1) * self.period)),
        ]
        return m

    def _admit(self, m: Module, results: OrderedResults) -> Chain:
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
        freed, stored, full = Signal.like(place), Signal(range(self.capacity + 1)), Signal()
        m.d.sync += [
            freed.eq(Mux(waiting.o.ready, waiting.o.payload.triplets, 0)),
            stored.eq(stored + (taken & kept) - freed),
            # Two more words can get in before this takes effect.
            full.eq(stored >= self.capacity - 2),
        ]
        m.d.comb += self.i.ready.eq(~full)

        control = {"valid": taken, "end": word.end, "kept": kept, "opens": place == 0}
        further = Mux(kept, place, place - 1)[: max(self._most - 1, 1).bit_length()]
        intake = Chain(m, "intake", {name: word[name] for name in self._fields} | control | {"further": further})
        intake.now = 1
        return intake

    def _refer(self, m: Module, intake: Chain) -> None:
        """Sum what each track has lost so far, and refer its records to its first hit."""
        refer = self.pipelines["refer"]
        lost, earlier = (Signal.like(refer.i[EARLIER_LOSS], name=name, reset_less=True) for name in ("lost", "earlier"))
        so_far, own = Mux(intake["opens"], 0, lost), intake[LOSS]
        m.d.sync += earlier.eq(so_far)
        with m.If(intake["valid"]):
            m.d.sync += lost.eq(so_far + own)
        intake.now += 1
        intake.add({EARLIER_LOSS: earlier})
        intake.run("refer", refer)

    def _first_pass(self, m: Module, intake: Chain) -> Queue:
        """Average each track's curvatures, and queue it for the second pass."""
        weigh, average = self.pipelines["weigh"], self.pipelines["average"]
        firsts = {}
        for name in sorted(name for name in weigh.graph.inputs if name.startswith(FIRST)):
            firsts[name] = Signal.like(weigh.i[name], name=name, reset_less=True)
            m.d.sync += firsts[name].eq(Mux(intake["opens"], intake[name.removeprefix(FIRST)], firsts[name]))
        intake.now += 1
        intake.add(firsts)
        intake.run("weigh", weigh)

        totals = {name: Signal.like(average.i[name], name=name, reset_less=True) for name in TOTALS}
        added = [total.eq(Mux(intake["opens"], 0, total) + intake[TOTALS[name]]) for name, total in totals.items()]
        with m.If(intake["valid"] & intake["kept"]):
            m.d.sync += added
        intake.now += 1
        intake.add(totals)
        intake.run("average", average)

        # A dropped triplet stands at the address after its track's last.
        overlong = ~intake["kept"]
        entry = {name: intake[name] for name in (*average.graph.outputs, "further")}
        entry |= {"address": (intake["address"] - overlong)[: len(intake["address"])], "overlong": overlong}
        layout = {name: Format(len(value), value.shape().signed) for name, value in entry.items()}
        m.submodules.pending = pending = Queue(layout, self.capacity + 1)
        m.d.comb += [set_fields(pending.i.payload, **entry), pending.i.valid.eq(intake["valid"] & intake["end"])]
        return pending

    def _interleave(self, m: Module, pending: Queue) -> Chain:
        """Each clock one slot comes round. It goes on to its track's next triplet inwards, or takes a new track."""
        arrival = pending.o.payload
        fields = {name: field.shape for name, field in arrival.shape()} | {"track": range(self.capacity)}
        slot = Signal(data.StructLayout(fields), reset_less=True)
        busy, fresh, tracks = Signal(), Signal(), Signal(range(self.capacity))
        values: dict[str, Value] = {name: slot[name] for name in fields}
        control = {
            "goes_on": busy & (slot.further != 0),
            "finished": busy & (slot.further == 0),
            "started": busy & fresh,
        }
        laps = Chain(m, "lap", values | control | {"fresh": fresh}, tuple(control))

        back = self.period - 1
        goes_on = laps.at("goes_on", back)
        m.d.comb += pending.o.ready.eq(~goes_on)
        m.d.sync += [busy.eq(goes_on | pending.o.valid), fresh.eq(~goes_on)]
        inwards = [slot[name].eq(laps.at(name, back) - (name in ("address", "further"))) for name in fields]
        with m.If(goes_on):
            m.d.sync += inwards
        with m.Else():
            m.d.sync += [set_fields(slot, **fields_of(arrival), track=tracks), tracks.eq(tracks + pending.o.valid)]
        return laps
