"""Finding a track's next hit by following its fit, in floating point."""

from collections.abc import Iterator

import numpy as np

from tripletfit.model.base.arrays import Ints
from tripletfit.model.config import Config
from tripletfit.model.finding.arithmetic import FloatArithmetic
from tripletfit.model.finding.chains import LinkTable
from tripletfit.model.finding.points import PHI_MASK, PHI_STEP, Grid
from tripletfit.model.finding.search import HitSearch
from tripletfit.model.finding.track_rows import hit_counts
from tripletfit.model.finding.windows import Windows
from tripletfit.model.reference.extrapolation import Prediction, extrapolate


def extrapolated_hits(search: HitSearch, config: Config, rows: Ints, links: LinkTable, link: Ints) -> tuple[Ints, Ints]:
    """Every hit that lies within the triplet's χ² cut of where a chain's fit points, and which chain that is."""
    arithmetic, parts = search.arithmetic, [np.empty((2, 0), np.intp)]
    assert isinstance(arithmetic, FloatArithmetic)
    for number in np.flatnonzero(np.bincount(link)):
        own, layer = np.flatnonzero(link == number), int(links.third[number])
        hits = arithmetic.track_hits(rows[: hit_counts(rows[:, own[0]]), own])
        prediction = extrapolate(hits, config.detector, layer, outwards=bool(links.outwards[number]))
        for chain, row in hits_at(search, config, prediction, layer, rows[0, own]):
            search.tally.expect("combinations", len(row))
            parts.append(np.stack([own[chain], row]))
    chain, hit = np.concatenate(parts, axis=1)
    return chain, hit


def hits_at(
    search: HitSearch, config: Config, prediction: Prediction, layer: int, rows: Ints
) -> Iterator[tuple[Ints, Ints]]:
    """In pieces: each prediction's place, and each hit within the triplet's χ² cut of it. `rows` tell the events."""
    arithmetic, chi2_max = search.arithmetic, config.finder.triplet_chi2_max
    assert isinstance(arithmetic, FloatArithmetic)
    for track, row in search.inside(
        layer, _windows(prediction, chi2_max**0.5, Grid.of(config.detector).z_step_mm), rows
    ):
        hit = arithmetic.track_hits(row)
        across, along = prediction.pulls(hit.x, hit.y, hit.z, track)
        near = across * across + along * along <= chi2_max
        yield track[near], row[near]


@np.errstate(invalid="ignore")
def _windows(prediction: Prediction, sigmas: float, step_mm: float) -> Windows:
    phi_reach, reach = prediction.window(sigmas)
    phi_reach = np.minimum(phi_reach, np.pi)
    reached = prediction.status == 0
    ends = (
        (prediction.phi - phi_reach) / PHI_STEP,
        2 * phi_reach / PHI_STEP + 1,
        (prediction.along - reach) / step_mm,
        (prediction.along + reach) / step_mm,
    )
    start, width, low, high = (
        np.floor(np.where(reached, end, -1).clip(-(2**30), 2**30)).astype(np.int32) for end in ends
    )
    return Windows(start & PHI_MASK, width, low, high)
