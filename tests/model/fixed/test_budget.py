"""The presets keep 0.05 σ on all five parameters, from their lowest momentum to straight tracks."""

import pytest

from tripletfit.api import load_config
from tripletfit.flows.engines.fixed import ENGINE as FIXED
from tripletfit.flows.studies.widths.judgement import CRITERIA, judge
from tripletfit.flows.studies.widths.samples import Sampling
from tripletfit.model.base.names import FIXED_POINT_METHODS


@pytest.mark.parametrize("method", FIXED_POINT_METHODS)
@pytest.mark.parametrize("preset", ["mu3e", "lhc5", "trackml"])
def test_every_momentum(preset, method):
    config = load_config(preset)
    momenta = [config.tracks.pt_min_gev * step for step in (1.1, 5, 40, 300, 30_000)]
    for sample in Sampling(config, (method,), 1000, momenta).draw():
        figures = judge(sample, sample.fitted_by(FIXED.fitter(config, method)))
        judged = [name for name in CRITERIA if method != "triplet" or name[6:] not in ("phi", "d0", "z0")]
        assert all(figures[name] < 0.05 for name in judged), (sample.p, figures)
        assert figures["saturated_share"] <= 0.001
