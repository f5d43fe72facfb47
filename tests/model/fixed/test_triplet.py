import numpy as np
import pytest

from support.triplets import ALL_EFFECTS, BOTH_CHARGES, assert_fixed_is_near_float, rms, triplet_sample
from tripletfit.flows.engines.fixed import ENGINE as FIXED
from tripletfit.model.arith.fxp_backend import trace_with_fxpmath
from tripletfit.model.arith.integer_backend import Evaluator
from tripletfit.model.config import load_config
from tripletfit.model.config.signals import SIGNALS
from tripletfit.model.event_data.status import Status
from tripletfit.model.fixed.bounds import physical_bounds
from tripletfit.model.fixed.hit_word import hit_layout, quantise_hits, quantise_triplets
from tripletfit.model.fixed.triplet import triplet_graph
from tripletfit.model.reference.triplet import fit_triplets


@pytest.mark.parametrize(
    ("preset", "changes"),
    [
        ("mu3e", {}),
        ("mu3e", BOTH_CHARGES | ALL_EFFECTS),
        ("lhc5", {}),
        ("lhc5", ALL_EFFECTS | {"detector.field_t": -3.8, "tracks.pt_min_gev": 0.2}),
        ("trackml", {}),
        ("trackml", {"tracks.pt_min_gev": 0.001}),
        ("trackml", {"tracks.pt_min_gev": 200}),
    ],
)
@pytest.mark.parametrize("p", [None, 1000])
def test_fixed_is_near_float(preset, changes, p):
    config = load_config(preset, changes)
    assert assert_fixed_is_near_float(config, triplet_sample(config, 4000, p=p)[0]) >= 0.999


def random_barrel(seed):
    """From 15 MeV up: below that, scattering in these layers hides the curvature."""
    rng = np.random.default_rng(seed)

    def between(low, high):
        return float(low * (high / low) ** rng.choice([0, 1, rng.random()], p=[0.15, 0.15, 0.7]))

    radii = between(15, 200) + np.cumsum([0, *(between(4, 200) for _ in range(2 + seed % 6))])
    layers = [
        {
            "radius_mm": float(radius),
            "half_length_mm": float(radius * between(2, 8)),
            "x_over_x0": between(0.001, 0.04),
            "sigma_t_mm": between(0.003, 0.05),
            "sigma_z_mm": between(0.003, 0.8),
        }
        for radius in radii
    ]
    field = between(0.5, 4)
    return {
        "detector.layers": layers,
        "detector.field_t": field * int(rng.choice([-1, 1])),
        "detector.mass_gev": float(rng.choice([0, 0.0005])),
        "tracks": {"pt_min_gev": max(float(3e-4 * field * radii[-1] * between(0.6, 20)), 0.015)},
    }


FINE = {"x_over_x0": 0.001, "sigma_t_mm": 0.003, "sigma_z_mm": 0.003}
CLOSE_AND_FAR = {
    "detector.layers": [FINE | {"radius_mm": r, "half_length_mm": 2 * r} for r in (15, 19, 23, 235, 435)],
    "detector.layers.4.sigma_t_mm": 0.05,
    "detector.field_t": 0.5,
    "tracks": {"pt_min_gev": 0.04},
}


@pytest.mark.parametrize("changes", [CLOSE_AND_FAR, *map(random_barrel, range(30))])
def test_the_default_formats_serve_any_barrel(changes):
    config = load_config("lhc5", changes)
    for p in (None, 1e4):
        assert_fixed_is_near_float(config, triplet_sample(config, 2000, p=p)[0])


@pytest.mark.parametrize(("preset", "changes"), [("mu3e", {}), ("lhc5", ALL_EFFECTS | {"formats.bits": 28})])
def test_fxpmath_agrees_on_every_signal(preset, changes):
    config = load_config(preset, changes)
    graph, rng = triplet_graph(config), np.random.default_rng(3)
    tracks = quantise_triplets(config, triplet_sample(config, 30)[0])
    inputs = {
        name: np.concatenate([tracks[name], rng.integers(w.lo, w.hi, 30), rng.choice([w.lo, w.hi, 0], 30)])
        for name, w in graph.input_layout.items()
    }
    np.testing.assert_equal(Evaluator(graph).trace(inputs), trace_with_fxpmath(graph, inputs))


