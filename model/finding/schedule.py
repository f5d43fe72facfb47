"""Which hit pairs are formed, and which triplets grow from them."""

from dataclasses import dataclass

from tripletfit.model.config import Config
from tripletfit.model.config.detector import Detector
from tripletfit.model.errors import InputError

MAX_FINDER_LAYERS = 8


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
    def triple(self) -> int:
        """The innermost of the three layers, which names the triple."""
        return min(self.far, self.third)

    @property
    def table(self) -> str:
        return f"third_{self.far}_{self.near}_to_{self.third}"


@dataclass(frozen=True)
class Seed:
    """Pairs from the layer `inner` to the next. Each growth gets only the pairs that the one before could grow."""

    inner: int
    growths: tuple[Growth, ...]

    @property
    def outer(self) -> int:
        return self.inner + 1

    @property
    def table(self) -> str:
        return f"pair_{self.inner}_to_{self.outer}"


def seeds_of(detector: Detector) -> tuple[Seed, ...]:
    """Every second pair of layers, so that each serves two triples and the crowded first layer starts no pair.

    The outer side is tried first: it holds fewer hits, and so spares most pairs the search on the inner side.
    """
    layers = len(detector.layers)
    if layers > MAX_FINDER_LAYERS:
        raise InputError(f"detector.layers: track finding takes 3 to {MAX_FINDER_LAYERS} layers, not {layers}")
    return tuple(
        Seed(inner, tuple(growth for growth in _both_sides(inner) if growth.third < layers))
        for inner in range(1, layers - 1, 2)
    )


def _both_sides(inner: int) -> tuple[Growth, Growth]:
    return Growth(inner, inner + 1, inner + 2), Growth(inner + 1, inner, inner - 1)


def reaching_bending(config: Config) -> float:
    """The largest curvature within `[tracks]` that can reach the last layer."""
    last = config.detector.layers[-1]
    return min(config.max_transverse_curvature, 2 / (last.radius_mm - last.spread_mm - config.tracks.d0_max_mm))
