"""Tracks that cannot be fitted, or only just, with every floating-point method."""

import numpy as np
import pytest

from support.barrels import barrel, labelled, points, sample
from tripletfit.flows.fitting import fit
from tripletfit.model.config import load_config
from tripletfit.model.event_data.status import Status

LHC5 = load_config("lhc5")
RADII = LHC5.detector.per_layer("radius_mm")
NUMBERS = [
    "kappa",
    "sigma_kappa",
    "chi2",
    "phi",
    "theta",
    "d0",
    "z0",
    "sigma_phi",
    "sigma_theta",
    "sigma_d0",
    "sigma_z0",
]
pytestmark = pytest.mark.parametrize("method", ["scattering", "cubic", "merged", "global", "gbl", "helix", "auto"])


def test_tracks_of_any_length_share_a_file(method):
    config = barrel(12)
    hits = sample(config, (0.5, 50), tracks=12).hits
    tracks = [points(hits, track)[: 12 - track] for track in range(12)]
    together = fit(labelled(*tracks), config, method=method)
    assert together["status"].tolist() == [0] * 10 + [Status.TOO_FEW_HITS] * 2
    assert together["ndf"][:10].tolist() == list(range(19, 0, -2))
    for index, track in enumerate(tracks):
        alone = fit(labelled(track), config, method=method)
        np.testing.assert_allclose(
            [together[name][index] for name in NUMBERS], [alone[name][0] for name in NUMBERS], 1e-6
        )


def test_a_bad_track_gets_a_status_and_harms_no_other(method):
    good = points(sample(LHC5, 3, tracks=1).hits, 0)
    bad = {
        Status.DEGENERATE: [[*good[:2], *good[1:]], [good[0]] * 4, [*good[:2], (2, *good[1][1:3], 50), good[3]]],
        Status.OUTSIDE: [[*good[:4], (4, 1e300, 0, 0)], [(0, 40, 0, -1e9), *good[1:]]],
        Status.TOO_MANY_HITS: [good * 21],
    }
    expected = [status for status, tracks in bad.items() for _ in tracks]
    table = fit(labelled(good, *(track for tracks in bad.values() for track in tracks), good), LHC5, method=method)
    assert table["status"].tolist() == [0, *expected, 0]
    alone = fit(labelled(good), LHC5, method=method)
    for name in NUMBERS:
        assert np.isnan(table[name][1:-1]).all()
        np.testing.assert_allclose(table[name][[0, -1]], alone[name][0], rtol=1e-6)


def test_a_straight_track(method):
    table = fit(labelled([(layer, radius, 0, 5) for layer, radius in enumerate(RADII)]), LHC5, method=method)
    if method == "scattering":  # with neither scattering nor hit errors, nothing has a σ
        assert table["status"][0] == Status.DEGENERATE
        return
    assert table["status"][0] == 0
    values = [table[name][0] for name in ("kappa", "chi2", "phi", "theta", "d0", "z0")]
    assert values == pytest.approx([0, 0, 0, np.pi / 2, 0, 5], abs=1e-9)
    assert 1e-6 < table["sigma_kappa"][0] < 4e-6


@pytest.mark.parametrize("phi", [np.pi, -np.pi + 1e-8, -1e-8, np.pi / 2, 2.0])
@pytest.mark.parametrize(("radius", "field"), [(400, 2), (-175, 2), (3e5, -2)])
def test_an_exact_helix_gives_its_own_parameters(method, phi, radius, field):
    d0, z0, theta = 3.0, -20.0, 1.1
    arc = 2 * abs(radius) * np.arcsin(RADII / (2 * abs(radius)))
    xy = np.exp(1j * phi) * 1j * (d0 + radius * (1 - np.exp(1j * arc / radius)))
    track = list(zip(range(5), xy.real, xy.imag, z0 + arc / np.tan(theta), strict=True))
    table = fit(labelled(track), load_config("lhc5", {"detector.field_t": field}), method=method)
    assert np.exp(1j * table["phi"][0]) == pytest.approx(np.exp(1j * phi), abs=1e-7)
    assert [table[name][0] for name in ("theta", "d0", "z0", "chi2")] == pytest.approx([theta, d0, z0, 0], abs=1e-5)
    assert table["kappa"][0] == pytest.approx(np.sin(theta) / radius, rel=1e-6)
    assert table["charge"][0] == -np.sign(radius * field)


def test_a_track_that_curls_back(method):
    turn = np.array([0.25, 0.7, 1.2, 1.8, 2.6, 3.7, 4.5, 5.1])
    xy = 176j * (1 - np.exp(1j * turn))
    track = list(zip([0, 1, 2, 3, 4, 4, 3, 2], xy.real, xy.imag, 40 * turn, strict=True))
    table = fit(labelled(track), LHC5, method=method)
    assert table["kappa"][0] == pytest.approx(1 / np.hypot(176, 40), rel=1e-6)
    assert [table[name][0] for name in ("phi", "d0", "z0")] == pytest.approx([0, 0, 0], abs=1e-5)


def test_random_hits_give_numbers_or_a_status(method):
    rng = np.random.default_rng(0)
    xy = RADII * np.exp(1j * rng.uniform(-np.pi, np.pi, (2000, 5)))
    tracks = np.stack([np.broadcast_to(np.arange(5), xy.shape), xy.real, xy.imag, rng.uniform(-99, 99, xy.shape)], -1)
    table = fit(labelled(*tracks), LHC5, method=method)
    ok = table["status"] == 0
    assert all((np.isfinite(table[name]) == ok).all() for name in NUMBERS)
    assert np.percentile(table["chi2"][ok], 1) > 20
