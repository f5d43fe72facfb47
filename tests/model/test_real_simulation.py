"""Passive layers, energy loss, a field map and returning tracks in the simulator."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from support.real_detectors import with_passive, write_map
from tripletfit.model.base.errors import InputError
from tripletfit.model.config import load_config
from tripletfit.model.scoring.matching import score
from tripletfit.model.simulation.events import sample_tracks, simulate

EXACT = {f"detector.layers.*.{key}": 1e-9 for key in ("sigma_t_mm", "sigma_z_mm")}
EXACT |= {"detector.layers.*.x_over_x0": 0, "detector.layers.*.spread_mm": 0}


def integrated(config, vertex, momentum, charge, crossings):
    """The points of some (shell, way) by the Lorentz force, with each layer's loss taken there."""
    detector, state, found = config.detector, np.concatenate([vertex, momentum]), []

    def motion(_, state):
        field = detector.field_t * detector.field_ratio(np.hypot(state[0], state[1]), state[2])
        direction = state[3:] / np.linalg.norm(state[3:])
        return [*direction, *(0.299792458e-3 * charge * field * np.array([direction[1], -direction[0], 0]))]

    for shell, way in crossings:

        def arrives(_, state, radius=shell.radius_mm):
            return np.hypot(state[0], state[1]) - radius

        arrives.terminal, arrives.direction = True, way
        state = solve_ivp(motion, (0, 5000), state, events=arrives, rtol=1e-7, atol=1e-9, max_step=30).y_events[0][0]
        found += [state[:3].copy()] * shell.active
        p = np.linalg.norm(state[3:])
        energy = np.hypot(p, detector.mass_gev) - shell.energy_loss_gev * shell.radius_mm * p / abs(
            state[:2] @ state[3:5]
        )
        state[3:] *= np.sqrt(energy**2 - detector.mass_gev**2) / p
    return np.array(found).T


@pytest.mark.parametrize(("mapped", "tolerance_mm"), [(False, 1e-3), (True, 0.1)])
def test_paths_equal_a_numerical_integration(tmp_path, mapped, tolerance_mm):
    settings = with_passive("lhc5", *({"radius_mm": radius} for radius in (25, 150, 380))) | EXACT
    settings |= {"detector.layers.*.energy_loss_gev": 0.003, "detector.mass_gev": 0.1, "source.recurl_layers": 2}
    if mapped:
        settings |= write_map(tmp_path / "map.csv", lambda r, z: 2 - 0.3 * r / 340 + z / 5000, r=(0, 1000))
    config = load_config("lhc5", settings)
    sample = sample_tracks(config, 2, np.random.default_rng(0), p=(0.2, 0.25), theta_deg=80)
    shells, hits = config.detector.scatterers, sample.with_returns()
    crossings = [*((shell, 1) for shell in shells), *((shell, -1) for shell in shells[:-4:-1])]
    for track in range(2):
        particle = (values[..., track] for values in vars(sample.particles).values())
        simulated = [values[:, track] for values in (hits.x, hits.y, hits.z)]
        np.testing.assert_allclose(simulated, integrated(config, *particle, crossings), rtol=0, atol=tolerance_mm)


def test_a_passive_layer_acts_only_within_its_length_and_outside_the_vertex():
    ring = {"radius_mm": 10, "half_length_mm": 20, "energy_loss_gev": 0.001}
    config = load_config("mu3e", with_passive("mu3e", ring) | {"detector.path_length": False, "detector.mass_gev": 0})
    sample = sample_tracks(config, 2000, np.random.default_rng(0), p=0.05, theta_deg=90)
    x, y, z = sample.particles.vertex
    inside = np.hypot(x, y)
    clear = np.abs(inside - 10) > 0.1
    lost = 0.05 - config.detector.gev_per_mm / np.abs(sample.kappa)
    np.testing.assert_allclose(lost[clear], 0.001 * ((inside < 10) & (np.abs(z) < 20))[clear], atol=1e-12)
    longer = load_config("mu3e", with_passive("mu3e", ring | {"half_length_mm": 40}))
    assert (np.abs(sample_tracks(longer, 2000, np.random.default_rng(0), p=0.05).kappa) > 0.0061).mean() > 0.05


def test_particles_that_stop_are_not_kept():
    config = load_config("lhc5", {"detector.layers.*.energy_loss_gev": 0.1})
    sample = sample_tracks(config, 500, np.random.default_rng(0), p=(0.3, 1), theta_deg=90)
    assert np.linalg.norm(sample.particles.momentum, axis=0).min() > 0.4
    with pytest.raises(InputError, match="energy_loss_gev"):
        sample_tracks(config, 1, np.random.default_rng(0), p=0.35)


def test_only_returning_tracks_bring_a_step_column():
    assert simulate(load_config("mu3e"), tracks=3).hits.step is None
    hits = simulate(load_config("mu3e", {"source.recurl_layers": 2}), tracks=500).hits
    step = hits.step.astype(int)
    assert (hits.layer == np.array([0, 1, 2, 3, 3, 2])[step]).all()
    assert (np.bincount(step)[:4] == 500).all()
    assert 100 < np.bincount(step)[5] < np.bincount(step)[4] < 300
    with pytest.raises(InputError, match=r"source\.recurl_layers: the detector has 4 layers"):
        load_config("mu3e", {"source.recurl_layers": 5})


@pytest.mark.parametrize("holes", [0, 1])
def test_scores_count_particles_with_the_holes_allowed(holes):
    config = load_config("lhc5", {"source.hit_efficiency": 0.8, "finder.max_holes": holes})
    events = simulate(config, tracks=300)
    own = [events.hits.hit_id[events.hits.track_id == particle] for particle in events.particles["particle_id"]]
    tracks = [ids for ids in own if len(ids) >= 3]
    result = score({"hit_ids": tracks, "pt": np.ones(len(tracks))}, events.hits, events.truth, events.particles, config)
    assert result.particles["counted"].tolist() == [len(ids) >= 5 - holes for ids in own]
    assert (result.efficiency, result.fake_rate) == (1, 0)
