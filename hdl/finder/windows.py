"""A window table between its two pipelines: from hits to its address, and from its word to the window."""

from collections.abc import Mapping
from typing import Any

from amaranth import Cat, Module
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from tripletfit.hdl.compile.pipeline import Pipeline
from tripletfit.hdl.compile.target import target_of
from tripletfit.hdl.finder.addresses import WINDOW
from tripletfit.hdl.finder.parts import framed_word
from tripletfit.hdl.lib.delay_line import Stages
from tripletfit.hdl.lib.ports import credit_stream, struct_of
from tripletfit.hdl.lib.ram import ram
from tripletfit.model.arith.graph import build_graph
from tripletfit.model.arith.value import port
from tripletfit.model.arith.words import pack, to_integers, width_of
from tripletfit.model.config import Config
from tripletfit.model.finding.barrel_windows import HitSignals, Table, hit_ports

# Block RAM is slow to give its word, so a register follows it.
_READ_STAGES = 2


class WindowLookup(wiring.Component):
    """Passes each `context` on with its `window`, or with `empty` if it has none. `load` writes a word of the table.

    `hits` has the field of the context for each of the table's hits. With none, the context is the one hit.
    """

    def __init__(self, table: Table, context: data.Layout, config: Config, hits: tuple[str, ...] = ()) -> None:
        self._table, self._hits = table, hits
        depth, target = config.hardware.finder_stage_depth, target_of(config)
        signals = [hit_ports(name) for name in table.rule.hits]
        ports = [field for hit in signals for field in hit]
        word = {name: port(name, field) for name, field in table.layout.items()}
        self._address = Pipeline(
            build_graph(ports, {"bin": table.axes[0].bin_signal(table.rule.key(*signals))}), depth, target
        )
        self._window = Pipeline(build_graph([*ports, *word.values()], table.rule.window(word, *signals)), depth, target)
        self.latency = self._address.latency + _READ_STAGES + self._window.latency
        load = {"enable": 1, "address": range(table.depth), "word": width_of(table.layout)}
        super().__init__(
            {
                "i": In(credit_stream(framed_word(context=context))),
                "o": Out(credit_stream(framed_word(context=context, window=WINDOW, empty=1))),
                "load": In(data.StructLayout(load)),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m, table, entered = Module(), self._table, self.i.payload
        m.submodules.address, m.submodules.window = address, window = self._address, self._window
        words = to_integers(pack(table.layout, table.words))
        m.submodules.table = memory = ram(width_of(table.layout), table.depth, words)
        load, read = memory.write_port(), memory.read_port()
        m.d.comb += [load.en.eq(self.load.enable), load.addr.eq(self.load.address), load.data.eq(self.load.word)]

        addressed = Stages(m).delay(entered, "addressed", address.latency)
        looked_up = Stages(m).delay(addressed, "looked_up", _READ_STAGES)
        finished = Stages(m).delay(looked_up, "finished", window.latency)
        for pipeline, stage in ((address, entered), (window, looked_up)):
            for name, hit in self._hits_of(stage.context).items():
                m.d.comb += [pipeline.i[f"{name}_{field}"].eq(hit[field]) for field in HitSignals._fields]

        hits = self._hits_of(addressed.context).values()
        radial_bins = [hit.radial_bin[: axis.bits] for hit, axis in zip(hits, table.axes[1:], strict=True)]
        word = struct_of(table.layout)(Stages(m).delay(read.data, "word", _READ_STAGES - 1))
        m.d.comb += [
            read.addr.eq(Cat(*reversed(radial_bins), address.o.bin)),
            *(window.i[name].eq(word[name]) for name in table.layout),
            *(self.o.payload.window[name].eq(window.o[name]) for name in WINDOW.members),
            self.o.payload.empty.eq(window.o.empty),
            self.o.payload.context.eq(finished.context),
            self.o.payload.end.eq(finished.end),
            self.o.valid.eq(Stages(m).delay(self.i.valid, "valid", self.latency, reset=True)),
            self.i.credit.eq(self.o.credit),
        ]
        return m

    def _hits_of(self, context: Any) -> Mapping[str, Any]:
        return dict(zip(self._table.rule.hits, [context[field] for field in self._hits] or [context], strict=True))
