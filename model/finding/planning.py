"""Deriving the finder's plan from the geometry, `[tracks]` and `[finder]`."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from graphlib import TopologicalSorter
from itertools import pairwise
from typing import NamedTuple

from tripletfit.model.base.errors import InputError
from tripletfit.model.base.names import DEFAULT_LINK
from tripletfit.model.config import Config
from tripletfit.model.config.hardware import MAX_TRACK_HITS
from tripletfit.model.finding.plan import (
    NOT_MISSED,
    TOTAL,
    Extension,
    LayerSequence,
    Link,
    Lookup,
    Plan,
    Seed,
    Stage,
    Start,
)
from tripletfit.model.finding.sequences import crossed_sequences

MAX_EXHAUSTIVE_LAYERS = 8
MAX_EXTENSIONS = 4096

Pair = tuple[int, int]


@lru_cache(maxsize=16)
def plan_of(config: Config, way: str = DEFAULT_LINK) -> Plan:
    """`intersection` adds every hit through a triplet. `extrapolation` does so for the first three of a track, and
    `combined` for the first four.
    """
    if config.min_hits < 3:
        raise InputError("finder.max_holes: a track needs three hits, so a hole needs four layers")
    return _shared_plan(config.widest, way) if beyond_small_barrels(config) else _exhaustive_plan(config, way)


def beyond_small_barrels(config: Config) -> str | None:
    """What, if anything, rules out an exhaustive plan."""
    detector, finder, layers = config.detector, config.finder, len(config.detector.layers)
    usual_seeds = {(seed.inner, seed.outer) for seed in _barrel_seeds(config)}
    reasons = {
        "discs": detector.has_discs,
        f"{layers} layers": layers > MAX_EXHAUSTIVE_LAYERS,
        "layers whose spreads overlap": bool(detector.overlapping_layers),
        f"finder.min_hits = {finder.min_hits}": config.min_hits != layers - finder.max_holes,
        "other finder.seeds": finder.seeds and {tuple(sorted(pair)) for pair in finder.seeds} != usual_seeds,
    }
    return next((reason for reason, holds in reasons.items() if holds), None)


def needs_small_barrel(config: Config, what: str) -> None:
    if reason := beyond_small_barrels(config):
        raise InputError(
            f"{what} needs a barrel of 3 to {MAX_EXHAUSTIVE_LAYERS} separate layers, with the default finder.min_hits "
            f"and finder.seeds, but this configuration has {reason}"
        )


def check_bankable(config: Config) -> None:
    """Patterns are the same in every sector, and have a superstrip for every layer."""
    needs_small_barrel(config, "a pattern bank")
    if config.beam.offset_mm:
        raise InputError("beam: a pattern bank needs the beam on the detector's axis; use window tables")
    plan_of(config)


def _barrel_seeds(config: Config) -> tuple[Seed, ...]:
    """Every second pair of layers, so that each serves two triples and the crowded first layer starts no pair.

    The outer side is tried first: it holds fewer hits, and so spares most pairs the search on the inner side. That
    is no longer safe if the outer hit may be missing. The two triples that skip a layer grow from the pair across it.
    """
    layers, holes = range(len(config.detector.layers)), bool(config.finder.max_holes)

    def seed(inner: int, outer: int, chained: bool) -> Seed:
        extensions = Extension(inner, outer, outer + 1, True), Extension(outer, inner, inner - 1, False)
        return Seed(inner, outer, tuple(each for each in extensions if each.third in layers), chained)

    return (
        *(seed(inner, inner + 1, chained=not holes) for inner in layers[1:-1:2]),
        *(seed(inner, inner + 2, chained=True) for inner in layers[:-2] if holes),
    )


def _exhaustive_plan(config: Config, way: str) -> Plan:
    sequences = tuple(_with_holes(tuple(range(len(config.detector.layers))), config.finder.max_holes))
    starts, stages, wanted = [], list[Stage](), set()
    for sequence in sequences:
        layers, triples = sequence.layers, range(len(sequence.layers) - 2)
        # The second triple is less crowded than the first.
        seeded = {"intersection": triples, "combined": triples[:2], "extrapolation": triples[:2][-1:]}[way]
        wanted |= {sequence.triples[place] for place in seeded}
        outwards = [Extension(layers[at], layers[at + 1], layers[at + 2], True) for at in triples[seeded[0] :]]
        inwards = [Extension(layers[at + 2], layers[at + 1], layers[at], False) for at in triples[: seeded[0]]]
        first, *later = outwards[0], *inwards, *outwards[1:]
        starts.append(Start(Link(first, len(stages), Lookup.SEEDED, 0, sequence.missed)))
        for depth, extension in enumerate(later):
            lookup = Lookup.SEEDED if depth + 1 < len(seeded) else Lookup.EXTRAPOLATED
            stages.append(Stage(depth, (Link(extension, len(stages) + 1, lookup, sequence.label(extension.third)),)))
        stages.append(Stage(len(later), ends=True))
    seeds = tuple(
        replace(seed, extensions=tuple(extension for extension in seed.extensions if extension.triple in wanted))
        for seed in _barrel_seeds(config)
    )
    return Plan(sequences, seeds, tuple(starts), tuple(stages), exhaustive=True)


def _with_holes(layers: tuple[int, ...], max_holes: int) -> Iterator[LayerSequence]:
    yield LayerSequence(layers)
    for place, missed in enumerate(layers if max_holes else ()):
        yield LayerSequence(layers[:place] + layers[place + 1 :], missed)


class _Tip(NamedTuple):
    """The end at which a chain grows: the layers of its next window's two hits, and that of its last hit."""

    outwards: bool
    far: int
    near: int
    last: int


