"""The fits on discs, strips and stacks, and with the beam, against the truth, a matrix fit and ACTS."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest

from support.detectors import (
    LONG_STRIP,
    cylinder,
    detector_of,
    disc,
    end_caps,
    named_detector,
    random_detector,
    stacked,
)
from support.effort import EFFORT
from support.matrix_fit import best_sigma_kappa
from support.real_detectors import write_map
from tripletfit.api import Hits, InputError, fit, fitted_positions, load_config, read_hits, search_windows, simulate
from tripletfit.flows.studies.truth import deviations, true_parameters
from tripletfit.model.base.arrays import join_columns
from tripletfit.model.event_data.status import Status
from tripletfit.model.io.columns import Column
from tripletfit.model.io.csv_reader import read_columns
from tripletfit.model.scoring.particles import PARAMETERS
from tripletfit.model.simulation.events import sample_tracks

CASES = Path(__file__).parents[1] / "cases"
ENGINES = ["float", "fixed"]
FITS = [*((engine, "global") for engine in ENGINES), ("float", "gbl")]
# The values of η at which each detector is tried.
ETAS = {
    "pixel-discs": (-1.9, 2.4, -3.0, 3.9),
    "strip-barrel": (0.1, -0.75),
    "strip-discs": (1.7, -2.3),
    "pixel-pairs": (-0.2, 1.1),
    "strip-pairs": (0.1, -0.75),
    "pixel-disc-pairs": (-2.4, 3.0),
    "strip-disc-pairs": (1.6, -2.2),
}
TRACKS = 2400


@cache
def samples_at(config, pt, etas):
    rng = np.random.default_rng(5)
    angles = [2 * np.arctan(np.exp(-eta)) for eta in etas]
    count = TRACKS // len(etas)
    return [sample_tracks(config, count, rng, p=pt / np.sin(theta), theta_deg=np.degrees(theta)) for theta in angles]


@cache
def best_at(config, pt, etas):
    parts = []
    for sample in samples_at(config, pt, etas):
        parts.append(np.empty(len(sample.kappa)))
        for members, hits in sample.batches():
            parts[-1][members] = best_sigma_kappa(sample, members, hits, config.detector)
    return np.concatenate(parts)


def labelled(sample, steps=slice(None)):
    hits = sample.hits[steps]
    step, track = np.nonzero(hits.layer >= 0)
    return Hits(track_id=track, **{name: getattr(hits, name)[step, track] for name in ("x", "y", "z", "layer")})


def fitted(samples, config, steps=slice(None), **options):
    """The track table, with each parameter's error."""
    tracks = join_columns([fit(labelled(sample, steps), config, **options) for sample in samples])
    if options.get("engine") == "fixed":  # whose words hold no error but that of κ
        exact = fitted(samples, config, steps, **options | {"engine": "float"})
        tracks = exact | tracks | {"status": exact["status"] | tracks["status"]}
    errors = deviations(tracks, join_columns([true_parameters(sample) for sample in samples]))
    return tracks | {f"error_{name}": error for name, error in errors.items()}


def rms(values):
    return np.sqrt(np.mean(values**2))


def assert_honest(tracks, parameters=PARAMETERS, chi2=True):
    ok = tracks["status"] == 0
    assert ok.mean() >= 0.995
    pulls = {name: rms((tracks[f"error_{name}"] / tracks[f"sigma_{name}"])[ok]) for name in parameters}
    assert pulls == pytest.approx(dict.fromkeys(parameters, 1), abs=0.1)
    assert not chi2 or (tracks["chi2"] / tracks["ndf"])[ok].mean() == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(("engine", "method"), [*FITS, ("float", "auto"), ("float", "helix")])
@pytest.mark.parametrize("pt", [2, 20])
@pytest.mark.parametrize("name", ETAS)
def test_the_fit_is_as_good_as_possible_and_knows_its_errors(name, pt, engine, method):
    config = named_detector(name)
    tracks = fitted(samples_at(config, pt, ETAS[name]), config, engine=engine, method=method)
    assert_honest(tracks, chi2=method != "helix")
    if method != "helix":
        assert rms((tracks["error_kappa"] / best_at(config, pt, ETAS[name]))[tracks["status"] == 0]) < 1.05


@pytest.mark.parametrize(("engine", "method"), FITS)
@pytest.mark.parametrize("constrain", [False, True])
@pytest.mark.parametrize("name", ["pixel-discs", "strip-discs", "strip-pairs"])
def test_the_parameters_refer_to_the_beam(name, constrain, engine, method):
    config = named_detector(name, {"beam": {"x_mm": 2.0, "y_mm": -1.0, "constrain": constrain}})
    samples = samples_at(config, 5, ETAS[name])
    tracks = fitted(samples, config, engine=engine, method=method)
    assert_honest(tracks)
    assert np.array_equal(tracks["ndf"], 2 * np.concatenate([sample.count for sample in samples]) - 5 + constrain)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("seed", range(12))
