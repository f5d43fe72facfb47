"""Random detectors and word lengths, through the model and through the generated Verilog."""

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from support.effort import EFFORT
from tripletfit.api import Hits, fit, load_config, simulate
from tripletfit.model.base.arrays import join_columns
from tripletfit.model.config.formats import GENERAL_LIMITS
from tripletfit.model.config.signals import SIGNALS
from tripletfit.sim.benches.triplet_cases import edge_cases


def random_config(seed, most_sigma_z=3):
    """From a seed, because hypothesis would spend the few examples that Verilog allows on the simplest values."""
    rng = np.random.default_rng(seed)

    def between(low, high):
        return float(low * (high / low) ** rng.random())

    def coin():
        return bool(rng.integers(2))

    radii = between(10, 300) + np.cumsum([0, *(between(5, 200) for _ in range(rng.integers(2, 8)))])
    field, radial = between(0.2, 8), coin()
    layers = [
        {
            "radius_mm": float(radius),
            "spread_mm": between(0.01, 2),
            "half_length_mm": float(radius) * between(1, 10),
            "x_over_x0": between(1e-4, 0.1),
            "sigma_t_mm": between(0.001, 0.2),
            "sigma_z_mm": between(0.001, most_sigma_z),
            "sigma_r_mm": between(0.001, 0.1) * radial,
        }
        for radius in radii
    ]
    detector = {
        "layers": layers,
        "field_t": field if coin() else -field,
        "mass_gev": float(rng.choice([0, 0.000511, 0.1396])),
        "highland_log": coin(),
        "path_length": coin(),
    }
    formats = {name: int(rng.integers(*limits, endpoint=True)) for name, limits in GENERAL_LIMITS.items()}
    named = map(str, rng.choice(sorted(SIGNALS), 3))
    formats["signals"] = {name: int(rng.integers(*SIGNALS[name].limits, endpoint=True)) for name in named}
    tracks = {"pt_min_gev": float(3e-4 * field * radii[-1]) * between(0.7, 30)}
    hardware = {"stage_depth": int(rng.integers(2, 12)), "tag_bits": int(rng.integers(1, 70))}
    return load_config("lhc5", {"detector": detector, "tracks": tracks, "formats": formats, "hardware": hardware})


def awkward_and_plain_hits(config):
    cases, tracks = edge_cases(config)[1].columns(), simulate(config, tracks=20).hits.columns()
    return Hits(**join_columns([cases, tracks | {"track_id": tracks["track_id"] + 100}]))


@pytest.mark.parametrize(("method", "examples"), [("triplet", 2), ("global", 1)])
def test_the_verilog_equals_the_model(method, examples):
    @settings(max_examples=examples * EFFORT, phases=[Phase.generate])
    @given(st.integers(0, 2**32))
    def check(seed):
        # With strips, `triplet` is a whole track fit, unrolled, which takes Icarus minutes to compile.
        config = random_config([seed, *method.encode()], 0.09 if (method, EFFORT) == ("triplet", 1) else 3)
        hits = awkward_and_plain_hits(config)
        np.testing.assert_equal(*(fit(hits, config, method=method, engine=engine) for engine in ("icarus", "fixed")))

    check()


@settings(max_examples=5 * EFFORT, phases=[Phase.generate])
@given(st.integers(0, 2**32), st.sampled_from(["triplet", "merged", "global"]))
def test_the_model_gives_numbers_or_a_status(seed, method):
    config = random_config(seed)
    table = fit(awkward_and_plain_hits(config), config, method=method, engine="fixed")
    numbers = np.isfinite([table[name] for name in ("kappa", "sigma_kappa", "chi2", "theta")]).all(axis=0)
    assert np.array_equal(numbers, table["status"] == 0)
