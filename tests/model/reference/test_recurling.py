"""Segments near and beyond a half turn, and layers that are crossed twice."""

from dataclasses import replace

import numpy as np
import pytest

from support.barrels import errors, labelled, pull_widths, rms_apart, sample
from support.real_detectors import with_passive, write_map
from tripletfit.flows.fitting import fit
from tripletfit.model.config import load_config
from tripletfit.model.reference.extrapolation import extrapolate
from tripletfit.model.reference.methods import FLOAT_METHODS
from tripletfit.model.simulation.source import Particles

RETURNS = {"source.recurl_layers": 2}
MU3E = load_config("mu3e", RETURNS)


def six_hits(config, p=None, tracks=5000):
    """The sample at ϑ = 80°, cut down to the tracks that have both returning hits, and with them."""
    whole = sample(config, p, 80, tracks)
    kept = np.isfinite(whole.returning.x).all(axis=0)
    particles = Particles(*(values[..., kept] for values in vars(whole.particles).values()))
    kappas = {"kappa": whole.kappa[kept], "vertex_kappa": whole.vertex_kappa[kept]}
    return replace(whole, hits=whole.with_returns()[:, kept], particles=particles, **kappas)


def assert_errors_are_right(result, truth):
    assert list(pull_widths(result, truth).values()) == pytest.approx([1] * 5, abs=0.05)
    assert result.chi2.mean() / (2 * truth.hits.hits_per_track - 5) == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("method", ["merged", "global", "gbl"])
def test_six_hits_measure_the_momentum_to_under_one_percent(method):
    truth = six_hits(MU3E, tracks=20_000)
    six, four = (FLOAT_METHODS[method](hits, MU3E.detector) for hits in (truth.hits, truth.hits[:4]))
    assert (errors(six, truth)["kappa"] / truth.kappa).std() < 0.01
    assert (errors(four, truth)["kappa"] / truth.kappa).std() == pytest.approx(0.042, rel=0.05)
    assert abs((errors(six, truth)["kappa"] / six.sigma_kappa).mean()) < 0.1
    assert_errors_are_right(six, truth)


@pytest.mark.parametrize("method", ["triplet", "merged", "global", "gbl"])
def test_no_track_fails_around_the_half_turn(method):
    truth = six_hits(MU3E, (0.018, 0.021))
    chord = np.hypot(*(np.diff(values[3:5], axis=0)[0] for values in (truth.hits.x, truth.hits.y)))
    assert (chord * np.abs(truth.kappa) / np.sin(np.radians(80)) > 1.995).mean() > 0.1
    truth = replace(truth, hits=truth.hits[2:5]) if method == "triplet" else truth
    result = FLOAT_METHODS[method](truth.hits, MU3E.detector)
    assert_errors_are_right(result, truth)
    # At the pole the error is the square of a Gaussian, whose rms is √3: four σ of that one make a pull of 9.
    assert np.abs(errors(result, truth)["kappa"] / result.sigma_kappa).max() < 4**2 / np.sqrt(3)


@pytest.mark.parametrize("method", ["triplet", "cubic", "merged", "global", "gbl"])
@pytest.mark.parametrize("cot_theta", [0, 0.2])
def test_exact_helices_through_the_pole(method, cot_theta):
    radii = MU3E.detector.per_layer("radius_mm")
    bending_radii = radii[-1] / np.sqrt(2) * (1 + np.linspace(-0.05, 0.05, 201))  # the middle one: a half turn
    tracks = []
    for radius in bending_radii:
        turn = 2 * np.arcsin(radii / (2 * radius))
        turn = np.append(turn, 2 * np.pi - turn[:1:-1])
        xy = 1j * radius * (1 - np.exp(1j * turn))
        tracks.append(list(zip([0, 1, 2, 3, 3, 2], xy.real, xy.imag, radius * turn * cot_theta, strict=True)))
    table = fit(labelled(*tracks), MU3E, method=method)
    assert not table["status"].any()
    np.testing.assert_allclose(table["kappa"], 1 / (bending_radii[table["track_id"]] * np.hypot(1, cot_theta)), 1e-6)
    assert table["chi2"].max() < 1e-4


def assert_returns_are_foreseen(hits, detector):
    for hit in (4, 5):
        crossing = extrapolate(hits[:hit], detector, 7 - hit, outwards=True, returning=True)
        assert not crossing.status.any()
        for pull in crossing.pulls(hits.x[hit], hits.y[hit], hits.z[hit]):
            assert (pull.mean(), pull.std()) == pytest.approx((0, 1), abs=0.1)


def test_material_and_loss_along_the_large_segment():
    settings = RETURNS | with_passive("mu3e", {"radius_mm": 95, "x_over_x0": 0.002})
    config = load_config("mu3e", settings | {"detector.layers.*.energy_loss_gev": 5e-5})
    truth = six_hits(config, (0.019, 0.04), 4000)
    for method in ("global", "gbl"):
        assert_errors_are_right(FLOAT_METHODS[method](truth.hits, config.detector), truth)
    assert pull_widths(FLOAT_METHODS["global"](truth.hits, MU3E.detector), truth)["kappa"] > 1.5
    assert_returns_are_foreseen(truth.hits, config.detector)


def test_a_field_map_along_the_large_segment(tmp_path):
    config = load_config("mu3e", RETURNS | write_map(tmp_path / "map.csv", lambda r, _: 1 - 0.05 * (r / 300) ** 2))
    truth = six_hits(config, (0.019, 0.04), 3000)
    running, broken = (FLOAT_METHODS[method](truth.hits, config.detector) for method in ("global", "gbl"))
    pull = errors(running, truth)["kappa"] / running.sigma_kappa
    assert abs(pull.mean()) < 0.1
    assert 0.85 < pull.std() < 1.05  # σκ leaves out that a wider circle also meets a weaker field
    assert rms_apart(running, broken) < 0.15
    assert (
        abs(errors(FLOAT_METHODS["global"](truth.hits, MU3E.detector), truth)["kappa"] / running.sigma_kappa).mean()
        > 1.5
    )
    assert_returns_are_foreseen(truth.hits, config.detector)
