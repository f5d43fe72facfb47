"""The finder's efficiency and fakes at any word length."""

import math
from dataclasses import dataclass

from tripletfit.flows.finding import find
from tripletfit.model.config import Config
from tripletfit.model.scoring.matching import score
from tripletfit.model.simulation.events import Events


@dataclass(frozen=True)
class FinderTrial:
    method: str
    engine: str
    events: Events

    def __call__(self, config: Config) -> dict[str, float]:
        hits, truth, particles = self.events.hits, self.events.truth, self.events.particles
        result = score(find(hits, config, method=self.method, engine=self.engine), hits, truth, particles, config)
        count = len(particles["q"])
        figures: dict[str, float] = {}
        for name, share in {"efficiency": result.efficiency, "fake_rate": result.fake_rate}.items():
            figures |= {name: share, f"{name}_err": math.sqrt(share * (1 - share) / count)}
        return figures
