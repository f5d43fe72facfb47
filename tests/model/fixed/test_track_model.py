"""The fixed-point track fits against the floating-point ones."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from support.barrels import barrel, labelled, points, sample
from support.triplets import ALL_EFFECTS, rms
from tripletfit.api import Status, fit, load_config, read_hits, simulate
from tripletfit.flows.engines.fixed import ENGINE as FIXED
from tripletfit.flows.studies.truth import deviations
from tripletfit.model.arith.cordic import rotated
from tripletfit.model.arith.fxp_backend import trace_with_fxpmath
from tripletfit.model.arith.graph import build_graph
from tripletfit.model.arith.integer_backend import Evaluator
from tripletfit.model.arith.value import port
from tripletfit.model.arith.words import Format
from tripletfit.model.base.names import TRACK_METHODS
from tripletfit.model.config import with_settings
from tripletfit.model.config.signals import SIGNALS
from tripletfit.model.fixed.bounds import physical_bounds
from tripletfit.model.fixed.hit_word import quantise_hits
from tripletfit.model.fixed.track.fit import TrackModel, track_program
from tripletfit.model.reference.methods import FLOAT_METHODS
from tripletfit.sim.benches.triplet_cases import edge_cases

CASES_FOLDER = Path(__file__).parents[2] / "cases"
LHC5, MU3E = load_config("lhc5"), load_config("mu3e")
UNEVEN = {f"detector.layers.{index}.radius_mm": radius for index, radius in enumerate([40, 70, 90, 130, 180, 200, 280])}
STRIPS = {f"detector.layers.{index}.sigma_z_mm": 0.7 for index in (3, 4, 5)} | {"detector.layers.2.x_over_x0": 0.15}
CASES = {
    "mu3e": (MU3E, None),
    "mu3e at 20 MeV": (MU3E, 0.02),
    "mu3e with radial errors": (load_config("mu3e", {"detector.layers.*.sigma_r_mm": 0.1, "source.charge": 0}), None),
    "lhc5 with every effect": (load_config("lhc5", ALL_EFFECTS), None),
    "slow protons": (barrel(5, {"detector.mass_gev": 0.938}), (0.7, 1.5)),
    "lhc5": (LHC5, None),
    "lhc5 at 1 TeV": (LHC5, 1000),
    "trackml": (load_config("trackml"), None),
    "three layers": (barrel(3, {"detector.field_t": -4}), None),
    "eight layers": (barrel(8), None),
    "sixteen layers at 200 GeV": (barrel(16), 200),
    "eight uneven layers at 200 GeV": (barrel(8, UNEVEN), 200),
    "pixels, a thick layer and strips": (barrel(6, STRIPS), (0.5, 50)),
    "forward": (barrel(4, {"detector.layers.*.half_length_mm": 4000}), None),
}
both_methods = pytest.mark.parametrize("method", TRACK_METHODS)


def in_sigmas(fixed, exact):
    return {name: apart / exact[f"sigma_{name}"] for name, apart in deviations(fixed, exact).items()}


def both_fits(method, config, hits):
    return FIXED.fitter(config, method)(hits), FLOAT_METHODS[method](hits, config.detector)


@both_methods
@pytest.mark.parametrize("case", CASES)
def test_every_parameter_is_within_the_budget(method, case):
    config, p = CASES[case]
    fixed, exact = both_fits(method, config, sample(config, p, tracks=3000).hits)
    ok = (fixed.status | exact.status) == 0
    assert ok.mean() >= 0.999
    for name, errors in in_sigmas(fixed.columns(), exact.columns()).items():
        assert rms(errors[ok]) < (0.05 if case.startswith(("mu3e", "lhc5", "trackml")) else 0.1), name
        assert np.abs(errors[ok]).max() < 0.5, name
    assert rms((fixed.sigma_kappa / exact.sigma_kappa - 1)[ok]) < 0.02
    assert rms(((fixed.chi2 - exact.chi2) / (1 + exact.chi2))[ok]) < 0.05


@both_methods
@pytest.mark.parametrize("folder", ["pt0.5", "pt100"])
def test_muons_from_acts(shared_data, method, folder):
    config = load_config(shared_data / "acts/detector.toml")
    hits = read_hits(shared_data / "acts" / folder / "hits.csv.gz", config, labelled=True)
    fixed, exact = (fit(hits, config, method=method, engine=engine) for engine in ("fixed", "float"))
    assert not fixed["status"].any()
    assert max(map(rms, in_sigmas(fixed, exact).values())) < 0.05


@both_methods
@pytest.mark.parametrize("config", [MU3E, LHC5], ids=["mu3e", "lhc5"])
@pytest.mark.usefixtures("one_step_float")
def test_a_wrong_hit_gives_a_flag_or_a_large_chi2(method, config):
    hits, rng = sample(config, tracks=3000).hits, np.random.default_rng(0)
    wrong = np.arange(hits.hits_per_track)[:, None] == rng.integers(hits.hits_per_track, size=3000)
    x, y, z = np.array([hits.x, hits.y, hits.z]) + wrong * rng.normal(size=(3, 1, 3000)) * np.geomspace(0.01, 30, 3000)
    fixed, exact = both_fits(method, config, replace(hits, x=x, y=y, z=z))
    ok = fixed.status == 0
    assert 0.3 < ok.mean() < 0.99
    # A segment's half bend is the angle under which its triplet's other hit sees it.
    a, b, c = ((x + 1j * y)[first : len(x) - 2 + first] for first in range(3))
    in_range = (
        np.abs(np.angle([(c - b) / (c - a), (c - a) / (b - a)])).max(axis=(0, 1)) < physical_bounds(config).half_bend
    )
    assert ok[(exact.chi2 < 100) & (exact.status == 0) & in_range].mean() > 0.995
    assert np.quantile(np.abs(np.log((1 + fixed.chi2) / (1 + exact.chi2)))[ok & (exact.chi2 < 50)], 0.99) < 0.15
    assert (fixed.chi2[ok & (exact.chi2 > 200)] > 50).all()


def test_a_slow_pion_scatters_as_in_floating_point():
    config = load_config(CASES_FOLDER / "slow-pion/detector.toml")
    for hits in read_hits(CASES_FOLDER / "slow-pion/hits.csv", config), simulate(config, p=(0.06, 0.09)).hits:
        fixed, exact = (fit(hits, config, engine=engine) for engine in ("fixed", "float"))
        ok = (fixed["status"] | exact["status"]) == 0
        assert ok.mean() > 0.99
        assert np.quantile(np.abs(fixed["sigma_kappa"] / exact["sigma_kappa"] - 1)[ok], 0.99) < 0.05
        assert fixed["chi2"][ok].mean() == pytest.approx(exact["chi2"][ok].mean(), rel=0.03)


@both_methods
@pytest.mark.parametrize("preset", ["mu3e", "lhc5", "trackml"])
def test_edge_cases_come_out_as_in_floating_point(method, preset):
    config = load_config(preset)
    _, hits = edge_cases(config)
    fixed, exact = (fit(hits, config, method=method, engine=engine) for engine in ("fixed", "float"))
    assert fixed["status"].tolist() == exact["status"].tolist()
    assert max(np.nanmax(np.abs(errors)) for errors in in_sigmas(fixed, exact).values()) < 0.15


@both_methods
def test_lengths_from_two_to_nine(method):
    config = barrel(9, {"hardware.max_hits": 8})
    track = points(sample(config, 2, tracks=1).hits, 0)
    hits = labelled(*(track[:length] for length in range(2, 10)), track[4:])
    fixed, exact = (fit(hits, config, method=method, engine=engine) for engine in ("fixed", "float"))
    assert fixed["status"].tolist() == [Status.TOO_FEW_HITS, *[0] * 6, Status.TOO_MANY_HITS, 0]
    assert max(np.nanmax(np.abs(errors)) for errors in in_sigmas(fixed, exact).values()) < 0.1


def test_a_perigee_beyond_the_output_word_is_flagged():
    steep = [(layer, 190 + 75 * (layer - 2), 0, 400 * (layer - 3)) for layer in (2, 3, 4)]
    close = [(4, 335 + step, 0, 60 * step) for step in (0, 4, 8)]
    assert fit(labelled(steep, close), LHC5, engine="fixed")["status"].tolist() == [0, Status.PERIGEE_RANGE]


@both_methods
@pytest.mark.parametrize("hits", [3, 4, 5])
def test_a_shorter_limit_changes_no_bit(method, hits):
    tracks = sample(LHC5, tracks=3000).hits[:hits]
    words = quantise_hits(LHC5, tracks.layer, tracks.x, tracks.y, tracks.z)
    np.testing.assert_equal(TrackModel(LHC5, method, hits).fit_hits(words), TrackModel(LHC5, method).fit_hits(words))


@both_methods
@pytest.mark.parametrize(("bits", "mantissa", "weight"), [(10, 8, 4), (13, 12, 5), (16, 17, 8), (28, 24, 11)])
def test_all_word_lengths_build_and_run(method, bits, mantissa, weight):
    formats = {"formats.bits": bits, "formats.mantissa_bits": mantissa, "formats.weight_bits": weight}
    config = load_config("mu3e", ALL_EFFECTS | formats)
    fixed, exact = both_fits(method, config, sample(MU3E, tracks=3000).hits[:, :300])
    assert (fixed.status == 0).mean() > 0.8
    assert np.median(np.abs(fixed.kappa / exact.kappa - 1)) < 2.0 ** (8 - min(bits, 18))


@pytest.mark.parametrize("signal", ["track_sum", "track_perigee"])
def test_a_signal_can_be_narrowed_and_widened_by_name(signal):
    errors = []
    for bits in SIGNALS[signal].limits:
        config = load_config("lhc5", {f"formats.signals.{signal}": bits})
        fixed, exact = both_fits("global", config, sample(LHC5, tracks=3000).hits[:, :300])
        errors.append(rms(in_sigmas(fixed.columns(), exact.columns())["d0"]))
    assert errors[0] > 0.02 > 0.01 > errors[1]


def test_fxpmath_agrees_in_every_graph_of_the_second_pass():
    hits, model, seen = sample(LHC5, tracks=3000).hits[:, :20], TrackModel(LHC5, "global"), {}
    model.fit_hits(
        quantise_hits(LHC5, hits.layer, hits.x, hits.y, hits.z), lambda name, _, inputs: seen.update({name: inputs})
    )
    for name in ("residuals", "covariance", "means", "sums", "solve", "perigee"):
        graph = model.graphs[name]
        np.testing.assert_equal(trace_with_fxpmath(graph, seen[name]), Evaluator(graph).trace(seen[name]))


def test_rotation_by_cordic():
    words = {"x": Format(16, True, 8), "y": Format(16, True, 8), "turns": Format(16, True, 16)}
    ports = [port(name, word) for name, word in words.items()]
    graph = build_graph(ports, dict(zip("uv", rotated(*ports, 15, "test"), strict=True)))
    rng = np.random.default_rng(0)
    inputs = {name: rng.integers(-(2**15), 2**15, 5000) for name in words}
    inputs["x"][:16], inputs["y"][:16], inputs["turns"][:16] = -(2**15), -(2**15), np.arange(-8, 8) * 2**12
    u, v = (graph.output_layout[name].decode(values) for name, values in Evaluator(graph)(inputs).items())
    expected = (inputs["x"] + 1j * inputs["y"]) / 256 * np.exp(-2j * np.pi * inputs["turns"] / 2**16)
    assert np.abs(u + 1j * v - expected).max() < 181 * 2.0**-12


def test_config_says_which_word_to_widen(cli):
    derived = cli("config", "lhc5", "--json").summary["derived"]["track_fit"]
    assert derived.keys() == {"error_sigma"}
    assert 0 < derived["error_sigma"] < 0.05
    outcome = cli("config", "lhc5", "--set", "formats.signals.kink_phi=12", "--json")
    assert outcome.summary["derived"]["track_fit"]["error_sigma"] > 0.1
    assert "formats.signals.kink_phi = 24" in outcome.err


def test_a_long_track_gets_wider_inner_signals_and_the_same_ports():
    config = barrel(16)
    plain = with_settings(config, {"formats.inner_bits": 0})
    assert config.formats.width("kink_phi") > plain.formats.width("kink_phi")
    assert track_program(config, "global").output_layout == track_program(plain, "global").output_layout
