"""Highland's formula against the PDG's. Pulls cannot show a fault that the simulator and the fits share."""

import numpy as np
import pytest

from tripletfit.api import Hits, fit, load_config, simulate
from tripletfit.luts.helices import PhaseSpace

PION, PROTON = 0.13957, 0.93827
# θ0 = 13.6 MeV/(β·p)·√(X/X0)·(1 + 0.038·ln(X/(X0·β²))), for (mass, p, X/X0).
PDG_MRAD = {
    (PION, 0.1, 0.01): 20.224,  # β = 0.58242
    (PROTON, 0.3, 0.002): 5.6864,  # β = 0.30455
    (0.0, 1.0, 0.05): 2.6949,
}
cases = pytest.mark.parametrize(("mass", "p", "x_over_x0"), PDG_MRAD)
RADII, FIELD = np.array([50.0, 100, 150]), 0.5


def detector(mass, p, x_over_x0, *, passive=False, loss=0.0):
    """Three layers with exact hits. Only one scatters: the middle one, or a passive one halfway to it."""
    layer = {"half_length_mm": 300, "sigma_t_mm": 1e-4, "sigma_z_mm": 1e-4, "spread_mm": 0, "x_over_x0": 0}
    layers = [layer | {"radius_mm": radius} for radius in RADII]
    layers[0]["energy_loss_gev"] = loss
    if passive:
        layers.insert(1, layer | {"radius_mm": 75, "active": False})
    layers[1]["x_over_x0"] = x_over_x0
    keys = {"layers": layers, "field_t": FIELD, "mass_gev": mass, "highland_log": True, "path_length": False}
    settings = {f"detector.{key}": value for key, value in keys.items()}
    return load_config("lhc5", settings | {"tracks.pt_min_gev": p / 2, "tracks.eta_max": 0.5, "formats.bits": 22})


def kinked_track(p, kink):
    """At ϑ = 90° up to the middle hit, where it turns by `kink` in ϑ. Also the arc length to each hit and to r = 75."""
    bending_radius = p / (0.299792458e-3 * FIELD)
    half_bend = np.arcsin(np.append(RADII, 75) / (2 * bending_radius))
    arc = 2 * bending_radius * half_bend
    x, y, z = RADII * np.cos(half_bend[:3]), RADII * np.sin(half_bend[:3]), np.array([0, 0, kink * (arc[2] - arc[1])])
    return Hits(x=x, y=y, z=z, track_id=np.zeros(3, int)), arc


@cases
def test_the_simulator(mass, p, x_over_x0):
    hits = simulate(detector(mass, p, x_over_x0), tracks=40_000, p=p, theta_deg=90).hits
    _, arc = kinked_track(p, 0)
    kinks = hits.z[hits.layer == 2][np.argsort(hits.track_id[hits.layer == 2])]
    kinks = kinks - hits.z[hits.layer == 1][np.argsort(hits.track_id[hits.layer == 1])]
    assert 1e3 * kinks.std() / (arc[2] - arc[1]) == pytest.approx(PDG_MRAD[mass, p, x_over_x0], rel=0.01)


@cases
@pytest.mark.parametrize("passive", [False, True])
@pytest.mark.parametrize(
    ("engine", "method"),
    [
        *(("float", method) for method in ("triplet", "scattering", "cubic", "merged", "global", "gbl")),
        *(("fixed", method) for method in ("triplet", "merged", "global")),
    ],
)
def test_a_kink_of_the_pdgs_angle_gives_a_chi2_of_one(mass, p, x_over_x0, passive, engine, method):
    _, arc = kinked_track(p, 0)
    share = (arc[3] - arc[0]) / (arc[1] - arc[0]) if passive else 1
    hits, _ = kinked_track(p, 1e-3 * PDG_MRAD[mass, p, x_over_x0] * share)
    tracks = fit(hits, detector(mass, p, x_over_x0, passive=passive), method=method, engine=engine)
    assert tracks["chi2"][0] == pytest.approx(1, rel=0.003 if engine == "float" else 0.02)


@pytest.mark.parametrize(("engine", "method"), [("float", "global"), ("float", "gbl"), ("fixed", "global")])
def test_the_velocity_is_that_behind_a_loss(engine, method):
    case = PROTON, 0.3, 0.002
    hits, _ = kinked_track(0.3, 1e-3 * PDG_MRAD[case])
    tracks = fit(hits, detector(*case, loss=0.01), method=method, engine=engine)
    assert tracks["p"][0] > 0.33
    assert tracks["chi2"][0] == pytest.approx(1, rel=0.003 if engine == "float" else 0.02)


@cases
def test_the_windows(mass, p, x_over_x0):
    config = detector(mass, p, x_over_x0)
    kink = PhaseSpace(config, sigmas=1).kink(config.detector.layers[1], np.array(0.299792458e-3 * FIELD / p), 0.0)
    assert 1e3 * kink == pytest.approx(PDG_MRAD[mass, p, x_over_x0], rel=1e-4)
