"""Where the finder's candidates come from: window tables, or the roads of a pattern bank."""

from collections.abc import Mapping, Sequence
from typing import Protocol

from tripletfit.model.arith.words import Layout
from tripletfit.model.base.arrays import Ints
from tripletfit.model.finding.plan import Label, Seed
from tripletfit.model.finding.search import HitSearch


class CandidateSource(Protocol):
    steps: tuple[str, ...]
    """The steps that a finder with this source counts."""
    advice: str
    """What helps if an event has too many candidates."""

    @property
    def load_layout(self) -> Layout:
        """The word that loads the source into the finder block."""

    def triplets(self, search: HitSearch, seeds: Sequence[Seed]) -> dict[Label, Ints]:
        """For each triple that grows from the seeds, the rows of the triplets that pass, with shape (3, triplets)."""

    def most_clocks(self, counts: Mapping[str, int], walk: int) -> int:
        """A bound for an event with these counts, if one window takes at most `walk` clocks."""
