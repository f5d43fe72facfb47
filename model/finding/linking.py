"""The three ways from triplets to track candidates with a hit in every layer of a sequence."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from tripletfit.model.base.arrays import Ints, blocks
from tripletfit.model.base.errors import InputError
from tripletfit.model.config import Config
from tripletfit.model.finding.arithmetic import FloatArithmetic
from tripletfit.model.finding.linker_memory import link
from tripletfit.model.finding.plan import LayerSequence, plan_of
from tripletfit.model.finding.points import PHI_MASK, PHI_STEP, Grid
from tripletfit.model.finding.search import HitSearch
from tripletfit.model.finding.sources import CandidateSource
from tripletfit.model.finding.tally import LIMITS, TooDenseError
from tripletfit.model.finding.track_rows import joined
from tripletfit.model.finding.windows import Windows
from tripletfit.model.reference.extrapolation import Prediction, extrapolate

_BLOCK_TRACKS = 1 << 15


def link_candidates(
    search: HitSearch, source: CandidateSource, config: Config, way: str
) -> Iterator[tuple[LayerSequence, Ints]]:
    """For each sequence, the rows of its candidates, with shape (its layers, candidates).

    `intersection` finds the triplets of all triples and joins those that share two hits. `extrapolation` finds those
    of one triple and follows them. `combined` joins the first two triples, and follows the result.
    """
    spans = {sequence: _joined_span(sequence, way) for sequence in plan_of(config).sequences}
    wanted = {sequence.triples[place] for sequence, span in spans.items() for place in span}
    seeds = [
        replace(seed, extensions=extensions)
        for seed in plan_of(config).seeds
        if (extensions := tuple(extension for extension in seed.extensions if extension.triple in wanted))
    ]
    triplets = source.triplets(search, seeds)
    for sequence, (first, *others) in spans.items():
        tracks = triplets[sequence.triples[first]]
        for place in others:
            linked = _intersect(tracks, triplets[sequence.triples[place]])
            tracks = search.admitted("links", sequence.label(sequence.layers[place + 2]), linked)
        for layer in (*reversed(sequence.layers[:first]), *sequence.layers[first + len(tracks) :]):
            pieces = [
                _extend(search, config, tracks[:, part], sequence, layer, outwards=layer > sequence.layers[first])
                for part in blocks(tracks.shape[1], _BLOCK_TRACKS)
            ]
            tracks = np.concatenate(pieces, axis=1)
        yield sequence, tracks


def _joined_span(sequence: LayerSequence, way: str) -> range:
    """Which of a sequence's triples are found through tables. The second is less crowded than the first."""
    triples = range(len(sequence.triples))
    return {"intersection": triples, "combined": triples[:2], "extrapolation": triples[:2][-1:]}[way]


def _intersect(tracks: Ints, triplets: Ints) -> Ints:
    """Each track with the last hit of every triplet that starts with the track's last two."""
    stored, sought = ((inner.astype(np.int64) << 32) | outer for inner, outer in (triplets[:2], tracks[-2:]))
    try:
        links = link(stored, sought, max_matches=LIMITS["links"])
    except InputError:
        raise TooDenseError("links") from None
    return joined(tracks[:, links.search], triplets[2, links.stored], outwards=True)


def _extend(
    search: HitSearch, config: Config, tracks: Ints, sequence: LayerSequence, layer: int, outwards: bool
) -> Ints:
    """Each track with every hit in `layer` that lies within the triplet's χ² cut of where its fit points."""
    arithmetic = search.arithmetic
    assert isinstance(arithmetic, FloatArithmetic)
    crossing = extrapolate(arithmetic.track_hits(tracks), config.detector, layer, outwards=outwards)
    parts: list[Ints] = [np.empty((len(tracks) + 1, 0), np.int32)]
    for track, row in hits_at(search, config, crossing, layer, tracks[0]):
        parts.append(search.admitted("links", sequence.label(layer), joined(tracks[:, track], row, outwards)))
    return np.concatenate(parts, axis=1)


def hits_at(
    search: HitSearch, config: Config, crossing: Prediction, layer: int, rows: Ints
) -> Iterator[tuple[Ints, Ints]]:
    """In pieces: each crossing's place, and each hit within the triplet's χ² cut of it. `rows` tell the events."""
    arithmetic, chi2_max = search.arithmetic, config.finder.triplet_chi2_max
    assert isinstance(arithmetic, FloatArithmetic)
    for track, row in search.inside(layer, _windows(crossing, chi2_max**0.5, Grid.of(config.detector)), rows):
        hit = arithmetic.track_hits(row)
        across, along = crossing.pulls(hit.x, hit.y, hit.z, track)
        near = across * across + along * along <= chi2_max
        yield track[near], row[near]


@np.errstate(invalid="ignore")
def _windows(crossing: Prediction, sigmas: float, grid: Grid) -> Windows:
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
