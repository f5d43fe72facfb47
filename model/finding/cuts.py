"""The cuts on fitted triplets and tracks, and the order in which the survivors compete for hits.

They are graphs on a fit's output words. Floating-point results enter the same graphs as words of `FINE_FIT`.
"""

import math
from collections.abc import Callable, Mapping
from functools import lru_cache

import numpy as np

from tripletfit.model.arith.graph import Graph, build_graph, signals_of
from tripletfit.model.arith.integer_backend import Evaluator
from tripletfit.model.arith.logarithm import Log
from tripletfit.model.arith.value import Fixed, Op, constant, port, select, table
from tripletfit.model.arith.words import Format, Layout
from tripletfit.model.base.arrays import Bools, Columns, Ints, sorting_order
from tripletfit.model.config import Config
from tripletfit.model.config.finder import chi2_quantile
from tripletfit.model.config.hardware import MAX_TRACK_HITS
from tripletfit.model.event_data.estimates import Estimates
from tripletfit.model.finding.planning import plan_of
from tripletfit.model.finding.track_limits import THETA_BINS, THETA_FRACTION_BITS, track_limits
from tripletfit.model.fixed.parameters import parameters_of

QUALITY_FRACTION_BITS = 4
FINE_FIT: Layout = {
    "kappa": Format(46, True, 44),
    "sigma_kappa": Format(45, False, 44),
    "chi2": Format(44, False, 24),
    "theta": Format(32, False, 30),
    "d0": Format(46, True, 28),
    "z0": Format(46, True, 28),
    "flags": Format(16),
}
FINE_TRIPLET: Layout = {name: FINE_FIT[name] for name in ("kappa", "sigma_kappa", "chi2", "flags")}
CHAIN_STATE = ("kappa", "sigma_kappa", "chi2")
"""Of one of a chain's triplets, and the sum of χ² over all its triplets and links."""
_PULL_WORD, _PULL_PRECISION = Format(15, False, 4), 5
_SINE_FRACTION_BITS, _SHARE_FRACTION_BITS = 12, 8

Signals = Mapping[str, Fixed]


def _within_chi2(fit: Signals, most: Fixed) -> Fixed:
    return (fit["flags"] < 1) & ~(fit["chi2"] > most)


def _limit(name: str, config: Config, word: Format) -> Fixed:
    """A key of `[finder]`: its register, or else a constant that is rounded down and saturated to `word`."""
    if config.registers:
        return parameters_of(config)[name]()
    integer = min(math.floor(getattr(config.finder, name) / word.step), word.hi)
    return Fixed(Op.CONSTANT, (), integer, integer, word.frac)


def with_triplet_cut(graph: Graph, config: Config) -> Graph:
    """A graph that fits a triplet, with the further output `good`."""
    inputs, fit = signals_of(graph)
    most = _limit("triplet_chi2_max", config, fit["chi2"].format)
    return build_graph(inputs, {**fit, "good": _within_chi2(fit, most)})


@lru_cache(maxsize=16)
def fine_triplet_cut(config: Config) -> Evaluator:
    ports = {name: port(name, FINE_FIT[name]) for name in ("chi2", "flags")}
    most = _limit("triplet_chi2_max", config, FINE_FIT["chi2"])
    return Evaluator(build_graph(ports.values(), {"good": _within_chi2(ports, most)}))


def link_cut_graph(config: Config, layout: Layout) -> Graph:
    """Whether a triplet's κ `agrees` with its chain's, and the chain's next `CHAIN_STATE`.

    The two errors are added as they are, since triplets that share hits can be anticorrelated. A chain keeps its κ
    where the triplet's is much less well measured.
    """
    chain, triplet = ({name: port(prefix + name, layout[name]) for name in CHAIN_STATE} for prefix in ("chain_", ""))
    difference, error = triplet["kappa"] - chain["kappa"], triplet["sigma_kappa"] + chain["sigma_kappa"]
    pull = Log.of(difference, _PULL_PRECISION) / Log.of(error, _PULL_PRECISION)
    squared, _ = abs(pull).squared().linear(_PULL_WORD.frac, _PULL_WORD.bits)
    keeps = triplet["sigma_kappa"] > chain["sigma_kappa"].scaled(1)
    chi2 = (chain["chi2"] + triplet["chi2"] + squared.scaled(1)).floor(layout["chi2"].frac)
    outputs = {name: select(keeps, chain[name], triplet[name]) for name in CHAIN_STATE[:2]}
    outputs["chi2"] = chi2.clamp(0, layout["chi2"].hi * layout["chi2"].step)
    outputs["agrees"] = ~(squared > _limit("triplet_chi2_max", config, _PULL_WORD))
    return build_graph([*chain.values(), *triplet.values()], outputs)


@lru_cache(maxsize=16)
def _evaluator(graph: Callable[[Config, Layout], Graph], config: Config, *layout: tuple[str, Format]) -> Evaluator:
    return Evaluator(graph(config, dict(layout)))


class LinkCut:
    def __init__(self, config: Config, layout: Layout) -> None:
        self._evaluator = _evaluator(link_cut_graph, config, *layout.items())

    def __call__(self, chains: Ints, triplets: Ints) -> tuple[Bools, Ints]:
        """All but the verdict have the shape (`CHAIN_STATE`, links)."""
        *state, agrees = self._evaluator(
            dict(zip(self._evaluator.graph.inputs, [*chains, *triplets], strict=True))
        ).values()
        return agrees > 0, np.array(state)


