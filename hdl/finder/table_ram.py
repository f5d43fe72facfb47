"""The memory of a table that several pipelines read, and that the block's `tables` stream can overwrite."""

from amaranth import Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from tripletfit.hdl.lib.delay_line import Stages
from tripletfit.hdl.lib.ram import ram


class TableRam(wiring.Component):
    """`word[k]` answers `address[k]` after `LATENCY` clocks, unless the table is being written.

    A block RAM has two ports, so two readers share a copy, and the first of them lends its port to the writes.
    """

    LATENCY = 2

    def __init__(self, width: int, words: list[int], readers: int) -> None:
        self._width, self._words, address = width, words, range(len(words))
        write = {"write": In(1), "write_address": In(address), "write_word": In(width)}
        super().__init__(write | {"address": In(address).array(readers), "word": Out(width).array(readers)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        stages = Stages(m)
        for reader, (address, word) in enumerate(zip(self.address, self.word, strict=True)):
            if reader % 2 == 0:
                m.submodules[f"copy_{reader // 2}"] = memory = ram(self._width, len(self._words), self._words)
                port, shared = memory.write_port(), Signal.like(address, name=f"shared_{reader}")
                m.d.comb += [shared.eq(Mux(self.write, self.write_address, address)), port.addr.eq(shared)]
                m.d.comb += [port.en.eq(self.write), port.data.eq(self.write_word)]
            answer = stages.read(memory.read_port(), address if reader % 2 else shared)
            m.d.comb += word.eq(stages.delay(answer, f"word_{reader}"))
        return m
