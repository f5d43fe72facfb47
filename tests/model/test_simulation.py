import numpy as np
import pytest
from scipy import stats
from scipy.integrate import solve_ivp

from tripletfit.api import InputError, load_config, simulate
from tripletfit.model.simulation.events import sample_tracks

EXACT = {"detector.layers.*.x_over_x0": 0, "detector.layers.*.sigma_t_mm": 1e-9, "detector.layers.*.sigma_z_mm": 1e-9}


@pytest.mark.parametrize(("preset", "field", "p"), [("mu3e", 1, None), ("mu3e", -1, None), ("lhc5", 2, 1e6)])
def test_hits_lie_where_the_lorentz_force_takes_the_particle(preset, field, p):
    config = load_config(preset, EXACT | {"detector.field_t": field, "detector.layers.*.spread_mm": 0})
    sample = sample_tracks(config, 8, np.random.default_rng(0), p=p)
    crossings = [lambda _, u, r=layer.radius_mm: np.hypot(u[0], u[1]) - r for layer in config.detector.layers]
    for index, charge in enumerate(sample.particles.charge):
        momentum = sample.particles.momentum[:, index]
        force = charge * 0.299792458e-3 * np.array([0, 0, field]) / np.linalg.norm(momentum)
        start = [*sample.particles.vertex[:, index], *momentum / np.linalg.norm(momentum)]
        path = solve_ivp(
            lambda _, u, force=force: [*u[3:], *np.cross(u[3:], force)], (0, 1300), start,
            events=crossings, rtol=1e-10, atol=1e-10, max_step=10,
        )  # fmt: skip
        hit = sample.hits[:, index]
        np.testing.assert_allclose(
            [found[0, :3] for found in path.y_events], np.transpose([hit.x, hit.y, hit.z]), atol=1e-5
        )


@pytest.mark.parametrize("highland_log", [False, True])
def test_scattering_has_highlands_width(highland_log):
    changes = {"detector.layers.0.x_over_x0": 0.05, "detector.field_t": 0.01, "detector.mass_gev": 1.0}
    config = load_config("lhc5", EXACT | changes | {"detector.highland_log": highland_log})
    hits = sample_tracks(config, 20_000, np.random.default_rng(0), p=2, theta_deg=30).hits
    theta = np.arctan2(np.hypot(hits.x[1] - hits.x[0], hits.y[1] - hits.y[0]), hits.z[1] - hits.z[0])
    width = 0.0136 / (2 * 2 / np.sqrt(5)) * np.sqrt(0.1) * (1 + highland_log * 0.038 * np.log(0.1 / 0.8))
    assert theta.std() == pytest.approx(width, rel=0.02)


def test_hits_are_smeared_and_spread():
    sigmas = {f"detector.layers.*.sigma_{axis}_mm": size for axis, size in {"t": 0.1, "z": 0.2, "r": 0.3}.items()}
    config = load_config("lhc5", EXACT | sigmas | {"detector.layers.*.spread_mm": 0.6})
    sample = sample_tracks(config, 20_000, np.random.default_rng(0), p=1e6, theta_deg=90)
    along = (
        (sample.hits.x[2] + 1j * sample.hits.y[2])
        / (sample.particles.momentum[0] + 1j * sample.particles.momentum[1])
        * 1e6
    )
    widths = [along.imag.std(), (sample.hits.z[2] - sample.particles.vertex[2]).std(), along.real.std()]
    np.testing.assert_allclose(widths, [0.1, 0.2, np.sqrt(0.3**2 + 0.6**2 / 3)], rtol=0.02)


def test_mu3e_has_michel_positrons_from_its_target():
    particles = simulate(load_config("mu3e", {"tracks.pt_min_gev": 0.03}), tracks=20_000, theta_deg=90).particles
    assert set(particles["q"]) == {1}
    np.testing.assert_allclose(np.hypot(particles["vx"], particles["vy"]) / 19 + np.abs(particles["vz"]) / 50, 1)
    share = np.hypot(particles["px"], particles["py"]) / 0.05283
    below = 2 * (0.03 / 0.05283) ** 3 - (0.03 / 0.05283) ** 4
    assert stats.kstest(share, lambda x: (2 * x**3 - x**4 - below) / (1 - below)).pvalue > 0.01


def test_the_default_spectrum_is_flat_in_charge_over_pt():
    particles = simulate(load_config("trackml", {"tracks.eta_max": 1}), tracks=10_000).particles
    assert stats.kstest(particles["q"] / np.hypot(particles["px"], particles["py"]), "uniform", (-1, 2)).pvalue > 0.01


def test_noise_lost_hits_and_truth():
    config = load_config("lhc5", {"source.noise_fraction": 0.1, "source.hit_efficiency": 0.9})
    events = simulate(config, events=7, tracks=10_000)
    hits, noise = events.hits, events.truth["particle_id"] == 0
    assert noise.sum() == pytest.approx(0.1 * 350_000, rel=0.02)
    assert (~noise).sum() == pytest.approx(0.9 * 350_000, rel=0.003)
    assert np.array_equal(hits.track_id, np.where(noise, -1, events.truth["particle_id"]))
    assert np.array_equal(hits.hit_id, np.arange(len(hits)))
    assert np.array_equal(events.particles["event_id"][hits.track_id[~noise] - 1], hits.event_id[~noise])
    assert np.bincount(events.particles["event_id"]).tolist() == [10_000] * 7
    assert np.all(np.diff(hits.event_id) >= 0)


def test_the_seed_decides_the_files(cli, tmp_path):
    for name, seed in (("a", 1), ("b", 1), ("c", 2)):
        summary = cli(
            "simulate", "-c", "mu3e", "--events", 3, "--tracks", 6, "--seed", seed, "-o", tmp_path / name, "--json"
        )
        assert summary.summary["hits"] == 72
    for file in ("hits.csv", "particles.csv"):
        a, b, c = ((tmp_path / name / file).read_bytes() for name in "abc")
        assert a == b != c


def test_no_tracks_give_empty_tables():
    events = simulate(load_config("mu3e"), tracks=0)
    assert len(events.hits) == len(events.particles["q"]) == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"p": 0.01}, "cross every layer"),
        ({"p": (2, 1)}, "rising range"),
        ({"p": float("nan")}, "rising range"),
        ({"theta_deg": 0}, "theta-deg"),
        ({"seed": -1}, "seed"),
        ({"events": 10**9}, "more than"),
    ],
)
def test_impossible_requests_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        simulate(load_config("lhc5"), **arguments)