def track_cut_graph(config: Config, layout: Layout) -> Graph:
    """From a fit's word, and its track's `category` and `hits`, to whether it is `good` and its `quality`.

    It `fits` if it is regular and within the χ² cut, whatever its parameters.
    """
    fit = {name: port(name, word) for name, word in layout.items()}
    limits = track_limits(config.as_built)
    hits = port("hits", Format.holding(0, MAX_TRACK_HITS))
    category = port("category", Format.holding(0, len(limits) - 1))
    theta_bin = fit["theta"].scaled(THETA_FRACTION_BITS).floor(0).clamp(0, THETA_BINS - 1)
    row = category.clamp(0, len(limits) - 1).scaled(THETA_BINS.bit_length() - 1).floor(0) + theta_bin

    def within(name: str, register: str, share: Fixed | None = None) -> Fixed:
        word = Format(layout[name].bits, False, layout[name].frac)
        steps = np.concatenate([getattr(limit, name) for limit in limits]) // word.step
        limit = table(row, np.minimum(steps, word.hi).astype(np.int64).tolist(), word.frac)
        if config.registers:  # the table is that of the loosest cut, and keeps its margin for the resolution
            loosest = parameters_of(config.as_built)[register]
            change = parameters_of(config)[register]() - loosest.integer * loosest.word.step
            change = change if share is None else change * share
            limit += change.floor(min(change.frac, word.frac))
        return ~(abs(fit[name]) > limit.named(f"{name}_limit"))

    sines = np.sin(np.ldexp(np.arange(THETA_BINS) + 0.5, -THETA_FRACTION_BITS)).clip(0)
    sine = table(theta_bin, np.ldexp(sines, _SINE_FRACTION_BITS).astype(int).tolist(), _SINE_FRACTION_BITS)
    most = _limit("track_chi2_max", config, layout["chi2"])
    if not plan_of(config).exhaustive:
        # Tracks of every length fail as rarely as the one that the key is meant for.
        quantiles = np.array([chi2_quantile(max(count, 3), config.beam) for count in range(MAX_TRACK_HITS + 1)])
        shares = np.ldexp(quantiles / quantiles[config.finder.chi2_hits(config.detector)], _SHARE_FRACTION_BITS)
        share = table(hits.clamp(0, MAX_TRACK_HITS), np.rint(shares).astype(int).tolist(), _SHARE_FRACTION_BITS)
        most = most.floor(min(most.frac, _SHARE_FRACTION_BITS)) * share
    fits = _within_chi2(fit, most)
    good = fits & within("kappa", "curvature_max", sine) & within("d0", "d0_max") & within("z0", "z0_max")
    # Only tracks within the cut are ranked, so the rank needs no more bits than that.
    chi2 = fit["chi2"].floor(QUALITY_FRACTION_BITS)
    rank = _quality(chi2.wrap(int(most.most / chi2.format.step).bit_length(), signed=False), fit["sigma_kappa"], config)
    ports = [*fit.values(), category, hits]
    return build_graph(ports, {"good": good, "fits": fits, "quality": rank})


def _quality(chi2: Fixed, sigma_kappa: Fixed, config: Config) -> Fixed:
    """χ² + error_weight·log2 σκ and a constant, the logarithm taken as linear between powers of two. Lower is better.

    Like a likelihood, this holds it against a track if its χ² is small only because its errors are large.
    """
    length, weight = sigma_kappa.bit_length(), config.finder.error_weight
    mantissa = sigma_kappa.scaled(sigma_kappa.frac + 1).floor(QUALITY_FRACTION_BITS) >> length
    logarithm = length + mantissa.wrap(QUALITY_FRACTION_BITS, signed=False)
    weighted = (logarithm.scaled(bit) for bit in range(weight.bit_length()) if weight >> bit & 1)
    return chi2.floor(QUALITY_FRACTION_BITS) + sum(weighted, constant(0))


class TrackCuts:
    """The cuts on tracks whose fit has words of `layout`."""

    def __init__(self, config: Config, layout: Layout) -> None:
        self._layout = {name: layout[name] for name in FINE_FIT}
        self._evaluator = _evaluator(track_cut_graph, config, *self._layout.items())
        _ranks(config)

    def __call__(self, fit: Estimates, category: Ints | int, hits: Ints | int) -> tuple[Bools, Bools]:
        """Which tracks are good, and which at least fit."""
        track = {"category": np.broadcast_to(category, len(fit.kappa)), "hits": np.broadcast_to(hits, len(fit.kappa))}
        verdict = self._evaluator(fit_words(fit, self._layout) | track)
        return verdict["good"] > 0, verdict["fits"] > 0


def fit_words(fit: Estimates, layout: Layout) -> Columns:
    """Rounded down and saturated, so a fixed-point fit gets its own words back."""
    columns = fit.columns() | {"flags": fit.status}
    return {
        name: np.fmin(np.fmax(np.floor(columns[name] / word.step), word.lo), word.hi).astype(np.int64)
        for name, word in layout.items()
    }


@lru_cache(maxsize=16)
def _ranks(config: Config) -> Evaluator:
    ports = [port(name, FINE_FIT[name]) for name in ("chi2", "sigma_kappa")]
    return Evaluator(build_graph(ports, {"quality": _quality(ports[0], ports[1], config)}))


def quality(fit: Estimates, config: Config) -> Ints:
    ranks = _ranks(config)
    return ranks(fit_words(fit, ranks.graph.input_layout))["quality"]


def best_first(fit: Estimates, event: Ints, hits: Ints, config: Config) -> Ints:
    """The order of tracks in each event, those with most hits first. Ties go by a track's parameters."""
    phi, rank = fit.perigee["phi"], quality(fit, config)
    wedge = np.fmin(np.floor(phi * 64), 255).astype(np.int64) + 256  # which settles most ties
    length = event.astype(np.int64) * (hits.max(initial=0) + 1) - hits
    return sorting_order(
        (length * (rank.max(initial=0) + 1) + rank) * 512 + wedge, phi, fit.perigee["theta"], fit.kappa
    )
