"""What the fits on the bit-accurate engines have in common."""

from typing import Protocol

from tripletfit.model.event_data.estimates import Estimates
from tripletfit.model.event_data.track_hits import TrackHits


class CountingFitter(Protocol):
    """A fitter that is ready to run once made. On a simulator, `counters` gets `cycles` and `latency`."""

    counters: dict[str, int]

    def __call__(self, hits: TrackHits, /) -> Estimates: ...
