from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from support.detectors import named_detector
from tripletfit.api import explain, find, load_config, score, simulate

EVENTS = simulate(load_config("mu3e"), events=100, tracks=4)
TABLES = (EVENTS.hits, EVENTS.truth, EVENTS.particles)


def causes(table):
    return Counter(table["lost_at"][table["lost_at"] != ""].tolist())


def assert_blamed(key, table):
    lost = causes(table)
    assert lost[key] > max(0.9 * lost.total(), 10), lost


@pytest.mark.parametrize("engine", ["float", "fixed"])
@pytest.mark.parametrize(("key", "value"), [("window_sigmas", 0), ("triplet_chi2_max", 0.5), ("track_chi2_max", 2)])
def test_a_tight_cut_is_blamed(engine, key, value):
    config = load_config("mu3e", {f"finder.{key}": value})
    table = explain(*TABLES, config, engine=engine)
    assert_blamed(f"finder.{key}", table)
    verdicts = score(find(EVENTS.hits, config, engine=engine), *TABLES, config).particles
    np.testing.assert_equal(table["lost_at"] == "", verdicts["found"][verdicts["counted"]])


def test_no_allowance_at_the_threshold_is_blamed():
    config = load_config("lhc5", {"finder.cut_sigmas": 0})
    events = simulate(config, events=20, tracks=10, p=1.001 * config.tracks.pt_min_gev, theta_deg=90)
    assert_blamed("finder.cut_sigmas", explain(events.hits, events.truth, events.particles, config))


@pytest.mark.parametrize("key", ["hits", "pairs", "triplets", "links", "tracks"])
def test_a_small_memory_is_blamed(key):
    assert_blamed(f"hardware.{key}", explain(*TABLES, load_config("mu3e", {f"hardware.{key}": 2}), engine="fixed"))


def test_of_two_causes_the_earlier_step_stands():
    first = {"finder.triplet_chi2_max": 1, "hardware.pairs": 3}
    both = first | {"finder.track_chi2_max": 2}
    earlier, later = (explain(*TABLES, load_config("mu3e", keys), engine="fixed")["lost_at"] for keys in (first, both))
    assert {*later} >= both.keys()
    np.testing.assert_equal(earlier == "finder.triplet_chi2_max", later == "finder.triplet_chi2_max")


def test_a_copy_of_a_particle_is_lost_to_arbitration():
    config = load_config("lhc5")
    events = simulate(config, tracks=1)
    twice = {name: np.repeat(values, 2) for name, values in events.hits.columns().items()}
    hits = {name: twice[name] for name in "xyz"}
    truth = {"hit_id": np.arange(10), "particle_id": np.tile([1, 2], 5)}
    particles = {name: np.repeat(values, 2) for name, values in events.particles.items()} | {"particle_id": [1, 2]}
    assert causes(explain(hits, truth, particles, config, purity=0.5)) == {"arbitration": 1}


def test_the_command(cli, tmp_path):
    cli("simulate", "-c", "mu3e", "--events", 50, "--tracks", 2, "-o", tmp_path)
    files = [tmp_path / "hits.csv", "--truth", tmp_path / "truth.csv", "--particles", tmp_path / "particles.csv"]
    arguments = ["explain", *files, "-c", "mu3e", "-o", tmp_path / "lost.csv", "--set", "finder.track_chi2_max=2"]
    summary, table = cli(*arguments, "--json").summary, pd.read_csv(tmp_path / "lost.csv")
    assert list(table) == ["event_id", "particle_id", "pt", "eta", "lost_at", "step"]
    assert (summary["particles"], summary["found"]) == (len(table), table.lost_at.isna().sum())
    assert summary["causes"] == [{"step": "track cut", "lost_at": "finder.track_chi2_max", "count": summary["lost"]}]
    assert "track cut  finder.track_chi2_max" in cli(*arguments).out
    assert cli(*arguments, "--set", "tracks.z0_max_mm=0", "--json").summary["particles"] == 0
    cli("explain", files[0], "-c", "mu3e", "-o", tmp_path / "lost.csv").assert_refused("--truth")


@pytest.mark.parametrize("name", ["pixel-discs", "strip-barrel"])
def test_a_tight_cut_is_blamed_on_any_surfaces(name):
    events = simulate(named_detector(name), events=10, tracks=10)
    for key, value in {"triplet_chi2_max": 0.05, "track_chi2_max": 1}.items():
        config = named_detector(name, {f"finder.{key}": value})
        assert_blamed(f"finder.{key}", explain(events.hits, events.truth, events.particles, config))


def test_a_change_of_curvature_is_lost_at_the_link_and_a_gap_in_the_plan_too():
    config = load_config("lhc5", {"finder.min_hits": 4, "finder.max_holes": 0})
    events = simulate(config, tracks=1, p=2, theta_deg=90)
    hits = events.hits

    def fate(hits):
        table = explain(hits, events.truth, events.particles, config)
        return table["step"][0], table["lost_at"][0]

    turned = (hits.x + 1j * hits.y) * np.exp(np.where(hits.layer == 3, 0.006j, 0))
    assert fate(hits) == ("", "")
    assert fate(replace(hits, x=turned.real, y=turned.imag)[:4]) == ("link", "finder.triplet_chi2_max")
    assert fate(hits[hits.layer != 1]) == ("link", "finder.max_holes")
