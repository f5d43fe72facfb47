"""The front end and the finder as one design, and a bench for the two."""

from dataclasses import replace
from typing import Any

from amaranth import Module
from amaranth.lib import wiring

from tripletfit.flows.board.bench import Script
from tripletfit.flows.board.exported import Build
from tripletfit.hdl.blocks import make_block
from tripletfit.hdl.design import design_of
from tripletfit.hdl.fingerprint import Cacheable
from tripletfit.model.base.names import DEFAULT_METHOD
from tripletfit.model.config import Config
from tripletfit.model.event_data.hits import Hits
from tripletfit.model.io.tables import Source
from tripletfit.sim.benches.bench import Bench
from tripletfit.sim.simulators.stream_job import Mismatch, Phase

_FRONT = "front_"


class Chain(Cacheable):
    """`i` is the front end's and `o` the finder's. The front end's other ports begin with `front_`."""

    def __init__(self, front_end: Any, finder: Any) -> None:
        self._front_end, self._finder = front_end, finder
        self._ports = {_outer(name): (front_end, name) for name in front_end.signature.members if name != "o"}
        self._ports |= {name: (finder, name) for name in finder.signature.members if name != "i"}
        super().__init__({outer: block.signature.members[name] for outer, (block, name) in self._ports.items()})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.front_end, m.submodules.finder = self._front_end, self._finder
        wiring.connect(m, self._front_end.o, self._finder.i)
        for outer, (block, name) in self._ports.items():
            wiring.connect(m, wiring.flipped(getattr(self, outer)), getattr(block, name))
        return m


def _outer(stream: str) -> str:
    return stream if stream == "i" else _FRONT + stream


class ChainScript:
    """Raw hits go in, and the tracks of the fixed engine must come out, whatever the blocks are set to."""

    def __init__(self, config: Config, method: str = DEFAULT_METHOD) -> None:
        builds = Build("front-end", config), Build("finder", config, method)
        self._blocks = [make_block(build.block, config, build.method) for build in builds]
        self._front_end, self._finder = map(Script, builds, self._blocks)
        self._phases: list[Phase] = []

    @property
    def config(self) -> Config:
        return self._finder.build.config

    def events(self, name: str, hits: Hits | Source, **traffic: Any) -> None:
        for script in (self._front_end, self._finder):
            script.events(name, hits, **traffic)
        self._phases.append(replace(self._finder.phases.pop(), inputs=self._front_end.phases.pop().inputs))

    def change(self, config: Config) -> None:
        for script in (self._front_end, self._finder):
            script.change(config)
        self._take_phases()

    def foreign_tables(self) -> None:
        for script in (self._front_end, self._finder):
            script.foreign_tables()
        self._take_phases()

    def read_all(self, name: str) -> None:
        for script in (self._front_end, self._finder):
            script.read_all(name)
        self._take_phases()

    def _take_phases(self) -> None:
        for phase in self._front_end.phases:
            inputs, expected = (
                {_outer(key): words for key, words in s.items()} for s in (phase.inputs, phase.expected)
            )
            self._phases.append(replace(phase, inputs=inputs, expected=expected))
        self._phases += self._finder.phases
        self._front_end.phases, self._finder.phases = [], []

    def bench(self) -> Bench:
        def explain(mismatch: Mismatch) -> str:
            script = self._front_end if mismatch.stream.startswith(_FRONT) else self._finder
            own = replace(mismatch, stream=mismatch.stream.removeprefix(_FRONT))
            return f"{self._phases[mismatch.phase].name}, {script.explain(own)}"

        design = design_of(Chain(*(block.component for block in self._blocks)), "chain")
        latency = sum(block.latency for block in self._blocks)
        return Bench(design, self._phases, explain, latency, patience=self._finder.patience)
