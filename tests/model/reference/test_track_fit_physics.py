"""The track fits against simulation, against each other, and against ACTS's Kalman fit."""

import numpy as np
import pytest

from support.barrels import barrel, errors, pull_widths, rms_apart, sample
from tripletfit.flows.fitting import fit
from tripletfit.model.config import load_config
from tripletfit.model.event_data.hits import read_hits
from tripletfit.model.io.columns import Column
from tripletfit.model.io.csv_reader import read_columns
from tripletfit.model.reference.auto import auto_thresholds
from tripletfit.model.reference.methods import FLOAT_METHODS

LHC5, MU3E = load_config("lhc5"), load_config("mu3e")
CASES = {
    "mu3e 20 MeV": (MU3E, 0.02),
    "mu3e Michel": (MU3E, None),
    "lhc5 0.5 GeV": (LHC5, 0.5),
    "lhc5 5 GeV": (LHC5, 5),
    "lhc5 100 GeV": (LHC5, 100),
    "trackml": (load_config("trackml"), None),
    "three layers": (barrel(3), None),
    "twelve layers": (barrel(12), None),
    "slow pions": (barrel(5, {"detector.mass_gev": 0.14, "detector.highland_log": True, "detector.field_t": -1}), 0.2),
    "no material": (barrel(6, {"detector.layers.*.x_over_x0": 0}), 20),
}


def run(method, config, simulated):
    return FLOAT_METHODS[method](simulated.hits, config.detector)


def resolutions(method, config, p):
    simulated = sample(config, p, 70, 20_000)
    widths = {name: error.std() for name, error in errors(run(method, config, simulated), simulated).items()}
    return widths | {"kappa": widths["kappa"] / abs(simulated.kappa[0])}


@pytest.mark.parametrize(
    ("config", "p", "merged", "whole", "helix"),
    [
        (MU3E, 0.02, 3.83, 3.82, 4.54),
        (MU3E, 0.05, 4.39, 4.39, 4.64),
        (LHC5, 0.5, 2.53, 2.53, 2.58),
        (LHC5, 2, 2.62, 2.61, 2.64),
        (LHC5, 5, 2.86, 2.78, 2.81),
        (LHC5, 10, 3.71, 3.38, 3.37),
        (LHC5, 100, 27.0, 21.7, 21.7),
    ],
)
def test_momentum_resolution_equals_an_independent_calculation(config, p, merged, whole, helix):
    for method, percent, tolerance in (("merged", merged, 0.03), ("global", whole, 0.03), ("helix", helix, 0.05)):
        assert 100 * resolutions(method, config, p)["kappa"] == pytest.approx(percent, rel=tolerance), method


def test_the_papers_claims():
    def loss(method, p):
        best = resolutions("gbl", LHC5, p)
        return {name: width / best[name] for name, width in resolutions(method, LHC5, p).items()}

    assert max(loss("merged", 2).values()) < 1.03
    assert loss("merged", 10)["kappa"] > 1.07
    helix = loss("helix", 5)
    assert max(helix["kappa"], helix["phi"]) < 1.05
    assert helix["theta"] > 1.2
    assert loss("helix", 20)["theta"] < 1.06


@pytest.mark.parametrize("case", CASES)
def test_global_equals_gbl_and_both_know_their_errors(case):
    config, p = CASES[case]
    simulated = sample(config, p)
    fits = run("global", config, simulated), run("gbl", config, simulated)
    assert rms_apart(*fits) < 0.05
    for result in fits:
        assert list(pull_widths(result, simulated).values()) == pytest.approx([1] * 5, abs=0.05)
        assert result.chi2.mean() / (2 * len(config.detector.layers) - 5) == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("method", ["merged", "cubic", "helix", "auto"])
def test_the_simpler_fits_know_their_errors_at_the_beam_line(method, case):
    config, p = CASES[case]
    simulated = sample(config, p)
    widths = pull_widths(run(method, config, simulated), simulated)
    if method in ("merged", "cubic"):
        assert widths.pop("kappa") < 1.05
    assert list(widths.values()) == pytest.approx([1] * len(widths), abs=0.06)