def test_the_errors_are_right_on_random_detectors(seed, engine):
    config = random_detector(seed)
    assert_honest(fitted([sample_tracks(config, 2000, np.random.default_rng(0))], config, engine=engine))


def assert_fixed_is_near_float(config, samples):
    fixed, exact = (fitted(samples, config, engine=engine) for engine in ("fixed", "float"))
    ok = (fixed["status"] | exact["status"]) == 0
    assert ok.mean() >= 0.995
    for name, apart in deviations(fixed, exact).items():
        for part in np.split(np.where(ok, apart / exact[f"sigma_{name}"], 0), len(samples)):
            assert rms(part) < 0.1, name
    return fixed


# 39 needs the finer azimuths beside a stack, 134 a stack's chord without its noise, and 91 one κ for all scattering.
@pytest.mark.parametrize("seed", sorted({*range(12 * EFFORT), 39, 91, 134}))
def test_fixed_is_near_float_on_random_detectors(seed):
    config, rng = random_detector(seed), np.random.default_rng(0)
    assert_fixed_is_near_float(config, [sample_tracks(config, 300, rng, p=p) for p in (None, 200)])


@pytest.mark.parametrize(("pt", "etas"), [(0.3, (2.2, -3.4)), (5, (-2.6, 3.5))])
def test_hits_that_lie_closer_together_than_their_errors(pt, etas):
    """The modules of a disc overlap by two or three, 0.4 and 4 mm apart."""
    overlaps = {500: (0, 0.4, 4.4), 700: (0,), 950: (0, 4, 4.4), 1250: (0, 0.4)}
    limits = {"pt_min_gev": pt, "z0_max_mm": 20.0, "eta_max": 3.8}
    places = [z + gap for z, gaps in overlaps.items() for gap in gaps]
    modules = detector_of(end_caps(places, 20, 300, spread_mm=0.01), **limits)
    discs = detector_of(end_caps(overlaps, 20, 300, spread_mm=4.5), **limits)
    disc_of = np.abs(modules.detector.per_layer("z_mm")[:, None] - discs.detector.per_layer("z_mm")).argmin(axis=1)
    samples = [
        replace(each, hits=replace(each.hits, layer=np.where(each.hits.layer < 0, -1, disc_of[each.hits.layer])))
        for each in samples_at(modules, pt, etas)
    ]
    assert_honest(assert_fixed_is_near_float(discs, samples))


LONG_STRIPS_ALONE = {
    "barrel": (detector_of([cylinder(r, 1150, LONG_STRIP) for r in stacked(300, 500, 700, 900)], field=3.8), (0.9,)),
    "discs": (detector_of(end_caps(stacked(1300, 1600, 1900, 2200), 230, 1100, LONG_STRIP), field=3.8), (1.7, -2.2)),
}


@pytest.mark.parametrize("method", ["global", "gbl", "helix"])
@pytest.mark.parametrize("name", LONG_STRIPS_ALONE)
def test_the_error_of_theta_enters_that_of_kappa(name, method):
    config, etas = LONG_STRIPS_ALONE[name]
    assert_honest(fitted(samples_at(config, 2, etas), config, method=method), chi2=method != "helix")


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("steps", [slice(3), slice(-3, None)], ids=["inner", "outer"])
@pytest.mark.parametrize("name", ["strip-barrel", "strip-pairs", "strip-discs", "strip-disc-pairs"])
def test_a_lone_triplet_of_strips_knows_the_error_of_its_curvature(name, steps, engine):
    config = named_detector(name)
    samples = samples_at(config, 2, ETAS[name])
    samples = [sample for sample in samples if np.ptp(sample.count) == 0 or steps.stop]
    assert_honest(fitted(samples, config, steps, method="triplet", engine=engine), ["kappa"])


def forward_detector(settings=None, **keys):
    layers = [cylinder(20, 2000, x_over_x0=0.003, active=False), *(cylinder(r, 300, **keys) for r in (35, 80, 140))]
    layers += end_caps((420, 560, 750, 1000, 1300), 35, 330, **keys)
    layers += end_caps((350, 650), 25, 330, x_over_x0=0.05, active=False, **keys)
    return detector_of(layers, settings, z0_max_mm=10.0)


