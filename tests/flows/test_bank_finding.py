"""Finding with a pattern bank on the model's engines, and its study."""

import csv
from itertools import product

import numpy as np
import pytest

from support.banks import matches, trained
from support.barrels import barrel
from support.events import assert_same_tracks, event_hits, helix, hit_sets, selected
from tripletfit.flows.banks import write_bank
from tripletfit.flows.finding import FindRun, find
from tripletfit.luts.bank.files import save_bank
from tripletfit.model.base.arrays import join_columns
from tripletfit.model.base.errors import InputError
from tripletfit.model.base.names import LINKS
from tripletfit.model.config import load_config, with_settings
from tripletfit.model.event_data.hits import read_hits
from tripletfit.model.event_data.truth_files import read_particles, read_truth
from tripletfit.model.finding import tally
from tripletfit.model.finding.points import Grid
from tripletfit.model.scoring.matching import score
from tripletfit.model.simulation.events import simulate

MU3E = load_config("mu3e")
FRAMES = simulate(MU3E, events=300, tracks=6, seed=5)


@pytest.fixture
def folder_for(tmp_path_factory):
    def save(config):
        save_bank(path := tmp_path_factory.mktemp("bank"), config, trained(config), {})
        return path

    return save


def run_of(hits, config, bank, engine="float"):
    run = FindRun(config, "intersection", "global", engine, None, 1, bank)
    return join_columns(list(run.tables(hits))), run.summary


@pytest.mark.parametrize(("engine", "link"), [("fixed", LINKS[0]), *(("float", link) for link in LINKS)])
def test_mu3e_frames(folder_for, engine, link):
    tracks = find(FRAMES.hits, MU3E, bank=folder_for(MU3E), engine=engine, link=link)
    result = score(tracks, FRAMES.hits, FRAMES.truth, FRAMES.particles, MU3E)
    assert result.efficiency >= 0.985
    assert result.fake_rate <= 0.002
    assert result.duplicate_rate == 0


def test_the_trackml_event_on_which_no_bank_was_trained(shared_data, tmp_path):
    config, stem = load_config("trackml"), shared_data / "trackml" / "event000021000"
    write_bank(config, tmp_path, tracks=1_000_000)
    hits = read_hits(f"{stem}-hits.csv.gz", config)
    truth, particles = read_truth(f"{stem}-truth.csv.gz"), read_particles(f"{stem}-particles.csv.gz")
    result = score(find(hits, config, bank=tmp_path), hits, truth, particles, config)
    assert result.efficiency >= 0.97
    assert result.fake_rate <= 0.015


@pytest.mark.parametrize("majority", [3, 4])
def test_the_candidates_are_the_distinct_triplets_that_share_a_road(folder_for, majority):
    config, hits = with_settings(MU3E, {"bank.majority": majority}), simulate(MU3E, tracks=12).hits
    bank, points = trained(MU3E).bank, Grid.of(MU3E.detector).points(hits.x, hits.y, hits.z)
    inside = [
        matches(bank, layer, points.phi[hits.layer == layer], points.z[hits.layer == layer]) for layer in range(4)
    ]
    fired = np.nonzero(sum(layer.any(axis=0) for layer in inside) >= majority)
    candidates = {
        (first, *triplet)
        for sector, pattern in zip(*fired, strict=True)
        for first in (0, 1)
        for triplet in product(*(np.flatnonzero(layer[:, sector, pattern]) for layer in inside[first : first + 3]))
    }
    _, summary = run_of(hits, config, folder_for(MU3E))
    assert (summary["roads"], summary["candidates"]) == (len(fired[0]), len(candidates))


def test_dont_care_bits_halve_the_bank_for_less_than_twice_the_fits(folder_for):
    plain = with_settings(MU3E, {"bank.dont_care_bits": 0})
    assert trained(plain).coverage == pytest.approx(trained(MU3E).coverage, abs=0.005)
    assert len(trained(MU3E).bank) <= len(trained(plain).bank) / 2
    merged_fits, plain_fits = (run_of(FRAMES.hits, MU3E, folder_for(one))[1]["candidates"] for one in (MU3E, plain))
    assert merged_fits <= 2 * plain_fits


