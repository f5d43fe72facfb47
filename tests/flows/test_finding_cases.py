"""Events that broke other trackers, for each way of linking and on each engine of the model."""

import logging
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

from support.barrels import barrel
from support.events import assert_same_tracks, event_hits, helix, hit_sets
from tripletfit.flows.finding import FindRun, find
from tripletfit.model.base.arrays import join_columns
from tripletfit.model.base.errors import InputError
from tripletfit.model.base.names import LINKS
from tripletfit.model.config import load_config, with_settings
from tripletfit.model.event_data.hits import Hits
from tripletfit.model.finding.arithmetic import FloatArithmetic
from tripletfit.model.finding.tally import LIMITS
from tripletfit.model.simulation.events import simulate

LHC5, TRACKML = load_config("lhc5"), load_config("trackml")
FIRST_TRACK = (0, 1, 2, 3, 4)


@pytest.fixture(params=[*({"link": link} for link in LINKS), {"engine": "fixed"}], ids=str)
def finder(request):
    return lambda hits, config=LHC5: find(hits, config, **request.param)


def test_no_hits_give_an_empty_table(finder):
    tracks = finder(Hits(x=np.empty(0), y=np.empty(0), z=np.empty(0)))
    assert tracks["hit_ids"].shape == (0, 5)
    assert tracks.keys() == finder(event_hits(helix(LHC5))).keys()


def test_small_events_and_empty_layers_give_no_track_and_leak_nothing(finder):
    track = helix(LHC5)
    gaps = [np.delete(track, layer, axis=0) for layer in range(5)]
    tracks = finder(event_hits(track[:1], track[1:3], track[3:], track[:3], *gaps, track, track))
    assert tracks["event_id"].tolist() == [9, 10]
    assert tracks["track_id"].tolist() == [0, 0]
    assert tracks["kappa"][0] == tracks["kappa"][1]


@pytest.mark.parametrize("pt", [0.3, -0.3, 1000.0])
def test_the_seams_in_phi_are_not_special(finder, pt):
    angles = [seam + offset for seam in (0, np.pi, np.pi / 2) for offset in (-1e-8, 0, *np.linspace(-0.4, 0.4, 17))]
    tracks = finder(event_hits(*(helix(LHC5, pt, phi) for phi in angles)))
    assert len(tracks["kappa"]) == len(angles)
    assert np.ptp(tracks["kappa"]) < 0.2 * tracks["sigma_kappa"].min()


@pytest.mark.parametrize("config", [LHC5, TRACKML, with_settings(LHC5, {"detector.field_t": -2.0})])
def test_the_corners_of_the_phase_space_are_found(finder, config):
    limits, last = config.tracks, config.detector.layers[-1]
    steepest = 0.9 * (last.half_length_mm + limits.z0_max_mm) / last.radius_mm
    corners = [
        helix(config, sense * limits.pt_min_gev, 1.0, -end * cot, side * limits.d0_max_mm, end * limits.z0_max_mm)
        for sense in (-1, 1)
        for side in (-1, 1)
        for end in (-1, 1)
        for cot in (0, steepest)
    ]
    tracks = finder(event_hits(*corners, helix(config, z0=98.0)), config)
    assert len(tracks["pt"]) == 17
    np.testing.assert_allclose(tracks["pt"][:16], limits.pt_min_gev, rtol=0.005)
    assert tracks["charge"][0] == np.sign(config.detector.field_t)


def test_tracks_at_the_edge_survive_their_resolution(finder):
    sample = simulate(LHC5, events=500, tracks=1, p=0.3, theta_deg=90)
    tracks = finder(sample.hits)
    assert len(tracks["pt"]) >= 497
    assert np.mean(tracks["pt"] < 0.3) > 0.4


@pytest.mark.parametrize("track", [{"pt": 0.24}, {"d0": 2.5}, {"z0": 154.0}])
def test_tracks_beyond_the_cuts_are_not_reported(track):
    hits, wide = event_hits(helix(LHC5, **track)), {"finder.window_sigmas": 15}
    assert not hit_sets(find(hits, with_settings(LHC5, wide)))
    assert hit_sets(find(hits, with_settings(LHC5, wide | {"finder.cut_sigmas": 100}))) == {FIRST_TRACK}


def test_overlapping_modules_make_one_track(finder):
    radii = TRACKML.detector.per_layer("radius_mm")
    doubled = np.vstack([helix(TRACKML, 2.0, radii=radii + offset) for offset in (-1, 1)])
    apart = np.vstack([helix(TRACKML, 2.0, phi) for phi in (0.3, 0.31)])
    assert finder(event_hits(doubled, doubled[:7], apart), TRACKML)["event_id"].tolist() == [0, 1, 2, 2]


def test_the_same_hits_twice_make_one_track(finder):
    track = helix(LHC5)
    assert finder(event_hits(np.vstack([track, track]), np.vstack([track, track[2]])))["event_id"].tolist() == [0, 1]


def test_equal_chi2_is_decided_by_the_tracks_themselves(finder):
    rows = helix(LHC5, cot_theta=0)
    rows = np.vstack([rows, rows[0]])
    rows[0, 3], rows[5, 3] = 0.125, -0.125
    forwards, backwards = finder(event_hits(rows)), finder(event_hits(rows[::-1]))
    assert len(forwards["z0"]) == 1
    assert forwards["z0"] == backwards["z0"]


