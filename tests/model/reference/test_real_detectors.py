"""Missed and passive layers, energy loss and a field map in the floating-point fits, against the simulator."""

from dataclasses import replace

import numpy as np
import pytest

from support.barrels import errors, labelled, points, rms_apart, sample
from support.real_detectors import falling, with_passive, write_map
from tripletfit.flows.fitting import fit
from tripletfit.flows.inspection import fitted_positions, search_windows
from tripletfit.model.base.errors import InputError
from tripletfit.model.config import load_config
from tripletfit.model.event_data.status import Status
from tripletfit.model.reference.extrapolation import extrapolate
from tripletfit.model.reference.methods import FLOAT_METHODS

# With both charges, a bias in the momentum would cancel in the mean pull.
POSITIVE = {"source.charge": 1}
LHC5 = load_config("lhc5", POSITIVE)
LOSS = {"detector.layers.*.energy_loss_gev": 0.004}
PASSIVE = with_passive("lhc5", {"radius_mm": 150, "x_over_x0": 0.06})
ALL_HITS = [0, 1, 2, 3, 4]


@pytest.fixture(scope="module")
def configs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("maps")
    everything = with_passive(
        "lhc5",
        {"radius_mm": 25, "x_over_x0": 0.03},
        {"radius_mm": 60, "x_over_x0": 0.05, "half_length_mm": 100},
        {"radius_mm": 90},
        {"radius_mm": 150, "x_over_x0": 0.06},
    )
    everything |= write_map(folder / "tilted.csv", lambda r, z: falling(r, z) * (1 - 0.3 * (z / 1000) ** 2))
    everything |= {"detector.layers.*.energy_loss_gev": 0.008, "detector.mass_gev": 0.14, "detector.field_t": 3}
    settings = {
        "none": {},
        "loss": LOSS,
        "passive": PASSIVE,
        "pipe": with_passive("lhc5", {"radius_mm": 25, "x_over_x0": 0.03, "energy_loss_gev": 0.01}),
        "map": write_map(folder / "falling.csv", falling),
        "everything": everything,
    }
    return {name: load_config("lhc5", POSITIVE | changes) for name, changes in settings.items()}


def simulated(config):
    return sample(config, 0.4, (50, 130), 12_000)


def flaws(method, hits, truth, detector):
    """Which pulls lack a mean of 0 ± 0.1 and a width of 1 ± 0.05, and `chi2` unless χ²/ndf is 1 ± 0.05."""
    result = FLOAT_METHODS[method](hits, detector)
    pulls = {name: error / result.columns()[f"sigma_{name}"] for name, error in errors(result, truth).items()}
    found = {name for name, pull in pulls.items() if abs(pull.mean()) > 0.1 or abs(pull.std() - 1) > 0.05}
    return found | ({"chi2"} if abs(result.chi2.mean() / (2 * hits.hits_per_track - 5) - 1) > 0.05 else set())


@pytest.mark.parametrize(
    ("effect", "layers"),
    [
        *((effect, ALL_HITS) for effect in ("loss", "passive", "pipe", "map")),
        *(("none", ALL_HITS[:missed] + ALL_HITS[missed + 1 :]) for missed in range(4)),
        ("none", [0, 3, 4]),
        ("everything", [0, 1, 3, 4]),
    ],
)
def test_the_fits_know_their_errors(configs, effect, layers):
    detector, truth = configs[effect].detector, simulated(configs[effect])
    hits = truth.hits[layers]
    assert not flaws("global", hits, truth, detector)
    assert not flaws("triplet", hits[:3], truth, detector)
    assert flaws("merged", hits, truth, detector) <= {"chi2"}
    assert rms_apart(*(FLOAT_METHODS[name](hits[:, :1000], detector) for name in ("gbl", "global"))) < 0.05


@pytest.mark.parametrize(
    ("effect", "spoilt"), [("loss", "kappa"), ("passive", "chi2"), ("pipe", "d0"), ("map", "kappa")]
)
def test_each_correction_matters(configs, effect, spoilt):
    truth = simulated(configs[effect])
    assert spoilt in flaws("global", truth.hits, truth, LHC5.detector)


@pytest.mark.parametrize("missed", [1, 2, 3])
def test_a_missed_layer_still_scatters(missed):
    layers = [layer.model_dump() for index, layer in enumerate(LHC5.detector.layers) if index != missed]
    hits = simulated(LHC5).hits[ALL_HITS[:missed] + ALL_HITS[missed + 1 :]]
    hits = replace(hits, layer=hits.layer - (hits.layer > missed))
    assert "chi2" in flaws("global", hits, simulated(LHC5), load_config("lhc5", {"detector.layers": layers}).detector)


