"""A cocotb test that knows an export only by its ports and files, and drives it with cocotbext-axi."""

import json
import os
import random
from pathlib import Path

import cocotb
from cocotb.clock import Clock
from cocotb.triggers import ClockCycles, FallingEdge, RisingEdge
from cocotbext.axi import AxiStreamBus, AxiStreamSink, AxiStreamSource

FRAMES = 60


def frames_of(folder, port):
    """The port's vectors as lists of tdata, split after each word with tlast."""
    used = sum(field["bits"] for field in port["fields"])
    frames = [[]]
    for line in (folder / port["vectors"]).read_text().split():
        last, data = divmod(int(line, 16), 1 << used)
        frames[-1].append(data)
        if last:
            frames.append([])
    return frames[:FRAMES], used


@cocotb.test(timeout_time=100, timeout_unit="us")
async def frames_come_back_fitted(dut):
    folder, chance = Path(os.environ["EXPORT"]), random.Random(1)
    ports = json.loads((folder / "manifest.json").read_text())["details"]["ports"]
    (sent, used), (expected, _) = (frames_of(folder, ports[name]) for name in ("s_axis", "m_axis"))
    source = AxiStreamSource(AxiStreamBus.from_prefix(dut, "s_axis"), dut.clk, dut.rst, byte_lanes=1)
    sink = AxiStreamSink(AxiStreamBus.from_prefix(dut, "m_axis"), dut.clk, dut.rst, byte_lanes=1)
    for end in (source, sink):
        end.set_pause_generator(iter(lambda: chance.random() < 0.3, None))
    dut.rst.value = 1
    Clock(dut.clk, 8, "ns").start(start_high=False)
    await ClockCycles(dut.clk, 2)
    dut.rst.value = 0

    spare = len(dut.s_axis_tdata) - used
    for frame in sent:
        await source.send([chance.getrandbits(spare) << used | word for word in frame])  # padding must not matter
    assert len(expected) == FRAMES
    for frame in expected:
        assert (await sink.recv()).tdata == frame
    await ClockCycles(dut.clk, 20)
    assert sink.empty()

    sink.clear_pause_generator()
    sink.pause = True
    await source.send(sent[0])
    await RisingEdge(dut.m_axis_tvalid)
    await FallingEdge(dut.clk)
    dut.rst.value = 1
    await RisingEdge(dut.clk)
    assert dut.m_axis_tvalid.value == 0  # already in the first clock of a reset
