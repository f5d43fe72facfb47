"""How far a fitted track may lie beyond `[tracks]`."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from tripletfit.model.base.arrays import Floats, Ints
from tripletfit.model.config import Config
from tripletfit.model.event_data.hits import HIT_ERRORS
from tripletfit.model.event_data.track_hits import TrackHits
from tripletfit.model.finding.plan import NOT_MISSED
from tripletfit.model.finding.planning import plan_of
from tripletfit.model.finding.sequences import crossed_arcs, reaching_bending
from tripletfit.model.geometry.helix import Step
from tripletfit.model.geometry.passages import Helices, passages
from tripletfit.model.reference.running_sum import solve_global
from tripletfit.model.reference.track_fit import estimate

THETA_BINS, THETA_FRACTION_BITS = 128, 5


@dataclass(frozen=True)
class TrackLimits:
    """The largest |κ|, |d0| and |z0| in each bin of ϑ."""

    kappa: Floats
    d0: Floats
    z0: Floats


def category_of(config: Config, missed: Ints) -> Ints:
    """Which limits hold for a track: those of its sequence in an exhaustive plan, and else those of its holes."""
    return missed + 1 if plan_of(config).exhaustive else (missed != NOT_MISSED).astype(int)


@lru_cache(maxsize=16)
def track_limits(config: Config) -> list[TrackLimits]:
    """For each category: the edges of `[tracks]`, plus `cut_sigmas` times the resolution at the lowest pT."""
    tracks, sigmas, plan = config.tracks, config.finder.cut_sigmas, plan_of(config)
    edges = np.minimum(np.ldexp(np.arange(THETA_BINS + 1), -THETA_FRACTION_BITS), np.pi)
    steepest = 2 * math.atan(math.exp(-tracks.eta_max))
    cot_theta = 1 / np.tan(np.clip(edges, steepest, np.pi - steepest))
    if plan.exhaustive:
        resolutions = [_barrel_resolutions(config, sequence.layers, cot_theta) for sequence in plan.sequences]
    else:
        shortest = [_shortest_resolutions(config, first, cot_theta) for first in range(config.finder.max_holes + 1)]
        resolutions = list(np.maximum.accumulate(shortest))
    bounds = np.array(
        np.broadcast_arrays(config.max_transverse_curvature * np.sin(edges), tracks.d0_max_mm, tracks.z0_max_mm)
    )
    at_edges = (bounds + sigmas * errors for errors in resolutions)
    return [TrackLimits(*np.maximum(limits[:, :-1], limits[:, 1:])) for limits in at_edges]


def _barrel_resolutions(config: Config, layers: tuple[int, ...], cot_theta: Floats) -> Floats:
    """The worst over d0."""
    d0, cot_theta = (axis.ravel() for axis in np.meshgrid([-1, 0, 1], cot_theta, indexing="ij"))
    helices = Helices(
        0 * d0, cot_theta, np.full(len(d0), 0.95 * reaching_bending(config)), config.tracks.d0_max_mm * d0
    )
    arcs, layer = passages(config.detector.surfaces, helices).arc, np.tile(np.array(layers)[:, None], len(d0))
    return np.asarray(_resolutions(config, helices, arcs[list(layers)], layer).reshape(3, 3, -1).max(axis=1))


def _shortest_resolutions(config: Config, first: int, cot_theta: Floats) -> Floats:
    """Of tracks with `min_hits` hits, from the layer `first` on their way: the worst over z0 and the lowest pT."""
    grid = np.meshgrid(config.tracks.z0_max_mm * np.linspace(-1, 1, 5), [0.95, 0.5, 0.1], cot_theta, indexing="ij")
    z0, share, slope = (axis.ravel() for axis in grid)
    sharpest = min(config.max_transverse_curvature, 2 / config.detector.bore_mm)
    helices, surfaces = Helices(z0, slope, share * sharpest, 0 * z0), config.detector.surfaces
    arcs = crossed_arcs(surfaces, passages(surfaces, helices))
    layer = np.argsort(arcs, axis=0)[min(first, len(arcs) - config.min_hits) :][: config.min_hits]
    worst = _resolutions(config, helices, np.take_along_axis(arcs, layer, axis=0), layer)
    worst = worst.reshape(3, -1, len(cot_theta)).max(axis=1)
    # Where no track of the grid crosses enough layers, one between them may.
    known = np.flatnonzero(worst[0])
    return np.array([np.interp(np.arange(len(row)), known, row[known]) for row in worst]) if len(known) else worst


def _resolutions(config: Config, helices: Helices, arcs: Floats, layer: Ints) -> Floats:
    """Of κ, d0 and z0, from fits of perfect tracks; or 0 for a track that misses one of its layers."""
    detector, errors, whole = config.detector, np.zeros((3, arcs.shape[1])), np.isfinite(arcs).all(axis=0)
    z0, cot_theta, bending, d0 = (values[whole] for values in vars(helices).values())
    step, layer = Step.along(arcs[:, whole], bending), layer[:, whole]
    position = config.beam.x_mm + step.ahead, config.beam.y_mm + d0 + step.aside, z0 + step.arc * cot_theta
    hits = TrackHits(*position, layer, *(detector.per_layer(f"{name}_mm")[layer] for name in HIT_ERRORS))
    fit = estimate(solve_global, hits, detector, config.beam)
    errors[:, whole] = np.nan_to_num([fit.sigma_kappa, fit.perigee["sigma_d0"], fit.perigee["sigma_z0"]])
    return errors
