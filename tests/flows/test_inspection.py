"""Fitted positions, search windows and rigid errors."""

import numpy as np
import pytest

from support.barrels import barrel, labelled, points, sample
from tripletfit.flows.fitting import fit
from tripletfit.flows.inspection import fitted_positions, search_windows, triplet_errors
from tripletfit.model.base.errors import InputError
from tripletfit.model.config import load_config
from tripletfit.model.event_data.measurements import Measurements
from tripletfit.model.event_data.status import Status
from tripletfit.model.event_data.track_hits import gather_tracks
from tripletfit.model.reference.extrapolation import extrapolate
from tripletfit.model.reference.geometry import reference_kappa, triplet_geometry
from tripletfit.model.simulation.events import simulate

LHC5 = load_config("lhc5")
CONFIGS = {name: load_config(name) for name in ("mu3e", "lhc5", "trackml")}
CONFIGS["radial errors"] = load_config("lhc5", {"detector.layers.*.sigma_r_mm": 0.1})


@pytest.mark.parametrize("name", CONFIGS)
def test_windows_hold_the_true_hits_and_are_no_wider_than_needed(name):
    detector, hits = CONFIGS[name].detector, sample(CONFIGS[name], tracks=20_000).hits
    last = hits.hits_per_track - 1
    for used, layer in {(0, 3): 3, (0, last): last, (last - 2, last + 1): 0}.items():
        for target in {layer, last if layer else 0}:
            crossing = extrapolate(hits[slice(*used)], detector, target, outwards=target > 0)
            x, y, z = hits.x[target], hits.y[target], hits.z[target]
            half_phi, half_z = crossing.window(3)
            held = (np.abs(np.angle((x + 1j * y) * np.exp(-1j * np.nan_to_num(crossing.phi)))) < half_phi) & (
                np.abs(z - crossing.z) < half_z
            )
            assert held.mean() > 0.99
            for pull in crossing.pulls(x, y, z):
                assert np.std(pull[crossing.status == 0]) == pytest.approx(0.98, abs=0.05)


def test_search_windows_go_either_way_or_say_why_not():
    track = points(sample(LHC5, 1, tracks=1).hits, 0)
    turn = np.array([0.3, 0.9, 1.7])
    xy = 128j * (1 - np.exp(1j * turn))
    curling = list(zip(range(3), xy.real, xy.imag, turn, strict=True))
    hits = labelled(track[:3], curling, track[2:], track[:2])
    outer, inner = search_windows(hits, LHC5, 4), search_windows(hits, LHC5, 0, sigmas=4)
    assert outer["status"].tolist() == [0, Status.UNREACHED, Status.UNREACHED, Status.TOO_FEW_HITS]
    assert inner["status"].tolist() == [Status.UNREACHED, Status.UNREACHED, 0, Status.TOO_FEW_HITS]
    assert np.isnan(outer["phi"][1:]).all()
    for table, row, (_, x, y, z) in ((outer, 0, track[4]), (inner, 2, track[0])):
        assert abs(table["phi"][row] - np.arctan2(y, x)) < table["window_phi"][row] < 0.1
        assert abs(table["z"][row] - z) < table["window_z"][row]


@pytest.mark.parametrize("arguments", [{"layer": 5}, {"layer": -1}, {"layer": 1.5}, {"layer": 0, "sigmas": np.nan}])
def test_a_bad_layer_or_width_is_refused(arguments):
    with pytest.raises(InputError, match=list(arguments)[-1]):
        search_windows(simulate(LHC5, tracks=1).hits, LHC5, **arguments)


def test_without_scattering_the_window_in_z_is_shift_and_rotation():
    config = barrel(5, {"detector.layers.*.x_over_x0": 0, "detector.layers.1.sigma_z_mm": 0.05})
    hits = labelled([(layer, radius, 0, radius) for layer, radius in enumerate((40, 115, 190))])
    rigid = triplet_errors(hits, config)
    lever = (340 - 115) / np.sin(np.pi / 4) ** 2
    expected = np.sqrt(rigid["shift_z"] ** 2 + (lever * rigid["rotation_theta"]) ** 2 + 0.0144**2)
    assert search_windows(hits, config, 4)["sigma_z"] == pytest.approx(expected)
    assert [rigid["shift_t"][0], rigid["rotation_phi"][0]] == pytest.approx([0.0144 / 3**0.5, 0.0144 / 75 / 2**0.5])


@pytest.mark.parametrize("name", ["mu3e", "lhc5", "radial errors"])
def test_residuals_have_the_width_that_the_fit_expects(name):
    config = CONFIGS[name]
    hits = simulate(config, tracks=5000).hits
    table = fitted_positions(hits, config)
    assert (table["hit_id"] == hits.hit_id).all()
    np.testing.assert_allclose(hits.z - table["z"], table["residual_z"], atol=1e-9)
    along = (table["x"] * hits.y - table["y"] * hits.x) / np.hypot(hits.x, hits.y)
    np.testing.assert_allclose(along, table["residual_t"], atol=1e-6)
    for axis in "tz":
        pulls = (table[f"residual_{axis}"] / table[f"sigma_residual_{axis}"]).reshape(5000, -1)
        assert pulls.std(axis=0) == pytest.approx(1, abs=0.05)


def test_residuals_and_kinks_add_up_to_chi2():
    config = barrel(6, {"detector.path_length": False})
    hits = simulate(config, tracks=50, p=3).hits
    table, tracks = fitted_positions(hits, config), fit(hits, config, method="gbl")
    columns = {name: values.reshape(50, 6).T for name, values in table.items()}
    kinks = (columns["kink_phi"] * np.sin(tracks["theta"])) ** 2 + columns["kink_theta"] ** 2
    measured = Measurements.of(
        gather_tracks(hits, hits.layer, np.arange(300).reshape(50, 6).T, config.detector), config.detector
    )
    reference = reference_kappa(measured, triplet_geometry(measured, config.detector), config.beam)
    scattering = (0.0136 * reference / config.detector.gev_per_mm) ** 2 * 0.02
    from_hits = (columns["residual_t"] ** 2 + columns["residual_z"] ** 2).sum(axis=0) / 0.0144**2
    np.testing.assert_allclose(from_hits + kinks[1:-1].sum(axis=0) / scattering, tracks["chi2"], rtol=0.005)


def test_hits_of_unfitted_tracks_keep_their_rows():
    track = points(sample(LHC5, 1, tracks=1).hits, 0)
    table = fitted_positions(labelled(track[:2], track, [track[0]] * 3), LHC5)
    assert table["status"].tolist() == [Status.TOO_FEW_HITS] * 2 + [0] * 5 + [Status.DEGENERATE] * 3
    assert (np.isfinite(table["x"]) == (table["status"] == 0)).all()
    empty = simulate(LHC5, tracks=0).hits
    for nothing in (fitted_positions(empty, LHC5), triplet_errors(empty, LHC5), search_windows(empty, LHC5, 0)):
        assert len(nothing["status"]) == 0
