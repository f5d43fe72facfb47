"""Where the finder's candidates come from: window tables, or the roads of a pattern bank."""

from collections.abc import Mapping
from typing import Protocol

from tripletfit.model.base.errors import InputError
from tripletfit.model.config import Config
from tripletfit.model.finding.plan import Plan
from tripletfit.model.finding.planning import plan_of
from tripletfit.model.finding.search import HitSearch
from tripletfit.model.finding.sectors import Sectors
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

    def triplets(self, search: HitSearch, plan: Plan) -> Triplets:
        """Those that grow from the seeds, and pass."""

    def most_clocks(self, counts: Mapping[str, int], walk: int) -> int:
        """A bound for an event with these counts, if one window takes at most `walk` clocks."""


def check_in_hardware(config: Config, source: CandidateSource) -> None:
    """What the finder block and its twin both refuse."""
    plan, hardware = plan_of(config), config.hardware
    if hardware.max_hits < (needed := plan.max_hits if plan.exhaustive else config.min_hits):
        raise InputError(f"hardware.max_hits is {hardware.max_hits}, but the finder's tracks have {needed} hits")
    if hardware.budget and source.tables is None:
        raise InputError("hardware.budget: a bank's time is bounded by hardware.roads; a budget needs window tables")
    Sectors.of(config)