def _shared_plan(config: Config, way: str) -> Plan:
    """A track grows inwards from the first seed on its way, and then outwards from it.

    Stages are told apart by their tips alone, so they are about as many as the pairs of layers.
    """
    if way != DEFAULT_LINK:
        needs_small_barrel(config, f"linking by {way}")
    crossed, stacks = _long_sequences(config), config.detector.stacks
    level = _levels(crossed)
    seeds = _seed_pairs(config, crossed, stacks)
    # For each tip: the layers that can come next, or None for the beam line, and the layer that is missed on the way.
    onward: dict[_Tip, dict[int | None, int]] = defaultdict(dict)
    first_hits: dict[_Tip, dict[int | None, int]] = defaultdict(dict)
    most_layers: dict[Pair, Pair] = defaultdict(lambda: (0, 0))  # before a seed, and between its two
    leaving: set[_Tip] = set()
    for layers in crossed:
        for sequence in _with_holes(layers, config.finder.max_holes):
            steps = list(route_of(sequence.layers, _usable(seeds, layers, sequence), stacks))
            if not steps or len(sequence.layers) < config.min_hits:
                continue
            for number, (extension, last) in enumerate(steps):
                tip = _Tip(extension.outwards, extension.far, extension.near, last)
                passed = (last if number else extension.far, extension.third)
                _note(onward if number else first_hits, tip, extension.third, _missed(layers, sequence, *passed))
                if not number:
                    inner, outer = map(layers.index, extension.pair)
                    before, between = most_layers[extension.pair]
                    most_layers[extension.pair] = max(before, inner), max(between, outer - inner - 1)
                if not extension.outwards and extension.third == sequence.layers[0]:
                    missed = sequence.missed if sequence.missed == layers[0] else NOT_MISSED
                    _note(onward, _after(tip, extension.third, stacks), None, missed)
            inner, outer = steps[0][0].pair
            leaving.add(_after(tip, extension.third, stacks) if tip.outwards else _Tip(True, inner, outer, outer))

    numbers: dict[_Tip, int] = {}

    def number_of(tip: _Tip) -> int:
        return numbers.setdefault(tip, len(numbers))

    def links(tip: _Tip, nexts: dict[int | None, int], lookup: Lookup) -> Iterator[Link]:
        thirds = sorted(
            (third for third in nexts if third is not None), key=lambda at: abs(level[at] - level[tip.last])
        )
        for third in thirds:
            extension, target = Extension(tip.far, tip.near, third, tip.outwards), _after(tip, third, stacks)
            yield Link(extension, number_of(target), lookup, TOTAL, nexts[third], stack=target.near != third)

    starts: dict[Pair, list[Start]] = defaultdict(list)
    for tip, nexts in sorted(first_hits.items()):
        inner, outer = (tip.far, tip.near) if tip.outwards else (tip.near, tip.far)
        turn = 0 if tip.outwards else number_of(_Tip(True, inner, outer, outer))
        starts[inner, outer] += [Start(link, turn) for link in links(tip, nexts, Lookup.SEEDED)]
    stages: list[Stage] = []
    while pending := list(numbers)[len(stages) :]:
        for tip in pending:
            nexts, depth = onward[tip], max(level.values()) + level[tip.last] * (1 if tip.outwards else -1)
            missed = nexts.get(None, NOT_MISSED)
            stages.append(
                Stage(
                    depth, tuple(links(tip, nexts, Lookup.WINDOW)), tip.outwards, None in nexts, missed, tip in leaving
                )
            )
    plan = Plan(
        tuple(map(LayerSequence, crossed)),
        tuple(
            Seed(*pair, tuple(start.link.extension for start in starts[pair]), False, *most_layers[pair])
            for pair in sorted(starts)
        ),
        tuple(start for pair in sorted(starts) for start in starts[pair]),
        tuple(stages),
        exhaustive=False,
    )
    if len(plan.extensions) > MAX_EXTENSIONS:
        raise InputError(
            f"the finder's plan needs {len(plan.extensions):,} third-hit tables, and the limit is {MAX_EXTENSIONS:,}; "
            "use fewer layers, narrow [tracks], or set finder.max_holes = 0"
        )
    return plan


