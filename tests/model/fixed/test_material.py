"""Skipped layers, passive material and energy loss in fixed point."""

from functools import cache

import numpy as np
import pytest

from support.barrels import labelled, points, sample
from support.material import passive, with_material
from support.triplets import ALL_EFFECTS, rms
from tripletfit.api import Status, fit, load_config
from tripletfit.flows.engines.fixed import ENGINE as FIXED
from tripletfit.flows.studies.truth import deviations
from tripletfit.model.base.names import TRACK_METHODS
from tripletfit.model.config import with_settings
from tripletfit.model.fixed.hit_word import quantise_hits
from tripletfit.model.fixed.track.fit import TrackModel, track_program
from tripletfit.model.reference.methods import FLOAT_METHODS

LHC5, HOLES = load_config("lhc5"), with_material("lhc5", holes=1)
LOSS, PASSIVE = with_material("lhc5", loss=0.004), with_material("lhc5", passive(150, 0.06))
SERVICES = passive(25, 0.01), passive(60, 0.03, 0.003), passive(150, 0.06, 0.012), passive(170, 0.03, 0.002, 300)
EVERYTHING = with_material("lhc5", *SERVICES, loss=0.004, holes=1, settings=ALL_EFFECTS)
ALL = [0, 1, 2, 3, 4]
EFFECTS = {
    "4 MeV a layer": (LOSS, 0.4, ALL),
    "6 % at 150 mm": (PASSIVE, (0.4, 2), ALL),
    **{f"no hit {layer}": (HOLES, (0.4, 2), [*ALL[:layer], *ALL[layer + 1 :]]) for layer in (1, 2, 3)},
}
CASES = EFFECTS | {
    "everything": (EVERYTHING, (0.5, 3), [0, 1, 3, 4]),
    "everything, two holes": (EVERYTHING, (0.5, 3), [0, 2, 4]),
    "everything at 300 GeV": (EVERYTHING, 300, [0, 2, 3, 4]),
    "no first hit": (LOSS, (0.5, 2), [1, 2, 3, 4]),
    "slow protons": (with_material("lhc5", loss=0.004, settings={"detector.mass_gev": 0.938}), (0.7, 1.5), ALL),
    "mu3e": (with_material("mu3e", passive(50, 0.002, 2e-4, 100), loss=1e-4, holes=1), None, [0, 2, 3]),
    "trackml": (with_material("trackml", loss=5e-4, holes=1), None, [0, 1, 3]),
}
all_methods = pytest.mark.parametrize("method", FIXED.methods)


@cache
def engine(method, config):
    return FIXED.fitter(config, method)


def hits_of(case, method):
    config, p, layers = CASES[case]
    return sample(config, p, tracks=6000).hits[layers[: 3 if method == "triplet" else None]]


def is_calibrated(case, method, config):
    hits, truth = hits_of(case, method), sample(*CASES[case][:2], tracks=6000).kappa
    fixed = engine(method, config)(hits)
    pulls = (fixed.kappa - truth) / fixed.sigma_kappa * np.sign(truth)  # or the two charges' biases would cancel
    chi2 = fixed.chi2.mean() / (2 * hits.hits_per_track - 5)
    return abs(pulls.mean()) < 0.1 and abs(pulls.std() - 1) < 0.05 and (method == "merged" or abs(chi2 - 1) < 0.05)


@all_methods
@pytest.mark.parametrize("case", CASES)
def test_fixed_is_near_float(method, case):
    config, hits = CASES[case][0], hits_of(case, method)[:, :2000]
    fixed, exact = engine(method, config)(hits), FLOAT_METHODS[method](hits, config.detector)
    assert not (fixed.status | exact.status).any()
    for name, apart in deviations(exact.columns() | fixed.columns(), exact.columns()).items():
        assert rms(apart / exact.columns()[f"sigma_{name}"]) < (0.05 if method == "triplet" else 0.1), name
    assert rms(fixed.sigma_kappa / exact.sigma_kappa - 1) < (0.02 if method == "triplet" else 0.03)
    assert rms((fixed.chi2 - exact.chi2) / (1 + exact.chi2)) < 0.05


@all_methods
@pytest.mark.parametrize("case", EFFECTS)
def test_pulls_are_right_only_with_the_correction(method, case):
    assert is_calibrated(case, method, EFFECTS[case][0])
    untouched = (method, case) == ("triplet", "no hit 3")
    assert is_calibrated(case, method, LHC5) == untouched


