"""The `front-end` block: raw hits in, the finder's hit words out."""

from typing import Any

from amaranth import Module, Mux, Signal, Value
from amaranth.lib.wiring import In, Out

from tripletfit.hdl.compile.pipeline import Pipeline
from tripletfit.hdl.compile.target import target_of
from tripletfit.hdl.fingerprint import Cacheable
from tripletfit.hdl.lib.delay_line import DelayLine, Stages
from tripletfit.hdl.lib.fifos import Queue
from tripletfit.hdl.lib.ports import fields_of, set_fields, stream_of, struct_of, word_of
from tripletfit.hdl.lib.ram import ram
from tripletfit.model.arith.words import pack, to_integers, width_of
from tripletfit.model.config import Config
from tripletfit.model.finding.front_end import FrontEndWords, front_end_graph
from tripletfit.model.fixed.placement import entry_layout, module_entries

# The table's RAMs lie far apart and are slow to give their word, so two registers stand on either side.
_ADDRESS_STAGES, _WORD_STAGES = 2, 2
_LOOKUP = _ADDRESS_STAGES + 1 + _WORD_STAGES


class FrontEnd(Cacheable):
    """Places one hit a clock. Its model is `model.finding.front_end.front_end_outputs`.

    `i`: a frame's raw hits (`module`, `u`, `v`), then a word with `last`. `o`: the hit words, then a trailer.
    `tables`: entries of the module table, which may come only while no hit is inside. `words` has the layouts.
    """

    def __init__(self, config: Config) -> None:
        self._config, self.words = config, FrontEndWords.of(config)
        self._pipeline = Pipeline(front_end_graph(config), config.hardware.stage_depth, target_of(config))
        self.latency = _LOOKUP + self._pipeline.latency + 1 + Queue.LATENCY
        self.parameters = {"refused": Signal(name="refused")}
        words = self.words
        super().__init__(
            {"i": In(stream_of(words.raw)), "tables": In(stream_of(words.load)), "o": Out(stream_of(words.hit))}
        )

    def elaborate(self, platform: object) -> Module:
        m, words, raw = Module(), self.words, self.i.payload
        m.submodules.pipeline = pipeline = self._pipeline
        stages, judged = Stages(m), _LOOKUP + pipeline.latency

        def delayed(names: list[str], clocks: int, name: str) -> dict[str, Any]:
            word = word_of(struct_of({key: words.raw[key] for key in names}), **fields_of(raw, names))
            return fields_of(DelayLine(m, word, name, ram_from=1, target=target_of(self._config))[clocks])

        given = delayed([name for name in words.raw if name in pipeline.graph.inputs], _LOOKUP, "raw")
        m.d.comb += set_fields(pipeline.i, **given, **fields_of(self._entry(m, raw.module)))
        frame = delayed([name for name in words.raw if name in words.hit], judged, "frame")
        arrives, hit = stages.delay(self.i.valid & self.i.ready, "in_flight", judged, reset=True), pipeline.o

        counts = {name: Signal(words.trailer[name].bits, name=name) for name in words.drops}
        for name, count in counts.items():
            with m.If(arrives & frame["last"]):
                m.d.sync += count.eq(0)
            with m.Elif(arrives & hit[f"is_{name}"] & ~count.all()):
                m.d.sync += count.eq(count + 1)
        trailer = dict.fromkeys(words.trailer, 0) | counts | frame | self.parameters
        word = Mux(
            frame["last"],
            word_of(struct_of(words.trailer), **trailer),
            word_of(struct_of(words.hit), layer=hit.hit_layer, **fields_of(hit, "xyz"), **frame),
        )

        # A word may start while the queue has room for it and for all that are on their way.
        depth = 1 << (self.latency + 2 * Queue.LATENCY).bit_length()
        m.submodules.results = results = Queue(words.hit, depth)
        level, left = Signal(range(depth + 1)), stages.delay(self.o.valid & self.o.ready, "left", reset=True)
        enters = stages.delay(arrives & (frame["last"] | hit.passes), "enters", reset=True)
        with m.If(enters != left):
            m.d.sync += level.eq(level + Mux(left, -1, 1))
        full = stages.delay(level >= depth - judged - 3, "full", reset=True)
        m.d.comb += [
            self.i.ready.eq(~full),
            results.i.payload.eq(stages.delay(word, "word")),
            results.i.valid.eq(enters),
            self.o.payload.eq(results.o.payload),
            self.o.valid.eq(results.o.valid),
            results.o.ready.eq(self.o.ready),
        ]
        return m

    def _entry(self, m: Module, address: Value) -> Any:
        """The module's entry, `_LOOKUP` clocks later. A write takes the same address lines."""
        layout, stages, load = entry_layout(self._config), Stages(m), self.tables.payload
        entries = to_integers(pack(layout, module_entries(self._config)))
        m.submodules.modules = table = ram(width_of(layout), len(entries), entries)
        write, read = table.write_port(), table.read_port()
        place = stages.delay(Mux(self.tables.valid, load.module, address), "address", _ADDRESS_STAGES)
        m.d.comb += [
            self.tables.ready.eq(1),
            write.en.eq(stages.delay(self.tables.valid & (load.module < len(entries)), "writes", _ADDRESS_STAGES)),
            write.data.eq(stages.delay(load.as_value()[: width_of(layout)], "loaded", _ADDRESS_STAGES)),
            write.addr.eq(place),
            read.addr.eq(place),
        ]
        return struct_of(layout)(stages.delay(read.data, "entry", _WORD_STAGES))