def test_a_hit_far_outside_is_counted_and_never_wraps(finder, caplog):
    rows = helix(LHC5)
    wrapped = rows[2] + [0, 0, 0, 2048]
    hits = event_hits(np.vstack([rows, [1, 1e30, 0, 0]]), np.vstack([np.delete(rows, 2, axis=0), wrapped]))
    with caplog.at_level(logging.WARNING):
        assert hit_sets(finder(hits)) == {FIRST_TRACK}
    assert "2 hits lie beyond" in caplog.text
    run = FindRun(LHC5, "intersection", "global", "float", None, 1)
    join_columns(list(run.tables(hits)))
    assert (run.summary["outside"], run.summary["hits"]) == (2, 9)


def test_identifiers_stay_exact_and_events_may_be_interleaved(finder):
    hits = event_hits(helix(LHC5), helix(LHC5, phi=2))
    order = np.array([0, 5, 1, 6, 2, 7, 3, 8, 4, 9])
    columns = {name: values[order] for name, values in hits.columns().items()}
    tracks = finder(Hits(**columns | {"hit_id": 2**62 + order % 5, "event_id": 2**62 - columns["event_id"]}))
    assert tracks["event_id"].tolist() == [2**62 - 1, 2**62]
    assert (tracks["hit_ids"] - 2**62).tolist() == [list(FIRST_TRACK)] * 2


def test_an_unsigned_hit_id_leaves_a_hole_negative():
    hits = event_hits(helix(LHC5)[1:])
    tracks = find(replace(hits, hit_id=np.arange(4, dtype=np.uint32)), with_settings(LHC5, {"finder.max_holes": 1}))
    assert tracks["hit_ids"].tolist() == [[-1, 0, 1, 2, 3]]


def test_many_small_events_are_not_given_their_cells_all_at_once():
    hits = simulate(TRACKML, events=3000, tracks=1).hits
    find(simulate(TRACKML, tracks=1).hits, TRACKML, engine="fixed")
    tracemalloc.start()
    tracks = find(hits, TRACKML, engine="fixed")
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert len(tracks["kappa"]) > 2950
    assert peak < 400e6


@pytest.mark.parametrize("method", ["helix", "scattering"])
def test_a_fit_whose_chi2_leaves_something_out_is_warned_of(method, caplog):
    with caplog.at_level(logging.WARNING, "tripletfit"):
        find(event_hits(helix(LHC5)), LHC5, method=method)
    assert f"the χ² of {method} ignores" in caplog.text


def test_a_repeated_hit_id_is_refused():
    with pytest.raises(InputError, match="hit_id 3 occurs twice in event 0"):
        find(replace(event_hits(helix(LHC5)), hit_id=np.array([1, 2, 3, 3, 4])), LHC5)


@pytest.mark.parametrize("link", LINKS)
def test_a_dense_event_is_refused_by_name(link):
    with pytest.raises(InputError, match=r"event 1 has more than the limit of [\d,]+ comparisons"):
        find(event_hits(helix(LHC5), np.repeat(helix(LHC5), 40_000, axis=0)), LHC5, link=link)


def test_a_large_event_is_refused_after_a_small_part_of_the_work(monkeypatch):
    fitted, passes = [], FloatArithmetic.fit_triplets
    monkeypatch.setattr(
        FloatArithmetic, "fit_triplets", lambda self, rows: fitted.append(rows.shape[1]) or passes(self, rows)
    )
    monkeypatch.setitem(LIMITS, "candidates", 200_000)
    with pytest.raises(InputError, match="200,000 candidates"):
        find(simulate(LHC5, tracks=15_000).hits, LHC5)
    assert sum(fitted) < 10_000


@pytest.mark.parametrize("step", [step for step in LIMITS if step not in ("cells", "roads", "combinations")])
def test_each_limit_holds_for_an_event_and_not_for_a_batch(monkeypatch, step):
    track = helix(LHC5)
    hits = event_hits(*[track] * 40)
    expected = find(hits, LHC5)
    monkeypatch.setitem(LIMITS, step, 12)
    assert_same_tracks(find(hits, LHC5), expected)
    with pytest.raises(InputError, match=f"event 0 has more than the limit of 12 {step}"):
        find(event_hits(np.repeat(track, 3, axis=0)), LHC5)


@pytest.mark.parametrize(
    ("config", "options", "words"),
    [
        (barrel(9), {"link": "combined"}, "3 to 8 separate layers.* has 9 layers"),
        (LHC5, {"link": "extrapolate"}, "did you mean extrapolation"),
        (LHC5, {"method": "triplet"}, "no whole track"),
        (LHC5, {"link": "combined", "engine": "fixed"}, "combined runs on the float engine only"),
        (LHC5, {"method": "gbl", "engine": "verilator"}, "gbl runs on the float engine only"),
    ],
)
def test_what_cannot_be_done_is_refused(config, options, words):
    with pytest.raises(InputError, match=words):
        find(event_hits(helix(LHC5)), config, **options)
