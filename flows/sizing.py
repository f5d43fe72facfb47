"""The `[hardware]` section that a sample of events needs, and whether a finder with it fits the target."""

import math
from collections import Counter
from dataclasses import asdict, dataclass
from typing import Any

from tripletfit.flows.synthesis.capacity import overflows, ram_share
from tripletfit.hdl.block_cost import block_cost
from tripletfit.hdl.compile.logic import Cost
from tripletfit.hdl.compile.target import target_of
from tripletfit.hdl.finder.block import Finder
from tripletfit.luts.sources import fixed_finder
from tripletfit.model.base.errors import InputError
from tripletfit.model.base.names import ECP5
from tripletfit.model.base.progress import log
from tripletfit.model.config import Config, with_settings
from tripletfit.model.config.hardware import largest
from tripletfit.model.finding.batches import Batch
from tripletfit.model.finding.sectors import most_sectors
from tripletfit.model.finding.sources import CandidateSource
from tripletfit.model.finding.tally import CAPACITY_KEYS

MARGIN = 1.25
_FEWEST, _MOST_LANES, _MOST_Z_CELLS, _INTERVALS = 16, 4, 32, (4, 2, 1)
# Narrower sectors would have to take each hit more than about twice.
_MARGINS_A_SECTOR = 2


@dataclass(frozen=True)
class Sizing:
    """`shortages` are what the target lacks by the estimate `cost`, or None if it is a family and not one device."""

    config: Config
    cost: Cost
    shortages: list[str] | None

    def summary(self) -> dict[str, Any]:
        fits = None if self.shortages is None else not self.shortages
        verdict = {"estimate": asdict(self.cost), "fits": fits, "shortages": self.shortages or []}
        return {"hardware": self.config.hardware.model_dump()} | verdict


@dataclass(frozen=True)
class _Sample:
    batches: list[Batch]
    method: str
    source: CandidateSource

    def needs(self, config: Config) -> dict[str, int]:
        """The most that any sector asks of each capacity, if none is in the way."""
        keys = {step: key for step, key in CAPACITY_KEYS.items() if step in self.source.steps}
        unbounded = _with(config, budget=0, **{key: largest(key) for key in keys.values()})
        finder, needs = fixed_finder(unbounded, self.method, self.source), dict.fromkeys(keys.values(), 0)
        for found in (found for batch in self.batches for found in finder(batch)):
            for (step, _), counts in found.counts.items():
                if step in keys:
                    needs[keys[step]] = max(needs[keys[step]], int(counts.max(initial=0)))
        return needs

    def clocks(self, config: Config) -> Counter[str]:
        """On the largest batch: the items of each step, and the working clocks of each part with one lane."""
        timed = _with(config, lanes=1, track_interval=1, budget=largest("budget"))
        clocks = Counter[str]()
        for found in fixed_finder(timed, self.method, self.source)(max(self.batches, key=lambda b: len(b.event))):
            clocks.update({part: int(spent.sum()) for part, spent in found.clocks.items()})
            for (step, _), counts in found.counts.items():
                clocks[step] += int(counts.sum())
        return clocks


def size_hardware(batches: list[Batch], config: Config, method: str, source: CandidateSource) -> Sizing:
    """Starts from the configuration's own sectors, and takes more until the block fits or they get too narrow."""
    sample, most = _Sample(batches, method, source), max(most_sectors(config) // _MARGINS_A_SECTOR, 1)
    if not any(len(batch.event) for batch in batches):
        raise InputError("no hit lies in a layer, so there is nothing to size the hardware for")
    while True:
        sectors, needs = config.hardware.sectors, sample.needs(config)
        log.info("sizing the finder for %d sector%s", sectors, "s" * (sectors > 1))
        excess = max(need * MARGIN / largest(key) for key, need in needs.items())
        if excess <= 1 or sectors >= most:
            config = _shaped(sample, _with(config, **{key: _capacity(key, need) for key, need in needs.items()}))
            cost = block_cost(Finder(config, method, source), target_of(config))
            shortages = overflows(cost) if config.hardware.target == ECP5 else None
            # Only memories shrink with the sectors.
            if sectors >= most or not shortages or ram_share(cost) <= 1:
                return Sizing(config, cost, shortages)
            excess = ram_share(cost)
        config = _with(config, sectors=min(sectors * max(_power_of_two(excess), 2), most))


def _capacity(key: str, need: int) -> int:
    """A power of two costs no further RAM."""
    return min(_power_of_two(max(need * MARGIN, _FEWEST)), largest(key))


def _shaped(sample: _Sample, config: Config) -> Config:
    """With a cell for each hit, and the fewest lanes and the slowest track fit that keep up with the other steps."""
    cells = config.hardware.hits
    splits = [(min(cells // along, largest("phi_cells")), along) for along in (1, 4, 16, _MOST_Z_CELLS)]
    configs = [_with(config, phi_cells=rows, z_cells=along) for rows, along in splits if rows >= 4]
    if sample.source.tables is None:  # a bank's clocks are not modelled
        return configs[len(configs) // 2]

    def search(clocks: Counter[str]) -> int:
        return max(clocks["pairs0"], clocks["thirds0"], clocks["chained0"])

    config, clocks = min(((each, sample.clocks(each)) for each in configs), key=lambda tried: search(tried[1]))
    pace = max(clocks["hits"], clocks["candidates"], clocks["seeds0"], search(clocks) // _MOST_LANES, 1)
    interval = next(each for each in _INTERVALS if each == 1 or each * clocks["fit"] * MARGIN <= pace)
    return _with(config, lanes=min(max(-(-search(clocks) // pace), 1), _MOST_LANES), track_interval=interval)


def _with(config: Config, **hardware: int) -> Config:
    return with_settings(config, {f"hardware.{key}": value for key, value in hardware.items()})


def _power_of_two(least: float) -> int:
    return 1 << (max(math.ceil(least), 1) - 1).bit_length()
