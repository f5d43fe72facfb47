"""A cocotb test that knows a front end's registers only from its SystemRDL file, and drives them with cocotbext-axi."""

import csv
import json
import os
import random
from pathlib import Path

import cocotb
from cocotb.clock import Clock
from cocotb.triggers import ClockCycles
from cocotbext.axi import AxiLiteBus, AxiLiteMaster, AxiResp, AxiStreamBus, AxiStreamSink, AxiStreamSource
from systemrdl import RDLCompiler

from support.axi_bench import frames_of

FOLDER = Path(os.environ["WORK"])


class Block:
    def __init__(self, dut):
        self.dut, chance, compiler = dut, random.Random(1), RDLCompiler()
        compiler.compile_file(next((FOLDER / "export").glob("*.rdl")))
        self.registers = {register.inst_name: register for register in compiler.elaborate().top.registers()}
        self.ports = json.loads((FOLDER / "export/manifest.json").read_text())["details"]["ports"]
        self.master = AxiLiteMaster(AxiLiteBus.from_prefix(dut, "s_axil"), dut.clk, dut.rst)
        self.hits, self.tables, self.sink = (
            end(AxiStreamBus.from_prefix(dut, name), dut.clk, dut.rst, byte_lanes=1)
            for end, name in (
                (AxiStreamSource, "s_axis"),
                (AxiStreamSource, "s_axis_tables"),
                (AxiStreamSink, "m_axis"),
            )
        )
        writes, reads = self.master.write_if, self.master.read_if
        for end in (
            writes.aw_channel,
            writes.w_channel,
            writes.b_channel,
            reads.ar_channel,
            reads.r_channel,
            self.sink,
        ):
            end.set_pause_generator(iter(lambda: chance.random() < 0.4, None))
        Clock(dut.clk, 8, "ns").start(start_high=False)

    async def reset(self):
        self.dut.rst.value = 1
        await ClockCycles(self.dut.clk, 2)
        self.dut.rst.value = 0

    async def read(self, name):
        answer = await self.master.read(self.registers[name].absolute_address, 4)
        assert answer.resp == AxiResp.OKAY, name
        return int.from_bytes(answer.data, "little")

    async def write(self, register, value):
        address = self.registers[register].absolute_address if isinstance(register, str) else register
        return (await self.master.write(address, value.to_bytes(4, "little"))).resp

    def frames(self, port, file):
        return [frame for frame in frames_of(FOLDER, self.ports[port] | {"vectors": file})[0] if frame]

    async def send(self, frames):
        for frame in frames:
            await self.hits.send(frame)

    async def expect(self, frames):
        for frame in frames:
            assert (await self.sink.recv()).tdata == frame


@cocotb.test(timeout_time=200, timeout_unit="us")
async def registers_are_as_the_map_says(dut):
    block = Block(dut)
    await block.reset()
    fields = {name: register.fields()[0] for name, register in block.registers.items()}
    for name, field in fields.items():
        address, first = block.registers[name].absolute_address, field.get_property("reset")
        if field.is_sw_readable:
            assert await block.read(name) == first, name
        else:
            assert (await block.master.read(address, 4)).resp == AxiResp.SLVERR
        if not field.is_sw_writable:
            assert await block.write(name, 1) == AxiResp.SLVERR
        elif field.width > 8:
            assert await block.write(name, 0xFFFFFFFF) == AxiResp.OKAY
            await block.master.write(address + 1, b"\0")
            assert await block.read(name) == ((1 << field.width) - 1) & 0xFFFF00FF, name
            await block.write(name, first)
    used = {register.absolute_address for register in block.registers.values()}
    for address in {*range(0, 0x140, 4), 0x400, 0x808, 0xFFC} - used:
        assert await block.write(address, 1) == (await block.master.read(address, 4)).resp == AxiResp.SLVERR


@cocotb.test(timeout_time=200, timeout_unit="us")
async def a_change_waits_for_the_end_of_the_event(dut):
    """The block gets only the sectors 1 and 2, so it knows that an event is over when the next one begins."""
    block = Block(dut)
    await block.reset()
    sent, before, after = (
        block.frames(*each) for each in (("s_axis", "in.hex"), ("m_axis", "before.hex"), ("m_axis", "after.hex"))
    )
    assert all(old != new for old, new in zip(before, after, strict=True))
    await block.send(sent[:1])
    await block.expect(before[:1])
    await block.write("hold", 1)
    await block.tables.send(*block.frames("s_axis_tables", "settings/tables.hex"))
    await block.send(sent[1:])
    await block.expect(before[1:2])
    await block.tables.wait()
    assert (await block.read("held"), block.sink.empty()) == (1, True)
    assert await block.read("config_hash") == await block.read("build_hash")
    with (FOLDER / "settings/writes.csv").open() as file:
        for row in csv.DictReader(file):
            assert await block.write(int(row["address"]), int(row["value"])) == AxiResp.OKAY
    await block.expect(after[2:])

    summary = json.loads((FOLDER / "settings/manifest.json").read_text())["details"]
    assert [await block.read(name) for name in ("apply", "hold", "refused")] == [0, 0, 0]
    assert (await block.read("frames"), await block.read("config_hash")) == (len(sent), summary["config_hash"])
    assert await block.read("elsewhere") > 0
    await block.write("clear", 1)
    assert [await block.read(name) for name in ("frames", "elsewhere")] == [0, 0]

    # Settings that are written but not applied change nothing, and those in force outlast a reset.
    await block.write("beam_x", 0)
    await block.reset()
    await block.send(sent)
    await block.expect(after)
    assert await block.read("frames") == len(sent)
