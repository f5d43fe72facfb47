"""The bench of `track-fit`."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tripletfit.hdl.design import design_of
from tripletfit.hdl.track_fit.block import TrackFit
from tripletfit.model.arith.words import pack, to_integers
from tripletfit.model.base.arrays import Columns
from tripletfit.model.base.names import DEFAULT_METHOD
from tripletfit.model.base.progress import log
from tripletfit.model.fixed.models import decode_fits
from tripletfit.model.fixed.track.fit import TrackModel, triplet_stream
from tripletfit.model.reference.methods import FLOAT_METHODS
from tripletfit.sim.benches.bench import Bench, BenchOptions, first_wrong_field, kappa_error
from tripletfit.sim.benches.diagnosis import ALL_AGREE, first_wrong_signal
from tripletfit.sim.benches.track_cases import (
    Batch,
    any_words,
    awkward_tracks,
    every_length,
    labelled_tracks,
    simulated_hits,
    whole_tracks,
    with_holes,
)
from tripletfit.sim.simulators.stream_job import Mismatch, Phase

_TRACKS = 100
_LONG_FACTOR = 40
_MAX_USER_TRACKS = 2000


@dataclass(frozen=True)
class _Track:
    inputs: list[int]
    expected: int
    label: str
    hit_words: Columns


def make_bench(options: BenchOptions, method: str = DEFAULT_METHOD) -> Bench:
    config, rng = options.config, np.random.default_rng(options.seed)
    block, model = TrackFit(config, method), TrackModel(config, method)
    count = _TRACKS * (_LONG_FACTOR if options.long else 1)
    phases: list[Phase] = []
    sent: list[list[_Track]] = []

    def add(name: str, batches: list[Batch], **traffic: Any) -> None:
        tracks = [track for batch in batches for track in _tracks(batch, block, model, rng)]
        sent.append([tracks[index] for index in rng.permutation(len(tracks))])
        inputs = [word for track in sent[-1] for word in track.inputs]
        phases.append(Phase(name, {"i": inputs}, {"o": [track.expected for track in sent[-1]]}, **traffic))

    def simulated(tracks: int) -> Batch:
        return Batch.of(simulated_hits(config, tracks, rng), config)

    steady = simulated(count)
    length = len(steady.words["x"])
    latency, triplets, interval = block.latency_for(length), length - 2, block.core.interval
    timing = {
        "latency": latency + (triplets - 1) * interval if block.has_fixed_timing else None,
        "max_cycles": count * block.interval_for(length) + latency + block.core.period,
    }
    add("simulated tracks at full rate", [steady], **timing)
    # Every phase costs the block's latency in clocks, so they are few and mixed.
    add(
        "a reset with the block busy",
        [simulated(block.latency // (triplets * interval))],
        reset_after=block.latency * 3 // 4,
    )
    mixed = [
        *awkward_tracks(config, rng),
        *whole_tracks(config, count // 5, rng),
        *every_length(config, count // 20, rng),
        *any_words(config, count // 20, rng),
    ]
    if config.finder.max_holes:
        mixed += with_holes(config, count // 10, rng)
    add("edge cases and all lengths, idle and back-pressure", mixed, idle=0.3, stall=0.5)
    stall = block.core.capacity + (block.preparation.capacity if block.preparation else 0) + 30
    add(
        "a stall until the block is full",
        every_length(config, stall // 25, rng),
        hold_cycles=stall * interval,
        stall=0.3,
    )

    judged = simulated_hits(config, 10_000, rng)
    if options.hits is not None:
        limit = None if options.long else _MAX_USER_TRACKS
        own = [] if options.hits.track_id is None else labelled_tracks(options.hits, config, limit)
        if own:
            judged = max((hits for hits, _ in own), key=lambda hits: hits.tracks)
            add("the given hits", [Batch.of(hits, config, labels) for hits, labels in own], idle=0.05, stall=0.05)
        else:
            log.warning("track-fit cannot use the given hits: no track_id labels three of them")
        if sum(hits.tracks for hits, _ in own) == limit:
            log.warning("track-fit takes the first %d tracks of the given hits; --long takes all", limit)

    def explain(mismatch: Mismatch) -> str:
        track, *behind = sent[mismatch.phase][mismatch.index :]
        hits = zip(*(words[:, 0] for words in track.hit_words.values()), strict=True)
        return "\n".join(
            [
                f"{phases[mismatch.phase].name}, {track.label}: {first_wrong_field(block.output_layout, mismatch)}",
                f"  hits ({', '.join(track.hit_words)}): {'; '.join(' '.join(map(str, hit)) for hit in hits)}",
                f"  {_first_wrong_step(bench, block, model, [track, *behind[:2]])}",
            ]
        )

    fixed = decode_fits(model.output_layout, model.fit_hits(Batch.of(judged, config).words))
    exact = FLOAT_METHODS[method](judged, config.detector, config.beam)
    bench = Bench(design_of(block, "track_fit"), phases, explain, block.latency, kappa_error(fixed, exact))
    return bench


def _tracks(batch: Batch, block: TrackFit, model: TrackModel, rng: np.random.Generator) -> list[_Track]:
    inputs = triplet_stream(batch.words)
    rows, tags = len(inputs["end"]), 2 ** min(block.input_layout["tag"].bits, 62)
    passed = {"tag": rng.integers(tags, size=rows), "last": rng.random(rows) < 0.2}
    words, size = to_integers(pack(block.input_layout, inputs | passed)), rows // len(batch.labels)
    results = model.fit_hits(batch.words) | {name: values[inputs["end"]] for name, values in passed.items()}
    return [
        _Track(
            words[index * size : (index + 1) * size],
            expected,
            batch.labels[index],
            {name: values[:, index : index + 1] for name, values in batch.words.items()},
        )
        for index, expected in enumerate(to_integers(pack(block.output_layout, results)))
    ]


def _first_wrong_step(bench: Bench, block: TrackFit, model: TrackModel, tracks: list[_Track]) -> str:
    """Replay the first of `tracks`, and follow it through one pipeline after the other."""
    if not block.has_fixed_timing:
        return "with hardware.track_interval = 1 the bench can name the first signal that differs"
    steps: list[tuple[str, int, Columns]] = []
    model.fit_hits(tracks[0].hit_words, lambda *step: steps.append(step))
    # The tracks behind it stay, so that a wrong delay shows.
    inputs = [word for track in tracks for word in track.inputs]
    replay = Phase("replay", {"i": inputs}, {"o": [track.expected for track in tracks]})
    for name, item, columns in steps:
        pipeline, path, cycle = block.entry(name, item, len(tracks[0].inputs) + 2)
        # There is no need to simulate beyond this pipeline.
        job = replace(bench, phases=[replace(replay, reset_after=cycle + pipeline.latency + 2)]).job(1)
        found = first_wrong_signal(bench.design, replace(job, drain_cycles=0), pipeline, path, cycle, columns)
        if found != ALL_AGREE:
            return f"in the step {name}, {found}"
    return ALL_AGREE
