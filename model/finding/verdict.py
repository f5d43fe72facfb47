"""The fixed-point fit of a lone triplet, as the finder needs it."""

import numpy as np

from tripletfit.model.arith.graph import Graph, build_graph
from tripletfit.model.arith.value import Fixed, constant, select, table
from tripletfit.model.config import Config
from tripletfit.model.finding.cuts import with_triplet_cut
from tripletfit.model.finding.planning import plan_of
from tripletfit.model.fixed.gaps import with_holes
from tripletfit.model.fixed.hit_word import HitPorts
from tripletfit.model.fixed.kinks import triplet_kinks
from tripletfit.model.fixed.triplet import triplet_fit

_MAX_SHIFT = 15
# An error in r moves sin ϑ by a share that grows with cot ϑ. This is that of η = 2.8, where strip discs end.
_FORWARD_COT = 8


def verdict_graph(config: Config) -> Graph:
    """From three hit words to `kappa`, `sigma_kappa`, `chi2`, `flags` and `good`."""
    stacks = frozenset() if plan_of(config).exhaustive else config.detector.stacks
    # A chain's triplets pass over the other sensor of each stack.
    fitted = with_holes(config, config.finder.max_holes + 1) if stacks else config
    hits = [HitPorts.numbered(fitted, index) for index in range(3)]
    fit = triplet_fit(triplet_kinks(hits, fitted), fitted, for_cut=True)
    if config.detector.has_strips and not plan_of(config).exhaustive:
        fit |= _with_strips(fit, [hit.layer for hit in hits], config, stacks)
    return with_triplet_cut(build_graph([port for hit in hits for port in hit.ports()], fit), config)


def _with_strips(
    fit: dict[str, Fixed], layers: list[Fixed], config: Config, stacks: frozenset[tuple[int, int]]
) -> dict[str, Fixed]:
    """A lone triplet's hits are not slid, so strips leave its ϑ in doubt, and with it κ.

    Within a stack of strips ϑ is mere noise. Such a triplet passes and measures nothing: its window tests its bend.
    """
    detector, size = config.detector, layers[0].hi + 1
    sigma, position, strip = (
        detector.per_layer("sigma_along_mm") * np.where(detector.surfaces.is_disc, _FORWARD_COT, 1),
        detector.surfaces.position,
        detector.per_layer("is_strip"),
    )
    share = np.hypot.outer(sigma, sigma) / 2 / np.maximum(np.abs(np.subtract.outer(position, position)), 1)
    shifts, close = np.zeros((2, size, size), int)
    shifts[: len(sigma), : len(sigma)] = -np.log2(share.clip(2.0**-_MAX_SHIFT, 1))
    for a, b in stacks:
        close[a, b] = strip[a] or strip[b]

    def of_pair(words: np.ndarray, inner: int, outer: int) -> Fixed:
        return table(
            layers[inner].scaled(layers[inner].format.bits).floor(0) + layers[outer], words.ravel().tolist(), 0
        )

    blind, word = of_pair(close, 0, 1) | of_pair(close, 1, 2), fit["sigma_kappa"].format
    most = word.hi * word.step
    widened = (fit["sigma_kappa"] + (abs(fit["kappa"]) >> of_pair(shifts, 0, 2))).floor(word.frac).clamp(0, most)
    return {
        "sigma_kappa": select(blind, constant(most, word.frac), widened),
        **{name: select(blind, constant(0), fit[name]) for name in ("kappa", "chi2", "flags")},
    }
