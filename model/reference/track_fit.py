"""What all floating-point fits have in common: their result, and the way from it to the columns of a track file."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tripletfit.model.base.arrays import Floats, Ints, blocks
from tripletfit.model.config.beam import NO_BEAM, Beam
from tripletfit.model.config.detector import Detector
from tripletfit.model.event_data.estimates import Estimates
from tripletfit.model.event_data.measurements import Measurements
from tripletfit.model.event_data.status import Status
from tripletfit.model.event_data.track_hits import TrackHits
from tripletfit.model.reference.perigee import constrained_columns, perigee_columns
from tripletfit.model.reference.state import TrackState

# Small enough for the intermediate arrays to stay in the processor's cache.
_BLOCK_HITS = 40_000
_LEAST_BLOCK_TRACKS = 2048


@dataclass(frozen=True)
class TrackFit:
    """`start` is the track as it leaves its first hit. `triplet_status` has shape (triplets, tracks)."""

    start: TrackState
    sigma_kappa: Floats
    chi2: Floats
    triplet_status: Ints
    reference: Floats  # the κ at which it took the scattering

    def status(self, *results: Floats) -> Ints:
        """The reasons of all triplets, or else `DEGENERATE` where the fit or one of `results` is no number."""
        status: Ints = np.bitwise_or.reduce(self.triplet_status)
        regular = np.isfinite(sum(results, self.start.kappa + self.sigma_kappa + self.chi2)) & (self.sigma_kappa > 0)
        return status | Status.DEGENERATE.where(~regular & (status == 0))


Solver = Callable[[Measurements, Detector, Beam], TrackFit]
"""Where a fit fails, its numbers may be NaN: call it under `np.errstate(all="ignore")`."""


def track_blocks(hits: TrackHits) -> list[TrackHits]:
    return [hits[:, tracks] for tracks in blocks(hits.tracks, block_tracks(hits.hits_per_track))]


def block_tracks(hits_per_track: int) -> int:
    return max(_BLOCK_HITS // hits_per_track, _LEAST_BLOCK_TRACKS)


@np.errstate(all="ignore")
def estimate(solve: Solver, hits: TrackHits, detector: Detector, beam: Beam = NO_BEAM) -> Estimates:
    """Fit any number of tracks, and follow them to the beam line."""
    parts = []
    for block in track_blocks(hits):
        measurements = Measurements.of(block, detector)
        fit = solve(measurements, detector, beam)
        kappa, sigma_kappa, chi2 = fit.start.kappa, fit.sigma_kappa, fit.chi2
        if beam.constrain:
            kappa, sigma_kappa, of_beam, perigee = constrained_columns(
                fit.start, measurements[0], detector, beam, fit.reference
            )
            chi2 = chi2 + of_beam
        else:
            perigee = perigee_columns(fit.start, measurements[0], detector, beam)
        parts.append(Estimates(kappa, sigma_kappa, chi2, fit.status(sigma_kappa, *perigee.values()), perigee))
    return Estimates.join(parts)