@pytest.mark.parametrize("layers", [3, 5, 8])
def test_other_barrels_at_the_seams_in_phi_and_with_tiny_events(folder_for, layers):
    config = barrel(layers, {"bank.phi_strips": 16, "bank.z_strips": 4})
    tracks = [helix(config, pt, phi) for phi in (0, -1e-8, np.pi, np.pi / 8) for pt in (-1, 1000)]
    hits = event_hits(tracks[0][:1], tracks[0][:2], *tracks, tracks[0][1:])
    assert find(hits, config, bank=folder_for(config))["event_id"].tolist() == list(range(2, 10))
    assert len(find(selected(hits, slice(0)), config, bank=folder_for(config))["event_id"]) == 0


def test_the_order_of_the_hits_does_not_matter(folder_for):
    shuffled = selected(FRAMES.hits, np.random.default_rng(1).permutation(len(FRAMES.hits)))
    assert_same_tracks(*(find(hits, MU3E, bank=folder_for(MU3E)) for hits in (FRAMES.hits, shuffled)))


def test_roads_past_the_read_out_limit_are_counted(folder_for, caplog):
    bank = folder_for(MU3E)
    tracks, summary = run_of(FRAMES.hits, MU3E, bank, "fixed")
    needed = summary["memories"]["roads"]["needed"]
    exact, summary = run_of(FRAMES.hits, with_settings(MU3E, {"hardware.roads": needed}), bank, "fixed")
    assert_same_tracks(exact, tracks)
    assert summary["overflows"] == 0
    few, summary = run_of(FRAMES.hits, with_settings(MU3E, {"hardware.roads": 2}), bank, "fixed")
    assert summary["overflows"] == summary["memories"]["roads"]["dropped"] == summary["roads"] - 2 * 300
    assert 0 < len(hit_sets(few)) < len(hit_sets(tracks)) / 2
    assert "raise hardware.roads" in caplog.text


def test_an_event_with_too_many_combinations_is_refused(folder_for, monkeypatch):
    monkeypatch.setitem(tally.LIMITS, "combinations", 1000)
    with pytest.raises(InputError, match=r"limit of 1,000 combinations; train the bank with more bank\.phi_strips"):
        find(simulate(MU3E, tracks=100).hits, MU3E, bank=folder_for(MU3E))


def test_the_command_refuses_a_bank_that_cannot_serve(cli, folder_for, tmp_path):
    (tmp_path / "hits.csv").write_text("x,y,z\n23.3,0,0\n")
    command = ("find", tmp_path / "hits.csv", "-o", tmp_path / "tracks.csv", "--bank", folder_for(MU3E))
    small = ("-c", "mu3e", "--set", "hardware.patterns=16")
    cli(*command, "-c", "lhc5").assert_refused("made for another configuration", "detector.")
    cli(*command, "-c", "mu3e", "--luts", tmp_path).assert_refused("not both")
    cli(*command[:-1], tmp_path, "-c", "mu3e").assert_refused("has no manifest.json")
    for engine in ("fixed", "icarus", "verilator"):
        cli(*command, *small, "--engine", engine).assert_refused("too many for hardware.patterns = 16")
    assert not (tmp_path / "tracks.csv").exists()
    assert cli(*command, *small, "--json").summary["roads"] == 0


def test_the_study(cli, tmp_path):
    points = ("--strips", "8x2", "--strips", "16x4", "--dont-care-bits", 0, "--dont-care-bits", 3)
    summary = cli("study", "bank", "-c", "mu3e", *points, "--tracks", 20_000, "-o", tmp_path, "--json").summary
    with (tmp_path / "bank.csv").open() as file:
        windows, *banks = csv.DictReader(file)
    assert (windows["source"], windows["roads"]) == ("windows", "")
    assert [float(row["patterns"]) for row in banks] == summary["patterns"][1:]
    coarse, _, fine, merged = ({key: float(row[key]) for key in ("patterns", "fits", "efficiency")} for row in banks)
    assert coarse["fits"] > fine["fits"] > float(windows["fits"])
    assert fine["patterns"] > max(coarse["patterns"], 2 * merged["patterns"])
    assert merged["efficiency"] > 0.98
    assert (tmp_path / "report.html").read_text().count("<img") == 2
    cli("study", "bank", "-c", "mu3e", "--strips", "48x4", "-o", tmp_path).assert_refused("power of two")
