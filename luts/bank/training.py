"""Training a bank: count the fine patterns, merge them, and cut the list at a coverage or a size."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np

from tripletfit.luts.bank.counting import Census, fine_patterns
from tripletfit.luts.bank.merging import Boxes, merge
from tripletfit.model.base.arrays import Floats, Ints
from tripletfit.model.base.errors import InputError
from tripletfit.model.base.parallel import parallel_map
from tripletfit.model.base.progress import log, progress_bar
from tripletfit.model.config import Config
from tripletfit.model.finding.patterns import PatternBank, Superstrips
from tripletfit.model.finding.planning import check_bankable
from tripletfit.model.finding.points import Points

DEFAULT_COVERAGE = 0.99
MAX_FINE_PATTERNS, MAX_TRACKS = 4_000_000, 10_000_000_000
TRAINING, CUTTING, MEASURING = range(3)
"""Three independent samples: one makes the patterns, one decides where the list ends, and one gives its coverage."""

CHUNK_TRACKS = 50_000
_AUTO_TRACKS = (1_000_000, 20_000_000)
# Left to itself, training goes on until the patterns that it has not seen make up this share of the allowed loss.
_UNSEEN_SHARE = 0.5
# The cut aims this many σ of the two samples' counting errors above the coverage, so that the measured one reaches it.
_MARGIN_SIGMAS = 3
_CHECK_MISSES, _MIN_CHECK_TRACKS = 2000, 20_000


class TooManyPatternsError(InputError):
    """The superstrips are too fine for the phase space."""


class TrackSupply(Protocol):
    def size(self, sample: int, wanted: int) -> int:
        """How many of the wanted tracks a sample can give."""

    def __call__(self, sample: int, start: int, count: int) -> Points:
        """Some tracks of a sample, with shape (layers, count). The same arguments give the same tracks."""


@dataclass(frozen=True)
class TrainedBank:
    """`tracks_of` has each pattern's training tracks, and `curve` the coverage of the first n patterns, from n = 0.

    The curve comes from `measured_on` fresh tracks, and goes on through the patterns that the bank leaves out.
    """

    bank: PatternBank
    tracks_of: Ints
    curve: Floats
    tracks: int
    fine_patterns: int
    measured_on: int

    @property
    def coverage(self) -> float:
        return float(self.curve[len(self.bank)])


@dataclass(frozen=True)
class Samples:
    """The three samples' fine patterns. They do not depend on the don't-care bits."""

    strips: Superstrips
    training: Census
    cutting: Census
    measuring: Census

    def bank(self, dont_care_bits: int, coverage: float, max_patterns: int | None = None) -> TrainedBank:
        boxes = merge(self.strips, self.training, dont_care_bits, self._least_gain(coverage))
        size = min(self._size_for(boxes, coverage), max_patterns or len(boxes))
        curve = boxes.coverage(self.measuring) / self.measuring.tracks
        counts = self.training.tracks, len(self.training), self.measuring.tracks
        return TrainedBank(boxes[:size].bank(self.strips), boxes.tracks[:size], curve, *counts)

    def _least_gain(self, coverage: float) -> int:
        """A don't-care bit must bring as many tracks as the last pattern of a bank without any would."""
        count = -np.sort(-self.training.count)
        last = np.searchsorted(np.cumsum(count), min(coverage + self.training.unseen, 1) * self.training.tracks)
        return int(count[min(int(last), len(count) - 1)])

    def _size_for(self, boxes: Boxes, coverage: float) -> int:
        error = math.sqrt(coverage * (1 - coverage) * (1 / self.cutting.tracks + 1 / self.measuring.tracks))
        wanted = (coverage + _MARGIN_SIGMAS * error) * self.cutting.tracks
        return (
            len(boxes) if coverage == 1 else min(int(np.searchsorted(boxes.coverage(self.cutting), wanted)), len(boxes))
        )


def check_goal(coverage: float, max_patterns: int | None, tracks: int | None) -> None:
    if not 0 < coverage <= 1:
        raise InputError(f"coverage must be above 0 and at most 1, as in 0.99, not {coverage:g}")
    if max_patterns is not None and max_patterns < 1:
        raise InputError(f"max-patterns must be at least 1, not {max_patterns}")
    if tracks is not None and not 1 <= tracks <= MAX_TRACKS:
        raise InputError(f"tracks must be 1 to {MAX_TRACKS:,}, not {tracks:,}")


def collect(
    config: Config, supply: TrackSupply, coverage: float, tracks: int | None, jobs: int, max_patterns: int | None = None
) -> Samples:
    """Count the patterns of `tracks` training tracks, or of as many as the goal needs, and of two further samples."""
    check_bankable(config)
    strips = Superstrips.of(config)
    loss = 1 - (coverage if coverage < 1 else DEFAULT_COVERAGE)  # no sample shows every pattern
    least, most = (supply.size(TRAINING, tracks or limit) for limit in _AUTO_TRACKS)

    def suffices(census: Census) -> bool:
        if census.tracks < least:
            return False
        # Patterns that were seen ten times are in about the right order.
        filled = max_patterns and np.count_nonzero(census.count >= 10) >= max_patterns << config.bank.dont_care_bits
        return bool(filled) or census.unseen <= _UNSEEN_SHARE * loss

    def count(sample: int, size: int, name: str) -> Census:
        chunks = ((sample, start, min(CHUNK_TRACKS, size - start)) for start in range(0, size, CHUNK_TRACKS))
        census = None
        with progress_bar(name, None if sample == TRAINING and least < most else size, "tracks") as bar:
            for part in parallel_map(partial(_census, strips, supply), chunks, jobs):
                census = part if census is None else census + part
                bar.update(part.tracks)
                if len(census) > MAX_FINE_PATTERNS:
                    raise TooManyPatternsError(
                        f"these superstrips give more than the limit of {MAX_FINE_PATTERNS:,} patterns; "
                        "lower bank.phi_strips or bank.z_strips, or narrow [tracks]"
                    )
                if sample == TRAINING and suffices(census):
                    break
        assert census is not None
        return census

    training = count(TRAINING, most, "training")
    checks = max(min(round(_CHECK_MISSES / min(loss, 1 - DEFAULT_COVERAGE)), training.tracks), _MIN_CHECK_TRACKS)
    return Samples(
        strips, training, *(count(one, supply.size(one, checks), "checking") for one in (CUTTING, MEASURING))
    )


def _census(strips: Superstrips, supply: TrackSupply, chunk: tuple[int, int, int]) -> Census:
    return Census.of(fine_patterns(strips, supply(*chunk)))


def train(
    config: Config,
    supply: TrackSupply,
    *,
    coverage: float = DEFAULT_COVERAGE,
    max_patterns: int | None = None,
    tracks: int | None = None,
    jobs: int = 1,
) -> TrainedBank:
    """The shortest bank that reaches `coverage`, but of at most `max_patterns`."""
    check_goal(coverage, max_patterns, tracks)
    samples = collect(config, supply, coverage, tracks, jobs, max_patterns)
    trained = samples.bank(config.bank.dont_care_bits, coverage, max_patterns)
    if trained.coverage < coverage < 1 and len(trained.bank) != max_patterns:
        log.warning(
            "the bank covers %.2f %%, not %.2f %%: train on more tracks, or use wider superstrips",
            *(100 * share for share in (trained.coverage, coverage)),
        )
    return trained
