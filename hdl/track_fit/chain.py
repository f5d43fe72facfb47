"""Joining free-running pipelines: every value is known by its name and by the cycle in which it appears."""

from collections.abc import Mapping, Sequence

from amaranth import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import data

from tripletfit.hdl.compile.target import Target
from tripletfit.hdl.lib.delay_line import Beat, DelayLine
from tripletfit.hdl.lib.ports import shape_of
from tripletfit.hdl.lib.ram import ram
from tripletfit.hdl.lib.turns import chosen, turn_among
from tripletfit.hdl.track_fit.passes import Pass
from tripletfit.model.arith.program import OPENS, Compute, Previous, RunningSum
from tripletfit.model.arith.words import Layout

READ_CYCLES = 2
"""From a RAM's address to its word in a register."""


class Chain:
    """`now` counts the cycles since the values that it was made with. Only those named in `control` are reset.

    Reading a value adds the registers that delay it, so read outside of any `m.If`. A program's steps read the
    values `opens`, and `counts`, which says that there is an item. With a `beat`, items come only in its cycle 0.
    """

    def __init__(
        self,
        m: Module,
        name: str,
        values: Mapping[str, Value],
        control: tuple[str, ...],
        target: Target,
        beat: Beat | None = None,
    ) -> None:
        self._m, self._name, self._control, self._beat = m, name, control, beat
        self._target = target
        self._lines: dict[str, tuple[int, DelayLine]] = {}
        self.now = 0
        self.add(values)

    def __contains__(self, name: str) -> bool:
        return name in self._lines

    def __getitem__(self, name: str) -> Value:
        return self.at(name, self.now)

    def at(self, name: str, cycle: int) -> Value:
        since, line = self._lines[name]
        return line[self._beat.registers(cycle - since) if self._beat and name not in self._control else cycle - since]

    def add(self, values: Mapping[str, Value]) -> None:
        for name, value in values.items():
            label, resets = f"{self._name}_{name}_at{self.now}", name in self._control
            enable = self._beat[self.now] if self._beat and not resets else None
            line = DelayLine(
                self._m, Value.cast(value), label, enable=enable, reset=resets, ram_from=0, target=self._target
            )
            self._lines[name] = self.now, line

    def run(self, step: Compute | RunningSum | Previous, within: Pass, formats: Layout, period: int = 1) -> None:
        """Start a step now, and move on to its outputs. The items of a sequence follow each other by `period`."""
        m, started = self._m, self.now
        if not isinstance(step, Compute):
            self._remember(step, formats)
            return
        m.submodules[step.name] = pipeline = within.pipelines[step.name]
        if self._beat:
            m.d.comb += pipeline.beat.eq(self._beat[started - 1])
        inputs = {name: self[name] for name in step.graph.inputs if name not in step.priors}
        self.now += pipeline.latency
        self.add({name: pipeline.o[name] for name in step.graph.outputs})
        inputs |= {name: self.at(output, started + period) for name, output in step.priors.items()}
        m.d.comb += [pipeline.i[name].eq(value) for name, value in inputs.items()]

    def _remember(self, step: RunningSum | Previous, formats: Layout) -> None:
        """Either takes one clock."""
        outputs = {name: Signal(shape_of(formats[name]), name=name, reset_less=True) for name in step.sources}
        opens, counts, updates = self[OPENS], self["counts"], []
        for name, output in outputs.items():
            source = self[step.sources[name]]
            if isinstance(step, RunningSum):
                updates.append(output.eq(Mux(opens, 0, output) + source))
            else:
                latest = Signal.like(output, name=f"{name}_latest", reset_less=True)
                updates += [latest.eq(source), output.eq(Mux(opens, 0, latest))]
        with self._m.If(counts):
            self._m.d.sync += updates
        self.now += 1
        self.add(outputs)

    def fetch(self, name: str, source: "Chain", fields: Sequence[str], cycle: int, depth: int, parts: int) -> None:
        """Keep the `fields` that `source` has in some `cycle` in a RAM, and have those at `address` ready now.

        Between beats there is time to write and read them in several `parts`, which makes the RAM narrow and deep.
        """
        m, now = self._m, self.now
        layout = data.StructLayout({field: source.at(field, cycle).shape() for field in fields})
        bits, writes = -(-layout.size // parts), range(cycle, cycle + parts)
        m.submodules[name] = memory = ram(bits, depth << (parts - 1).bit_length())
        writer, reader = memory.write_port(), memory.read_port()
        words = (Cat(source.at(field, at) for field in fields) for at in writes)
        place, turn = source._place(f"{name}_write", writes)
        write = [
            writer.addr.eq(place),
            writer.data.eq(chosen(turn, [word[part * bits :][:bits] for part, word in enumerate(words)])),
            writer.en.eq(Cat(source.at("counts", at) for at in writes).any()),
        ]
        m.d["sync" if parts > 1 else "comb"] += write

        arrivals = range(now - parts + 1, now + 1)
        m.d.comb += reader.addr.eq(self._place(f"{name}_read", [at - READ_CYCLES for at in arrivals])[0])
        word, pieces = Signal(bits, name=f"{name}_word", reset_less=True), [f"{name}_part{at}" for at in range(parts)]
        m.d.sync += word.eq(reader.data)
        for piece, self.now in zip(pieces, arrivals, strict=True):
            self.add({piece: word})
        whole = data.View(layout, Cat(self[piece] for piece in pieces)[: layout.size])
        self.add({field: whole[field] for field in fields})

    def _place(self, name: str, cycles: Sequence[int]) -> tuple[Value, Value]:
        """In each of the `cycles`, where the part of that turn lies in a RAM; and the turn."""
        turn = turn_among(self._m, name, cycles, self._beat) if self._beat and len(cycles) > 1 else Const(0, 0)
        return Cat(turn, chosen(turn, [self.at("address", cycle) for cycle in cycles])), turn
