"""What the finder achieves on whole samples."""

import itertools
from functools import cache

import numpy as np
import pytest

from support.barrels import barrel
from support.events import assert_same_tracks, hit_sets, selected
from tripletfit.flows.finding import find
from tripletfit.luts.coverage import inside_windows
from tripletfit.luts.window_tables import as_tables, load_memories
from tripletfit.model.base.names import LINKS
from tripletfit.model.config import load_config
from tripletfit.model.event_data.hits import read_hits
from tripletfit.model.event_data.track_hits import gather_tracks
from tripletfit.model.event_data.truth_files import read_particles, read_truth
from tripletfit.model.finding.cuts import FINE_FIT, TrackCuts, quality
from tripletfit.model.reference.methods import FLOAT_METHODS
from tripletfit.model.scoring.matching import score
from tripletfit.model.simulation.events import simulate

WAYS = [*({"link": link} for link in LINKS), {"engine": "fixed"}]


@cache
def trackml(folder):
    stem = folder / "trackml" / "event000021000"
    hits = read_hits(f"{stem}-hits.csv.gz", load_config("trackml"))
    return hits, read_truth(f"{stem}-truth.csv.gz"), read_particles(f"{stem}-particles.csv.gz")


def simulated_score(config, events, tracks, **options):
    sample = simulate(config, events=events, tracks=tracks, seed=7)
    return score(find(sample.hits, config, **options), sample.hits, sample.truth, sample.particles, config)


@pytest.mark.parametrize("way", WAYS, ids=str)
@pytest.mark.parametrize(("pt_min", "efficiency", "fakes"), [(1.0, 0.996, 0.0035), (0.5, 0.989, 0.019)])
def test_trackml(shared_data, way, pt_min, efficiency, fakes):
    config = load_config("trackml", {"tracks.pt_min_gev": pt_min})
    hits, truth, particles = trackml(shared_data)
    result = score(find(hits, config, **way), hits, truth, particles, config)
    assert result.efficiency >= efficiency
    assert result.fake_rate <= fakes
    assert result.duplicate_rate <= 0.01


@pytest.mark.parametrize("way", [*WAYS, {"method": "merged"}, {"method": "merged", "engine": "fixed"}], ids=str)
def test_mu3e_frames(way):
    result = simulated_score(load_config("mu3e"), 1500, 6, **way)
    assert result.efficiency >= 0.998  # the manual's 99.9 %, less three σ of 9,000 tracks
    assert result.fake_rate <= 0.001


@pytest.mark.parametrize("way", WAYS, ids=str)
def test_lhc5_with_noise(way):
    result = simulated_score(load_config("lhc5", {"source.noise_fraction": 0.1}), 20, 500, **way)
    assert result.efficiency >= 0.99
    assert result.fake_rate <= 0.007


@pytest.mark.parametrize("way", WAYS, ids=str)
@pytest.mark.parametrize("layers", [3, 6, 7, 8])
def test_any_number_of_layers(way, layers):
    result = simulated_score(barrel(layers), 20, 50, **way)
    assert result.efficiency >= 0.99
    assert result.fake_rate <= 0.01


@pytest.mark.parametrize(
    ("config", "events", "tracks"), [(load_config("mu3e"), 60, 7), (barrel(3), 10, 20), (barrel(6), 4, 4)]
)
def test_equal_to_trying_all_combinations(config, events, tracks):
    hits, detector = simulate(config, events=events, tracks=tracks, seed=2).hits, config.detector
    tables, layers = as_tables(config, load_memories(config)), len(detector.layers)
    expected = set()
    for event in range(events):
        by_layer = [np.flatnonzero((hits.event_id == event) & (hits.layer == layer)) for layer in range(layers)]
        rows = np.array(list(itertools.product(*by_layer))).T
        combinations = gather_tracks(hits, hits.layer, rows, detector)
        triplets = FLOAT_METHODS["triplet"](combinations.triplets(), detector)
        fit = FLOAT_METHODS["global"](combinations, detector)
        good = ((triplets.status == 0) & (triplets.chi2 <= 16)).reshape(-1, layers - 2).all(axis=1)
        good &= TrackCuts(config, FINE_FIT)(fit, 0, layers)[0]
        in_tables = np.all(list(inside_windows(config, tables, combinations).values()), axis=0)
        assert in_tables[np.ptp(hits.track_id[rows], axis=0) == 0].all()
        chosen = np.flatnonzero(good & in_tables)
        ranks = quality(
            type(fit).from_columns({name: column[chosen] for name, column in fit.columns().items()}), config
        )
        used = set()
        for track in rows[:, chosen[np.argsort(ranks)]].T.tolist():
            if used.isdisjoint(track):
                used.update(track)
                expected.add(tuple(track))
    assert len(expected) >= 0.95 * events * tracks
    assert hit_sets(find(hits, config)) == expected


@pytest.mark.parametrize("way", WAYS, ids=str)
def test_the_order_of_the_hits_does_not_matter(shared_data, way):
    config, hits = load_config("trackml"), trackml(shared_data)[0]
    tracks = find(hits, config, **way)
    order = np.random.default_rng(1).permutation(len(hits))
    assert_same_tracks(find(selected(hits, order), config, **way), tracks)
    # Without identifiers the hits also reach the search in another order.
    anonymous = type(hits)(x=hits.x[order], y=hits.y[order], z=hits.z[order])
    assert np.array_equal(hits.hit_id[order][find(anonymous, config, **way)["hit_ids"]], tracks["hit_ids"])


@pytest.mark.parametrize(("preset", "events", "tracks"), [("mu3e", 1500, 6), ("lhc5", 10, 500), ("trackml", 2, 2000)])
def test_fixed_point_is_as_efficient_as_floating_point(preset, events, tracks):
    exact, fixed = (simulated_score(load_config(preset), events, tracks, engine=name) for name in ("float", "fixed"))
    assert fixed.efficiency == pytest.approx(exact.efficiency, abs=0.003)


@pytest.mark.parametrize("engine", ["float", "fixed"])
def test_jobs_give_the_same_tracks(engine):
    config = load_config("mu3e")
    hits = simulate(config, events=3000, tracks=6).hits
    assert_same_tracks(find(hits, config, engine=engine, jobs=2), find(hits, config, engine=engine))