@pytest.mark.parametrize("method", ["cubic", "helix", "auto"])
def test_the_other_methods_allow_for_material_between_the_hits(configs, method):
    truth = simulated(configs["passive"])
    assert flaws(method, truth.hits[[0, 1, 2, 4]], truth, configs["passive"].detector) <= {"chi2"}


@pytest.mark.parametrize(("effect", "key"), [("loss", "energy_loss_gev"), ("map", "field_map")])
def test_methods_of_one_curvature_refuse_by_name(configs, effect, key):
    config = configs[effect]
    stiff = labelled(points(sample(config, 100, 90, 1).hits, 0))
    for method in ("scattering", "cubic", "helix"):
        with pytest.raises(InputError, match=f"{method} cannot allow for .*{key}"):
            fit(stiff, config, method=method)
    assert fit(stiff, config, method="auto")["chi2"] == fit(stiff, config, method="gbl")["chi2"]


@pytest.mark.parametrize(("layers", "target"), [([0, 1, 2], 3), ([0, 1, 2], 4), ([0, 1, 3], 4), ([2, 3, 4], 0)])
def test_extrapolation_allows_for_everything(configs, layers, target):
    hits = simulated(configs["everything"]).hits[:, :4000]
    crossing = extrapolate(hits[layers], configs["everything"].detector, target, outwards=target > 0)
    assert not crossing.status.any()
    for pull in crossing.pulls(hits.x[target], hits.y[target], hits.z[target]):
        assert abs(pull.mean()) < 0.15
        assert 0.88 < pull.std() < 1.05  # the scattering is taken one σκ softer than the fit


@pytest.mark.parametrize("method", ["triplet", "merged", "global", "gbl", "auto"])
def test_a_particle_that_would_stop(method):
    config = load_config("lhc5", {"detector.layers.*.energy_loss_gev": 0.25})
    slow, fast = (points(sample(LHC5, p, 90, 1).hits, 0) for p in (0.4, 50))
    table = fit(labelled(slow, fast), config, method=method)
    stopped = table["track_id"] == 0
    assert (table["status"] == np.where(stopped, Status.STOPPED, 0)).all()
    assert (np.isnan(table["p"]) == stopped).all()


def test_a_particle_that_would_stop_gets_no_window():
    config = load_config("lhc5", {"detector.layers.3.energy_loss_gev": 0.5})
    hits = labelled(points(sample(LHC5, 0.4, 90, 1).hits, 0)[:3])
    assert [search_windows(hits, config, layer)["status"][0] for layer in (3, 4)] == [0, Status.STOPPED]


@pytest.mark.parametrize("method", ["triplet", "merged", "global", "gbl"])
def test_tracks_of_any_kind_share_a_file(configs, method):
    config = configs["everything"]
    hits = sample(config, (0.4, 40), None, 5).hits
    tracks = [points(hits[ALL_HITS[:missed] + ALL_HITS[missed + 1 :]], missed) for missed in range(5)]
    straight = [(layer, radius, 0, 5) for layer, radius in enumerate((40, 115, 190, 265))]
    tracks += [straight, [tracks[0][0]] * 4, [*straight[:3], (4, 1e300, 0, 0)]]
    together = fit(labelled(*tracks), config, method=method)
    assert set(together["status"][together["track_id"] < 6]) == {0}
    assert set(together["status"][together["track_id"] == 6]) == {Status.DEGENERATE}
    assert together["status"][-1] == Status.OUTSIDE
    for index, track in enumerate(tracks[:6]):
        alone = fit(labelled(track), config, method=method)
        for name in ("kappa", "sigma_kappa", "chi2", "d0", "sigma_d0"):
            np.testing.assert_allclose(together[name][together["track_id"] == index], alone[name], 1e-6, 1e-12)
    assert not len(fit(labelled(straight[:2]), config, method=method)["kappa"][1:])


def test_fitted_positions_leave_out_the_material_between_the_hits(configs):
    config = configs["passive"]
    hits = sample(config, 20, None, 1500).hits
    table = fitted_positions(labelled(*(points(hits[[0, 1, 2 + n % 2, 4]], n) for n in range(hits.tracks))), config)
    for axis in "tz":
        pulls = (table[f"residual_{axis}"] / table[f"sigma_residual_{axis}"]).reshape(-1, 4)
        assert pulls.std(axis=0) == pytest.approx(1, abs=0.07)
