"""Which layers a track may use, which hit pairs are formed, and which triplets grow from them."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from tripletfit.model.base.errors import InputError
from tripletfit.model.config import Config

MAX_FINDER_LAYERS = 8

Place = int | str
"""Which of a step's counters is meant."""


def place_of(layers: Sequence[int]) -> Place:
    """Neighbouring layers go by the first of them, and others by all."""
    return layers[0] if all(b == a + 1 for a, b in pairwise(layers)) else "_".join(map(str, layers))


@dataclass(frozen=True)
class Route:
    """The layers in which a track has hits: all, or all but the one that it `missed`."""

    layers: tuple[int, ...]
    missed: int | None = None

    @property
    def triples(self) -> list[Place]:
        return [place_of(self.layers[first : first + 3]) for first in range(len(self.layers) - 2)]

    def place(self, layer: int = 0) -> Place:
        """Of a counter that each route has for itself."""
        return layer if self.missed is None else f"{layer}_without{self.missed}"


@dataclass(frozen=True)
class Growth:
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
    def triple(self) -> Place:
        return place_of(self.layers)

    @property
    def table(self) -> str:
        return f"third_{self.far}_{self.near}_to_{self.third}"


@dataclass(frozen=True)
class Seed:
    """Pairs from the layer `inner` to `outer`. If `chained`, a growth gets only those that the one before grew."""

    inner: int
    outer: int
    growths: tuple[Growth, ...]
    chained: bool

    @property
    def pair(self) -> Place:
        return place_of((self.inner, self.outer))

    @property
    def table(self) -> str:
        return f"pair_{self.inner}_to_{self.outer}"


def routes_of(config: Config) -> tuple[Route, ...]:
    """The complete route, and with `max_holes` one without each layer. Route k + 1 misses layer k."""
    if config.new_geometry_key:
        raise InputError(f"{config.new_geometry_key} is not supported in track finding")
    layers = range(len(config.detector.layers))
    if len(layers) > MAX_FINDER_LAYERS:
        raise InputError(f"detector.layers: track finding takes 3 to {MAX_FINDER_LAYERS} layers, not {len(layers)}")
    if config.finder.max_holes and len(layers) == 3:
        raise InputError("finder.max_holes: a track needs three hits, so a hole needs four layers")
    holed = (Route((*layers[:missed], *layers[missed + 1 :]), missed) for missed in layers)
    return (Route(tuple(layers)), *(holed if config.finder.max_holes else ()))


def seeds_of(config: Config) -> tuple[Seed, ...]:
    """Every second pair of layers, so that each serves two triples and the crowded first layer starts no pair.

    The outer side is tried first: it holds fewer hits, and so spares most pairs the search on the inner side. That
    is no longer safe if the outer hit may be missing. The two triples that skip a layer grow from the pair across it.
    """
    complete, *holed = routes_of(config)
    layers = len(complete.layers)

    def seed(inner: int, outer: int, chained: bool) -> Seed:
        growths = Growth(inner, outer, outer + 1), Growth(outer, inner, inner - 1)
        return Seed(inner, outer, tuple(growth for growth in growths if 0 <= growth.third < layers), chained)

    return (
        *(seed(inner, inner + 1, chained=not holed) for inner in range(1, layers - 1, 2)),
        *(seed(inner, inner + 2, chained=True) for inner in range(layers - 2) if holed),
    )


def triples_of(config: Config) -> dict[Place, list[int]]:
    """The layers of every triple, those with no gap first."""
    growths = [growth for seed in seeds_of(config) for growth in seed.growths]
    growths.sort(key=lambda growth: (isinstance(growth.triple, str), growth.layers))
    return {growth.triple: growth.layers for growth in growths}


def reaching_bending(config: Config) -> float:
    """The largest curvature within `[tracks]` that can reach the last layer."""
    last = config.detector.layers[-1]
    return min(config.max_transverse_curvature, 2 / (last.radius_mm - last.spread_mm - config.tracks.d0_max_mm))
