"""Training a bank, and its folder."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest

from support.banks import TRAINING_TRACKS, covered, trained
from support.barrels import barrel
from tripletfit.luts.bank import training
from tripletfit.luts.bank.files import load_bank, save_bank
from tripletfit.luts.bank.supplies import SimulatedTracks
from tripletfit.model.arith.words import to_integers
from tripletfit.model.base.errors import InputError
from tripletfit.model.config import load_config, with_settings
from tripletfit.model.finding.bank_words import load_words
from tripletfit.model.finding.points import Grid
from tripletfit.model.simulation.events import sample_tracks

MU3E = load_config("mu3e")
COARSE = {"bank.phi_strips": 16, "bank.z_strips": 4}
QUICK = ("-c", "mu3e", "--set", "bank.phi_strips=16", "--set", "bank.z_strips=4")


def fresh_points(config, tracks=3000):
    hits = sample_tracks(config, tracks, np.random.default_rng(77)).hits
    return Grid.of(config.detector).points(hits.x, hits.y, hits.z)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("bank")
    save_bank(path, MU3E, trained(MU3E), {})
    return path


@pytest.mark.parametrize(
    "config",
    [
        MU3E,
        load_config("mu3e", {"bank.phi_strips": [8, 16, 32, 8], "bank.z_strips": [1, 2, 8, 4], "bank.sectors": 4}),
        load_config("mu3e", {"bank.phi_strips": 2, "bank.z_strips": 1, "bank.sectors": 1, "bank.dont_care_bits": 8}),
        barrel(3, COARSE | {"detector.field_t": -2.0}),
        barrel(8, COARSE | {"bank.dont_care_bits": 6}),
    ],
    ids=["mu3e", "uneven", "coarsest", "three layers", "eight layers"],
)
def test_the_stated_coverage_holds_for_other_tracks(config):
    result = trained(config)
    assert result.coverage >= 0.99
    assert covered(result.bank, fresh_points(config)).mean() == pytest.approx(result.coverage, abs=0.005)
    assert (np.diff(result.tracks_of) <= 0).all()
    assert np.bitwise_count(result.bank.mask).sum(axis=0).max() <= config.bank.dont_care_bits


def test_coverage_is_not_that_of_the_training_tracks(caplog):
    supply = SimulatedTracks(MU3E, 0)
    result = training.train(MU3E, supply, tracks=100)
    assert covered(result.bank, supply(training.TRAINING, 0, 100)).all()
    assert result.coverage == pytest.approx(covered(result.bank, fresh_points(MU3E)).mean(), abs=0.03)
    assert result.coverage < 0.9
    assert "train on more tracks" in caplog.text


def test_a_size_limit_keeps_the_most_frequent_patterns():
    whole, cut = trained(MU3E), trained(MU3E, 40)
    np.testing.assert_array_equal(cut.bank.value, whole.bank.value[:, :40])
    assert cut.coverage == pytest.approx(cut.tracks_of.sum() / TRAINING_TRACKS, abs=0.01)


def test_the_bank_shrinks_with_the_rotation_that_is_taken_out():
    plain = COARSE | {"bank.dont_care_bits": 0}
    curves = [trained(load_config("mu3e", plain | {"bank.sectors": sectors})).curve for sectors in (4, 16)]
    sizes = [np.searchsorted(curve, 0.9) for curve in curves]
    assert sizes[0] / sizes[1] == pytest.approx(4, rel=0.1)


def test_beam_tracks_are_trained_over_the_whole_range_of_d0():
    config = barrel(3, {"bank.phi_strips": 64, "bank.z_strips": 1, "tracks.d0_max_mm": 20.0})
    assert covered(trained(config).bank, fresh_points(with_settings(config, {"source.d0_mm": 20.0}))).mean() > 0.985


def test_training_goes_on_until_few_patterns_are_unseen(monkeypatch):
    monkeypatch.setattr(training, "_AUTO_TRACKS", (1000, 100_000))
    monkeypatch.setattr(training, "CHUNK_TRACKS", 1000)
    config = load_config("mu3e", COARSE)
    few, more = (training.collect(config, SimulatedTracks(config, 0), goal, None, 1).training for goal in (0.9, 0.99))
    assert few.tracks < more.tracks < 100_000
    assert more.unseen <= 0.005


def test_too_fine_superstrips_are_refused(monkeypatch):
    monkeypatch.setattr(training, "MAX_FINE_PATTERNS", 1000)
    with pytest.raises(InputError, match=r"more than the limit of 1,000 patterns; lower bank\.phi_strips"):
        training.train(MU3E, SimulatedTracks(MU3E, 0))


def test_files_follow_the_seed_and_not_the_jobs(cli, tmp_path):
    def files(name, *options):
        summary = cli("bank", *QUICK, "--tracks", 60_000, *options, "-o", tmp_path / name, "--json").summary
        assert summary["patterns"] == len((tmp_path / name / "bank_mask.mif").read_text().split(" : ")) - 1
        return {file.name: file.read_bytes() for file in (tmp_path / name).iterdir()}

    first = files("one")
    assert len(first) == 1 + 3 * 4
    assert files("two", "--jobs", 2) == first
    assert files("other", "--seed", 1)["bank_tracks.npz"] != first["bank_tracks.npz"]


def test_a_bank_from_labelled_hits(cli, tmp_path):
    lossy = ("--set", "source.hit_efficiency=0.95", "--set", "source.noise_fraction=0.1")
    assert cli("simulate", "-c", "mu3e", *lossy, "--events", 600, "--tracks", 10, "-o", tmp_path).status == 0
    outcome = cli("bank", *QUICK, "--hits", tmp_path / "hits.csv", "-o", tmp_path / "bank", "--json")
    assert "lack a hit in some layer" in outcome.err
    assert outcome.summary["coverage_tracks"] == pytest.approx(600 * 0.95**4, rel=0.05)
    assert covered(load_bank(tmp_path / "bank", MU3E), fresh_points(MU3E)).mean() > 0.98


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (("--coverage", 99), "as in 0.99"),
        (("--coverage", "nan"), "coverage"),
        (("--max-patterns", 0), "at least 1"),
        (("--tracks", 0), "tracks must be"),
        (("--hits", "unlabelled.csv"), "track_id"),
        (("--hits", "short.csv"), "0 of 1 tracks have a hit in every layer"),
        (("--hits", "empty.csv"), "0 of 0 tracks"),
        (("--hits", "short.csv", "--tracks", 5), "only one"),
    ],
)
def test_bad_goals_and_files_are_refused(cli, tmp_path, monkeypatch, options, words):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "unlabelled.csv").write_text("x,y,z\n23.3,0,0\n")
    (tmp_path / "short.csv").write_text("track_id,x,y,z\n1,23.3,0,0\n")
    (tmp_path / "empty.csv").write_text("track_id,x,y,z\n")
    cli("bank", "-c", "mu3e", *options, "-o", "bank").assert_refused(words)
    assert not (tmp_path / "bank").exists()


def test_the_files_hold_the_words_that_the_block_loads(folder):
    bank = load_bank(folder, load_config("mu3e", COARSE | {"formats.bits": 16, "hardware.hits": 9}))
    assert bank.strips == trained(MU3E).bank.strips
    width = json.loads((folder / "manifest.json").read_text())["memories"]["bank_value"]["width"]
    value, mask = (
        [int(line, 16) for line in (folder / f"bank_{kind}.mem").read_text().splitlines() if not line.startswith("//")]
        for kind in ("value", "mask")
    )
    words = [word % (1 << 2 * width) for word in to_integers(load_words(trained(MU3E).bank))]
    assert [low | high << width for low, high in zip(value, mask, strict=True)] == words
    assert to_integers(load_words(bank)) == to_integers(load_words(trained(MU3E).bank))


@pytest.mark.parametrize("setting", [{"detector.layers.2.radius_mm": 70.0}, {"tracks.pt_min_gev": 0.012}])
def test_a_bank_for_another_configuration_is_refused(folder, setting):
    with pytest.raises(InputError, match=f"made for another configuration: {next(iter(setting))}"):
        load_bank(folder, load_config("mu3e", setting))


def test_a_damaged_bank_is_refused(folder, tmp_path):
    copy = shutil.copytree(folder, tmp_path / "copy")
    (copy / "bank_mask.npz").write_bytes((copy / "bank_mask.npz").read_bytes()[:-9])
    with pytest.raises(InputError, match=r"bank_mask\.npz: damaged"):
        load_bank(copy, MU3E)

    result = trained(MU3E)
    scattered = replace(result.bank, mask=np.full_like(result.bank.mask, 0b110))
    save_bank(copy, MU3E, replace(result, bank=scattered), {})
    with pytest.raises(InputError, match="its words are no patterns"):
        load_bank(copy, MU3E)
