"""The bench of `triplet-fit`."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tripletfit.hdl.design import design_of
from tripletfit.hdl.triplet_fit import TripletFit
from tripletfit.model.arith.integer_backend import Evaluator
from tripletfit.model.arith.words import Layout, pack, to_integers
from tripletfit.model.base.arrays import Columns, join_columns
from tripletfit.model.base.progress import log
from tripletfit.model.config import Config
from tripletfit.model.event_data.grouping import group_tracks
from tripletfit.model.event_data.hits import Hits
from tripletfit.model.event_data.track_hits import TrackHits
from tripletfit.model.fixed.hit_word import quantise_triplets
from tripletfit.model.fixed.models import decode_fits
from tripletfit.model.reference.triplet import fit_triplets
from tripletfit.sim.benches.bench import Bench, BenchOptions, fields_of, first_wrong_field, kappa_error
from tripletfit.sim.benches.diagnosis import first_wrong_signal
from tripletfit.sim.benches.triplet_cases import broad_sample, broad_tracks, edge_cases
from tripletfit.sim.simulators.stream_job import Mismatch, Phase

_TRIPLETS = 500
_LONG_FACTOR = 40
_MAX_USER_TRIPLETS = 10_000


@dataclass(frozen=True)
class _Stimulus:
    """The graph's inputs, and what to call each row."""

    inputs: Columns
    labels: list[str]


def make_bench(options: BenchOptions) -> Bench:
    config, rng = options.config, np.random.default_rng(options.seed)
    block = TripletFit(config)
    graph, model = block.pipeline.graph, Evaluator(block.pipeline.graph)
    count = _TRIPLETS * (_LONG_FACTOR if options.long else 1)
    phases: list[Phase] = []
    labels: list[list[str]] = []

    def add(name: str, stimulus: _Stimulus, **traffic: Any) -> None:
        rows = len(stimulus.labels)
        passed = {
            "tag": rng.integers(2 ** min(config.hardware.tag_bits, 62), size=rows),
            "last": rng.random(rows) < 0.2,
        }
        inputs = to_integers(pack(block.input_layout, stimulus.inputs | passed))
        expected = to_integers(pack(block.output_layout, model(stimulus.inputs) | passed))
        phases.append(Phase(name, {"i": inputs}, {"o": expected}, **traffic))
        labels.append(stimulus.labels)

    def simulated(rows: int) -> _Stimulus:
        return _numbered(quantise_triplets(config, _simulated_triplets(config, rows, rng)))

    add("simulated tracks at full rate", simulated(count), latency=block.latency, max_cycles=count + block.latency)
    names, cases = edge_cases(config)
    add("edge cases", _Stimulus(quantise_triplets(config, _triplets_of(cases, config)[0]), names), idle=0.3, stall=0.3)
    add("simulated tracks, idle and back-pressure", simulated(count // 2), idle=0.4, stall=0.4)
    add("a reset with the block full", simulated(count), hold_cycles=block.latency + 20, reset_after=block.latency + 30)
    add("a long stall", simulated(3 * block.latency), hold_cycles=3 * block.latency, stall=0.3)
    add("random and extreme words", _numbered(_any_words(graph.input_layout, count // 2, rng)), idle=0.1, stall=0.1)
    if config.finder.max_holes and len(config.detector.layers) > 3:
        skipping = _skipping_triplets(config, count // 2, rng)
        add("triplets that skip layers", _numbered(quantise_triplets(config, skipping)), idle=0.1, stall=0.1)

    judged = _simulated_triplets(config, 10_000, rng)
    if options.hits is not None and (own := _user_triplets(options.hits, config, options.long)):
        judged = own[0]
        add("the given hits", _Stimulus(quantise_triplets(config, judged), own[1]), idle=0.05, stall=0.05)

    def explain(mismatch: Mismatch) -> str:
        phase, row = phases[mismatch.phase], mismatch.index
        fields = fields_of(block.input_layout, phase.inputs["i"][row])
        # The words behind it stay, so that a wrong delay shows.
        replay = Phase("replay", {"i": phase.inputs["i"][row : row + 8]}, {"o": phase.expected["o"][row : row + 8]})
        job = replace(bench, phases=[replay]).job(options.seed)
        inputs = {name: np.array([value]) for name, value in fields.items()}
        return "\n".join(
            [
                f"{phase.name}, {labels[mismatch.phase][row]}: {first_wrong_field(block.output_layout, mismatch)}",
                f"  input: {' '.join(f'{name}={value}' for name, value in fields.items())}",
                f"  {first_wrong_signal(bench.design, job, block.pipeline, 'pipeline', 1, inputs)}",
            ]
        )

    fixed = decode_fits(graph.output_layout, model(quantise_triplets(config, judged)))
    exact = fit_triplets(judged, config.detector, config.beam)
    bench = Bench(design_of(block, "triplet_fit"), phases, explain, block.latency, kappa_error(fixed, exact))
    return bench


def _numbered(inputs: Columns) -> _Stimulus:
    return _Stimulus(inputs, [f"word {row}" for row in range(len(inputs["x0"]))])


def _simulated_triplets(config: Config, count: int, rng: np.random.Generator) -> TrackHits:
    return broad_sample(config, count, rng).triplets()[:, :count]


def _skipping_triplets(config: Config, count: int, rng: np.random.Generator) -> TrackHits:
    """Any three hits of each track, in order, out of up to five in a row."""
    sample = broad_tracks(config, count, rng)
    window = np.minimum(sample.count, 5)
    rank = rng.random((5, count)) + (np.arange(5)[:, None] >= window)
    chosen = np.sort(rank.argsort(axis=0)[:3], axis=0)
    return sample.hits[chosen + rng.integers(sample.count - window + 1), np.arange(count)]


def _any_words(layout: Layout, count: int, rng: np.random.Generator) -> Columns:
    """Bit patterns that no detector gives: the model must predict those too."""
    evenly = {name: rng.integers(word.lo, word.hi, count // 2, endpoint=True) for name, word in layout.items()}
    extreme = {name: rng.choice([word.lo, word.hi, 0, 1], count // 2) for name, word in layout.items()}
    return join_columns([evenly, extreme])


def _triplets_of(hits: Hits, config: Config, limit: int | None = None) -> tuple[TrackHits, list[str]]:
    groups = group_tracks(hits, config.detector)
    track = np.repeat(np.arange(len(groups)), np.maximum(groups.count - 2, 0))[:limit]
    place = np.arange(len(track)) - np.searchsorted(track, track)
    rows = groups.rows[groups.first[track] + place + np.arange(3)[:, None]]
    ids = zip(groups.event_id[track], groups.track_id[track], place, strict=True)
    labels = [f"event {event}, track {track_id}, triplet {index}" for event, track_id, index in ids]
    return groups.gather(rows), labels


def _user_triplets(hits: Hits, config: Config, long: bool) -> tuple[TrackHits, list[str]] | None:
    limit = None if long else _MAX_USER_TRIPLETS
    if hits.track_id is None or not (found := _triplets_of(hits, config, limit))[1]:
        log.warning("triplet-fit cannot use the given hits: no track_id labels three of them")
        return None
    if len(found[1]) == limit:
        log.warning("triplet-fit takes the first %d triplets of the given hits; --long takes all", limit)
    return found
