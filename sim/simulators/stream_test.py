"""The cocotb test of every block: drive its streams under idle and back-pressure, and compare every output bit."""

import os
import pickle
import random
from collections import defaultdict
from functools import reduce
from pathlib import Path
from typing import Any

import cocotb
from cocotb.clock import Clock
from cocotb.triggers import FallingEdge, ReadOnly, RisingEdge

from tripletfit.sim.simulators.stream_job import JOB_VARIABLE, Job, Mismatch, Phase, Report


def _read(handle: Any) -> int | None:
    try:
        return int(str(handle.value), 2)
    except ValueError:
        return None


class _Stream:
    def __init__(self, dut: Any, name: str) -> None:
        self.name = name
        self.valid, self.ready, self.payload = (dut[f"{name}__{wire}"] for wire in ("valid", "ready", "payload"))
        self.begin([])

    def begin(self, words: list[int]) -> None:
        self.words, self.done = words, 0
        self.waiting = False  # a word is on offer and has not been taken
        self.offered: int | None = None

    @property
    def finished(self) -> bool:
        return self.done >= len(self.words)


class _Bench:
    """Inputs change on the falling edge, and all is sampled once that has settled: no race with either simulator."""

    def __init__(self, dut: Any, job: Job) -> None:
        self.dut, self.job, self.report = dut, job, Report()
        self.sources = [_Stream(dut, name) for name in job.inputs]
        self.sinks = [_Stream(dut, name) for name in job.outputs]
        self.random = random.Random(job.seed)
        self.probes: dict[int, list[str]] = defaultdict(list)
        for path, cycle in job.probes.items():
            self.probes[cycle].append(path)

    async def run(self) -> None:
        # From the first edge on: undriven inputs would spoil a bank's initial patterns, which have no reset.
        self._begin_reset()
        await RisingEdge(self.dut.clk)
        for number, phase in enumerate(self.job.phases):
            await self._run_phase(number, phase, 0)
            if self.report.faults:
                return
        await self._run_phase(len(self.job.phases), Phase("after the last word", {}, {}), self.job.drain_cycles)

    def _begin_reset(self) -> None:
        self.dut.rst.value = 1
        for source in self.sources:
            source.valid.value, source.payload.value = 0, 0
        for sink in self.sinks:
            sink.ready.value = 0

    async def _run_phase(self, number: int, phase: Phase, least_cycles: int) -> None:
        for stream in self.sources:
            stream.begin(phase.inputs.get(stream.name, []))
        for stream in self.sinks:
            stream.begin(phase.expected.get(stream.name, []))
        ins: list[int] = []
        outs: list[int] = []
        cycle = quiet = 0
        while cycle < least_cycles or not all(stream.finished for stream in (*self.sources, *self.sinks)):
            if cycle == phase.reset_after:
                await FallingEdge(self.dut.clk)
                self._begin_reset()
                return
            await FallingEdge(self.dut.clk)
            self.dut.rst.value = 0
            self._drive(phase, cycle)
            await ReadOnly()
            sent = [self._sample_source(source) for source in self.sources]
            received = [self._sample_sink(sink, number, phase) for sink in self.sinks]
            ins += [cycle] * any(sent)
            outs += [cycle] * any(received)
            for path in self.probes.pop(cycle - ins[0], []) if ins else []:
                self.report.probed[path] = _read(reduce(lambda scope, name: scope[name], path.split("."), self.dut))
            quiet = 0 if any(sent + received) or cycle < max(phase.hold_cycles, least_cycles) else quiet + 1
            if quiet > self.job.patience:
                left = ", ".join(f"{s.done} of {len(s.words)} on {s.name}" for s in (*self.sources, *self.sinks))
                self.report.faults.append(f"{phase.name}: hangs after {left}")
            if self.report.faults:
                return
            cycle += 1
            self.report.cycles += 1
        if ins and outs:
            self._check_timing(phase, outs[0] - ins[0], outs[-1] - ins[0] + 1)

    def _drive(self, phase: Phase, cycle: int) -> None:
        for source in self.sources:
            if not source.waiting:
                source.waiting = not source.finished and self.random.random() >= phase.idle
                source.valid.value = int(source.waiting)
                # Noise between the words shows up a block that looks at a payload without its valid.
                noise = self.random.getrandbits(len(source.payload)) if phase.idle else 0
                source.payload.value = source.words[source.done] if source.waiting else noise
        for sink in self.sinks:
            sink.ready.value = int(cycle >= phase.hold_cycles and self.random.random() >= phase.stall)

    def _sample_source(self, source: _Stream) -> bool:
        taken = source.waiting and _read(source.ready) == 1
        if taken:
            source.waiting, source.done = False, source.done + 1
        return taken

    def _sample_sink(self, sink: _Stream, number: int, phase: Phase) -> bool:
        valid = _read(sink.valid)
        word = _read(sink.payload) if valid else None
        if valid is None or (sink.waiting and (not valid or word != sink.offered)):
            self.report.faults.append(f"{phase.name}: word {sink.done} on {sink.name} changed before it was taken")
        elif valid and sink.finished:
            self.report.faults.append(f"{phase.name}: a word too many on {sink.name}")
        taken = bool(valid) and not sink.finished and _read(sink.ready) == 1
        sink.waiting, sink.offered = bool(valid) and not taken, word
        if taken:
            self.report.compared += 1
            if word != (expected := sink.words[sink.done]):
                self.report.mismatches += 1
                mismatch = Mismatch(number, sink.name, sink.done, expected, word)
                self.report.first_mismatch = self.report.first_mismatch or mismatch
            sink.done += 1
        return taken

    def _check_timing(self, phase: Phase, latency: int, cycles: int) -> None:
        if self.report.latency is None:
            self.report.latency = latency
        if phase.latency not in (None, latency):
            self.report.faults.append(f"{phase.name}: the latency is {latency}, not {phase.latency}")
        if phase.max_cycles is not None and cycles > phase.max_cycles:
            self.report.faults.append(f"{phase.name}: took {cycles} cycles, more than {phase.max_cycles}")


@cocotb.test()
async def streams_match_the_model(dut: Any) -> None:
    job_file = Path(os.environ[JOB_VARIABLE])
    bench = _Bench(dut, pickle.loads(job_file.read_bytes()))
    Clock(dut.clk, 10, "ns").start(start_high=False)
    await bench.run()
    job_file.with_suffix(".report").write_bytes(pickle.dumps(bench.report))
    assert bench.report.passed, bench.report
