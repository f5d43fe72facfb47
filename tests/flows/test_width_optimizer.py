import csv

import numpy as np
import pytest

from support.effort import EFFORT
from support.triplets import assert_fixed_is_near_float, triplet_sample
from tripletfit.api import fit, load_config, simulate

pytestmark = pytest.mark.skipif(
    EFFORT == 1,
    reason="takes many minutes; TRIPLETFIT_TEST_EFFORT=2 runs it",
)
OPTIMIZE = ("study", "optimize", "-c", "mu3e", "--method", "triplet", "--tracks", 1000, "--p", "0.02,0.05", "--json")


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


def test_a_budget_that_cannot_be_met_gets_the_best_and_what_limits_it(cli, tmp_path):
    outcome = cli(*OPTIMIZE, "--max-error", 1e-6, "-o", tmp_path)
    summary = outcome._replace(status=0).summary
    assert (outcome.status, summary["met"]) == (1, False)
    assert 1e-6 < summary["error"] < 0.003
    budget = csv.DictReader((tmp_path / "budget.csv").read_text().splitlines())
    errors = {row["signal"]: float(row["worst_error"]) for row in budget}
    assert errors[summary["limiting_signal"]] == max(errors.values()) > summary["error"] / 3
    assert load_config(tmp_path / "config.toml").formats.width("weight") == 11
    assert load_config(tmp_path / "config.toml").made_for is None
    assert "cannot be met" in (tmp_path / "report.html").read_text()
