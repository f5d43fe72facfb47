"""The quality cuts, and each track's rank, as a step of the finder."""

from amaranth import Module
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from tripletfit.hdl.compile.pipeline import Pipeline
from tripletfit.hdl.compile.target import target_of
from tripletfit.hdl.finder.parts import framed_word
from tripletfit.hdl.lib.delay_line import Stages
from tripletfit.hdl.lib.ports import credit_stream, struct_of
from tripletfit.model.arith.words import Layout
from tripletfit.model.config import Config
from tripletfit.model.finding.cuts import track_cut_graph


class Cuts(wiring.Component):
    """Passes on the tracks within the cuts, each with its `quality`."""

    def __init__(self, config: Config, fit: Layout, hits: data.Layout) -> None:
        self._pipeline = Pipeline(track_cut_graph(config, fit), config.hardware.finder_stage_depth, target_of(config))
        self.latency, self.quality_bits = self._pipeline.latency, len(self._pipeline.o.quality)
        track = {"fit": struct_of(fit), "hits": hits}
        ranked = framed_word(**track, quality=self.quality_bits)
        super().__init__({"i": In(credit_stream(framed_word(**track))), "o": Out(credit_stream(ranked))})

    def elaborate(self, platform: object) -> Module:
        m, track = Module(), self.i.payload
        m.submodules.pipeline = pipeline = self._pipeline
        judged = Stages(m).delay(track, "judged", self.latency)
        valid = Stages(m).delay(self.i.valid, "valid", self.latency, reset=True)
        m.d.comb += [
            *(pipeline.i[name].eq(track.fit[name]) for name, _ in track.fit.shape()),
            pipeline.i.category.eq(track.hits.route),
            self.i.credit.eq(self.o.credit),
            self.o.valid.eq(valid & (pipeline.o.good | judged.end)),
            self.o.payload.fit.eq(judged.fit),
            self.o.payload.hits.eq(judged.hits),
            self.o.payload.quality.eq(pipeline.o.quality),
            self.o.payload.end.eq(judged.end),
        ]
        return m
