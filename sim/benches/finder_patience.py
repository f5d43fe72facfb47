"""How long to wait for the finder block."""

from collections import Counter

from tripletfit.model.config import Config
from tripletfit.model.finding.finder import Found
from tripletfit.model.finding.sources import CandidateSource

_MAX_PATIENCE = 2**31 - 2


def longest_silence(config: Config, found: Found, source: CandidateSource) -> int:
    """More clocks than a sound block can spend on one of these events."""
    hardware = config.hardware
    most = Counter[str]()
    for (step, _), counts in found.counts.items():
        most[step] += int(counts.max(initial=0))
    walks = source.most_clocks(most, most["hits"] + hardware.phi_cells)
    linking = 8 * (most["triplets"] + most["links"]) * (most["triplets"] + 1)
    sweeps = 2 * hardware.phi_cells * hardware.z_cells + hardware.hits
    return min(5000 + sweeps + walks + linking + 2 * (most["accepted"] + 4) ** 2, _MAX_PATIENCE)
