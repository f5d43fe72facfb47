"""The bench of a block as it goes onto a board: on the user's events, or else through its registers."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from tripletfit.flows.board.coding import traffic_of
from tripletfit.flows.board.exported import Build
from tripletfit.flows.board.settings import load_of, register_writes
from tripletfit.hdl.blocks import Block
from tripletfit.hdl.control.register_map import ADDRESS_BITS, CHANNELS, DATA_BITS, OKAY, SLVERR, Counts
from tripletfit.hdl.design import design_of
from tripletfit.model.arith.words import Layout, Words, pack, to_integers, unpack
from tripletfit.model.config import Config, with_settings
from tripletfit.model.event_data.hits import Hits
from tripletfit.model.io.tables import Source
from tripletfit.model.simulation.events import simulate
from tripletfit.sim.benches.bench import Bench, fields_of, first_wrong_field
from tripletfit.sim.benches.front_end import hits_on_modules
from tripletfit.sim.simulators.stream_job import Mismatch, Phase

_EVENTS, _TRACKS, _RAW_HITS = 3, 6, 100
_ALL_BYTES, _NOWHERE = 0xF << DATA_BITS, (1 << ADDRESS_BITS) - 4


class Script:
    """Phases for a block, each with what the model expects of the configuration that is in force then."""

    def __init__(self, build: Build, block: Block) -> None:
        self.build, self._block, self.phases, self.patience = build, block, list[Phase](), 0
        self._registers = {each.name: each for each in block.controls.registers}
        self._values = {name: each.initial & each.mask for name, each in self._registers.items() if "r" in each.access}
        self._layouts: dict[str, Layout] = {}

    def events(self, name: str, hits: Hits | Source, **traffic: Any) -> None:
        words = traffic_of(self.build, hits)
        expected = words.expected()
        self.patience, self._layouts = max(self.patience, expected.patience), {"o": words.item, "last": words.trailer}
        self.phases.append(
            Phase(name, {"i": to_integers(words.inputs())}, {"o": to_integers(expected.words)}, **traffic)
        )
        for register, total in totals(self._block.controls.counts, expected.words).items() if self._registers else ():
            self._values[register] += total

    def foreign_tables(self) -> None:
        """A load of empty words under another header, which must change nothing."""
        shape = self._block.controls.table_shape
        if shape is not None and (load := load_of(self.build, ~shape)):
            layout, words = load
            fields = unpack(layout, words[1:])
            emptied = {
                name: values * (name in ("address", "table", "module", "last")) for name, values in fields.items()
            }
            words = np.concatenate([words[:1], pack(layout, emptied)])
            self.phases.append(Phase("tables of another shape", {"tables": to_integers(words)}, {}))
            self._values["refused"] = 1

    def change(self, config: Config, **traffic: Any) -> None:
        """As `tripletfit settings` has it done."""
        self.build = self.build.changed_to(config)
        if load := load_of(self.build, self._block.controls.table_shape):
            self.phases.append(Phase("loading tables", {"tables": to_integers(load[1])}, {}))
            self._values["refused"] = 0
        if writes := register_writes(self.build):
            self.write("writing the settings", writes, OKAY, **traffic)
            written = {name: dict(writes)[each.address] for name, each in self._registers.items() if each.is_setting}
            self._values |= written | {"config_hash": written["next_hash"]}

    def write(self, name: str, writes: Sequence[tuple[int, int]], response: int, **traffic: Any) -> None:
        inputs = {"aw": [address for address, _ in writes], "w": [value | _ALL_BYTES for _, value in writes]}
        self.phases.append(Phase(name, inputs, {"b": [response] * len(writes)}, **traffic))

    def read_all(self, name: str, **traffic: Any) -> None:
        """It waits at first, for the counters to take up the last trailer."""
        addresses = [*(self._registers[each].address for each in self._values), _NOWHERE]
        words, wait = [*self._values.values(), SLVERR << DATA_BITS], len(self._block.controls.counts.trailer) + 8
        self.phases.append(Phase(name, {"ar": addresses}, {"r": words}, hold_cycles=wait, **traffic))

    def bench(self) -> Bench:
        design = design_of(self._block.component, self._block.identifier)

        def explain(mismatch: Mismatch) -> str:
            return f"{self.phases[mismatch.phase].name}, {self.explain(mismatch)}"

        return Bench(design, self.phases, explain, self._block.latency, patience=self.patience)

    def explain(self, mismatch: Mismatch) -> str:
        layout, what = (self._layouts | CHANNELS)[mismatch.stream], f"word {mismatch.index}"
        if mismatch.stream == "r":
            what = [*self._values, "an address outside the map"][mismatch.index]
        elif fields_of(layout, mismatch.expected).get("last"):
            layout = self._layouts["last"]
        return f"{what}: {first_wrong_field(layout, mismatch)}"


def totals(counts: Counts, outputs: Words) -> dict[str, int]:
    """What these words add to each counter."""
    if not counts.fields:
        return {}
    fields = unpack(counts.trailer, outputs)
    steps = {
        step: np.array([fields[name][fields["last"] > 0] for name in names]) for step, names in counts.fields.items()
    }
    lost = {f"{step}_lost": np.maximum(steps[step] - room, 0) for step, room in counts.capacities.items()}
    return {name: int(values.sum()) for name, values in (steps | lost).items()}


def board_bench(build: Build, block: Block, hits: Hits | Source | None = None, seed: int = 1) -> Bench:
    script, rng = Script(build, block), np.random.default_rng(seed)
    if hits is not None:
        script.events("the given hits", hits, idle=0.05, stall=0.05)
        return script.bench()

    def simulated() -> Hits:
        if build.block == "front-end":
            return hits_on_modules(script.build.config, _RAW_HITS, rng)
        return simulate(script.build.config, events=_EVENTS, tracks=_TRACKS, seed=int(rng.integers(2**31))).hits

    script.events("simulated events at full rate", simulated())
    if block.controls.registers:
        script.write("writes that must fail", [(0, 0), (_NOWHERE, 1)], SLVERR, idle=0.3, stall=0.3)
        script.foreign_tables()
        script.read_all("reading the registers", idle=0.3, stall=0.3)
        script.change(with_settings(build.config, dict(_other_settings(build))), idle=0.3, stall=0.3)
    script.events("more events, idle and back-pressure", simulated(), idle=0.3, stall=0.3)
    if block.controls.registers:
        script.read_all("reading the registers again")
    return script.bench()


def _other_settings(build: Build) -> Iterable[tuple[str, float]]:
    config = build.config
    assert config.registers
    yield "detector.field_t", 0.9 * config.detector.field_t
    yield from ((f"finder.{key}", getattr(config.finder, key) / 2) for key in ("triplet_chi2_max", "track_chi2_max"))
    yield from ((f"tracks.{key}", getattr(config.tracks, key) * 0.8) for key in ("d0_max_mm", "z0_max_mm"))
    if build.bank is None:
        yield from (
            ("beam.x_mm", -0.3 * config.registers.beam_max_mm),
            ("beam.y_mm", 0.2 * config.registers.beam_max_mm),
        )
