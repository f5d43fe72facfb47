"""The three ways from triplets to track candidates with a hit in every layer."""

from dataclasses import replace

import numpy as np

from tripletfit.model.arrays import Ints, blocks
from tripletfit.model.config import Config
from tripletfit.model.errors import InputError
from tripletfit.model.finding.arithmetic import FloatArithmetic
from tripletfit.model.finding.candidates import HitSearch, find_triplets, joined
from tripletfit.model.finding.linker_memory import link
from tripletfit.model.finding.points import PHI_MASK, PHI_STEP, Grid
from tripletfit.model.finding.roads import RoadSource
from tripletfit.model.finding.schedule import seeds_of
from tripletfit.model.finding.tally import LIMITS, TooDenseError
from tripletfit.model.finding.windows import Windows, WindowTables
from tripletfit.model.reference.extrapolation import Crossing, extrapolate

_BLOCK_TRACKS = 1 << 15


def link_candidates(search: HitSearch, source: WindowTables | RoadSource, config: Config, way: str) -> Ints:
    """The rows of all candidates, with shape (layers, candidates).

    `intersection` finds the triplets of all triples and joins those that share two hits. `extrapolation` finds those
    of one triple and follows them. `combined` joins the two triples of the first seed, and follows the result.
    """
    seeds = seeds_of(config.detector)
    if way != "intersection":
        seeds = (replace(seeds[0], growths=seeds[0].growths[:1]),) if way == "extrapolation" else seeds[:1]
    if isinstance(source, RoadSource):
        triplets = source(search, seeds)
    else:
        triplets = {triple: rows for seed in seeds for triple, rows in find_triplets(search, source, seed).items()}
    first, *others = sorted(triplets)
    tracks = triplets[first]
    for triple in others:
        tracks = search.admitted("links", triple + 2, _intersect(tracks, triplets[triple]))
    for layer in (*reversed(range(first)), *range(first + len(tracks), len(config.detector.layers))):
        pieces = [
            _extend(search, config, tracks[:, part], layer, layer > first)
            for part in blocks(tracks.shape[1], _BLOCK_TRACKS)
        ]
        tracks = np.concatenate(pieces, axis=1)
    return tracks


def _intersect(tracks: Ints, triplets: Ints) -> Ints:
    """Each track with the last hit of every triplet that starts with the track's last two."""
    stored, sought = ((inner.astype(np.int64) << 32) | outer for inner, outer in (triplets[:2], tracks[-2:]))
    try:
        links = link(stored, sought, max_matches=LIMITS["links"])
    except InputError:
        raise TooDenseError("links") from None
    return joined(tracks[:, links.search], triplets[2, links.stored], outwards=True)


def _extend(search: HitSearch, config: Config, tracks: Ints, layer: int, outwards: bool) -> Ints:
    """Each track with every hit in `layer` that lies within the triplet's χ² cut of where its fit points."""
    arithmetic, chi2_max = search.arithmetic, config.finder.triplet_chi2_max
    assert isinstance(arithmetic, FloatArithmetic)
    crossing = extrapolate(arithmetic.track_hits(tracks), config.detector, layer, outwards=outwards)
    parts: list[Ints] = [np.empty((len(tracks) + 1, 0), np.int32)]
    for track, row in search.inside(layer, _windows(crossing, chi2_max**0.5, Grid.of(config.detector)), tracks[0]):
        hit = arithmetic.track_hits(row)
        across, along = crossing.pulls(hit.x, hit.y, hit.z, track)
        near = across * across + along * along <= chi2_max
        parts.append(search.admitted("links", layer, joined(tracks[:, track[near]], row[near], outwards)))
    return np.concatenate(parts, axis=1)


@np.errstate(invalid="ignore")
def _windows(crossing: Crossing, sigmas: float, grid: Grid) -> Windows:
    phi_reach, z_reach = crossing.window(sigmas)
    phi_reach = np.minimum(phi_reach, np.pi)
    reached = crossing.status == 0
    ends = (
        (crossing.phi - phi_reach) / PHI_STEP,
        2 * phi_reach / PHI_STEP + 1,
        (crossing.z - z_reach) / grid.z_step_mm,
        (crossing.z + z_reach) / grid.z_step_mm,
    )
    start, width, z_low, z_high = (
        np.floor(np.where(reached, end, -1).clip(-(2**30), 2**30)).astype(np.int32) for end in ends
    )
    return Windows(start & PHI_MASK, width, z_low, z_high)
