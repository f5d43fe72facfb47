"""The one interface to fit and to find."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import ClassVar

from tripletfit.model.base.errors import InputError, suggestion
from tripletfit.model.base.names import DEFAULT_LINK, LINKS, METHODS
from tripletfit.model.config import Config
from tripletfit.model.event_data.estimates import Estimates
from tripletfit.model.event_data.grouping import TrackGroups
from tripletfit.model.event_data.hits import Hits
from tripletfit.model.event_data.track_hits import TrackHits
from tripletfit.model.finding.batches import Batch
from tripletfit.model.finding.finder import Found
from tripletfit.model.finding.sources import CandidateSource
from tripletfit.model.reference.methods import check_method

Finder = Callable[[Batch], list[Found]]


@dataclass(frozen=True)
class Fitter:
    """Fits tracks that all have the same number of hits, three or more. There may be no tracks.

    `timing` is a simulator's running count of `cycles`, and its `latency`.
    """

    fit: Callable[[TrackHits], Estimates]
    timing: dict[str, int] = field(default_factory=dict)

    def __call__(self, hits: TrackHits) -> Estimates:
        return self.fit(hits)


@dataclass(frozen=True)
class Engine(ABC):
    """All that is slow to build is built when a fitter or a finder is made, so that running one can be timed."""

    name: str

    methods: ClassVar[tuple[str, ...]] = METHODS
    links: ClassVar[tuple[str, ...]] = LINKS
    has_capacities: ClassVar[bool] = False
    """Whether it drops what the memories of `[hardware]` cannot hold."""
    counts_clocks: ClassVar[bool] = False

    def check(self, config: Config, method: str, link: str = DEFAULT_LINK) -> None:
        for what, name, known, able in (("link", link, LINKS, self.links), ("method", method, METHODS, self.methods)):
            if name not in known:
                raise InputError(f"unknown {what} {name!r}; {suggestion(name, known)}")
            if name not in able:
                raise InputError(f"the {what} {name} runs on the float engine only; {self.name} has {', '.join(able)}")
        check_method(method, config)

    def usable(self, hits: Hits, config: Config) -> Hits:
        """Raw hits where this engine places them, and without the columns that it cannot use. The user is told."""
        return hits

    def config_for(self, tracks: TrackGroups, config: Config) -> Config:
        """The configuration that a fitter of these tracks must be built with."""
        return config

    @abstractmethod
    def fitter(self, config: Config, method: str) -> Fitter: ...

    @abstractmethod
    def finder(self, config: Config, source: CandidateSource, method: str, link: str, recurl: int) -> Finder: ...