def error_in_sigma(config, hits):
    fixed, exact = FIXED.fitter(config, "triplet")(hits), fit_triplets(hits, config.detector)
    return rms((fixed.kappa - exact.kappa) / exact.sigma_kappa)


def test_the_error_halves_with_each_bit():
    hits, _ = triplet_sample(load_config("lhc5"), 2000, p=100)
    errors = [error_in_sigma(load_config("lhc5", {"formats.bits": bits}), hits) for bits in range(14, 21)]
    np.testing.assert_allclose(np.divide(errors[:-1], errors[1:]), 2, rtol=0.1)


@pytest.mark.parametrize("signal", [name for name in SIGNALS if not name.startswith("track_")])
def test_a_signal_can_be_narrowed_and_widened_by_name(signal):
    config = load_config("mu3e")
    hits, _ = triplet_sample(config, 300)
    default = FIXED.fitter(config, "triplet")(hits).columns()
    narrow, wide = (load_config("mu3e", {f"formats.signals.{signal}": bits}) for bits in SIGNALS[signal].limits)
    changed = FIXED.fitter(narrow, "triplet")(hits).columns()
    assert any((changed[name] != default[name]).any() for name in default)
    assert_fixed_is_near_float(wide, hits)


def test_below_the_lowest_momentum_a_fit_is_right_or_flagged():
    config = load_config("trackml")
    hits, _ = triplet_sample(config, 4000, p=(0.08, 1))
    fixed, exact = FIXED.fitter(config, "triplet")(hits), fit_triplets(hits, config.detector)
    good = fixed.status == 0
    assert {Status.OK, Status.KAPPA_RANGE, Status.BEND_RANGE} <= set(fixed.status.tolist())
    assert np.abs((fixed.kappa - exact.kappa) / exact.sigma_kappa)[good].max() < 0.25
    assert np.abs(fixed.kappa).max() <= physical_bounds(config).kappa


@pytest.mark.parametrize("preset", ["mu3e", "lhc5", "trackml"])
@pytest.mark.usefixtures("one_step_float")
def test_hits_of_different_tracks_never_give_a_wrapped_number(preset):
    config = load_config(preset)
    hits, _ = triplet_sample(config, 10_000)
    order = np.argsort(np.arctan2(hits.y[0], hits.x[0]) + 10 * hits.layer[0])
    mixed = hits[np.arange(3)[:, None], np.stack([np.roll(order, shift) for shift in (0, 7, 31)])]
    mixed = mixed[:, (np.diff(mixed.layer, axis=0) == 1).all(axis=0)]
    fixed, exact = FIXED.fitter(config, "triplet")(mixed), fit_triplets(mixed, config.detector)
    good, overflowed = fixed.status == 0, fixed.status == Status.CHI2_RANGE
    assert good.sum() > 200
    assert overflowed.sum() > 200
    assert np.abs((fixed.kappa - exact.kappa) / exact.sigma_kappa)[good].max() < 1
    np.testing.assert_allclose(fixed.chi2[good], exact.chi2[good], rtol=0.2, atol=0.5)
    assert exact.chi2[overflowed].min() > 3000


def test_the_quantiser_rounds_to_the_nearest_step_and_marks_what_is_outside():
    config = load_config("lhc5")
    step = hit_layout(config)["x"].step
    x = np.array([40 + 0.49 * step, 40 + 0.51 * step, 1e9, 0, 40])
    words = quantise_hits(config, np.array([0, 4, 1, 2, -1]), x, np.zeros(5), np.array([0, 0, 0, -1e300, 0]))
    assert (words["x"][:3] * step).tolist() == [40, 40 + step, 512 - step]
    assert words["layer"].tolist() == [0, 4, 5, 5, 5]