@pytest.mark.parametrize("method", ["triplet", "global"])
def test_errors_include_the_layers_inside_the_first_hit(method):
    simulated = sample(LHC5, 1)
    result = FLOAT_METHODS[method](simulated.hits[2:], LHC5.detector)
    assert list(pull_widths(result, simulated).values()) == pytest.approx([1] * 5, abs=0.05)


def test_radial_errors_are_coupled_in_gbl_and_nearly_so_in_global():
    config = load_config("mu3e", {"detector.layers.*.sigma_r_mm": 0.1})
    simulated = sample(config)
    running, broken = run("global", config, simulated), run("gbl", config, simulated)
    for result in (running, broken):
        assert list(pull_widths(result, simulated).values()) == pytest.approx([1] * 5, abs=0.05)
        assert result.chi2.mean() / 3 == pytest.approx(1, abs=0.05)
    assert rms_apart(running, broken) < 0.15


@pytest.mark.parametrize("case", ["mu3e 20 MeV", "lhc5 5 GeV", "lhc5 100 GeV"])
def test_the_cubic_and_the_one_step_fit_agree(case):
    config, p = CASES[case]
    simulated = sample(config, p)
    assert rms_apart(run("cubic", config, simulated), run("merged", config, simulated)) < 0.002


def test_the_radius_average_is_exact_and_unbiased_without_hit_errors():
    config = barrel(5, {"detector.layers.*.sigma_t_mm": 0, "detector.layers.*.sigma_z_mm": 0})
    simulated = sample(config, 1, 70, 20_000)
    result = run("scattering", config, simulated)
    assert list(pull_widths(result, simulated).values()) == pytest.approx([1] * 5, abs=0.03)
    assert result.chi2.mean() / 5 == pytest.approx(1, abs=0.02)
    assert (simulated.kappa / result.kappa).mean() == pytest.approx(1, abs=1e-3)
    for method in ("cubic", "global", "gbl"):
        assert rms_apart(run(method, config, simulated), result) < 0.2, method


@pytest.mark.parametrize(("p", "method"), [(0.5, "merged"), (5, "gbl"), (60, "helix")])
def test_auto_chooses_by_momentum(p, method):
    simulated = sample(LHC5, p, 70, 500)
    np.testing.assert_allclose(run("auto", LHC5, simulated).chi2, run(method, LHC5, simulated).chi2, rtol=1e-9)


def test_the_thresholds_follow_the_detector():
    thresholds = np.array(auto_thresholds(LHC5.detector))
    coarse = barrel(5, {"detector.layers.*.sigma_t_mm": 0.0288, "detector.layers.*.sigma_z_mm": 0.0288})
    assert auto_thresholds(coarse.detector) == pytest.approx(thresholds / 2, rel=0.05)
    assert auto_thresholds(CASES["no material"][0].detector) == (0, 0)


@pytest.mark.parametrize("folder", ["pt0.5", "pt1", "pt2", "pt10", "pt100"])
@pytest.mark.parametrize("method", ["global", "gbl"])
def test_resolution_equals_the_kalman_fit_of_acts(shared_data, folder, method):
    config = load_config(shared_data / "acts/detector.toml")
    tracks = fit(read_hits(shared_data / "acts" / folder / "hits.csv.gz", config, labelled=True), config, method=method)
    tracks["qop"] = tracks["charge"] / tracks["p"]
    names = ["qop", "phi", "theta", "d0", "z0"]
    wanted = {f"{kind}_{name}": Column(float) for kind in ("true", "kf") for name in names}
    peer = read_columns(shared_data / "acts" / folder / "peer.csv.gz", wanted)

    def width(values, name):
        error = values / peer["true_qop"] if name == "qop" else values - peer.get(f"true_{name}", 0)
        return np.diff(np.percentile(error, [16, 84]))[0]

    for name in names:
        assert width(tracks[name], name) / width(peer[f"kf_{name}"], name) < (1.03 if name == "qop" else 1.05), name
    assert np.corrcoef(tracks["d0"], peer["kf_d0"])[0, 1] > 0.95
