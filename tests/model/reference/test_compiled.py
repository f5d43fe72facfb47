"""The kernel of the global fit against its definition in numpy."""

from dataclasses import replace

import numpy as np
import pytest

from support.detectors import DETECTORS, named_detector, random_detector
from support.effort import EFFORT
from support.material import passive, with_material
from support.modules import barrel, module_columns, raw_hits
from tripletfit.api import load_config, read_hits
from tripletfit.model.config import with_settings
from tripletfit.model.event_data.grouping import group_tracks
from tripletfit.model.event_data.hits import HIT_ERRORS
from tripletfit.model.event_data.track_hits import TrackHits
from tripletfit.model.reference.compiled import fits
from tripletfit.model.reference.running_sum import solve_global
from tripletfit.model.reference.track_fit import estimate
from tripletfit.model.reference.triplet import solve_lone_triplets
from tripletfit.model.simulation.events import sample_tracks


@pytest.fixture
def left(monkeypatch):
    """Has the kernel take any number of tracks, and tells how many it left to numpy in each call."""
    numbers, kernel = [], fits.the_global_fit
    monkeypatch.setattr(fits, "MANY_HITS", 0)
    monkeypatch.setattr(fits, "the_global_fit", lambda *given: numbers.append(kernel(*given)) or numbers[-1])
    return numbers


def assert_equal(fast, defined):
    fast, defined = fast.columns(), defined.columns()
    assert list(fast) == list(defined)
    assert np.array_equal(fast["status"], defined["status"])
    ok = defined["status"] == 0
    for name, values in defined.items():
        unit = defined.get(f"sigma_{name}", values + (name in ("chi2", "status")))
        assert np.abs((fast[name][ok] - values[ok]) / unit[ok]).max(initial=0) < 1e-6, name


def assert_both_fits_are_equal(hits, config):
    detector, beam = config.detector, config.beam
    assert_equal(fits.fit_global(hits, detector, beam), estimate(solve_global, hits, detector, beam))
    batch = replace(hits, **{name: values.ravel() for name, values in vars(hits).items()})
    rows = np.arange(hits.x.size).reshape(hits.x.shape)[-3:]
    for softest in (0.0, config.max_transverse_curvature):
        lone = fits.fit_lone_triplets(batch, detector, rows, softest, 3.0)
        assert_equal(lone, solve_lone_triplets(hits[-3:], detector, softest, 3.0))


def configs():
    yield from ((name, named_detector(name)) for name in DETECTORS)
    yield "material", with_material("lhc5", passive(20, 0.002), passive(90, 0.02, half_length=100))
    yield "radial errors", load_config("trackml", {"detector.layers.*.sigma_r_mm": 0.05, "detector.highland_log": True})
    constant = {"detector.layers.*.energy_loss_gev": 0.0, "beam.constrain": False}
    yield from ((f"random {seed}", with_settings(random_detector(seed), constant)) for seed in range(4 * EFFORT))


@pytest.mark.parametrize("config", [pytest.param(config, id=name) for name, config in configs()])
def test_the_kernel_fits_ordinary_tracks_as_numpy_does(config, left):
    rng, tracks = np.random.default_rng(0), 0
    for _, hits in sample_tracks(config, 100, rng).batches():
        for kept in (hits, hits[np.delete(np.arange(hits.hits_per_track), [0, 2])]):
            if kept.hits_per_track >= 3:
                assert_both_fits_are_equal(kept, config)
                tracks += kept.tracks
    assert sum(left[::3]) < 0.1 * tracks


def test_hits_on_stereo_modules(tmp_path, left):
    columns = module_columns(stereo=0.1)
    config = barrel(tmp_path / "modules.csv", columns, {"detector.layers.*.sigma_z_mm": 1.0})
    tracks = group_tracks(read_hits(raw_hits(config, columns), config), config.detector)
    assert_both_fits_are_equal(tracks.gather(next(tracks.batches())[1]), config)
    assert left == [0, 0, 0]


@pytest.mark.parametrize("preset", ["mu3e", "trackml-full"])
def test_hits_that_make_no_track(preset, left):
    """They turn back, skip layers, share one, coincide or lie outside."""
    config, rng = load_config(preset), np.random.default_rng(1)
    detector = config.detector
    layer = np.sort(rng.integers(len(detector.layers), size=(4, 3000)), axis=0)
    surface, phi = detector.surfaces[layer], rng.normal(0, 0.2, layer.shape)
    r, z = surface.point(rng.uniform(surface.low, surface.high), rng.normal(surface.position, 0.1))
    errors = (detector.per_layer(f"{name}_mm")[layer] for name in HIT_ERRORS)
    hits = TrackHits(r * np.cos(phi), r * np.sin(phi), z, layer, *errors)
    hits.x[-1, :10], hits.y[-1, :10], hits.z[-1, 10:20] = hits.x[-2, :10], hits.y[-2, :10], 1e6
    assert_both_fits_are_equal(hits, config)
    assert 20 < min(left) <= max(left) < 2900
