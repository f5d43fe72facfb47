"""The bench of `finder`."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from tripletfit.hdl.design import design_of
from tripletfit.hdl.finder.block import Finder
from tripletfit.luts.memory import Memory
from tripletfit.luts.sources import candidate_source, fixed_finder, table_load
from tripletfit.luts.window_tables import build_memories, load_memories
from tripletfit.model.arith.words import to_integers
from tripletfit.model.base.names import DEFAULT_METHOD
from tripletfit.model.base.progress import log
from tripletfit.model.config import Config, with_settings
from tripletfit.model.event_data.hits import NO_LAYER, Hits, layers_of
from tripletfit.model.finding.batches import Batch, EventList
from tripletfit.model.finding.event_words import EventWords
from tripletfit.model.finding.finder import Found
from tripletfit.model.finding.planning import plan_of
from tripletfit.model.finding.sources import CandidateSource
from tripletfit.model.simulation.events import simulate
from tripletfit.sim.benches.bench import Bench, BenchOptions, first_wrong_field
from tripletfit.sim.benches.finder_cases import border_events, edge_events, overflowing_events
from tripletfit.sim.benches.finder_patience import longest_silence
from tripletfit.sim.simulators.player import Player
from tripletfit.sim.simulators.stream_job import Mismatch, Phase

_WORDS, _FEW_WORDS, _TRACKS, _LONG_FACTOR = 1000, 40, 6, 10
_MAX_USER_HITS = 1200
# Overfilling larger memories takes too long for a bench; the tests do it at small capacities.
_MAX_OVERFILLED = 64
_DRAIN_CYCLES = 1000


@dataclass(frozen=True)
class Stimulus:
    """Events, and what the model finds in them with `source`."""

    config: Config
    method: str
    source: CandidateSource
    found: list[Found]

    @staticmethod
    def of(config: Config, method: str, tables: list[Memory], events: Hits | Batch) -> "Stimulus":
        source = candidate_source(config, tables)
        model = fixed_finder(config, method, source)
        batches = [events] if isinstance(events, Batch) else EventList(events, config.detector).batches()
        return Stimulus(config, method, source, [part for batch in batches for part in model(batch)])

    def phase(self, name: str, **traffic: Any) -> Phase:
        inputs, expected = [], []
        for found in self.found:
            words = EventWords(found.batch, self.config, self.method)
            inputs += to_integers(words.inputs())
            expected += to_integers(words.outputs(found))
        return Phase(name, {"i": inputs}, {"o": expected}, **traffic)

    def events(self) -> Iterator[tuple[Found, int, int]]:
        """Each event's batch, its place there, and the number of its output words."""
        for found in self.found:
            for event, tracks in enumerate(found.counts["tracks", 0].tolist()):
                yield found, event, tracks + 1


def make_plain_bench(options: BenchOptions, method: str = DEFAULT_METHOD) -> Bench:
    """With few simulated events, for an export."""
    return make_bench(options, method, _FEW_WORDS)


def make_bench(options: BenchOptions, method: str = DEFAULT_METHOD, words: int = _WORDS) -> Bench:
    """The first phase has about so many output `words`."""
    config, sectors = options.config, options.config.hardware.sectors
    tables = load_memories(config)
    block, seeds = Finder(config, method, candidate_source(config, tables)), np.random.default_rng(options.seed)
    phases: list[Phase] = []
    stimuli: dict[int, Stimulus] = {}

    def add(name: str, events: Hits | Batch, loaded: list[Memory] = tables, **traffic: Any) -> None:
        stimuli[len(phases)] = stimulus = Stimulus.of(config, method, loaded, events)
        phases.append(stimulus.phase(name, **traffic))

    def simulated(words: int, tracks: int = _TRACKS * sectors) -> Hits:
        events = -(-words // (tracks + sectors)) * (_LONG_FACTOR if options.long else 1)
        return simulate(config, events=events, tracks=tracks, seed=int(seeds.integers(2**31))).hits

    add("simulated events at full rate", simulated(words))
    add("edge cases", edge_events(config), idle=0.3, stall=0.3)
    if sectors > 1:
        add("the borders of sectors", border_events(config), idle=0.1, stall=0.3)
    add("a reset in mid-event", simulated(2 * _FEW_WORDS), idle=0.5, reset_after=250)
    add("a long stall", simulated(3 * (config.hardware.events + 2), 2 * sectors), hold_cycles=800, stall=0.5)
    if max(config.hardware.hits, config.hardware.triplets) <= _MAX_OVERFILLED:
        add("full memories", overflowing_events(config, options.long), idle=0.1, stall=0.1)
    if options.hits is not None:
        add("the given hits", _bench_share(options.hits, config, options.long), idle=0.05, stall=0.05)
    # Beyond small barrels the plan follows `[tracks]`, and a table's header comes before its words.
    settings, first = ({"tracks.z0_max_mm": 0.0}, 1) if plan_of(config).exhaustive else ({}, 2)
    narrow = build_memories(with_settings(config, {"finder.window_sigmas": 0.0} | settings))
    count = len(narrow) if options.long else first
    phases.append(
        Phase("loading other tables", {"tables": to_integers(table_load(config, narrow, count)[1])}, {}, idle=0.2)
    )
    add("events after the load", simulated(_FEW_WORDS // 2), narrow[:count] + tables[count:], stall=0.2)

    def explain(mismatch: Mismatch) -> str:
        phase, stimulus, index = phases[mismatch.phase], stimuli[mismatch.phase], mismatch.index
        for found, event, words in stimulus.events():
            if index < words:
                layout = block.words.trailer if index == words - 1 else block.words.track
                where = f"{phase.name}, event {found.batch.event_ids[event]}, word {index}"
                return f"{where}: {first_wrong_field(layout, mismatch)}\n  {_replay(stimulus, found, event)}"
            index -= words
        raise AssertionError("the mismatch lies past the expected words")

    silence = max(
        longest_silence(config, found, stimulus.source) for stimulus in stimuli.values() for found in stimulus.found
    )
    return Bench(design_of(block, "finder"), phases, explain, _DRAIN_CYCLES, patience=silence)


def _replay(stimulus: Stimulus, found: Found, event: int) -> str:
    """Run one event by itself, to read the counters of all its steps."""
    config, batch = stimulus.config, found.batch.events(event, event + 1)
    (alone,) = fixed_finder(config, stimulus.method, stimulus.source)(batch)
    words = EventWords(batch, config, stimulus.method)
    player = Player(design_of(Finder(config, stimulus.method, stimulus.source), "finder"), "icarus")
    difference = words.first_difference(
        player.play(words.inputs(), longest_silence(config, alone, stimulus.source)).words, words.outputs(alone)
    )
    return (
        f"first step that differs in {difference}"
        if difference
        else "by itself the event is right: suspect stalls, or the events before it"
    )


def _bench_share(hits: Hits, config: Config, long: bool) -> Hits:
    """The first events, and of the last of them a wedge in φ, which still holds whole tracks."""
    placed = np.flatnonzero(layers_of(hits, config.detector) != NO_LAYER)
    if len(placed) > _MAX_USER_HITS and not long:
        log.warning("finder takes %d of the given hits; --long takes all", _MAX_USER_HITS)
        keys = [np.arctan2(hits.y, hits.x), *([] if hits.event_id is None else [hits.event_id])]
        placed = np.sort(placed[np.lexsort([key[placed] for key in keys])[:_MAX_USER_HITS]])
    return Hits(**{name: values[placed] for name, values in hits.columns().items()})
