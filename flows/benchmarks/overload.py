"""How the finder of `trackml-ecp5` loses tracks when time is short or the event is dense, in the bit-accurate model."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from tripletfit.flows.benchmarks import Measurement
from tripletfit.flows.benchmarks._samples import sample_for
from tripletfit.flows.finding import find
from tripletfit.flows.plots.overload import draw_overload
from tripletfit.flows.plots.saving import save_figure
from tripletfit.model.base.progress import silenced
from tripletfit.model.config import Config, load_config
from tripletfit.model.event_data.hits import Hits
from tripletfit.model.scoring.matching import score
from tripletfit.model.simulation.events import Events

_PRESET, _PICTURE = "trackml-ecp5", Path("docs/img/overload.png")
_BUDGETS = (100, 200, 300, 400, 500, 600, 700, 800, 900, 1000, 1200, 1400, 1600, 2000)
_DENSITIES = (1.0, 1.125, 1.25, 1.375, 1.5, 1.625, 1.75, 1.875, 2.0)
_TURN = 1.0  # rad; any angle serves that no track bends by


def measure() -> Iterator[Measurement]:
    if not (sample := sample_for(_PRESET)):
        return

    def efficiency(hits: Hits, settings: dict[str, int]) -> float:
        config: Config = load_config(_PRESET, {f"hardware.{key}": value for key, value in settings.items()})
        with silenced():
            tracks = find(hits, config, engine="fixed")
            return 100 * score(tracks, hits, sample.truth, sample.particles, config).efficiency

    by_budget = {budget: efficiency(sample.hits, {"budget": budget}) for budget in _BUDGETS}
    variants = {"no budget": {}, "budget = 1400": {"budget": 1400}}
    dense = {density: _denser(sample, density) for density in _DENSITIES}
    by_density = {name: {at: efficiency(hits, keys) for at, hits in dense.items()} for name, keys in variants.items()}
    if _PICTURE.parent.is_dir():
        save_figure(draw_overload(by_budget, by_density), _PICTURE)
    for budget in (500, 1000, 1400):
        yield Measurement(f"budget of {budget:,} clocks", round(by_budget[budget], 2), "efficiency, %")
    for density in (1.25, 1.5, 2.0):
        yield Measurement(f"{density:g} times the hits", round(by_density["no budget"][density], 2), "efficiency, %")


def _denser(sample: Events, density: float) -> Hits:
    """With the hits of a share of its particles once more, turned about the beam. Those count for no particle."""
    hits, truth = sample.hits, sample.truth
    assert hits.hit_id is not None
    _, rows, known = np.intersect1d(hits.hit_id, truth["hit_id"], return_indices=True)
    owner = truth["particle_id"][known]
    _, particle = np.unique(np.where(owner == 0, -1 - np.arange(len(owner)), owner), return_inverse=True)
    copied = rows[np.random.default_rng(0).random(len(owner))[particle] < density - 1]
    turned = (hits.x[copied] + 1j * hits.y[copied]) * np.exp(1j * _TURN)
    return replace(
        hits[np.append(np.arange(len(hits)), copied)],
        x=np.append(hits.x, turned.real),
        y=np.append(hits.y, turned.imag),
        hit_id=np.append(hits.hit_id, hits.hit_id.max() + 1 + np.arange(len(copied))),
    )
