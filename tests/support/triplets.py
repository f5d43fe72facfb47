"""Samples for the triplet fit, and its comparison between engines."""

import numpy as np

from tripletfit.flows.engines.fixed import ENGINE as FIXED
from tripletfit.model.fixed.bounds import CHI2_INTEGER_BITS
from tripletfit.model.reference.triplet import fit_triplets
from tripletfit.model.simulation.events import sample_tracks

BOTH_CHARGES = {"source.spectrum": "flat", "source.charge": 0}
ALL_EFFECTS = {"detector.layers.*.sigma_r_mm": 0.1, "detector.highland_log": True, "detector.mass_gev": 0.1057}


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def triplet_sample(config, tracks, seed=1, **ranges):
    """The triplets of simulated tracks, and their true curvature."""
    sample = sample_tracks(config, tracks, np.random.default_rng(seed), **ranges)
    return sample.hits.triplets(), np.repeat(sample.kappa, len(config.detector.layers) - 2)


def assert_fixed_is_near_float(config, hits):
    """Returns the share that is ok. Where σκ is as large as κ, a true track can rightly overflow χ²."""
    fixed, exact = FIXED.fitter(config, "triplet")(hits), fit_triplets(hits, config.detector)
    good = (fixed.status | exact.status) == 0
    assert good[exact.chi2 < 2**CHI2_INTEGER_BITS].mean() >= 0.999
    errors = ((fixed.kappa - exact.kappa) / exact.sigma_kappa)[good]
    assert rms(errors) < 0.05
    assert np.quantile(np.abs(errors), 0.999) < 0.25
    assert rms((fixed.sigma_kappa / exact.sigma_kappa - 1)[good]) < 0.02
    assert rms(((fixed.chi2 - exact.chi2) / (0.05 + 0.03 * exact.chi2))[good]) < 1
    return good.mean()
