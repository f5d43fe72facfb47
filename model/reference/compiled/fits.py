"""Calling the kernel, and having numpy fit the tracks that it leaves."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from tripletfit.model.base.arrays import Ints
from tripletfit.model.base.constants import SLIDE_ROUNDS_ON_DISCS
from tripletfit.model.config.beam import NO_BEAM, Beam
from tripletfit.model.config.detector import Detector
from tripletfit.model.event_data.estimates import PERIGEE, Estimates
from tripletfit.model.event_data.track_hits import HitsOnModules, TrackHits
from tripletfit.model.native.kernel import doubles, int32s, int64s, records_of, room
from tripletfit.model.reference.compiled.kernel import Axes, Given, Lone, Setup, Work, the_global_fit
from tripletfit.model.reference.compiled.track import Layers, Scatterer, Vec, material_of
from tripletfit.model.reference.crossings import scatterers_between
from tripletfit.model.reference.running_sum import solve_global
from tripletfit.model.reference.track_fit import estimate
from tripletfit.model.reference.triplet import solve_lone_triplets

MANY_HITS = 10_000
"""Fewer are not worth loading the kernel, let alone compiling it."""

_COLUMNS = ("kappa", "sigma_kappa", "chi2", *PERIGEE, *(f"sigma_{name}" for name in PERIGEE))


def fit_global(hits: TrackHits, detector: Detector, beam: Beam = NO_BEAM, rows: Ints | None = None) -> Estimates:
    """With `rows`, of shape (hits, tracks), `hits` has all of a batch on one axis."""

    def in_numpy(tracks: TrackHits) -> Estimates:
        return estimate(solve_global, tracks, detector, beam)

    if beam.constrain:
        return in_numpy(hits if rows is None else hits[rows])
    return _fit(in_numpy, hits, rows, detector, beam, Lone(False, 0.0, 0.0))


def fit_lone_triplets(hits: TrackHits, detector: Detector, rows: Ints, softest: float, sigmas: float) -> Estimates:
    """See `solve_lone_triplets`."""

    def in_numpy(tracks: TrackHits) -> Estimates:
        return solve_lone_triplets(tracks, detector, softest, sigmas)

    return _fit(in_numpy, hits, rows, detector, NO_BEAM, Lone(True, softest, sigmas))


def _fit(
    in_numpy: Callable[[TrackHits], Estimates],
    hits: TrackHits,
    rows: Ints | None,
    detector: Detector,
    beam: Beam,
    lone: Lone,
) -> Estimates:
    if detector.varies_curvature or hits.x.size < MANY_HITS:
        return in_numpy(hits if rows is None else hits[rows])
    (count, tracks), names = (hits.x if rows is None else rows).shape, _COLUMNS[: 3 if lone.wanted else None]
    placed = isinstance(hits, HitsOnModules) and detector.modules is not None
    x, y, z, *errors = map(doubles, (hits.x, hits.y, hits.z, hits.sigma_t, hits.sigma_z, hits.sigma_r))
    modules, places = (
        (int64s(getattr(hits, "module", 0)), placed),
        (int32s(0 if rows is None else rows), rows is not None),
    )
    given = Given._make([x, y, z, int64s(hits.layer), *errors, *modules, *places, count, tracks])
    fits, left = np.empty((len(names), tracks)), np.empty(tracks, np.int64)
    left = left[: the_global_fit(_setup(detector, beam), given, lone, room(Work, count + 2), fits, left)]
    columns = dict(zip(names, fits, strict=True)) | {"status": np.zeros(tracks, np.int32)}
    if len(left):
        for name, values in in_numpy(hits[:, left] if rows is None else hits[rows[:, left]]).columns().items():
            columns[name][left] = values
    return Estimates.from_columns(columns)


@lru_cache(maxsize=16)
def _setup(detector: Detector, beam: Beam) -> Setup:
    surfaces, between, modules = detector.scatterer_surfaces, scatterers_between(detector), detector.placed_modules
    shape = [getattr(surfaces, name) for name in Scatterer._fields[:7]]
    fields = np.array([*shape, detector.per_scatterer("x_over_x0"), *np.sort(surfaces.ends()[1], axis=0)])
    layers = Layers(
        records_of(Scatterer, fields.T),
        len(surfaces),
        int32s(np.append(0, np.cumsum(between.sum(axis=2)))),
        int32s(np.nonzero(between)[2]),
        material_of(detector),
    )
    return Setup(
        layers,
        int64s(detector.layer_scatterers),
        records_of(Axes, np.moveaxis(modules.axes, -1, 0).reshape(-1, 9) if modules else np.empty((0, 9))),
        detector.envelope_radius_mm,
        detector.envelope_half_length_mm,
        detector.shortest_chord_mm,
        1 if detector.is_barrel else SLIDE_ROUNDS_ON_DISCS,
        Vec(beam.x_mm, beam.y_mm, 0.0),
    )
