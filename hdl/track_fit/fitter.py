"""The whole track fit, for the `track-fit` block and for the finder."""

from amaranth import Module
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from tripletfit.hdl.compile.pipeline import Pipeline
from tripletfit.hdl.lib.ports import fields_of, set_fields, stream_of
from tripletfit.hdl.track_fit.core import TrackFitCore
from tripletfit.hdl.track_fit.preparation import Preparation
from tripletfit.model.arith.words import Format, Layout
from tripletfit.model.config import Config
from tripletfit.model.fixed.hit_word import hit_layout, triplet_layout
from tripletfit.model.fixed.preparation.program import preparation


class TrackFitter(wiring.Component):
    """Fits tracks of up to `hits` hits, a triplet each `hardware.track_interval`, and at most a hit a clock.

    `i`: three hit words, `end`, and the `passed` fields.
    `o`: the fit, and the `passed` fields of the `end` word. `latency` counts from that word of the longest track.
    """

    def __init__(self, config: Config, method: str, passed: Layout, depth: int, hits: int) -> None:
        program, self._beam = preparation(config, method), int(config.beam.constrain)
        self.preparation = Preparation(config, program, passed, depth, hits) if program else None
        self.core = TrackFitCore(config, method, passed, depth, hits + self._beam)
        self.latency = self.latency_for(hits)
        fields = triplet_layout(hit_layout(config))
        self.input_layout, self.output_layout = {**fields, "end": Format(1), **passed}, self.core.output_layout
        super().__init__({"i": In(stream_of(self.input_layout)), "o": Out(stream_of(self.output_layout))})

    def latency_for(self, hits: int) -> int:
        """Prepared triplets wait for a folded core, so there this is the most for a lone track."""
        if not self.preparation:
            return self.core.latency
        waiting = (hits - 2 + self._beam) * (self.core.interval - 1)
        return self.core.latency + self.preparation.cycles(hits) - (hits - 3) + waiting

    @property
    def has_fixed_timing(self) -> bool:
        return not self.preparation or self.core.interval == 1

    def interval_for(self, hits: int) -> int:
        """The clocks from one such track to the next."""
        return max(hits * bool(self.preparation), (hits - 2 + self._beam) * self.core.interval)

    def entry(self, step: str, item: int, hits: int) -> tuple[Pipeline, str, int]:
        """A step's pipeline, its path, and when an item of a lone track reaches it, from the first word on."""
        triplets, core_starts = hits - 2 + self._beam, 0
        if self.preparation:
            for this, start in zip(self.preparation.passes, self.preparation.pass_starts(hits), strict=False):
                if step in this.pipelines:
                    return this.pipelines[step], f"preparation.{step}", start + this.start_of(step) + item
            core_starts = self.preparation.cycles(hits) - (triplets - 1)
        return self.core.pipelines[step], f"core.{step}", core_starts + self.core.entry_cycle(step, item, triplets)

    def elaborate(self, platform: object) -> Module:
        m, first = Module(), self.preparation or self.core
        m.submodules.core = self.core
        if self.preparation:
            m.submodules.preparation = self.preparation
            wiring.connect(m, self.preparation.o, self.core.i)
        m.d.comb += [
            set_fields(first.i.payload, **fields_of(self.i.payload, first.input_layout)),
            first.i.valid.eq(self.i.valid),
            self.i.ready.eq(first.i.ready),
        ]
        wiring.connect(m, self.core.o, wiring.flipped(self.o))
        return m