@pytest.mark.parametrize(("engine", "method"), FITS)
@pytest.mark.parametrize("steps", [slice(None), [0, 1, 3, 4]], ids=["all hits", "a hole"])
@pytest.mark.parametrize("loss", [0.0, 0.003])
def test_passive_discs_holes_and_losses(loss, steps, engine, method):
    config = forward_detector(energy_loss_gev=loss)
    samples = samples_at(config, 0.6, (2.1, -2.6))
    assert_honest(fitted(samples, config, steps, engine=engine, method=method))
    bare = detector_of([layer.model_dump() | {"energy_loss_gev": 0.0} for layer in config.detector.layers])
    tracks = fitted(samples, bare, steps, engine=engine, method=method)
    assert rms(tracks["error_kappa"] / tracks["sigma_kappa"]) > 1.3


@pytest.mark.parametrize("method", ["global", "gbl"])
def test_a_field_that_falls_along_z(tmp_path, method):
    mapped = write_map(tmp_path / "map.csv", lambda r, z: 2 - 0.8 * (z / 1300) ** 2, z=(-1400, 1400))
    config = forward_detector(mapped)
    samples = samples_at(config, 0.6, (2.1, -2.6))
    assert_honest(fitted(samples, config, method=method))
    uniform = fitted(samples, forward_detector(), method=method)
    assert rms(uniform["error_kappa"] / uniform["sigma_kappa"]) > 1.3


@pytest.mark.parametrize("name", ["pixel-discs", "strip-discs", "strip-disc-pairs"])
def test_residuals_on_discs_have_the_width_that_the_fit_expects(name):
    config = named_detector(name)
    hits = simulate(config, tracks=1000, p=20).hits
    table, on_disc = fitted_positions(hits, config), config.detector.surfaces.is_disc[hits.layer]
    for axis in "tr":
        assert rms(table[f"residual_{axis}"][on_disc] / table[f"sigma_residual_{axis}"][on_disc]) == pytest.approx(
            1, abs=0.05
        )
    assert np.array_equal(table["z"][on_disc], hits.z[on_disc])
    outwards = (table["x"] * hits.x + table["y"] * hits.y) / np.hypot(hits.x, hits.y)
    np.testing.assert_allclose(np.hypot(hits.x, hits.y) - outwards, table["residual_r"], atol=1e-9)


@pytest.mark.parametrize(("steps", "target"), [(slice(3), 3), (slice(3), 5), (slice(3, 6), 2), (slice(3, 6), 0)])
def test_windows_lead_from_the_barrel_to_discs_and_back(steps, target):
    config = forward_detector()
    sample = sample_tracks(config, 3000, np.random.default_rng(0), p=4, theta_deg=16)
    hit, layer = sample.hits[target], int(sample.hits.layer[target, 0])
    assert (hit.layer == layer).all()
    windows = search_windows(labelled(sample, steps), config, layer)
    along, value = ("r", np.hypot(hit.x, hit.y)) if config.detector.layers[layer].shape == "disc" else ("z", hit.z)
    turn = np.angle((hit.x + 1j * hit.y) * np.exp(-1j * np.nan_to_num(windows["phi"])))
    inside = (np.abs(turn) < windows["window_phi"]) & (np.abs(value - windows[along]) < windows[f"window_{along}"])
    assert inside.mean() > 0.985
    assert 0.85 < rms(turn / windows["sigma_phi"]) < 1.05
    assert search_windows(labelled(sample, steps), config, 3)["status"].all()  # a disc of the other end cap


@pytest.mark.parametrize(("engine", "method"), FITS)
@pytest.mark.parametrize("folder", ["discs-pt1", "discs-pt10", "strips-pt1", "strips-pt10"])
def test_resolution_is_no_worse_than_the_kalman_fit_of_acts(shared_data, folder, engine, method):
    config = load_config(shared_data / "acts" / f"{folder.split('-')[0]}.toml")
    hits = read_hits(shared_data / "acts" / folder / "hits.csv.gz", config)
    tracks = fit(hits, config, engine=engine, method=method)
    tracks["qop"], ok = tracks["charge"] / tracks["p"], tracks["status"] == 0
    names = ["qop", "phi", "theta", "d0", "z0"]
    wanted = {f"{kind}_{name}": Column(float) for kind in ("true", "kf") for name in names}
    peer = read_columns(shared_data / "acts" / folder / "peer.csv.gz", wanted)

    def width(values, name):
        error = values / peer["true_qop"] if name == "qop" else values - peer.get(f"true_{name}", 0)
        return np.diff(np.percentile(error[ok], [16, 84]))[0]

    too_long = (np.unique(hits.track_id, return_counts=True)[1] > config.hardware.max_hits) & (engine == "fixed")
    assert np.array_equal(tracks["status"], Status.TOO_MANY_HITS.where(too_long))
    assert too_long.mean() < 0.015
    for name in names:
        assert width(tracks[name], name) / width(peer[f"kf_{name}"], name) < 1.05, name


