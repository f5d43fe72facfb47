"""The bench of `pattern-bank`."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from tripletfit.hdl.design import design_of
from tripletfit.hdl.pattern_bank import PatternMatcher
from tripletfit.luts.bank.counting import Census, fine_patterns
from tripletfit.luts.bank.merging import merge
from tripletfit.luts.bank.supplies import SimulatedTracks
from tripletfit.model.arrays import Columns, Ints, join_columns
from tripletfit.model.config import Config, with_settings
from tripletfit.model.finding.associative_memory import AssociativeMemory, LayerHits
from tripletfit.model.finding.batches import EventList
from tripletfit.model.finding.patterns import PatternBank
from tripletfit.model.finding.points import PHI_MASK, Grid
from tripletfit.model.fixed.bank_words import load_words
from tripletfit.model.fixed.words import Layout, pack, to_integers
from tripletfit.model.hits import Hits
from tripletfit.model.progress import log
from tripletfit.sim.benches.bench import Bench, BenchOptions, fields_of, first_wrong_field
from tripletfit.sim.simulators.stream_job import Mismatch, Phase

# Without --long, larger blocks are benched at these capacities, so that each can be filled.
_QUICK = {"patterns": 1024, "hits": 32, "roads": 256}
_TRAINING_TRACKS, _TRACKS, _LONG_FACTOR = 5000, 4, 30
_PHASE_CLOCKS, _USER_CLOCKS = 1000, 10_000

Event = Ints
"""The rows layer, φ and z."""


class _Stimuli:
    """Phases for one block, each with the words that the twin expects from the bank that was loaded last."""

    def __init__(self, config: Config, block: PatternMatcher, bank: PatternBank, rng: np.random.Generator) -> None:
        self._config, self._block, self._rng = config, block, rng
        self._memory = AssociativeMemory(bank, config.bank.majority)

    def load(self, name: str, bank: PatternBank, **traffic: Any) -> Phase:
        self._memory = AssociativeMemory(bank.first(self._block.capacity), self._config.bank.majority)
        return Phase(name, {"load": to_integers(load_words(bank))}, {}, **traffic)

    def events(self, name: str, events: Sequence[Event], *, timed: bool = False, **traffic: Any) -> Phase:
        words, hardware, sectors = self._block.words, self._config.hardware, self._block.strips.sectors
        hits, roads, clocks = [], [], events[0].shape[1] + 2 * self._block.LATENCY
        for event, following in zip(events, [*events[1:], events[0][:, :0]], strict=True):
            tag = self._rng.integers(1 << min(hardware.tag_bits, 62))
            kept = [event[1:, event[0] == layer][:, : hardware.hits] for layer in range(len(self._block.strips.layers))]
            pieces = self._memory.roads([LayerHits(np.zeros(len(phi), int), phi, z) for phi, z in kept], 1)
            _, sector, pattern = np.concatenate([np.array(piece) for piece in pieces], axis=1)
            dropped = {
                "dropped_hits": event.shape[1] - sum(layer.shape[1] for layer in kept),
                "dropped_roads": max(len(sector) - hardware.roads, 0),
            }
            hits.append(_framed(words.hit, dict(zip(("layer", "phi", "z"), event, strict=True)), tag, {}))
            sent = {"sector": sector[: hardware.roads], "pattern": pattern[: hardware.roads]}
            roads.append(_framed(words.road, sent, tag, dropped))
            fullest = max(2, *(layer.shape[1] for layer in kept))
            *earlier, last = np.bincount(sector, minlength=sectors) + 1  # a read-out overlaps the next sector's hits
            busy = fullest + np.maximum(earlier, fullest).sum() + last + 2
            clocks += max(int(busy), following.shape[1] + 1)
        i, o = (
            to_integers(pack(layout, join_columns(parts))) for layout, parts in ((words.hit, hits), (words.road, roads))
        )
        return Phase(name, {"i": i}, {"o": o}, max_cycles=clocks if timed else None, **traffic)


def _framed(layout: Layout, items: Columns, tag: Any, end: dict[str, int]) -> Columns:
    count = len(next(iter(items.values())))
    columns = {name: np.append(items.get(name, np.zeros(count, int)), end.get(name, 0)) for name in layout}
    return columns | {"tag": np.full(count + 1, tag), "last": np.arange(count + 1) == count}


def make_bench(options: BenchOptions) -> Bench:
    config, rng = options.config, np.random.default_rng(options.seed)
    if not options.long:
        quick = {f"hardware.{key}": most for key, most in _QUICK.items() if getattr(config.hardware, key) > most}
        if quick:
            log.info(
                "pattern-bank: with %s; --long keeps the capacities", ", ".join(f"{k} = {v}" for k, v in quick.items())
            )
        config = with_settings(config, quick)
    strips, tracks = PatternMatcher.of(config).strips, SimulatedTracks(config, options.seed)(0, 0, _TRAINING_TRACKS)
    census = Census.of(fine_patterns(strips, tracks))
    bank = merge(strips, census, config.bank.dont_care_bits, 1).bank(strips).first(config.hardware.patterns)
    block = PatternMatcher.of(config, bank)
    hits = np.array([np.indices(tracks.phi.shape)[0], tracks.phi, tracks.z])
    phases = list(_phases(config, block, _Stimuli(config, block, bank, rng), hits, options, rng))

    def explain(mismatch: Mismatch) -> str:
        phase, layout = phases[mismatch.phase], block.words.road
        ends = [
            -1,
            *(row for row, word in enumerate(phase.expected["o"][: mismatch.index]) if fields_of(layout, word)["last"]),
        ]
        place = f"event {len(ends) - 1}, word {mismatch.index - ends[-1] - 1}"
        return f"{phase.name}, {place}: {first_wrong_field(layout, mismatch)}"

    silence = strips.sectors * (config.hardware.hits + block.capacity + 2)
    return Bench(design_of(block, "pattern_bank"), phases, explain, 2 * strips.sectors + 50, patience=1000 + silence)


def _phases(
    config: Config,
    block: PatternMatcher,
    stimuli: _Stimuli,
    tracks: Ints,
    options: BenchOptions,
    rng: np.random.Generator,
) -> Iterator[Phase]:
    """`tracks` are those that the block's first bank was trained on, with shape (3, layers, tracks)."""
    strips, room, layers = block.strips, config.hardware.hits, tracks.shape[1]
    count = max(_PHASE_CLOCKS // (strips.sectors * _TRACKS), 2) * (_LONG_FACTOR if options.long else 1)

    def simulated(size: int) -> Event:
        return rng.permutation(tracks[:, :, rng.integers(tracks.shape[2], size=size)].reshape(3, -1), axis=1)

    def mixed() -> list[Event]:
        return [simulated(size) for size in rng.choice([0, 1, 2, _TRACKS, 2 * _TRACKS], count)]

    one, z = simulated(1), block.words.hit["z"]
    ends = np.array(np.meshgrid(range(layers + 1), [0, PHI_MASK], [z.lo, 0, z.hi])).reshape(3, -1)
    edges = [one[:, :0], one, one[:, :1], one[:, 1:], one[:, :1], np.tile(one, 2), ends, one[:, :0]]
    yield stimuli.events("simulated events at full rate", [simulated(_TRACKS) for _ in range(count)], timed=True)
    yield stimuli.events("edge cases", edges, timed=True)
    yield stimuli.events("idle and back-pressure", mixed(), idle=0.4, stall=0.6)
    yield stimuli.events("a reset in mid-event", [simulated(_TRACKS)] * 4, hold_cycles=60, reset_after=70)
    yield stimuli.events("a long stall", [one] * 7, hold_cycles=400, stall=0.3)
    if room * strips.sectors <= _PHASE_CLOCKS * 4 * (_LONG_FACTOR if options.long else 1):
        yield stimuli.events(
            "around the capacity for hits", [simulated(room + more) for more in (-1, 0, 1)], timed=True
        )
    if options.hits is not None:
        yield stimuli.events("the given hits", _given(config, options.hits, strips.sectors, options.long), stall=0.05)

    # Any ternary words, not only those that training gives. They match often, so that neighbours fire together.
    sizes = np.array([[1 << bits] for bits in strips.address_bits])
    value, *bits = rng.integers(sizes, size=(3, layers, block.capacity + 2))
    yield stimuli.load("a bank past the capacity", PatternBank(strips, value, bits[0] | bits[1]))
    yield stimuli.events("random patterns", [simulated(size) for size in (2, 0, 1)], timed=True)

    # Only one sector's roads fire, so the size of the bank is the number of roads.
    for size in {min(max(config.hardware.roads + more, 1), block.capacity) for more in (-1, 0, 1)}:
        mask = np.broadcast_to(sizes - 1, (layers, size)).copy()
        mask[0] &= ~(len(strips.layers[0].phi) - 1)
        yield stimuli.load(f"{size} patterns that all fire", PatternBank(strips, np.zeros_like(mask), mask), idle=0.1)
        event = np.array([range(layers), [0] * layers, [0] * layers])
        yield stimuli.events("around the read-out limit", [event, event[:, :0]], timed=True)


def _given(config: Config, hits: Hits, sectors: int, long: bool) -> list[Event]:
    events, clocks, grid = [], 0, Grid.of(config.detector)
    for batch in EventList(hits, config.detector).batches():
        x, y, z = batch.hits.x, batch.hits.y, batch.hits.z
        inside = config.detector.encloses(x, y, z)
        points = grid.points(x[inside], y[inside], z[inside])
        borders = np.searchsorted(batch.event[inside], np.arange(1, len(batch.event_ids)))
        for event in np.split(np.array([batch.layer[inside], points.phi, points.z]), borders, axis=1):
            if clocks > _USER_CLOCKS and not long:
                log.warning("pattern-bank takes the first %d of the given events; --long takes all", len(events))
                return events
            events.append(event if long else event[:, :_USER_CLOCKS])
            clocks += event.shape[1] + sectors * (2 + min(event.shape[1], config.hardware.hits))
    return events
