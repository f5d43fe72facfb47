"""The finder's plan: which layers a track may use, which hit pairs are formed, and which triplets grow from them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import pairwise

from tripletfit.model.base.errors import InputError
from tripletfit.model.config import Config

MAX_FINDER_LAYERS = 8

Label = int | str
"""Which of a step's counters is meant."""


def label_of(layers: Sequence[int]) -> Label:
    """Neighbouring layers go by the first of them, and others by all."""
    return layers[0] if all(b == a + 1 for a, b in pairwise(layers)) else "_".join(map(str, layers))


@dataclass(frozen=True)
class LayerSequence:
    """The layers in which a track has hits: all, or all but the one that it `missed`."""

    layers: tuple[int, ...]
    missed: int | None = None

    @property
    def triples(self) -> list[Label]:
        return [label_of(self.layers[first : first + 3]) for first in range(len(self.layers) - 2)]

    def label(self, layer: int = 0) -> Label:
        """Of a counter that each sequence has for itself."""
        return layer if self.missed is None else f"{layer}_without{self.missed}"


@dataclass(frozen=True)
class Extension:
    """A pair of hits in the layers `far` and `near` grows by a hit in `third`, the layer next to `near`."""

    far: int
    near: int
    third: int

    @property
    def outwards(self) -> bool:
        return self.third > self.near

    @property
    def layers(self) -> list[int]:
        return sorted((self.far, self.near, self.third))

    @property
    def triple(self) -> Label:
        return label_of(self.layers)

    @property
    def table(self) -> str:
        return f"third_{self.far}_{self.near}_to_{self.third}"


@dataclass(frozen=True)
class Seed:
    """Pairs from the layer `inner` to `outer`. If `chained`, an extension gets only those that the one before grew."""

    inner: int
    outer: int
    extensions: tuple[Extension, ...]
    chained: bool

    @property
    def pair(self) -> Label:
        return label_of((self.inner, self.outer))

    @property
    def table(self) -> str:
        return f"pair_{self.inner}_to_{self.outer}"


@dataclass(frozen=True)
class Plan:
    """What the tables, the model and the HDL all follow. With holes, sequence k + 1 misses layer k."""

    sequences: tuple[LayerSequence, ...]
    seeds: tuple[Seed, ...]

    @cached_property
    def extensions(self) -> tuple[Extension, ...]:
        return tuple(extension for seed in self.seeds for extension in seed.extensions)

    @cached_property
    def triples(self) -> dict[Label, list[int]]:
        """The layers of every triple, those with no gap first."""
        ordered = sorted(self.extensions, key=lambda extension: (isinstance(extension.triple, str), extension.layers))
        return {extension.triple: extension.layers for extension in ordered}

    def counters(self, steps: Sequence[str]) -> list[tuple[str, Label]]:
        """All counters of the search by intersection, in the order of the steps."""
        labels: dict[str, Iterable[Label]] = {
            "hits": self.sequences[0].layers,
            "pairs": [seed.pair for seed in self.seeds],
            "candidates": self.triples,
            "triplets": self.triples,
            "links": [sequence.label(layer) for sequence in self.sequences for layer in sequence.layers[3:]],
            "accepted": [sequence.label() for sequence in self.sequences],
        }
        return [(step, label) for step in steps for label in labels.get(step, [0])]


@lru_cache(maxsize=16)
def plan_of(config: Config) -> Plan:
    """Every second pair of layers seeds, so that each serves two triples and the crowded first layer starts no pair.

    The outer side is tried first: it holds fewer hits, and so spares most pairs the search on the inner side. That
    is no longer safe if the outer hit may be missing. The two triples that skip a layer grow from the pair across it.
    """
    if config.new_geometry_key:
        raise InputError(f"{config.new_geometry_key} is not supported in track finding")
    layers, holes = range(len(config.detector.layers)), bool(config.finder.max_holes)
    if len(layers) > MAX_FINDER_LAYERS:
        raise InputError(f"detector.layers: track finding takes 3 to {MAX_FINDER_LAYERS} layers, not {len(layers)}")
    if holes and len(layers) == 3:
        raise InputError("finder.max_holes: a track needs three hits, so a hole needs four layers")

    def seed(inner: int, outer: int, chained: bool) -> Seed:
        extensions = Extension(inner, outer, outer + 1), Extension(outer, inner, inner - 1)
        return Seed(inner, outer, tuple(each for each in extensions if each.third in layers), chained)

    holed = (LayerSequence((*layers[:missed], *layers[missed + 1 :]), missed) for missed in layers if holes)
    seeds = (
        *(seed(inner, inner + 1, chained=not holes) for inner in layers[1:-1:2]),
        *(seed(inner, inner + 2, chained=True) for inner in layers[:-2] if holes),
    )
    return Plan((LayerSequence(tuple(layers)), *holed), seeds)


def reaching_bending(config: Config) -> float:
    """The largest curvature within `[tracks]` that can reach the last layer."""
    last = config.detector.layers[-1]
    return min(config.max_transverse_curvature, 2 / (last.radius_mm - last.spread_mm - config.tracks.d0_max_mm))