@all_methods
@pytest.mark.parametrize(
    "plain", [load_config("mu3e"), load_config("lhc5", ALL_EFFECTS), with_material("lhc5", SERVICES[2], loss=0.004)]
)
def test_the_logic_for_holes_changes_no_bit_of_a_complete_track(method, plain):
    holes = with_settings(plain, {"finder.max_holes": 1})
    hits = sample(plain, tracks=3000).hits
    hits = hits.triplets() if method == "triplet" else hits
    np.testing.assert_equal(engine(method, holes)(hits).columns(), engine(method, plain)(hits).columns())


def test_material_outside_the_hits_costs_nothing():
    shielded = with_material("lhc5", passive(25, 0.01, 0.001), passive(400, 1, 0.1))
    for name, graph in track_program(shielded, "global").graphs.items():
        assert graph.nodes == track_program(LHC5, "global").graphs[name].nodes


@pytest.mark.parametrize("method", TRACK_METHODS)
def test_the_finder_s_shorter_core_gives_the_same_bits(method):
    hits, core = sample(EVERYTHING, tracks=300).hits, TrackModel(EVERYTHING, method, hits=5)
    for layers in (ALL, *(np.delete(ALL, layer) for layer in ALL)):
        words = quantise_hits(EVERYTHING, hits.layer[layers], hits.x[layers], hits.y[layers], hits.z[layers])
        np.testing.assert_equal(core.fit_hits(words), TrackModel(EVERYTHING, method).fit_hits(words))


@all_methods
def test_fit_builds_for_holes_as_its_tracks_need_and_a_block_flags_more(method, caplog):
    track = points(sample(LHC5, 1, tracks=1).hits, 0)
    complete, one, two = track[:3], [track[0], *track[2:4]], [track[0], *track[3:]]
    fit(labelled(complete), LHC5, method=method, engine="fixed")
    assert not caplog.records
    table = fit(labelled(complete, one, two), LHC5, method=method, engine="fixed")
    assert [record.getMessage() for record in caplog.records] == [
        "2 of 3 tracks skip a layer, so the fit is built for segments that skip 2"
    ]
    exact = fit(labelled(complete, one, two), LHC5, method=method)
    assert not table["status"].any()
    np.testing.assert_allclose(table["sigma_kappa"], exact["sigma_kappa"], rtol=0.02)
    skips_two = sample(LHC5, 1, tracks=1).hits[[0, 3, 4]]
    assert engine(method, HOLES)(skips_two).status.tolist() == [Status.TOO_MANY_HOLES]


@all_methods
@pytest.mark.parametrize(("loss", "status"), [(0.3, Status.STOPPED), (0.1, Status.KAPPA_RANGE)])
def test_too_large_a_loss_gets_a_status(method, loss, status):
    hits = sample(LHC5, 0.4, 80, tracks=100).hits[:3]
    assert (engine(method, with_material("lhc5", loss=loss))(hits).status == status).all()


def test_a_track_may_run_inwards():
    hits = sample(EVERYTHING, (1, 3), tracks=500).hits[[4, 3, 1, 0]]
    fixed, exact = engine("global", EVERYTHING)(hits), FLOAT_METHODS["global"](hits, EVERYTHING.detector)
    assert rms((fixed.kappa - exact.kappa) / exact.sigma_kappa) < 0.1
    assert rms(fixed.sigma_kappa / exact.sigma_kappa - 1) < 0.03


@pytest.mark.parametrize("method", TRACK_METHODS)
@pytest.mark.parametrize(("bits", "mantissa", "weight", "sigmas"), [(10, 8, 4, 2), (28, 24, 11, 0.05)])
def test_the_extreme_word_lengths_build_and_run(method, bits, mantissa, weight, sigmas):
    formats = {"formats.bits": bits, "formats.mantissa_bits": mantissa, "formats.weight_bits": weight}
    settings = ALL_EFFECTS | formats | {"detector.mass_gev": 0.005}
    config = with_material("mu3e", passive(50, 0.002, 2e-4, 100), loss=1e-4, holes=1, settings=settings)
    hits = sample(CASES["mu3e"][0], tracks=6000).hits[:, :300]
    fixed, exact = engine(method, config)(hits), FLOAT_METHODS[method](hits, config.detector)
    assert (fixed.status == 0).mean() > 0.8
    assert np.median(np.abs(fixed.kappa - exact.kappa) / exact.sigma_kappa) < sigmas