def route_of(
    layers: Sequence[int], seeds: Collection[Pair], stacks: Collection[Pair]
) -> Iterator[tuple[Extension, int]]:
    """The extensions that find a track with hits in `layers`, each with the layer of the hit before its third."""
    layers = layers[:MAX_TRACK_HITS]
    place = next((place for place, pair in enumerate(pairwise(layers)) if pair in seeds), None)
    if place is None:
        return
    inner, outer = layers[place : place + 2]
    for tip, thirds in (
        (_Tip(False, outer, inner, inner), layers[:place][::-1]),
        (_Tip(True, inner, outer, outer), layers[place + 2 :]),
    ):
        for third in thirds:
            yield Extension(tip.far, tip.near, third, tip.outwards), tip.last
            tip = _after(tip, third, stacks)


def _after(tip: _Tip, third: int, stacks: Collection[Pair]) -> _Tip:
    """Two sensors of a stack point nowhere, so the next window is that of the same two hits."""
    return tip._replace(last=third) if (tip.near, third) in stacks else _Tip(tip.outwards, tip.near, third, third)


def _missed(crossed: tuple[int, ...], sequence: LayerSequence, start: int, end: int) -> int:
    low, high = sorted((crossed.index(start), crossed.index(end)))
    return sequence.missed if sequence.missed in crossed[low:high] else NOT_MISSED


def _note(ways: dict[_Tip, dict[int | None, int]], tip: _Tip, third: int | None, missed: int) -> None:
    """A step that some track takes without missing a layer is no hole."""
    ways[tip][third] = min(missed, ways[tip].get(third, missed))


def _long_sequences(config: Config) -> list[tuple[int, ...]]:
    crossed = crossed_sequences(config)
    if (most := max(map(len, crossed))) < config.min_hits:
        raise InputError(
            f"finder.min_hits is {config.min_hits}, but no track within [tracks] crosses more than {most} layers"
        )
    return sorted({layers[: MAX_TRACK_HITS + 1] for layers in crossed if len(layers) >= config.min_hits})


def _levels(sequences: list[tuple[int, ...]]) -> dict[int, int]:
    """A number from 1 up for each layer, which rises along every sequence."""
    before: dict[int, set[int]] = defaultdict(set)
    for layers in sequences:
        for earlier, later in pairwise(layers):
            before[later].add(earlier)
    level: dict[int, int] = {}
    for layer in TopologicalSorter(before).static_order():
        level[layer] = 1 + max((level[earlier] for earlier in before.get(layer, ())), default=0)
    return level


def layer_order(config: Config) -> list[int]:
    """All layers, in an order that every sequence keeps."""
    level = _levels([sequence.layers for sequence in plan_of(config).sequences])
    return sorted(range(len(config.detector.layers)), key=lambda layer: level.get(layer, 0))


def _seed_pairs(config: Config, crossed: list[tuple[int, ...]], stacks: frozenset[Pair]) -> dict[Pair, bool]:
    """The pairs of layers that seed, and whether each does so across a hole too.

    A track may end after `min_hits` layers, or one more if it has a hole. So it is seeded in those, at their outer end,
    which has few pairs. A track with a hole gets a seed of its own only if it meets no other.
    """
    sequences = [(layers, each) for layers in crossed for each in _with_holes(layers, config.finder.max_holes)]
    if config.finder.seeds is None:
        seeds: dict[Pair, bool] = {}
        for layers, each in sorted(sequences, key=lambda item: (item[1].missed != NOT_MISSED, len(item[1].layers))):
            holed = each.missed != NOT_MISSED
            pairs = list(pairwise(each.layers[: config.min_hits + holed]))
            if len(each.layers) >= config.min_hits and not (holed and _usable(seeds, layers, each).intersection(pairs)):
                pair = ([pair for pair in pairs if pair not in stacks] or pairs)[-1]
                seeds[pair] = seeds.get(pair, False) or _missed(layers, each, *pair) != NOT_MISSED
        return seeds
    following = {pair for _, each in sequences for pair in pairwise(each.layers[:MAX_TRACK_HITS])}
    for a, b in config.finder.seeds:
        if not {(a, b), (b, a)} & following:
            raise InputError(f"finder.seeds: no track within [tracks] has successive hits in the layers {a} and {b}")
        if (a, b) in stacks:
            raise InputError(
                f"finder.seeds: the layers {a} and {b} form a stack, and are too close to give a direction"
            )
    return {pair: True for a, b in config.finder.seeds for pair in ((a, b), (b, a)) if pair in following}


def _usable(seeds: dict[Pair, bool], crossed: tuple[int, ...], sequence: LayerSequence) -> set[Pair]:
    own = (pair for pair in pairwise(sequence.layers) if pair in seeds)
    return {pair for pair in own if seeds[pair] or _missed(crossed, sequence, *pair) == NOT_MISSED}
