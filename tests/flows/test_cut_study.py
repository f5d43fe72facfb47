import numpy as np
import pandas as pd
import pytest

from tripletfit.api import InputError, find, load_config, score, simulate, study_cuts
from tripletfit.flows.studies.cut_search import Cuts, CutSearch
from tripletfit.flows.studies.cuts import Half
from tripletfit.model.scoring.sample import Sample

DEFAULT = Cuts(16, 18, 4, 3.5, 4)


def searched(found, fakes, given=DEFAULT, trials=200):
    def run(batch):
        return [{"found": found(cuts), "fakes": fakes(cuts), "tracks_above_threshold": 1000} for cuts in batch]

    search = CutSearch(run, 0.005, trials)
    return search.best(given, DEFAULT), search.trials


def test_the_search_trades_one_cut_for_another_along_the_limit():
    best, _ = searched(
        lambda cuts: 500 + 20 * min(cuts.triplet_chi2_max, 24) + 4 * min(cuts.cut_sigmas, 4),
        lambda cuts: 5 * cuts.triplet_chi2_max * max(cuts.cut_sigmas, 3) / 72,
    )
    assert best == DEFAULT._replace(triplet_chi2_max=24, cut_sigmas=3)


def test_one_lucky_particle_moves_no_cut():
    given = DEFAULT._replace(window_sigmas=3.2)
    assert searched(lambda cuts: 900 + (cuts.error_weight == 2), lambda _: 0, given)[0] == given


@pytest.mark.parametrize(("fakes", "price", "tightened"), [(6, 5, True), (6, 50, False), (11, 500, True)])
def test_only_a_chance_fake_may_stay_above_the_limit_and_only_at_a_high_price(fakes, price, tightened):
    best, _ = searched(
        lambda cuts: 900 - price * (cuts.cut_sigmas < 4), lambda cuts: 5 if cuts.cut_sigmas < 4 else fakes
    )
    assert best == DEFAULT._replace(cut_sigmas=3 if tightened else 4)


def test_the_search_keeps_to_its_trials():
    assert len(searched(lambda cuts: cuts.track_chi2_max, lambda _: 0, trials=7)[1]) == 7


@pytest.mark.parametrize("count", [1, 3])
def test_the_halves_add_up_to_the_whole(count):
    config = load_config("lhc5", {"finder.track_chi2_max": 200, "finder.triplet_chi2_max": 100})
    events = simulate(config, events=count, tracks=800)
    tables = events.hits, events.truth, events.particles
    halves = [Half(Sample(*tables, config), parity, "intersection", "global", "float", 1) for parity in (0, 1)]
    first, second = (half(Cuts(100, 200, 4, 3.5, 4)) for half in halves)
    whole = score(find(events.hits, config), *tables, config).summary()
    assert not (halves[0].particles & halves[1].particles).any()
    for name in ("particles", "found", "fakes", "tracks_above_threshold"):
        assert 0 < first[name] + second[name] == whole[name]


def test_the_command_mends_a_tight_cut(cli, tmp_path):
    given = ["-c", "mu3e", "--set", "finder.triplet_chi2_max=2", "--tracks", 600, "--event-tracks", 5]
    summary = cli("study", "cuts", *given, "--trials", 6, "-o", tmp_path, "--json").summary
    assert summary["before"]["efficiency"] < 0.8 < 0.99 < summary["efficiency"]
    tuned = load_config(tmp_path / "config.toml")
    fresh = simulate(tuned, events=100, tracks=5, seed=1)
    assert score(find(fresh.hits, tuned), fresh.hits, fresh.truth, fresh.particles, tuned).efficiency > 0.99
    trials = pd.read_csv(tmp_path / "cuts.csv")
    assert np.all(np.diff(trials.iloc[1:].sort_values("triplet_chi2_max").triplets) > 0)
    assert "Detector: mu3e, 4 layers" in (tmp_path / "scans.svg").read_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"max_fakes": 5}, "max-fakes is a share"),
        ({"max_fakes": float("nan")}, "max-fakes is a share"),
        ({"truth": "truth.csv"}, "give hits, truth and particles"),
        ({"event_tracks": 0}, "at least 1"),
        ({"trials": 0}, "at least 2"),
        ({"engine": "flaot", "tracks": 10}, "did you mean float"),
    ],
)
def test_refusals(tmp_path, arguments, message):
    with pytest.raises(InputError, match=message):
        study_cuts(load_config("mu3e"), tmp_path / "out", **arguments)
    assert not (tmp_path / "out").exists()
