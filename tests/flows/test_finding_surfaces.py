"""Finding through discs, stacks and long barrels."""

import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from support.detectors import cylinder, detector_of, named_detector, random_detector
from tripletfit import api
from tripletfit.flows.finding import FindRun
from tripletfit.model.base.errors import InputError
from tripletfit.model.config import load_config
from tripletfit.model.event_data.hits import layers_of
from tripletfit.model.finding.planning import plan_of
from tripletfit.model.fixed.bounds import physical_bounds

ENGINES = ["float", "fixed"]


def simulated_score(config, engine, events=5, tracks=200):
    sample = api.simulate(config, events=events, tracks=tracks, seed=3)
    return api.score(api.find(sample.hits, config, engine=engine), sample.hits, sample.truth, sample.particles, config)


def soft_tracker():
    inner = [cylinder(r, 135, (0.005, 0.005), spread_mm=2.2, x_over_x0=0.0036) for r in (24.5, 32.3, 40)]
    outer = [cylinder(r, 737, (0.005, 0.005), spread_mm=2.0) for r in (196, 245.5, 344, 393.5)]
    return detector_of(inner + outer, field=0.5, pt_min_gev=0.1, z0_max_mm=100.0, eta_max=0.9)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    "config",
    [named_detector("strip-pairs"), named_detector("pixel-discs"), random_detector(2), soft_tracker()],
    ids=["strip pairs", "discs", "random", "soft"],
)
def test_simulated_tracks_are_found(config, engine):
    result = simulated_score(config, engine)
    assert result.efficiency >= 0.985
    assert result.fake_rate <= 0.01


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("name", ["strip-pairs", "one-double-layer", "two-double-layers"])
def test_stacks_keep_a_thousand_tracks_with_the_default_capacities(name, engine):
    config = load_config(Path(__file__).parents[1] / "cases" / name / "detector.toml")
    assert simulated_score(config, engine, events=1, tracks=1000).efficiency >= 0.985


def test_the_presets_measure_every_triplet():
    assert not any(physical_bounds(load_config(name)).has_unmeasured_triplets for name in ("mu3e", "lhc5", "trackml"))


def test_a_beam_off_the_axis_and_other_seeds():
    for settings in ({"beam.x_mm": 2.0}, {"finder.seeds": [[0, 1]]}):
        assert simulated_score(load_config("lhc5", settings), "float").efficiency >= 0.99


def test_a_track_may_skip_a_layer_and_its_file_lists_its_hits(tmp_path):
    config = named_detector("pixel-discs", {"finder.max_holes": 1})
    hits = api.simulate(config, tracks=20, theta_deg=(5.5, 6.5)).hits
    tracks = api.find(hits[hits.layer != 13], config)
    assert tracks["missed_layer"].tolist() == [13] * 20
    api.write_tracks(tmp_path / "tracks.csv", tracks)
    assert [len(ids) for ids in tracks.to_arrow()["hit_ids"].to_pylist()] == tracks["hits"].tolist()
    assert tracks["hits"].sum() == np.count_nonzero(hits.layer != 13)


def test_overlaps_give_one_chain_for_a_particle():
    config = named_detector("pixel-discs")
    layer, z = np.repeat(range(11, 18), 2), np.repeat([600, 700, 820, 960, 1100, 1300, 1500], 2) + np.tile([-1, 1], 7)
    x, y, z = np.append(32, 0.07 * z), np.zeros(15), np.append(32 / 0.07, z)
    tracks = api.find(api.Hits(x=x, y=y + 2e-5 * x**2, z=z, layer=np.append(0, layer)), config)
    assert tracks["hit_ids"].tolist() == [[0, 1, 3, 5, 7, 9, 11, 13]]
    assert tracks.summary["accepted"] == 1


def trackml_score(folder, preset, engine, pt_min):
    stem, settings = folder / "trackml" / "event000021000", {"tracks.pt_min_gev": pt_min}
    config, pixels = load_config(preset, settings), load_config("trackml-pixels", settings)
    hits = api.read_hits(f"{stem}-hits.csv.gz", config)
    tracks = api.find(hits, config, engine=engine)
    assert tracks.summary["overflows"] == 0
    # Only the pixel hits have a truth.
    known = hits.hit_id[layers_of(replace(hits, layer=None), pixels.detector) >= 0]
    ids = np.where(np.isin(tracks["hit_ids"], known), tracks["hit_ids"], -1)
    table = {name: values[(ids >= 0).any(axis=1)] for name, values in (dict(tracks) | {"hit_ids": ids}).items()}
    return api.score(table, hits, f"{stem}-truth.csv.gz", f"{stem}-particles.csv.gz", pixels, purity=0.75)


@pytest.mark.parametrize(
    ("preset", "engine", "pt_min", "efficiency", "fakes"),
    [
        ("trackml-pixels", "float", 1.0, 0.996, 0.001),
        ("trackml-pixels", "fixed", 1.0, 0.996, 0.001),
        ("trackml-pixels", "float", 0.5, 0.992, 0.0065),
        ("trackml-pixels", "fixed", 0.5, 0.992, 0.0065),
        ("trackml-full", "float", 1.0, 0.996, 0.005),
        ("trackml-full", "fixed", 1.0, 0.996, 0.005),
    ],
)
def test_trackml(shared_data, preset, engine, pt_min, efficiency, fakes):
    result = trackml_score(shared_data, preset, engine, pt_min)
    print(preset, engine, pt_min, result.efficiency, result.fake_rate, result.duplicate_rate)
    assert result.efficiency >= efficiency
    assert result.fake_rate <= fakes
    assert result.duplicate_rate <= 0.002


def test_tables_on_discs_keep_true_tracks_and_serve_the_finder(tmp_path):
    config = named_detector("pixel-discs")
    summary = api.write_luts(config, tmp_path)
    assert summary["track_coverage"] >= 0.995
    assert "`third_windows`" in (tmp_path / "README.md").read_text()
    hits = api.simulate(config, tracks=50).hits
    assert np.array_equal(api.find(hits, config, luts=tmp_path)["hit_ids"], api.find(hits, config)["hit_ids"])


def test_the_plan_is_printed(cli):
    plan = cli("config", "trackml-pixels", "--json").summary["derived"]["finder_plan"]
    assert (plan["sequences"], plan["min_hits"], plan["max_hits"]) == (35, 4, 8)


@pytest.mark.parametrize(
    ("settings", "options", "words"),
    [
        ({"finder.min_hits": 12}, {}, "no track within .* crosses more than 8 layers"),
        ({"finder.seeds": [[4, 11]]}, {}, "successive hits in the layers 4 and 11"),
        ({}, {"bank": "nowhere"}, "a pattern bank needs a barrel"),
        ({}, {"link": "combined"}, "linking by combined needs a barrel"),
    ],
)
def test_what_cannot_be_planned_is_refused(settings, options, words):
    hits = api.simulate(named_detector("pixel-discs"), tracks=2).hits
    with pytest.raises(InputError, match=words):
        api.find(hits, named_detector("pixel-discs", settings), **options)


def test_a_small_barrel_keeps_its_plan_under_its_own_seeds():
    assert plan_of(load_config("lhc5", {"finder.seeds": [[2, 1], [3, 4]], "finder.min_hits": 5})).exhaustive


@pytest.mark.parametrize("engine", ["float", "fixed"])
def test_a_finder_can_be_sent_to_a_worker(engine):
    run = FindRun(load_config("trackml-pixels"), "intersection", "global", engine, None, 1)
    assert type(pickle.loads(pickle.dumps(run.finder))) is type(run.finder)
