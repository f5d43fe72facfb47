"""Joining free-running pipelines: every value is known by its name and by the cycle in which it appears."""

from collections.abc import Mapping

from amaranth import Module, Mux, Signal, Value
from amaranth.lib import data

from tripletfit.hdl.compile.pipeline import Pipeline
from tripletfit.hdl.lib.delay_line import DelayLine
from tripletfit.hdl.lib.ports import word_of
from tripletfit.hdl.lib.ram import ram
from tripletfit.model.fixed.track.wiring import PRIOR

READ_CYCLES = 2
"""From a RAM's address to its word in a register."""


def recurs(pipeline: Pipeline) -> bool:
    return any(name.startswith(PRIOR) for name in pipeline.graph.inputs)


class Chain:
    """`now` counts the cycles since the values that it was made with. Only those named in `control` are reset.

    Reading a value adds the registers that delay it, so read outside of any `m.If`.
    """

    def __init__(
        self, m: Module, name: str, values: Mapping[str, Value], control: tuple[str, ...] = ("valid",)
    ) -> None:
        self._m, self._name, self._control = m, name, control
        self._lines: dict[str, tuple[int, DelayLine]] = {}
        self.now = 0
        self.add(values)

    def __contains__(self, name: str) -> bool:
        return name in self._lines

    def __getitem__(self, name: str) -> Value:
        return self.at(name, self.now)

    def at(self, name: str, cycle: int) -> Value:
        since, line = self._lines[name]
        return line[cycle - since]

    def add(self, values: Mapping[str, Value]) -> None:
        for name, value in values.items():
            label, resets = f"{self._name}_{name}_at{self.now}", name in self._control
            self._lines[name] = self.now, DelayLine(self._m, Value.cast(value), label, reset=resets, ram_from=0)

    def run(self, name: str, pipeline: Pipeline, period: int = 0) -> None:
        """Feed a pipeline now, and move on to its outputs.

        Its `prior_` inputs get its outputs of `period` cycles ago, or 0 where the value `fresh` holds.
        """
        m = self._m
        m.submodules[name] = pipeline
        started, self.now = self.now, self.now + pipeline.latency
        for field in pipeline.graph.inputs:
            if not field.startswith(PRIOR):
                m.d.comb += pipeline.i[field].eq(self.at(field, started))
        self.add({field: pipeline.o[field] for field in pipeline.graph.outputs})
        for field in pipeline.graph.inputs:
            if field.startswith(PRIOR):
                state = Signal.like(pipeline.i[field], name=f"{name}_{field}", reset_less=True)
                earlier = self.at(field.removeprefix(PRIOR), started + period - 1)
                m.d.sync += state.eq(Mux(self.at("fresh", started - 1), 0, earlier))
                m.d.comb += pipeline.i[field].eq(state)

    def fetch(self, name: str, fields: Mapping[str, Value], depth: int, write_address: Value, write: Value) -> None:
        """Keep `fields` in a RAM, and have those at the value `address` ready now."""
        if not fields:
            return
        m, layout = self._m, data.StructLayout({field: value.shape() for field, value in fields.items()})
        m.submodules[name] = memory = ram(layout.size, depth)
        writer, reader = memory.write_port(), memory.read_port()
        m.d.comb += [writer.addr.eq(write_address), writer.data.eq(word_of(layout, **fields)), writer.en.eq(write)]
        m.d.comb += reader.addr.eq(self.at("address", self.now - READ_CYCLES))
        word = Signal(layout, name=f"{name}_word", reset_less=True)
        m.d.sync += word.eq(reader.data)
        self.add({field: word[field] for field in fields})