def case(name, settings=None):
    file = CASES / name / "detector.toml"
    return load_config(file if file.exists() else "lhc5", settings)


@pytest.mark.parametrize(("engine", "method"), [*FITS, ("float", "auto")])
def test_a_track_through_strip_pairs(engine, method):
    config = case("strip-pairs")
    track = fit(read_hits(CASES / "strip-pairs/hits.csv", config), config, engine=engine, method=method)
    assert track["pt"] == pytest.approx([4.70], rel=0.01)
    assert track["chi2"] < 1.2 * track["ndf"]


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(("method", "pt"), [("global", 2.0), ("merged", 1.98)])
def test_two_hits_in_one_layer(method, pt, engine):
    config = load_config("trackml")
    track = fit(read_hits(CASES / "overlap-fixed/hits.csv", config), config, engine=engine, method=method)
    assert track["pt"] == pytest.approx([pt], abs=0.005)


@pytest.mark.parametrize(("engine", "method"), [*FITS, *(("float", name) for name in ("triplet", "merged", "helix"))])
def test_the_beam_gives_a_far_triplet_its_momentum(engine, method):
    config = case("triplet-trigger", {"beam.constrain": True})
    tracks = fitted(samples_at(config, 10, (0.0,)), config, engine=engine, method=method)
    assert_honest(tracks, chi2=method != "helix")
    assert (10 / tracks["pt"]).std() == pytest.approx(0.017, abs=0.001)


@pytest.mark.parametrize("engine", ENGINES)
def test_tracks_from_a_beam_off_the_axis(engine):
    config = case("beam-offset", {"beam.x_mm": 2.0})
    hits = read_hits(CASES / "beam-offset/hits.csv", config)
    tracks = fit(Hits(x=hits.x, y=hits.y, z=hits.z, track_id=np.repeat([1, 2], 5)), config, engine=engine)
    sigma_d0 = fit(Hits(x=hits.x, y=hits.y, z=hits.z, track_id=np.repeat([1, 2], 5)), config)["sigma_d0"]
    assert (np.abs(tracks["d0"]) < 3 * sigma_d0).all()
    assert (sigma_d0 < 0.1).all()


def test_hits_of_overlapping_layers_must_name_theirs():
    config = case("staggered-pairs")
    hits = simulate(config, tracks=5).hits
    assert not fit(hits, config)["status"].any()
    with pytest.raises(InputError, match=r"column layer .* layers 0 and 1"):
        fit(Hits(x=hits.x, y=hits.y, z=hits.z, track_id=hits.track_id), config)


@pytest.mark.parametrize(
    ("config", "method", "words"),
    [
        (case("marginal"), "global", "cannot measure the momentum at pT = 0.054 GeV"),
        (case("two-double-layers"), "merged", "does not allow for strips"),
        (named_detector("pixel-pairs"), "cubic", "worse than this detector can"),
        (named_detector("strip-pairs"), "global", None),
        *((load_config(preset), "merged", None) for preset in ("mu3e", "lhc5", "trackml")),
    ],
    ids=["marginal", "strips", "pixel pairs", "fine", "mu3e", "lhc5", "trackml"],
)
def test_a_fit_that_will_be_poor_says_so(caplog, config, method, words):
    fit(simulate(config, tracks=3).hits, config, method=method)
    assert words in caplog.text if words else not caplog.text
    assert method == "global" or not words or "use global" in caplog.text


@pytest.mark.parametrize("method", ["triplet", "merged", "global", "gbl", "helix", "auto"])
def test_a_bad_track_gets_a_status_and_harms_no_other(method):
    config = detector_of([disc(z, 100, 900, LONG_STRIP) for z in stacked(1000, 1400, 1900)], {"beam.constrain": True})
    good = simulate(config, tracks=1, p=20, theta_deg=15).hits.columns()
    same = {name: np.repeat(values[:1], 6) for name, values in good.items()}
    on_axis, far = good | {"x": np.zeros(6), "y": np.zeros(6)}, good | {"x": good["x"] + 1e5}
    parts = [part | {"track_id": np.full(6, index)} for index, part in enumerate([good, same, on_axis, far])]
    tracks, alone = (fit(Hits(**join_columns(chosen)), config, method=method) for chosen in (parts, parts[:1]))
    assert tracks["status"][tracks["track_id"] > 0].all()
    np.testing.assert_allclose(tracks["kappa"][tracks["track_id"] == 0], alone["kappa"], rtol=1e-9)
    assert len(fit(simulate(config, tracks=0).hits, config, method=method)["status"]) == 0
