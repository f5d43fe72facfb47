"""The finder's plan, as data that the tables, the model and the HDL all read. `planning` derives it.

Seeds form pairs of hits, and extensions add a third. Those triplets start chains, which pass from stage to stage along
links, and gain a hit on each.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from enum import Enum
from functools import cached_property
from itertools import pairwise

from tripletfit.model.config.hardware import MAX_TRACK_HITS

Label = int | str
"""Which of a step's counters is meant."""

TOTAL, LINKED = "", "_linked"
"""The labels of a plan that is not exhaustive: a step's only counter, and that of the triplets that chains ask for."""

NOT_MISSED = -1
"""In place of a layer, where a track has no hole."""


def label_of(layers: Sequence[int]) -> Label:
    """Neighbouring layers go by the first of them, and others by all."""
    return layers[0] if all(b == a + 1 for a, b in pairwise(layers)) else "_".join(map(str, layers))


@dataclass(frozen=True)
class LayerSequence:
    """The layers in which a track has hits, in order: all that it crosses, or all but the one that it `missed`."""

    layers: tuple[int, ...]
    missed: int = NOT_MISSED

    @property
    def triples(self) -> list[Label]:
        return [label_of(self.layers[first : first + 3]) for first in range(len(self.layers) - 2)]

    def label(self, layer: int = 0) -> Label:
        """Of a counter that the sequence has for itself."""
        return layer if self.missed == NOT_MISSED else f"{layer}_without{self.missed}"


@dataclass(frozen=True)
class Extension:
    """A pair of hits in the layers `far` and `near` grows by a hit in `third`, which lies beyond `near`."""

    far: int
    near: int
    third: int
    outwards: bool

    @property
    def layers(self) -> list[int]:
        """From the inside out."""
        return [self.far, self.near, self.third][:: 1 if self.outwards else -1]

    @property
    def pair(self) -> tuple[int, int]:
        """The layers that it grows from, the inner one first."""
        return (self.far, self.near) if self.outwards else (self.near, self.far)

    @property
    def triple(self) -> Label:
        return label_of(self.layers)

    @property
    def table(self) -> str:
        return f"third_{self.far}_{self.near}_to_{self.third}"


@dataclass(frozen=True)
class Seed:
    """Pairs from the layer `inner` to `outer`. If `chained`, an extension gets only those that the one before grew.

    The tracks that it serves cross at most `most_before` layers before the two, and `most_between` between them.
    """

    inner: int
    outer: int
    extensions: tuple[Extension, ...]
    chained: bool = False
    most_before: int = MAX_TRACK_HITS
    most_between: int = 1

    @property
    def pair(self) -> Label:
        return label_of((self.inner, self.outer))

    @property
    def table(self) -> str:
        return f"pair_{self.inner}_to_{self.outer}"


class Lookup(Enum):
    """Where a link gets its hits from."""

    SEEDED = 0  # the triplets of the seeds, by the two hits that they share with the chain
    WINDOW = 1  # the window of those two hits
    EXTRAPOLATED = 2  # the window of a fit of the whole chain


@dataclass(frozen=True)
class Link:
    """A chain takes a hit by `extension`, and goes on to the stage `target`. It has then `missed` that layer.

    The hit becomes the near one of its next window, unless it lies in a `stack` with the present one.
    """

    extension: Extension
    target: int
    lookup: Lookup
    counter: Label
    missed: int = NOT_MISSED
    stack: bool = False


@dataclass(frozen=True)
class Stage:
    """The chains that grow from the same layers. `links` lead to greater depths, the nearest layer first.

    A chain that gets no hit is a candidate if the stage `ends`. One that grows inwards `turns` instead, if its last
    layer can be a track's first, but for the layer `missed`. A chain with a hole needs one hit more than
    `finder.min_hits`, unless it `leaves` the detector here.
    """

    depth: int
    links: tuple[Link, ...] = ()
    ends: bool = False
    turns: bool = False
    missed: int = NOT_MISSED
    leaves: bool = True


@dataclass(frozen=True)
class Start:
    """The triplets of a seed are chains that have taken `link`. Those that turn go on from the seed, at `turn`."""

    link: Link
    turn: int = 0


@dataclass(frozen=True, eq=False)
class Plan:
    """An `exhaustive` plan is that of a small barrel: its seeds give every triplet, and every chain is fitted.

    Each of its sequences has stages and counters of its own, and sequence k + 1 misses layer k. In any other plan all
    sequences share the stages, only the best chains go on, and all layers share a step's counter.
    """

    sequences: tuple[LayerSequence, ...]
    seeds: tuple[Seed, ...]
    starts: tuple[Start, ...]
    stages: tuple[Stage, ...]
    exhaustive: bool

    @cached_property
    def max_hits(self) -> int:
        return min(max(len(sequence.layers) for sequence in self.sequences), MAX_TRACK_HITS)

    @cached_property
    def extensions(self) -> dict[Extension, int]:
        """Those that have a table, and its number."""
        followed = [link.extension for stage in self.stages for link in stage.links if link.lookup is Lookup.WINDOW]
        return {extension: number for number, extension in enumerate(dict.fromkeys([*self.seeded, *followed]))}

    @cached_property
    def triples(self) -> dict[Label, list[int]]:
        """The layers of every triple, those with no gap first."""
        ordered = sorted(self.extensions, key=lambda extension: (isinstance(extension.triple, str), extension.layers))
        return {extension.triple: extension.layers for extension in ordered}

    @cached_property
    def seeded(self) -> tuple[Extension, ...]:
        """The extensions of all seeds, end to end."""
        return tuple(extension for seed in self.seeds for extension in seed.extensions)

    @cached_property
    def chained(self) -> list[int]:
        """The numbers of the seeds' extensions that get only the pairs that the one before grew."""
        return [self.extensions[each] for seed in self.seeds if seed.chained for each in seed.extensions[1:]]

    def at_once(self, seed: int) -> list[int]:
        """The numbers of a seed's other extensions."""
        own = self.seeds[seed]
        return [self.extensions[each] for each in own.extensions[: 1 if own.chained else None]]

    def labels(self, step: str, layers: int) -> list[Label]:
        """Of a step's counters, in a detector of so many layers."""
        if self.exhaustive:
            labels: dict[str, Iterable[Label]] = {
                "pairs": [seed.pair for seed in self.seeds],
                "candidates": self.triples,
                "triplets": self.triples,
                "links": [sequence.label(layer) for sequence in self.sequences for layer in sequence.layers[3:]],
                "retries": [],
                "accepted": [sequence.label() for sequence in self.sequences],
            }
        else:
            both = [TOTAL, LINKED]
            labels = {"pairs": [TOTAL], "candidates": both, "triplets": both, "links": [TOTAL]}
        return list((labels | {"hits": range(layers)}).get(step, [0]))

    def pair_label(self, seed: Seed) -> Label:
        return seed.pair if self.exhaustive else TOTAL

    def triplet_label(self, extension: Extension) -> Label:
        """Of a seed's candidates and its triplets."""
        return extension.triple if self.exhaustive else TOTAL
