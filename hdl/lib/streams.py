"""Flow control around datapaths that cannot be stalled."""

from amaranth import Module
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from tripletfit.hdl.compile.pipeline import Pipeline
from tripletfit.hdl.lib.delay_line import Stages
from tripletfit.hdl.lib.fifos import Queue
from tripletfit.hdl.lib.ports import fields_of, set_fields, stream_of, word_of
from tripletfit.model.arith.words import Layout


class StreamedPipeline(wiring.Component):
    """A pipeline between two valid/ready streams. It takes one word a clock while `o` does.

    `i` holds the graph's inputs and then the `passed` fields, and `o` the graph's outputs and then those fields.
    The passed fields wait in a queue, and a place in it is the credit for a place in the queue of results: so the
    pipeline never has to stop. `latency` is 1 + the pipeline's + `Queue.LATENCY`.
    """

    def __init__(self, pipeline: Pipeline, passed: Layout) -> None:
        self.pipeline, self._passed = pipeline, passed
        self.latency = 1 + pipeline.latency + Queue.LATENCY
        # The RAM of such a FIFO has one word less, and a power of two needs no logic to wrap its pointers.
        self.places = (1 << self.latency.bit_length()) + 1
        self.input_layout = {**pipeline.graph.input_layout, **passed}
        self.output_layout = {**pipeline.graph.output_layout, **passed}
        super().__init__({"i": In(stream_of(self.input_layout)), "o": Out(stream_of(self.output_layout))})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.pipeline = pipeline = self.pipeline
        m.submodules.waiting = waiting = Queue(self._passed, self.places)
        m.submodules.results = results = Queue(pipeline.graph.output_layout, self.places)

        stages, word = Stages(m), self.i.payload
        operands = word_of(pipeline.i.shape(), **fields_of(word, pipeline.graph.input_layout))
        in_flight = stages.delay(self.i.valid & self.i.ready, "in_flight", 1 + pipeline.latency, reset=True)
        m.d.comb += [
            set_fields(waiting.i.payload, **fields_of(word, self._passed)),
            waiting.i.valid.eq(self.i.valid),
            self.i.ready.eq(waiting.i.ready),
            pipeline.i.eq(stages.delay(operands, "operands")),
            results.i.payload.eq(pipeline.o),
            results.i.valid.eq(in_flight),
            set_fields(self.o.payload, **fields_of(results.o.payload), **fields_of(waiting.o.payload)),
            self.o.valid.eq(results.o.valid),
            results.o.ready.eq(self.o.ready),
            waiting.o.ready.eq(self.o.valid & self.o.ready),
        ]
        return m
