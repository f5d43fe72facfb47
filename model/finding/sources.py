"""Where the finder's candidates come from: window tables, or the roads of a pattern bank."""

from collections.abc import Mapping
from typing import Protocol

from tripletfit.model.finding.plan import Label, Plan
from tripletfit.model.finding.search import HitSearch
from tripletfit.model.finding.triplets import Triplets
from tripletfit.model.finding.windows import WindowTables


class CandidateSource(Protocol):
    steps: tuple[str, ...]
    """The steps that a finder with this source counts."""
    advice: str
    """What helps if an event has too many candidates."""

    @property
    def tables(self) -> WindowTables | None:
        """The windows through which chains can grow beyond the seeds' triplets."""

    def triplets(self, search: HitSearch, plan: Plan) -> dict[Label, Triplets]:
        """For each triple that grows from the seeds, the triplets that pass."""

    def most_clocks(self, counts: Mapping[str, int], walk: int) -> int:
        """A bound for an event with these counts, if one window takes at most `walk` clocks."""
