import numpy as np
import pytest
from scipy import optimize, stats

from support.triplets import ALL_EFFECTS, BOTH_CHARGES, triplet_sample
from tripletfit.api import fit, load_config, read_hits
from tripletfit.model.io.columns import Column
from tripletfit.model.io.csv_reader import read_columns
from tripletfit.model.reference.triplet import fit_triplets


def exact_kinks(points, kappa):
    """ΔΦ and ΔΘ on true helices with no linearisation."""
    steps = np.diff(points, axis=1)
    chord, azimuth = np.hypot(steps[0], steps[1]), np.arctan2(steps[1], steps[0])
    bends = [
        optimize.brentq(
            lambda a, d=d, dz=dz: 2 * a / np.hypot(d / np.sinc(a / np.pi), dz) - kappa, -1.57, 1.57, xtol=1e-15
        )
        for d, dz in zip(chord, steps[2], strict=True)
    ]
    theta = np.arctan2(chord / np.sinc(np.divide(bends, np.pi)), steps[2])
    turn = np.angle(np.exp(1j * (azimuth[1] - azimuth[0])))
    return np.array([turn - sum(bends), theta[1] - theta[0]])


def direction_on_the_circle(points):
    """The mean ϑ and the azimuth at the middle hit, where the method takes the material, from the circle's centre."""
    plane = points[0] + 1j * points[1]
    ratio = (plane[2] - plane[0]) / (plane[1] - plane[0])
    spokes = plane - plane[0] - (plane[1] - plane[0]) * (ratio - abs(ratio) ** 2) / (2j * ratio.imag)
    arcs = np.abs(spokes[1] * np.angle(spokes[1:] / spokes[:-1]))
    return np.arctan2(arcs, np.diff(points[2])).mean(), np.angle(1j * spokes[1])


def numerical_fit(hit, detector, guess):
    """κ, σκ and χ² at the minimum. Hit errors reach the kinks through numerical derivatives."""
    points = np.array([hit.x, hit.y, hit.z])
    circle = optimize.newton(lambda kappa: exact_kinks(points, kappa)[0], guess, x1=guess * 0.999, tol=1e-14)
    theta, heading = direction_on_the_circle(points)
    psi = np.arctan2(hit.y, hit.x)
    p = 0.299792458e-3 * abs(detector.field_t / circle)
    material = detector.layers[hit.layer[1]].x_over_x0
    material /= abs(np.sin(theta) * np.cos(heading - psi[1])) if detector.path_length else 1
    scattering = 0.0136 * np.hypot(p, detector.mass_gev) / p**2 * np.sqrt(material)
    scattering *= 1 + 0.038 * np.log(material * (1 + (detector.mass_gev / p) ** 2)) * detector.highland_log
    variance = scattering**2 * np.array([1 / np.sin(theta) ** 2, 1])
    for k in range(3):
        outwards = np.array([np.cos(psi[k]), np.sin(psi[k]), 0])
        for shift in (
            hit.sigma_r[k] * outwards,
            hit.sigma_t[k] * np.cross([0, 0, 1], outwards),
            [0, 0, hit.sigma_z[k]],
        ):
            move = np.outer(shift, np.arange(3) == k) / 100
            variance += (50 * (exact_kinks(points + move, circle) - exact_kinks(points - move, circle))) ** 2

    scale = abs(guess) / 100
    best = optimize.least_squares(lambda u: exact_kinks(points, circle + scale * u[0]) / np.sqrt(variance), [0.0])
    return circle + scale * best.x[0], scale / np.linalg.norm(best.jac), 2 * best.cost


@pytest.mark.parametrize(
    ("preset", "changes", "p"),
    [
        ("mu3e", BOTH_CHARGES, (0.017, 0.053)),
        ("lhc5", {}, (0.3, 100)),
        ("lhc5", ALL_EFFECTS | {"detector.field_t": -2}, (0.3, 100)),
        ("trackml", ALL_EFFECTS, (0.3, 100)),
    ],
)
def test_against_the_numerical_minimum_of_the_exact_kinks(preset, changes, p):
    config = load_config(preset, changes)
    hits, _ = triplet_sample(config, 30, p=p)
    result = fit_triplets(hits, config.detector)
    kappa, sigma, chi2 = np.transpose(
        [numerical_fit(hits[:, i], config.detector, k) for i, k in enumerate(result.kappa)]
    )
    assert np.abs((result.kappa - kappa) / sigma).max() < 0.01
    np.testing.assert_allclose(result.sigma_kappa, sigma, rtol=0.005)
    np.testing.assert_allclose(result.chi2, chi2, rtol=0.01, atol=1e-3)


@pytest.mark.parametrize(
    ("preset", "changes", "p"),
    [
        *(("mu3e", {}, p) for p in (None, 0.016, 0.03, 0.053)),
        *(("lhc5", {}, p) for p in (None, 0.3, 2, 10, 100)),
        *(("trackml", {}, p) for p in (None, 1, 10, 100)),
        *(("lhc5", ALL_EFFECTS, p) for p in (0.3, 100)),
        ("mu3e", {"detector.layers.*.sigma_r_mm": 0.1}, 0.053),
        ("lhc5", {"detector.field_t": -2, "detector.layers.*.sigma_z_mm": 0.5}, 5),
    ],
)
def test_pulls_and_chi2_probability(preset, changes, p):
    config = load_config(preset, changes)
    hits, kappa = triplet_sample(config, 20_000, p=p)
    result = fit_triplets(hits, config.detector)
    pulls = (result.kappa - kappa) / result.sigma_kappa
    assert not result.status.any()
    assert abs(pulls.mean()) < 0.15
    assert abs(pulls.std() - 1) < 0.05
    assert stats.kstest(result.chi2, stats.chi2(1).cdf).statistic < 0.02


@pytest.mark.parametrize(
    ("effect", "p"),
    [
        ({"detector.mass_gev": 0.1396}, 0.15),
        ({"detector.highland_log": True}, 1),
        ({"detector.path_length": True}, 1),
        ({"detector.layers.*.sigma_r_mm": 0.1}, 100),
    ],
)
def test_each_effect_matters_to_chi2(effect, p):
    plain = {"detector.mass_gev": 0, "detector.path_length": False}
    config = load_config("trackml", plain | effect)
    hits, _ = triplet_sample(config, 5000, p=p)
    assert fit_triplets(hits, config.detector).chi2.mean() == pytest.approx(1, abs=0.05)
    hits.sigma_r[:] = 0
    assert fit_triplets(hits, load_config("trackml", plain).detector).chi2.mean() != pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("sample", ["pt0.5", "pt1", "pt2", "pt10", "pt100"])
def test_pulls_on_muons_from_acts(shared_data, sample):
    config = load_config(shared_data / "acts" / "detector.toml")
    tracks = fit(read_hits(shared_data / "acts" / sample / "hits.csv.gz", config), config, method="triplet")
    peer = read_columns(
        shared_data / "acts" / sample / "peer.csv.gz", {"track_id": Column(int), "true_qop": Column(float)}
    )
    true_kappa = -peer["true_qop"][np.searchsorted(peer["track_id"], tracks["track_id"])] * config.detector.gev_per_mm
    assert np.std((tracks["kappa"] - true_kappa) / tracks["sigma_kappa"]) == pytest.approx(1, abs=0.1)
