import csv

import numpy as np
import pytest

from support.effort import EFFORT
from support.triplets import assert_fixed_is_near_float, rms, triplet_sample
from tripletfit.api import fit, load_config, simulate
from tripletfit.flows.studies.truth import deviations

OPTIMIZE = ("study", "optimize", "-c", "mu3e", "--method", "triplet", "--tracks", 1000, "--p", "0.02,0.05", "--json")


@pytest.fixture
def few_signals(monkeypatch, blank_plots):
    """The search's time follows the number of signals that it may trim."""
    for module in ("search", "budget"):
        monkeypatch.setattr(
            f"tripletfit.flows.studies.widths.{module}.independent_knobs", lambda _: ["hit_z", "polar_angle", "weight"]
        )


def test_without_a_method_the_optimum_keeps_its_error_in_a_plain_fit(cli, tmp_path, few_signals):
    options = ("--max-error", 0.1, "--tracks", 1000, "--p", "5,100", "--jobs", 1, "-o", tmp_path, "--json")
    summary, config = cli("study", "optimize", "-c", "lhc5", *options).summary, load_config(tmp_path / "config.toml")
    assert (summary["met"], config.made_for.methods) == (True, ["triplet", "global"])
    assert summary["lut"] + summary["ff"] < summary["uniform"]["lut"] + summary["uniform"]["ff"]
    for p in (5, 100):
        hits = simulate(config, tracks=4000, p=p, seed=99).hits
        fixed, exact = (fit(hits, config, engine=engine) for engine in ("fixed", "float"))
        for name, apart in deviations(fixed, exact).items():
            assert rms(apart / exact[f"sigma_{name}"]) < 0.1, (p, name)


@pytest.mark.skipif(EFFORT == 1, reason="trims all signals, for minutes; TRIPLETFIT_TEST_EFFORT=2 runs it")
def test_the_optimum_is_cheaper_keeps_its_error_and_is_bit_exact(cli, tmp_path):
    summary = cli(*OPTIMIZE, "--max-error", 0.045, "-o", tmp_path).summary
    uniform = summary["uniform"]
    assert summary["met"]
    assert 0.03 < summary["error"] <= 0.045
    assert summary["lut"] + summary["ff"] < 0.8 * (uniform["lut"] + uniform["ff"])
    assert summary["dsp"] <= uniform["dsp"]
    front = [
        row for row in csv.DictReader((tmp_path / "optimize.csv").read_text().splitlines()) if row["design"] == "front"
    ]
    assert len(front) > 5
    assert np.all(np.diff([float(row["error"]) for row in front]) < 0)

    config = load_config(tmp_path / "config.toml")
    assert (config.made_for.methods, config.made_for.max_error) == (["triplet"], 0.045)
    assert_fixed_is_near_float(config, triplet_sample(config, 5000, seed=99)[0])
    hits = simulate(config, tracks=100).hits
    np.testing.assert_equal(*(fit(hits, config, method="triplet", engine=engine) for engine in ("icarus", "fixed")))


def test_a_budget_that_cannot_be_met_gets_the_best_and_what_limits_it(cli, tmp_path, blank_plots):
    outcome = cli(*OPTIMIZE, "--jobs", 1, "--max-error", 1e-6, "-o", tmp_path)
    summary = outcome._replace(status=0).summary
    assert (outcome.status, summary["met"]) == (1, False)
    assert 1e-6 < summary["error"] < 0.003
    budget = csv.DictReader((tmp_path / "budget.csv").read_text().splitlines())
    errors = {row["signal"]: float(row["worst_error"]) for row in budget}
    assert errors[summary["limiting_signal"]] == max(errors.values()) > summary["error"] / 3
    assert load_config(tmp_path / "config.toml").formats.width("weight") == 11
    assert load_config(tmp_path / "config.toml").made_for is None
    assert "cannot be met" in (tmp_path / "report.html").read_text()
