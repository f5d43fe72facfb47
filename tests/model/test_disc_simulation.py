import numpy as np
import pytest

from support.detectors import DETECTORS, cylinder, detector_of, disc, end_caps, named_detector, random_detector
from support.real_detectors import write_map
from tripletfit.api import Hits, simulate
from tripletfit.flows.studies.truth import true_parameters
from tripletfit.model.event_data.grouping import group_tracks
from tripletfit.model.simulation.events import sample_tracks

# Discs among the vertices, which tracks cross from either side.
VERTEX_LOCATOR = detector_of([disc(z, 5, 45) for z in range(-150, 400, 30)], z0_max_mm=100.0, pt_min_gev=0.5)


@pytest.mark.parametrize("config", [named_detector("pixel-discs"), VERTEX_LOCATOR], ids=["end caps", "vertex"])
def test_a_straight_particle_has_a_hit_in_each_layer_that_its_line_crosses(config):
    thin = detector_of([layer.model_dump() | {"spread_mm": 0.0} for layer in config.detector.layers], z0_max_mm=100.0)
    sample = sample_tracks(thin, 500, np.random.default_rng(0), p=1e8)
    (_, _, z0), (px, py, pz) = sample.particles.vertex, sample.particles.momentum
    surfaces = thin.detector.surfaces[:, None]
    expected = surfaces.spans(surfaces.line_crossing(z0, pz / np.hypot(px, py)))
    found = (sample.hits.layer == np.arange(len(expected))[:, None, None]).any(axis=1)
    assert np.array_equal(found, expected)
    assert sample.count.min() == 4 < sample.count.max()


def test_a_disc_scatters_by_the_path_through_it():
    layers = [disc(z, 1, 5000, x_over_x0=0.02) for z in (300, 600, 900, 1200)]
    config = detector_of(layers, {"detector.mass_gev": 0.0}, field=0.01)
    points = sample_tracks(config, 20_000, np.random.default_rng(0), p=5, theta_deg=60).crossings
    first, second = np.arctan2(np.hypot(*np.diff(points[:2, :3], axis=1)), np.diff(points[2, :3], axis=0))
    assert (second - first).std() == pytest.approx(0.0136 / 5 * np.sqrt(0.02 / 0.5), rel=0.02)


def test_a_uniform_map_moves_particles_as_no_map_does(tmp_path):
    layers = [cylinder(40, 300), *end_caps((400, 600, 900, 1200), 20, 200)]
    layers = [layer | {"x_over_x0": 0.0, "spread_mm": 0.0} for layer in layers]
    mapped = write_map(tmp_path / "map.csv", lambda r, z: 2.0, z=(-1200, 1200))
    plain, stepped = (
        sample_tracks(detector_of(layers, settings), 40, np.random.default_rng(0), p=2, theta_deg=(3, 6)).crossings
        for settings in ({}, mapped)
    )
    np.testing.assert_allclose(stepped, plain, atol=1e-6)


def test_hits_and_noise_lie_in_their_layers():
    config = named_detector("pixel-discs", {"source.noise_fraction": 1.0})
    hits = simulate(config, tracks=3000).hits
    r, noise = np.hypot(hits.x, hits.y), hits.track_id < 0
    assert config.detector.extents[hits.layer].holds(r, hits.z).all()
    assert noise.mean() == pytest.approx(0.5, abs=0.01)
    assert (r[noise & (hits.layer > 3)] ** 2).mean() == pytest.approx((30**2 + 176**2) / 2, rel=0.02)


def test_stacked_sensors_keep_their_distance():
    radius = np.hypot(*sample_tracks(named_detector("strip-pairs"), 200, np.random.default_rng(0)).crossings[:2])
    np.testing.assert_allclose(radius[1::2] - radius[::2], 1.6)
    assert np.ptp(radius, axis=1).min() > 25


@pytest.mark.parametrize("constrain", [False, True])
def test_particles_start_at_the_beam(constrain):
    beam = {"x_mm": 2.0, "y_mm": -1.0, "sigma_mm": 0.05, "constrain": constrain}
    sample = sample_tracks(named_detector("pixel-pairs", {"beam": beam}), 5000, np.random.default_rng(0))
    np.testing.assert_allclose(sample.particles.vertex[:2].mean(axis=1), [2, -1], atol=0.003)
    assert true_parameters(sample)["d0"].std() == pytest.approx(0.05 * constrain, abs=0.002)


@pytest.mark.parametrize(
    "config",
    [VERTEX_LOCATOR, *map(named_detector, DETECTORS), *map(random_detector, range(6))],
    ids=["vertex", *DETECTORS, *map(str, range(6))],
)
def test_shuffled_hits_are_ordered_along_the_path(config):
    hits = simulate(config, tracks=300).hits
    shuffle = np.random.default_rng(0).permutation(len(hits))
    shuffled = Hits(**{name: values[shuffle] for name, values in hits.columns().items()})
    assert np.array_equal(shuffle[group_tracks(shuffled, config.detector).rows], np.arange(len(hits)))


def test_two_modules_of_a_stack_give_their_hits_in_turn():
    radius, layer = np.array([358.6, 232.0, 221.6, 357.0, 220.0, 233.6]), np.array([3, 0, 1, 2, 0, 1])
    hits = Hits(x=radius, y=np.zeros(6), z=np.array([9.0, 5, -9, 8, 5, -2]), layer=layer, track_id=np.zeros(6, int))
    assert group_tracks(hits, named_detector("strip-pairs").detector).rows.tolist() == [4, 2, 1, 5, 3, 0]
