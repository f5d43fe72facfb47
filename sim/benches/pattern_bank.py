"""The bench of `pattern-bank`."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from operator import attrgetter

import numpy as np

from tripletfit.hdl.design import design_of
from tripletfit.hdl.pattern_bank import PatternMatcher
from tripletfit.luts.bank.counting import Census, fine_patterns
from tripletfit.luts.bank.merging import merge
from tripletfit.luts.bank.supplies import SimulatedTracks
from tripletfit.luts.bank.training import TRAINING
from tripletfit.model.base.progress import log
from tripletfit.model.config import Config, with_settings
from tripletfit.model.event_data.hits import Hits
from tripletfit.model.finding.batches import EventList
from tripletfit.model.finding.patterns import PatternBank
from tripletfit.model.finding.points import PHI_MASK, Grid
from tripletfit.sim.benches.bench import Bench, BenchOptions, fields_of, first_wrong_field
from tripletfit.sim.benches.pattern_bank_words import Event, Stimuli
from tripletfit.sim.simulators.stream_job import Mismatch, Phase

# Without --long, larger blocks are benched at this size, so that each can be filled.
_QUICK = {"hardware.patterns": 1024, "hardware.hits": 32, "hardware.roads": 256, "bank.sectors": 32}
_BRIEF_PHASES = 2
_TRAINING_TRACKS, _TRACKS, _LONG_FACTOR = 5000, 4, 30
_PHASE_CLOCKS, _USER_CLOCKS = 1000, 10_000


def make_bench(options: BenchOptions) -> Bench:
    if not options.long and (smaller := _past_quick(options.config)):
        changes = ", ".join(f"{key} = {value}" for key, value in smaller.items())
        log.warning("pattern-bank is verified with %s; --long keeps the configured size", changes)
        options = replace(options, config=with_settings(options.config, smaller))
    return make_plain_bench(options)


def _past_quick(config: Config) -> dict[str, int]:
    return {key: most for key, most in _QUICK.items() if attrgetter(key)(config) > most}


def make_plain_bench(options: BenchOptions) -> Bench:
    """For the block as configured. A large one gets only the first phases, unless the run is long."""
    config, block = options.config, PatternMatcher.of(options.config)
    whole = options.long or not _past_quick(config)
    phases = list(islice(_phases(block, options), None if whole else _BRIEF_PHASES))

    def explain(mismatch: Mismatch) -> str:
        phase, layout = phases[mismatch.phase], block.words.road
        ends = [
            -1,
            *(row for row, word in enumerate(phase.expected["o"][: mismatch.index]) if fields_of(layout, word)["last"]),
        ]
        place = f"event {len(ends) - 1}, word {mismatch.index - ends[-1] - 1}"
        return f"{phase.name}, {place}: {first_wrong_field(layout, mismatch)}"

    sectors = block.strips.sectors
    silence = sectors * (config.hardware.hits + block.capacity + 2)
    return Bench(design_of(block, "pattern_bank"), phases, explain, 2 * sectors + 50, patience=1000 + silence)


def _phases(block: PatternMatcher, options: BenchOptions) -> Iterator[Phase]:
    config, rng, strips = options.config, np.random.default_rng(options.seed), block.strips
    stimuli, room, layers = Stimuli(config, block, rng), config.hardware.hits, len(strips.layers)
    count = max(_PHASE_CLOCKS // (strips.sectors * _TRACKS), 2) * (_LONG_FACTOR if options.long else 1)
    points = SimulatedTracks(config, options.seed)(TRAINING, 0, _TRAINING_TRACKS)
    bank = merge(strips, Census.of(fine_patterns(strips, points)), config.bank.dont_care_bits, 1).bank(strips)
    tracks = np.array([np.indices(points.phi.shape)[0], points.phi, points.z])

    def simulated(size: int) -> Event:
        return rng.permutation(tracks[:, :, rng.integers(tracks.shape[2], size=size)].reshape(3, -1), axis=1)

    def mixed() -> list[Event]:
        return [simulated(size) for size in rng.choice([0, 1, 2, _TRACKS, 2 * _TRACKS], count)]

    one, z = simulated(1), block.words.hit["z"]
    ends = np.array(np.meshgrid(range(layers + 1), [0, PHI_MASK], [z.lo, 0, z.hi])).reshape(3, -1)
    edges = [one[:, :0], one, one[:, :1], one[:, 1:], one[:, :1], np.tile(one, 2), ends, one[:, :0]]
    yield stimuli.load("a trained bank", bank.first(_QUICK["hardware.patterns"]))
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

    # With all layers required and a strip for each sector, the size of these banks is the number of roads.
    for size in sorted({min(max(config.hardware.roads + more, 1), block.capacity) for more in (-1, 0, 1)}):
        mask = np.broadcast_to(sizes - 1, (layers, size)).copy()
        mask[0] &= ~(len(strips.layers[0].phi) - 1)
        yield stimuli.load(f"{size} patterns that all fire", PatternBank(strips, np.zeros_like(mask), mask), idle=0.1)
        event = np.array([range(layers), [0] * layers, [0] * layers])
        yield stimuli.events("around the read-out limit", [event, event[:, :0]], timed=True)
    yield stimuli.events("the latency", [event], latency=layers + 1 + block.LATENCY)


def _given(config: Config, hits: Hits, sectors: int, long: bool) -> list[Event]:
    events: list[Event] = []
    clocks, grid = 0, Grid.of(config.detector)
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
