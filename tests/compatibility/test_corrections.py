"""Where a number departs from that of release 274f54f, something independent says which is right."""

import numpy as np
import pytest
from compatibility.release import FIXED_METHODS, WRONG

from tripletfit.api import fit, load_config, read_tracks, simulate


def test_theta_now_agrees_with_the_release_s_own_broken_line_fit(old):
    """`gbl` solves the whole track at once, with the two planes coupled."""
    then, exact = (read_tracks(old / f"fit-{method}.csv") for method in ("global", "gbl"))
    now, wrong = fit(old / "events/hits.csv", load_config(old / "full.toml")), np.isin(then["theta"], WRONG["theta"])
    was_off, is_off = (np.abs(each["theta"] - exact["theta"]) / exact["sigma_theta"] for each in (then, now))
    assert wrong.sum() == len(WRONG["theta"])
    assert was_off[wrong].min() > 0.065
    assert is_off.max() < 0.015


def test_sigma_kappa_is_now_the_spread_of_simulated_tracks_like_that_one(old):
    config, then = load_config(old / "signals.toml"), read_tracks(old / "fit-lossy.csv")
    (row,) = np.flatnonzero(np.isin(then["sigma_kappa"], WRONG["sigma_kappa"]))
    now = fit(old / "lossy-events/hits.csv", config)
    events = simulate(config, tracks=50_000, p=now["p"][row], theta_deg=np.degrees(now["theta"][row]))
    spread = np.std(fit(events.hits, config)["kappa"] * events.particles["q"])  # known to 0.3 %
    assert then["sigma_kappa"][row] > 1.02 * spread
    assert now["sigma_kappa"][row] == pytest.approx(spread, rel=0.01)


@pytest.mark.parametrize("method", FIXED_METHODS)
def test_fixed_point_rounds_otherwise_but_lies_as_near_to_the_release_s_floating_point(old, method):
    then, exact = (read_tracks(old / f"fit-{method}{engine}.csv") for engine in ("-fixed", ""))
    now = fit(old / "events/hits.csv", load_config(old / "full.toml"), method=method, engine="fixed")
    for each in (then, now):
        off = (each["kappa"] - exact["kappa"]) / exact["sigma_kappa"]
        assert np.sqrt(np.mean(off**2)) < 0.015
        assert np.abs(off).max() < 0.04
    assert np.abs(then["pt"] / exact["pt"] - 1).max() > 0.03, "the release missed the limit on momenta by itself"
