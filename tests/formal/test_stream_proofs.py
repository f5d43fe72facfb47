"""Proofs for all time, under any traffic and any resets, that the stream stages lose, repeat and reorder nothing."""

import pytest
from amaranth import Assert, Cat, Const, Module
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from support.formal import FollowOneWord, plant, verdict
from tripletfit.hdl.compile.pipeline import Pipeline
from tripletfit.hdl.lib import delay_line, fifos
from tripletfit.hdl.lib.delay_line import Stages
from tripletfit.hdl.lib.fifos import Buffer, CreditFifo, Queue
from tripletfit.hdl.lib.ports import stream_of
from tripletfit.hdl.lib.streams import StreamedPipeline
from tripletfit.model.arith.graph import build_graph
from tripletfit.model.arith.value import port
from tripletfit.model.arith.words import Format

BIT = {"bit": Format(1)}


class Credited(wiring.Component):
    """A delay that cannot stall, in front of a `CreditFifo`."""

    i: In(stream_of(BIT))
    o: Out(stream_of(BIT))

    def elaborate(self, platform):
        m = Module()
        m.submodules.fifo = fifo = CreditFifo(self.o.payload.shape(), 2)
        wiring.connect(m, fifo.o, wiring.flipped(self.o))
        m.d.comb += [
            self.i.ready.eq(fifo.i.credit),
            fifo.i.valid.eq(Stages(m).delay(self.i.valid & self.i.ready, "taken", 2, reset=True)),
            fifo.i.payload.eq(Stages(m).delay(self.i.payload, "word", 2)),
        ]
        return m


class RingAgainstRegisters(wiring.Component):
    bit: In(1)

    def elaborate(self, platform):
        m = Module()
        ring, registers = delay_line.through_ram(m, self.bit, 18, "ring"), Stages(m).delay(self.bit, "registers", 18)
        m.d.comb += Assert((ring == registers) | ~Stages(m).delay(Const(1), "filled", 18))
        return m


def queue():
    return FollowOneWord(Queue(BIT, 5), Queue.LATENCY)


def streamed_pipeline():
    operand = port("operand", Format(1))
    stage = StreamedPipeline(Pipeline(build_graph([operand], {"inverse": ~operand})), BIT)
    stage.places = 3  # too few for the full rate, which makes the credits work all the harder
    return FollowOneWord(stage, stage.latency, lambda word: Cat(~word[0], word[1]))


def buffer(depth=4):
    return FollowOneWord(Buffer(stream_of(BIT), depth), 1)


def credit_fifo():
    return FollowOneWord(Credited(), 3)


@pytest.fixture(autouse=True)
def short_fifo(monkeypatch):
    monkeypatch.setattr(CreditFifo, "DEPTH", 6)  # the least that gives credit whenever it is empty


@pytest.mark.parametrize(
    "harness",
    [queue, streamed_pipeline, buffer, lambda: buffer(1), lambda: buffer(3), credit_fifo, RingAgainstRegisters],
)
def test_it_is_proven(harness, tmp_path):
    assert verdict(harness(), tmp_path) == "PASS"


BUGS = {
    "loses a stalled word": (queue, Queue, "elaborate", "self.o.ready | ~self.o.valid", "1"),
    "repeats a word": (queue, Queue, "elaborate", "valid.eq(fetched)", "valid.eq(fetched | self.o.valid)"),
    "gives no credits": (streamed_pipeline, StreamedPipeline, "elaborate", "ready.eq(waiting.i.ready)", "ready.eq(1)"),
    "survives a reset": (streamed_pipeline, StreamedPipeline, "elaborate", "reset=True", "reset=False"),
    "mixes up the tags": (streamed_pipeline, StreamedPipeline, "elaborate", "self.o.valid & self.o.ready", "1"),
    "overwrites its oldest word": (buffer, fifos, "_ring", "write.en.eq(not_full)", "write.en.eq(1)"),
    "overflows by one": (credit_fifo, CreditFifo, "elaborate", "<= self._most", "<= self._most + 1"),
    "is a clock short": (RingAgainstRegisters, delay_line, "through_ram", "laps - 1", "laps - 2"),
}


@pytest.mark.parametrize("bug", BUGS)
def test_a_planted_bug_fails_its_proof(bug, monkeypatch, tmp_path):
    harness, *change = BUGS[bug]
    plant(monkeypatch, *change)
    assert verdict(harness(), tmp_path) == "FAIL"
