"""How long to wait for the finder block."""

from collections import Counter

from tripletfit.hdl.finder.shapes import Shapes
from tripletfit.model.config import Config
from tripletfit.model.finding.finder import Found
from tripletfit.model.finding.planning import plan_of
from tripletfit.model.finding.sources import CandidateSource

_MAX_PATIENCE = 2**31 - 2


def longest_silence(config: Config, found: Found, source: CandidateSource) -> int:
    """More clocks than a sound block can spend on one of these events."""
    hardware = config.hardware
    most = Counter[str]()
    for (step, _), counts in found.counts.items():
        most[step] += int(counts.max(initial=0))
    plan, walk, chains = plan_of(config), most["hits"] + hardware.phi_cells, most["triplets"] + most["links"]
    tables = len(plan.seeds) + len(config.detector.layers)
    walks = tables * (source.most_clocks(most, walk) + hardware.phi_cells)
    linking = 8 * chains * (chains + walk + hardware.track_interval * plan.max_hits) + 1000 * len(plan.stages)
    waking = (1 << Shapes(config).event) + hardware.hits
    return min(
        10_000 * hardware.track_interval + waking + walks + linking + 2 * (most["accepted"] + 4) ** 2, _MAX_PATIENCE
    )
